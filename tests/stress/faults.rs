//! Mixed commands from many callers, while devices cut, stall, restart, forget and renumber.
//!
//! FAULT_ROUNDS sets the length: each of ten devices gets that many rounds of 100 commands and one
//! fault. FAULT_SEED picks the commands and the faults; their timing is the scheduler's.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use fdi_opcua::api::{self, Delivery, value::Kind};
use futures::future::join_all;
use opcua::types::{DataTypeId, NodeId, ObjectId};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};
use tonic_types::StatusExt;

use crate::ledger::{MEANT_NAMESPACE, Told, caller_of, value_of, violations};
use crate::support::*;
use crate::{MEMORY, alone};

const DEVICES: u64 = 10;
const CALLERS: usize = 10;
const COMMANDS_PER_ROUND: usize = 10;
const DEADLINE_MS: u64 = 2000;
/// Holds nodes of the same names, and changes places with the namespace that callers mean.
const DECOY: u16 = 3;

type Counts = BTreeMap<String, usize>;

struct Caller {
    number: usize,
    random: StdRng,
    serial: i64,
    /// The last value whose Write was answered Good.
    written: i64,
    told: HashMap<i64, Told>,
    counts: Counts,
}

impl Caller {
    /// A Read, or a Write or call with its value.
    fn command(&mut self, by_index: bool) -> (api::Command, Option<i64>) {
        let kind = self.random.gen_range(0..10);
        let name = format!("{}{}", if kind == 9 { "M" } else { "V" }, self.number);
        let place = match (by_index, self.random.gen_bool(0.5)) {
            (true, true) => format!("NODEID=ns=1;s={name}"),
            (true, false) => format!("NODEID=i=85 NODEPATH=/1:{name}"),
            (false, true) => format!("NODEID=nsu={MEANT_NAMESPACE};s={name}"),
            (false, false) => format!("NODEID=i=85 NODEPATH=/nsu={MEANT_NAMESPACE};{name}"),
        };
        self.serial += 1;
        let value = value_of(self.number, self.serial);
        match kind {
            0..5 => (read(&place), None),
            5..9 => (write(&place, int(value)), Some(value)),
            _ => (call(&place, [int(value)]), Some(value)),
        }
    }

    async fn round(&mut self, client: &Client, device: &Device, relation: &api::ConnectResponse) {
        let mut left = COMMANDS_PER_ROUND;
        while left > 0 {
            let (size, by_index) =
                ([1, 1, 1, 3][self.random.gen_range(0..4)].min(left), self.random.gen_bool(0.3));
            let (commands, values): (Vec<_>, Vec<_>) =
                (0..size).map(|_| self.command(by_index)).unzip();
            let is_write: Vec<bool> =
                commands.iter().map(|command| command.value.is_some()).collect();
            let patience = Duration::from_millis(if self.random.gen_bool(0.05) {
                self.random.gen_range(0..40)
            } else {
                60_000
            });
            let sending = async {
                match by_index {
                    true => client.try_batch(relation, batch_of(commands)).await,
                    false => client.try_batch(device, batch_of(commands)).await,
                }
            };
            let results = match timeout(patience, sending).await {
                Ok(Ok(results)) => Ok(results),
                Ok(Err(error)) if error.get_details_error_info().is_some() => {
                    Err(("refused", Told::NotRun))
                }
                Ok(Err(error)) => panic!("a call did not end by its deadline: {error}"),
                Err(_) => Err(("cancelled", Told::Open)),
            };
            for (at, value) in values.into_iter().enumerate() {
                let (outcome, told) = results.as_ref().map_or_else(
                    |ended| *ended,
                    |results| {
                        self.judge(&results[at], value.filter(|_| is_write[at]), value.is_none())
                    },
                );
                self.told.extend(value.map(|value| (value, told)));
                *self
                    .counts
                    .entry(format!("{} {outcome}", if value.is_some() { "change" } else { "read" }))
                    .or_default() += 1;
            }
            if results.is_err() {
                sleep(Duration::from_millis(20)).await;
            }
            left -= size;
        }
    }

    fn judge(
        &mut self,
        result: &api::CommandResult,
        written: Option<i64>,
        is_read: bool,
    ) -> (&'static str, Told) {
        match (result.response_code, result.delivery()) {
            (0, _) if is_read => {
                let Kind::IntValue(value) = result.kind() else { panic!("{result:?}") };
                assert!(
                    caller_of(value) == self.number as i64 && value >= self.written,
                    "read {value} after writing {}",
                    self.written
                );
            }
            (0, _) => self.written = written.unwrap_or(self.written),
            (_, Delivery::Unknown) => return ("unknown", Told::Open),
            (_, Delivery::NotSent) => return ("not sent", Told::NotRun),
            _ => return ("bad", Told::NotRun),
        }
        ("good", Told::Good)
    }
}

fn plant(is_secure: bool) -> Device {
    let device = Device::start();
    is_secure.then(|| device.secure());
    let (mut state, objects) = (device.state(), NodeId::from(ObjectId::ObjectsFolder));
    state.space.namespaces.push("urn:test:decoy".into());
    for (caller, namespace) in (0..CALLERS).flat_map(|caller| [(caller, 1), (caller, DECOY)]) {
        state.space.variable(
            &objects,
            NodeId::new(namespace, format!("V{caller}")),
            if namespace == 1 { value_of(caller, 0) } else { -1 },
        );
        state.space.method(
            &objects,
            NodeId::new(namespace, format!("M{caller}")),
            [&[DataTypeId::Int64], &[]],
            |_| Ok(Vec::new()),
        );
    }
    drop(state);
    device
}

