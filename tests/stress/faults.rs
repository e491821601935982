//! Mixed commands from many callers on both ports, while devices cut, stall, restart, forget, renumber, redefine
//! and doubt.
//!
//! FAULT_ROUNDS sets the length: each of ten devices gets that many rounds of 100 commands and one
//! fault. FAULT_SEED picks the commands and the faults; their timing is the scheduler's.

use std::collections::BTreeMap;
use std::time::Duration;

use fdi_opcua::api::{self, Delivery, value::Kind};
use futures::future::join_all;
use opcua::types::Variant;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tonic_types::StatusExt;

use crate::ledger::{MEANT_NAMESPACE, Meant, Told, caller_of, value_of, violations};
use crate::plant::{self, CALLERS, DEADLINE_MS, define_pair, fault, pair, plant};
use crate::ports::{RELATION, run_over_opcua};
use crate::support::*;
use crate::{MEMORY, alone};

const DEVICES: u64 = 10;
const COMMANDS_PER_ROUND: usize = 10;

type Counts = BTreeMap<String, usize>;

/// What decides how a device stores a value.
#[derive(Clone, Copy)]
struct Habits {
    ignores_ranges: bool,
    is_pair_swapped: bool,
}

struct Caller {
    number: usize,
    /// Of one that calls over OPC UA.
    host: Option<UaClient>,
    random: StdRng,
    serial: i64,
    /// The last value whose Write was answered Good.
    written: i64,
    told: Vec<(Meant, Told)>,
    counts: Counts,
}

const INT64: (api::EddDataType, u32) = (api::EddDataType::Integer, 8);

/// Items fill a structure's fields in their order, whatever those are called.
fn in_edd_bytes(
    command: api::Command,
    kind: char,
    value: i64,
    sent: Option<Variant>,
) -> (api::Command, Option<Variant>) {
    let (items, sent) =
        if kind == 'S' { (vec![-1, value], Some(pair(value, false))) } else { (vec![value], sent) };
    let bytes = Vec::from_iter(items.iter().flat_map(|item| item.to_be_bytes()));
    (
        with_request(
            api::Command { arguments: Vec::new(), ..command },
            &vec![INT64; items.len()],
            &bytes,
        ),
        sent,
    )
}

impl Caller {
    /// A Read, or a Write or call with what it means.
    fn command(&mut self, by_index: bool, habits: Habits) -> (api::Command, Option<Meant>) {
        let kind = b"rrrrrrrrVVVVSSADDMMM"[self.random.gen_range(0..20)] as char;
        let name = format!("{}{}", if kind == 'r' { 'V' } else { kind }, self.number);
        let place = match (by_index, self.random.gen_bool(0.5)) {
            (true, true) => format!("NODEID=ns=1;s={name}"),
            (true, false) => format!("NODEID=i=85 NODEPATH=/1:{name}"),
            (false, true) => format!("NODEID=nsu={MEANT_NAMESPACE};s={name}"),
            (false, false) => format!("NODEID=i=85 NODEPATH=/nsu={MEANT_NAMESPACE};{name}"),
        };
        self.serial += 1;
        let value = value_of(self.number, self.serial);
        let (command, sent) = match kind {
            'r' if self.host.is_some() => return (with_reply(read(&place), &[INT64]), None),
            'r' => return (read(&place), None),
            'V' => (write(&place, int(value)), Some(value.into())),
            'D' => (write(&place, text(&value.to_string())), Some(value.into())),
            'S' => (
                write(&place, structure([("Lo", int(-1)), ("Hi", int(value))])),
                Some(pair(value, habits.is_pair_swapped)),
            ),
            'A' => (
                write(&format!("{place} INDEXRANGE=2"), int(value)),
                (!habits.ignores_ranges).then(|| vec![value].into()),
            ),
            _ => (call(&place, [int(value)]), Some(value.into())),
        };
        let (command, sent) = match &self.host {
            Some(_) => in_edd_bytes(command, kind, value, sent),
            None => (command, sent),
        };
        (command, Some(Meant { value, node: name, sent, after: Vec::new() }))
    }

