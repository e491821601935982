//! Several builds of the service against each other, to tell whether a change measures better.

use std::path::Path;

use tokio::process::Command;

use crate::contender::Contender;
use crate::plant::{self, POINTS, megabytes, pid};
use crate::report::Sample;
use crate::{CALLERS, race};

pub async fn compare(binaries: &[String], scratch: &Path) {
    let mut builds = Vec::new();
    for binary in binaries {
        builds.push(plant::serving(Command::new(binary), scratch).await);
    }
    let servers =
        [plant::simulator().await, plant::foreign_server("asyncua", "bench.py", scratch).await];
    println!(
        "| Load | Build | Reads/s | Against the first | µs of CPU a Read: callers | gateway | device | MB |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    for (server, callers, batch) in [(0, CALLERS, 1), (1, CALLERS, 1), (0, 1, 1), (0, 1, POINTS)] {
        let server = &servers[server];
        let contenders =
            Vec::from_iter(builds.iter().map(|ours| Contender::through(&ours.client, &server.url)));
        let entries = Vec::from_iter(contenders.iter().zip(&builds).map(|(contender, ours)| {
            (contender, vec![std::process::id(), pid(&ours.process), pid(&server.process)])
        }));
        let raced = race(&entries, &server.points, callers, batch).await;
        let first = Sample::of(&raced[0], |round| round.rate);
        for ((binary, ours), rounds) in binaries.iter().zip(&builds).zip(raced) {
            let rate = Sample::of(&rounds, |round| round.rate);
            let [own, gateway, device] =
                [0, 1, 2].map(|at| Sample::of(&rounds, |round| round.cpu_micros[at]).spread()[1]);
            println!(
                "| {callers} × {batch} on {} | {binary} | {:.0} | {} | {own:.1} | {gateway:.1} | {device:.1} | {:.1} |",
                server.name,
                rate.spread()[1],
                rate.over(&first),
                megabytes(&ours.process, "VmRSS"),
            );
        }
    }
}
