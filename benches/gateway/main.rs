//! The service against a direct client and two small gateways. Start it with `benches/gateway/run`.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark stops at the first surprise")]

#[path = "../../tests/support/mod.rs"]
mod support;

mod builds;
mod contender;
mod plant;
mod relay;
mod report;
mod scale;
mod server;

use std::path::Path;
use std::time::Duration;

use contender::{Contender, Round, by_id};
use plant::{Gateway, POINTS, Point, Server, pid};
use relay::Relay;
use report::{Sample, Targets};
use support::Device;

/// Many short rounds, since a shared machine changes its speed from second to second.
const ROUNDS: usize = 15;
const ROUND: Duration = Duration::from_millis(300);
const CALLERS: usize = 64;

/// Each contender's rounds. They take turns within every round, after one that warms them up.
async fn race(
    contenders: &[(&Contender<'_>, Vec<u32>)],
    points: &[Point],
    callers: usize,
    batch: usize,
) -> Vec<Vec<Round>> {
    let mut rounds: Vec<Vec<Round>> = contenders.iter().map(|_| Vec::new()).collect();
    for round in 0..=ROUNDS {
        for ((contender, pids), own) in contenders.iter().zip(&mut rounds) {
            contender.read(&points[..batch]).await;
            own.extend(
                Some(contender.load(points, callers, batch, pids, ROUND).await)
                    .filter(|_| round > 0),
            );
        }
    }
    rounds
}

async fn compare<const N: usize>(
    contenders: [&Contender<'_>; N],
    points: &[Point],
    callers: usize,
    batch: usize,
    figure: fn(&Round) -> f64,
) -> [Sample; N] {
    let rounds =
        race(&contenders.map(|contender| (contender, Vec::new())), points, callers, batch).await;
    std::array::from_fn(|at| Sample::of(&rounds[at], figure))
}

/// The gateways, and last the direct client.
async fn line_up<'a>(gateways: &'a [Gateway], url: &str, scratch: &Path) -> Vec<Contender<'a>> {
    let through = gateways.iter().map(|gateway| Contender::through(&gateway.client, url));
    through.chain([Contender::direct(url, scratch).await]).collect()
}

/// Prints a row for each contender, and gives their rates.
async fn throughput(
    gateways: &[Gateway],
    server: &Server,
    delay: Duration,
    scratch: &Path,
) -> Vec<Sample> {
    let relay = Relay::start(&server.url, delay).await;
    let contenders =
        line_up(gateways, if delay.is_zero() { &server.url } else { &relay.url }, scratch).await;
    let pids = |at: usize| {
        [std::process::id(), pid(&server.process)]
            .into_iter()
            .chain(gateways.get(at).map(|g| pid(&g.process)))
            .collect()
    };
    let rounds = race(
        &Vec::from_iter(contenders.iter().enumerate().map(|(at, c)| (c, pids(at)))),
        &server.points,
        CALLERS,
        1,
    )
    .await;
    // Counted in a pass of its own, since the relay costs time.
    for (at, (counted, rounds)) in
        line_up(gateways, &relay.url, scratch).await.iter().zip(&rounds).enumerate()
    {
        counted.read(&server.points[..1]).await;
        relay.most_in_flight();
        counted.load(&server.points, CALLERS, 1, &[], ROUND).await;
        let cpu = |at: usize| {
            rounds[0].cpu_micros.get(at).map(|_| {
                format!("{:.0}", Sample::of(rounds, |round| round.cpu_micros[at]).spread()[1])
            })
        };
        let [callers, device, gateway] = [0, 1, 2].map(|at| cpu(at).unwrap_or_default());
        let (name, suffix) = (
            gateways.get(at).map_or("direct", |gateway| gateway.name),
            if delay.is_zero() { "" } else { ", 5 ms away" },
        );
        let rate = Sample::of(rounds, |round| round.rate);
        println!(
            "| {}{suffix} | {name} | {rate:.0} | {} | {callers} | {gateway} | {device} |",
            server.name,
            relay.most_in_flight()
        );
    }
    rounds.iter().map(|rounds| Sample::of(rounds, |round| round.rate)).collect()
}

async fn on_the_simulator(
    ours: &Gateway,
    simulator: &Server,
    scratch: &Path,
    targets: &mut Targets,
) {
    let (url, points, rate) = (&simulator.url, &simulator.points, |round: &Round| round.rate);
    let (plain, empty, direct) = (
        Contender::through(&ours.client, url),
        Contender::Empty(&ours.client),
        Contender::direct(url, scratch).await,
    );
    let by_path = |point: &Point| format!("NODEID=ns=4;s={} NODEPATH=/2:AssetId", point.value);
    let resolved = Contender::Gateway(&ours.client, format!("{url};1;None;Anonymous"), by_path);
    let encrypted =
        Contender::Gateway(&ours.client, format!("{url};3;Basic256sha256;Anonymous"), by_id);

    let [id, ceiling, path, secure] =
        compare([&plain, &empty, &resolved, &encrypted], points, CALLERS, 1, rate).await;
    println!("| none | empty call | {ceiling:.0} | | | | |");
    targets.at_least(
        "64 callers on the simulator, against the empty call",
        id.over(&ceiling),
        0.75,
    );
    targets.at_least("A resolved NODEPATH, against a NODEID", path.over(&id), 0.95);
    targets.at_least("SignAndEncrypt, against None", secure.over(&id), 0.85);
    let [through, alone, hop] =
        compare([&plain, &direct, &empty], points, 1, 1, |round| round.median).await;
    targets.at_most(
        "One caller's median latency, against direct plus the empty call",
        through.over(&alone.with(&hop, |a, b| a + b)),
        1.15,
    );
    let [through, alone] = compare([&plain, &direct], points, 1, POINTS, rate).await;
    targets.at_least(
        "Batches of 1,000 Reads, against the direct client's",
        through.over(&alone),
        0.8,
    );
}

/// Half of the others are off, and the rest restart at a rate of five a second.
async fn beside_trouble(simulator: &Server, scratch: &Path, targets: &mut Targets) {
    let (calm, troubled) = (plant::ours(scratch).await, plant::ours(scratch).await);
    let others: Vec<Device> = (0..100).map(|_| Device::start()).collect();
    for (at, other) in others.iter().enumerate() {
        troubled.client.connect(&other.url(), "", "").await.unwrap();
        if at % 2 == 0 {
            other.switch_off().await;
        }
    }
    let restarting = async {
        for other in others.iter().skip(1).step_by(2).cycle() {
            tokio::time::sleep(Duration::from_millis(200)).await;
            other.restart().await;
        }
    };
    let contenders =
        [&troubled, &calm].map(|service| Contender::through(&service.client, &simulator.url));
    tokio::select! {
        [beside, alone] = compare(contenders.each_ref(), &simulator.points, CALLERS, 1, |round| round.p99) => {
            targets.at_most("p99 beside 100 dead or reconnecting devices, against none", beside.over(&alone), 2.0);
        }
        () = restarting => {}
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    rlimit::increase_nofile_limit(16_384).unwrap();
    let (directory, mut targets) = (tempfile::tempdir().unwrap(), Targets::default());
    let scratch = directory.path();
    let binaries = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    if binaries == ["--server"] {
        return server::compare(scratch).await;
    } else if !binaries.is_empty() {
        return builds::compare(&binaries, scratch).await;
    }
    let gateways = [
        plant::ours(scratch).await,
        plant::foreign_gateway("Node.js", "gateway.js", scratch).await,
        plant::foreign_gateway("Python", "gateway.py", scratch).await,
    ];
    println!(
        "| Device | Contender | Reads/s | In flight | µs of CPU a Read: callers | gateway | device |\n|---|---|---|---|---|---|---|"
    );
    let mut foreign = Vec::new();
    for (name, file) in [("asyncua", "bench.py"), ("node-opcua", "restartable.js")] {
        foreign.push(plant::foreign_server(name, file, scratch).await);
        let rates =
            throughput(&gateways, &foreign[foreign.len() - 1], Duration::ZERO, scratch).await;
        for (at, other, target) in [
            (3, "the direct client", 3.0),
            (1, "the Node.js gateway", 4.0),
            (2, "the Python gateway", 10.0),
        ] {
            targets.at_least(
                &format!("64 callers on {name}, against {other}"),
                rates[0].over(&rates[at]),
                target,
            );
        }
    }
    let simulator = plant::simulator().await;
    for delay in [0, 5] {
        throughput(&gateways, &simulator, Duration::from_millis(delay), scratch).await;
    }
    on_the_simulator(&gateways[0], &simulator, scratch, &mut targets).await;
    beside_trouble(&simulator, scratch, &mut targets).await;
    scale::first_batches(scratch, &mut targets).await;
    scale::growth(scratch, &mut targets).await;
    targets.print();
}