/// Strikes at one of the round's first requests, and says what it did.
async fn fault(device: &Device, random: &mut StdRng) -> &'static str {
    let (kind, bytes, (strike, struck)) =
        (random.gen_range(0..7), random.gen_range(0..60), oneshot::channel());
    let (mut countdown, mut strike) = (random.gen_range(0..10), Some(strike));
    device.on_request(move |request| {
        countdown -= i32::from(matches!(request.type_name(), "Read" | "Write" | "Call"));
        match strike.take_if(|_| countdown < 0).map(|strike| strike.send(())) {
            Some(_) if kind == 0 => Act::Cut,
            Some(_) if kind == 1 => Act::CutAnswer(bytes),
            Some(_) if kind == 2 && bytes < 15 => Act::Late(Duration::from_millis(DEADLINE_MS)),
            _ => Act::Serve,
        }
    });
    struck.await.unwrap();
    match kind {
        0 => "fault: cut before a request",
        1 => "fault: cut inside a frame",
        2 if bytes < 15 => "fault: answer after the deadline",
        2 | 3 => {
            device.state().is_frozen = true;
            sleep(Duration::from_millis(5 * bytes as u64)).await;
            device.state().is_frozen = false;
            "fault: stall"
        }
        4 => (device.state().sessions.clear(), "fault: forgotten session").1,
        5 => (device.restart().await, "fault: restart").1,
        _ => {
            device.switch_off().await;
            device.state().space.swap_namespaces(1, DECOY);
            device.switch_on();
            "fault: renumbered namespaces"
        }
    }
}

async fn run_device(client: Client, seed: u64, rounds: u64) -> (Device, Counts) {
    let (device, mut random, mut counts) =
        (plant(seed % 2 == 1), StdRng::seed_from_u64(seed), Counts::new());
    let relation = client.connect(&device.url(), "", "").await.unwrap();
    let caller = |number| Caller {
        number,
        random: StdRng::seed_from_u64(random.r#gen()),
        serial: 0,
        written: value_of(number, 0),
        told: HashMap::new(),
        counts: Counts::new(),
    };
    let (mut callers, hurried): (Vec<Caller>, _) =
        ((0..CALLERS).map(caller).collect(), client.within(DEADLINE_MS));
    for _ in 0..rounds {
        let started = Instant::now();
        let working =
            join_all(callers.iter_mut().map(|caller| caller.round(&hurried, &device, &relation)));
        *counts
            .entry(tokio::join!(fault(&device, &mut random), working).0.to_owned())
            .or_default() += 1;
        eventually("recovered", async || {
            client
                .try_transfer(&device, read("NODEID=i=2255"))
                .await
                .is_ok_and(|r| r.response_code == 0)
        })
        .await;
        // A device that drops every connection within a second gets long pauses, and few commands.
        tokio::time::sleep_until(started + Duration::from_millis(1100)).await;
    }
    client
        .rpc()
        .disconnect(api::DisconnectRequest { relation_id: relation.relation_id })
        .await
        .unwrap();
    eventually("its sockets are closed", async || device.state().open_sockets == 0).await;

    let told = callers.iter().flat_map(|caller| caller.told.clone()).collect();
    assert_eq!(violations(&told, &device.ledger()), [""; 0], "seed {seed}");
    assert_eq!(device.sessions(), 0, "seed {seed}");
    callers
        .into_iter()
        .flat_map(|caller| caller.counts)
        .for_each(|(name, count)| *counts.entry(name).or_default() += count);
    (device, counts)
}

async fn run(service: &Service, seed: u64, rounds: u64) -> Counts {
    let runs = (0..DEVICES).map(|number| {
        run_device(client_at(&service.address.to_string()), seed * DEVICES + number, rounds)
    });
    let mut counts = Counts::new();
    for (name, count) in join_all(runs).await.into_iter().flat_map(|run| run.1) {
        *counts.entry(name).or_default() += count;
    }
    eventually("the pool is empty", async || service.sessions().await.is_empty()).await;
    counts
}

/// Tasks, and open files where the system lists them.
fn resources() -> (usize, usize) {
    (
        tokio::runtime::Handle::current().metrics().num_alive_tasks(),
        std::fs::read_dir("/proc/self/fd").map_or(0, Iterator::count),
    )
}

#[test]
fn no_command_runs_twice_astray_or_against_what_its_caller_was_told() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (seed, rounds) = (setting("FAULT_SEED", 1), setting("FAULT_ROUNDS", 8));
    alone(async {
        let service = Service::with("trust = 'first-use'\ntimeouts.session_idle = '3s'").await;
        service.sessions().await;
        sleep(Duration::from_millis(100)).await;
        let idle = resources();
        let is_back = async || resources().0 <= idle.0 && resources().1 <= idle.1;
        // What is made once, such as our certificate and the parsers' tables, is no leak.
        run(&service, seed + 1, 1).await;
        eventually("tasks and sockets are back", is_back).await;
        let memory = MEMORY.allocated();

        let counts = run(&service, seed, rounds).await;
        eventually("tasks and sockets are back", is_back).await;
        let grown = MEMORY.allocated().saturating_sub(memory);
        println!("seed {seed}: {counts:#?}\nmemory grew by {grown} bytes");
        assert!(grown < 512 * 1024, "memory grew by {grown} bytes");
        // Or else it has proved nothing.
        assert!(
            ["change unknown", "change not sent", "change cancelled"]
                .iter()
                .all(|outcome| counts.contains_key(*outcome))
        );
        assert!((counts["change good"] + counts["read good"]) as u64 > rounds * 500);
    });
}