    async fn round(
        &mut self,
        client: &Client,
        device: &Device,
        relation: &api::ConnectResponse,
        habits: Habits,
    ) {
        let mut left = COMMANDS_PER_ROUND;
        while left > 0 {
            let (size, by_index) =
                ([1, 1, 3, 3][self.random.gen_range(0..4)].min(left), self.random.gen_bool(0.3));
            let (commands, meanings): (Vec<_>, Vec<_>) =
                (0..size).map(|_| self.command(by_index, habits)).unzip();
            // Without a Read among them, whose result would depend on the order.
            let unordered = self.host.is_none()
                && meanings.iter().all(Option::is_some)
                && self.random.gen_bool(0.7);
            let batch = api::TransferBatchRequest { unordered, ..batch_of(commands) };
            let cancel_after = Duration::from_millis(if self.random.gen_bool(0.05) {
                self.random.gen_range(0..40)
            } else {
                60_000
            });
            let sending = async {
                match (&self.host, by_index) {
                    (Some(host), _) => {
                        Ok(Ok(run_over_opcua(host, &batch.commands, cancel_after).await))
                    }
                    (None, true) => timeout(cancel_after, client.try_batch(relation, batch)).await,
                    (None, false) => timeout(cancel_after, client.try_batch(device, batch)).await,
                }
            };
            let results = match sending.await {
                Ok(Ok(results)) => Ok(results),
                Ok(Err(error)) if error.get_details_error_info().is_some() => {
                    Err(("refused", Told::NotRun))
                }
                Ok(Err(error)) => panic!("a call did not end by its deadline: {error}"),
                Err(_) => Err(("cancelled", Told::Open)),
            };
            let mut earlier = Vec::new();
            for (at, meant) in meanings.into_iter().enumerate() {
                let (outcome, told) = results.as_ref().map_or_else(
                    |ended| *ended,
                    |results| self.judge(&results[at], meant.as_ref()),
                );
                let port = if self.host.is_some() { "OPC UA " } else { "" };
                let kind = if meant.is_some() { "change" } else { "read" };
                *self.counts.entry(format!("{port}{kind} {outcome}")).or_default() += 1;
                if let Some(meant) = meant {
                    let after = earlier.clone();
                    earlier.extend((!unordered).then_some(meant.value));
                    self.told.push((Meant { after, ..meant }, told));
                }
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
        meant: Option<&Meant>,
    ) -> (&'static str, Told) {
        match (result.response_code, result.delivery()) {
            (0, _) if meant.is_none() => {
                let Kind::IntValue(value) = result.kind() else { panic!("{result:?}") };
                assert!(
                    caller_of(value) == self.number as i64 && value >= self.written,
                    "read {value} after writing {}",
                    self.written
                );
            }
            (0, _) if let Some(meant) = meant.filter(|meant| meant.node.starts_with('V')) => {
                self.written = meant.value
            }
            (0, _) => {}
            (_, Delivery::Unknown) => return ("unknown", Told::Open),
            (_, Delivery::NotSent) => return ("not sent", Told::NotRun),
            _ => return ("bad", Told::NotRun),
        }
        ("good", Told::Good)
    }
}

async fn run_device(service: &Service, seed: u64, rounds: u64) -> (Device, Counts) {
    let (client, host) =
        (client_at(&service.address.to_string()), UaClient::session(service.port()).await);
    let mut habits = Habits { ignores_ranges: seed.is_multiple_of(3), is_pair_swapped: false };
    let (device, mut random, mut counts) =
        (plant(seed % 2 == 1, habits.ignores_ranges), StdRng::seed_from_u64(seed), Counts::new());
    let relation = client.connect(&device.url(), "", "").await.unwrap();
    assert_eq!(host.fdi(ua_requests::connect(RELATION, &device.url())).await.error, 0);
    let caller = |number| Caller {
        number,
        host: (number % 5 >= 3).then(|| host.within(DEADLINE_MS)),
        random: StdRng::seed_from_u64(random.r#gen()),
        serial: 0,
        written: value_of(number, 0),
        told: Vec::new(),
        counts: Counts::new(),
    };
    let (mut callers, hurried): (Vec<Caller>, _) =
        ((0..CALLERS).map(caller).collect(), client.within(DEADLINE_MS));
    for _ in 0..rounds {
        let started = Instant::now();
        // Between rounds: no client could notice a change between its last look and its Write.
        if random.gen_ratio(1, 4) {
            habits.is_pair_swapped ^= true;
            define_pair(&device, habits.is_pair_swapped);
            *counts.entry(plant::REDEFINED.to_owned()).or_default() += 1;
        }
        let round = CancellationToken::new();
        let working = async {
            join_all(callers.iter_mut().map(|c| c.round(&hurried, &device, &relation, habits)))
                .await;
            round.cancel();
        };
        if let (Some(name), ()) = tokio::join!(fault(&device, &mut random, &round), working) {
            *counts.entry(name.to_owned()).or_default() += 1;
        }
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
    host.close_session().await.unwrap();
    eventually("its sockets are closed", async || device.state().open_sockets == 0).await;

    let told: Vec<_> = callers.iter().flat_map(|caller| caller.told.clone()).collect();
    assert_eq!(violations(&told, &device.ledger()), [""; 0], "seed {seed}");
    assert_eq!(device.sessions(), 0, "seed {seed}");
    callers
        .into_iter()
        .flat_map(|caller| caller.counts)
        .for_each(|(name, count)| *counts.entry(name).or_default() += count);
    (device, counts)
}

async fn run(service: &Service, seed: u64, rounds: u64) -> Counts {
    let runs = (0..DEVICES).map(|number| run_device(service, seed * DEVICES + number, rounds));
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
        let service = Service::with_port("trust = 'first-use'\ntimeouts.session_idle = '3s'").await;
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
            [
                "change unknown",
                "change not sent",
                "change cancelled",
                "OPC UA change unknown",
                "OPC UA change not sent"
            ]
            .iter()
            .all(|outcome| counts.contains_key(*outcome))
        );
        let faults = [plant::REDEFINED, plant::LOOK_UPS, plant::HALF_A_REQUEST, plant::LATE_WRITE];
        assert!(faults.iter().all(|fault| counts.contains_key(*fault)));
        let good = |port| {
            (counts[&format!("{port}change good")] + counts[&format!("{port}read good")]) as u64
        };
        assert!(good("") > rounds * 300 && good("OPC UA ") > rounds * 200);
    });
}
