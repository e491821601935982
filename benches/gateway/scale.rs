//! Requests, memory and growth, each on a fresh service and on the tests' device.

use std::path::Path;
use std::time::{Duration, Instant};

use fdi_opcua::api::{self, value::Kind};
use futures::StreamExt;

use crate::plant::{self, megabytes};
use crate::report::{Sample, Targets};
use crate::support::*;

const ROUNDS: usize = 5;

fn numbered(count: usize) -> Device {
    let device = Device::start();
    (0..count).for_each(|n| device.add(&format!("N{n}"), n as i32));
    device
}

pub async fn first_batches(scratch: &Path, targets: &mut Targets) {
    let (service, mut counts) = (plant::ours(scratch).await, [Vec::new(), Vec::new()]);
    for round in 0..2 * ROUNDS {
        let (device, is_write) = (numbered(1000), round % 2 == 1);
        service.client.transfer(&device, read("N0")).await.good();
        device.state().requests.clear();
        let places = (0..1000).map(|n| format!("NODEID=i=85 NODEPATH=/1:N{n}"));
        let commands =
            places.map(|place| if is_write { write(&place, int(1)) } else { read(&place) });
        let results = service
            .client
            .try_batch(&device, api::TransferBatchRequest { unordered: true, ..batch_of(commands) })
            .await
            .unwrap();
        assert!(results.iter().all(|result| result.response_code == 0));
        counts[round % 2].push(device.state().requests.values().sum::<usize>() as f64);
    }
    let [reads, writes] = counts.map(Sample);
    targets.at_most("Requests for a first batch of 1,000 paths", reads, 6.0);
    targets.at_most("Requests for a first batch of 1,000 unordered Writes", writes, 6.0);
}

/// The seconds that it takes, the megabytes before, the most after, and those before that no file backs.
async fn cost(scratch: &Path, kind: &str, size: usize) -> [f64; 4] {
    let devices: Vec<Device> = if kind == "sessions" {
        (0..size).map(|_| numbered(1)).collect()
    } else {
        vec![numbered(size)]
    };
    let service = plant::ours(scratch).await;
    service.client.transfer(&devices[0], read("N0")).await.good();
    let (commands, client) = ((0..size).map(|n| read(&format!("N{n}"))), &service.client);
    let own = megabytes(&service.process, "RssAnon");
    let (before, started) = (megabytes(&service.process, "VmRSS"), Instant::now());
    match kind {
        "sessions" => {
            let connecting =
                futures::stream::iter(&devices).map(|device| client.transfer(device, read("N0")));
            connecting
                .buffer_unordered(50)
                .for_each(async |result| assert_eq!(result.kind(), Kind::IntValue(0)))
                .await;
        }
        "batch" => assert!(
            client
                .batch(&devices[0], commands)
                .await
                .iter()
                .zip(0..)
                .all(|(result, n)| result.kind() == Kind::IntValue(n))
        ),
        _ => {
            let mut updates = client.subscribe(&devices[0], commands).await;
            for n in 0..size {
                assert_eq!(updates.result().await.kind(), Kind::IntValue(n as i64));
            }
            while devices[0]
                .state()
                .subscriptions
                .values()
                .all(|subscription| subscription.items.len() < size)
            {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        }
    }
    [started.elapsed().as_secs_f64(), before, megabytes(&service.process, "VmHWM"), own]
}

pub async fn growth(scratch: &Path, targets: &mut Targets) {
    for (kind, size) in [("batch", 10_000), ("sessions", 1000), ("subscribed items", 10_000)] {
        let mut rounds = Vec::new();
        for _ in 0..ROUNDS {
            rounds.push([cost(scratch, kind, size / 10).await, cost(scratch, kind, size).await]);
        }
        if kind == "sessions" {
            targets.at_most(
                "MB when idle, with one session",
                Sample::of(&rounds, |[small, _]| small[1]),
                20.0,
            );
            targets.note(
                "Of those, MB that are not pages of program files",
                Sample::of(&rounds, |[small, _]| small[3]),
            );
            targets.at_most(
                "MB with 1,000 sessions",
                Sample::of(&rounds, |[_, large]| large[2]),
                150.0,
            );
        }
        targets.at_most(
            &format!("Ten times the {kind}: time"),
            Sample::of(&rounds, |[small, large]| large[0] / small[0]),
            12.0,
        );
        let grown =
            Sample::of(&rounds, |[small, large]| (large[2] - large[1]) / (small[2] - small[1]));
        targets.at_most(&format!("Ten times the {kind}: added memory"), grown, 12.0);
    }
}
