//! Scans 500 servers behind one GDS, a tenth of them silent: `cargo bench --bench scan`.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark stops at the first surprise")]

#[path = "../tests/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use fdi_opcua::api::{self, scan_response::Event};
use support::{Client, Device, Process, binary};

const SERVERS: usize = 500;
const ROUNDS: usize = 5;
const DEVICE_TIMEOUT: Duration = Duration::from_secs(5);

/// The time to the first device, to the last one, and to the summary.
async fn round(client: &Client, gds: &Device) -> [Duration; 3] {
    let started = Instant::now();
    let request = api::ScanRequest {
        gds_url: gds.url(),
        device_timeout: DEVICE_TIMEOUT.try_into().ok(),
        ..Default::default()
    };
    let mut events = client.rpc().scan(request).await.unwrap().into_inner();
    let mut arrivals = Vec::new();
    loop {
        match events.message().await.unwrap().unwrap().event.unwrap() {
            Event::Device(device) => {
                assert_eq!(device.nameplate["SerialNumber"], format!("SN-{}", device.name));
                arrivals.push(started.elapsed());
            }
            Event::Problem(problem) => assert_eq!(problem.status.unwrap().name, "BadTimeout"),
            Event::Summary(summary) => {
                assert_eq!(
                    (arrivals.len(), summary.problems as usize),
                    (SERVERS * 9 / 10, SERVERS / 10)
                );
                return [arrivals[0], arrivals[arrivals.len() - 1], started.elapsed()];
            }
            _ => {}
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    rlimit::increase_nofile_limit(8192).unwrap();
    let server = |number: usize| {
        let device = Device::start();
        device.state().space.transmitter(&format!("LT-{number}"));
        device.state().is_frozen = number.is_multiple_of(10);
        device
    };
    let servers: Vec<Device> = (0..SERVERS).map(server).collect();
    let gds = Device::gds(servers.iter().map(Device::record).collect(), 100);
    let service = Process::start(&mut binary(&["serve", "--listen", "127.0.0.1:0"]));
    let client = service.client().await;
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        rounds.push(round(&client, &gds).await);
        assert_eq!(servers.iter().map(Device::sessions).sum::<usize>(), 0);
    }

    println!("| Time to | Median | Range | Target |\n|---|---|---|---|");
    let rows = [
        ("the first device", Some(Duration::from_millis(500))),
        ("the last device", None),
        ("the summary", Some(DEVICE_TIMEOUT + Duration::from_secs(3))),
    ];
    let mut is_met = true;
    for (at, (name, target)) in rows.into_iter().enumerate() {
        let mut times: Vec<f64> = rounds.iter().map(|round| round[at].as_secs_f64()).collect();
        times.sort_by(f64::total_cmp);
        is_met &= target.is_none_or(|target| times[ROUNDS / 2] <= target.as_secs_f64());
        let target =
            target.map(|target| format!("at most {} s", target.as_secs_f64())).unwrap_or_default();
        println!(
            "| {name} | {:.2} s | {:.2} to {:.2} s | {target} |",
            times[ROUNDS / 2],
            times[0],
            times[ROUNDS - 1]
        );
    }
    assert!(is_met, "a target is missed");
}
