//! What instruments cost: `cargo bench --bench instruments`. Needs Linux.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark stops at the first surprise")]

#[path = "../tests/support/mod.rs"]
mod support;

use std::fmt::Write;
use std::time::Instant;

use fdi_opcua::api::{self, instrument_service_client::InstrumentServiceClient};
use support::{Device, Process, binary, put};

const ROUNDS: usize = 5;
const MOST_PARAMETERS: usize = 5000;

/// Each parameter has a unit, a conditional limit and two commands.
fn edd(parameters: usize) -> String {
    let command = |verb: &str, code: u8, list: &str, name: &str| {
        let header = format!("SERVICE_CODE={code} NODEID=ns=1;s={name}");
        format!(
            "COMMAND {verb}_{name} {{ OPERATION {verb}; HEADER \"{header}\"; TRANSACTION {{ {list} {{ {name} }} }} }}\n"
        )
    };
    let mut text = "VARIABLE unit { TYPE ENUMERATED (1) { { 1, \"m\" }, { 2, \"mm\" } } }\n"
        .to_owned()
        + &command("READ", 1, "REPLY", "unit");
    let names = Vec::from_iter((0..parameters).map(|number| format!("p{number}")));
    for name in &names {
        let limit = "MAX_VALUE IF (unit == 1) { 10000; } ELSE { 10000000; }";
        writeln!(
            text,
            "VARIABLE {name} {{ LABEL \"Parameter {name}\"; TYPE FLOAT {{ {limit} }} }}"
        )
        .unwrap();
        text += &(command("READ", 1, "REPLY", name) + &command("WRITE", 2, "REQUEST", name));
    }
    text + &format!("UNIT lengths {{ unit: {} }}\n", names.join(", "))
}

fn peak_megabytes(process: &Process) -> f64 {
    let status =
        std::fs::read_to_string(format!("/proc/{}/status", process.child.id().unwrap())).unwrap();
    let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}

struct Cost {
    /// To start, and to get every value of every instrument once.
    seconds: f64,
    megabytes: f64,
    /// For one more GetParameters.
    requests: f64,
}

async fn cost(device: &Device, instruments: usize, parameters: usize) -> Cost {
    let directory = tempfile::tempdir().unwrap();
    let table =
        |number| format!("[instruments.T{number}]\naddress = '{}'\nedd = 'a.edd'\n", device.url());
    put(&directory.path().join("a.edd"), edd(parameters));
    put(&directory.path().join("plant.toml"), String::from_iter((0..instruments).map(table)));
    let started = Instant::now();
    let words = ["serve", "--listen", "127.0.0.1:0", "--config", "plant.toml"];
    let service = Process::start(binary(&words).current_dir(&directory));
    let mut client = InstrumentServiceClient::new(service.client().await.channel);
    let mut get = async |number: usize| {
        let request =
            api::GetParametersRequest { instrument: format!("T{number}"), ..Default::default() };
        let last =
            client.get_parameters(request).await.unwrap().into_inner().values.remove(parameters);
        assert_eq!((last.text, &*last.unit), (format!("{}.0", parameters - 1), "m"));
    };
    for number in 0..instruments {
        get(number).await;
    }
    let (seconds, before) = (started.elapsed().as_secs_f64(), device.count("Read"));
    get(0).await;
    Cost {
        seconds,
        megabytes: peak_megabytes(&service),
        requests: (device.count("Read") - before) as f64,
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let device = Device::start();
    device.add("unit", 1_u8);
    (0..MOST_PARAMETERS).for_each(|number| device.add(&format!("p{number}"), number as f32));
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        rounds.push([
            cost(&device, 100, 500).await,
            cost(&device, 1000, 500).await,
            cost(&device, 100, MOST_PARAMETERS).await,
        ]);
    }
    println!("| Measure | Median | Range | Target |\n|---|---|---|---|");
    let row = |measure: &str, target: &str, figure: fn(&[Cost; 3]) -> f64| {
        let mut all = Vec::from_iter(rounds.iter().map(figure));
        all.sort_by(f64::total_cmp);
        println!(
            "| {measure} | {:.2} | {:.2} to {:.2} | {target} |",
            all[ROUNDS / 2],
            all[0],
            all[ROUNDS - 1]
        );
    };
    row("Requests to get 500 parameters", "at most 3", |[small, ..]| small.requests);
    row("Seconds for 1,000 instruments", "", |[_, many, _]| many.seconds);
    row("MB for 1,000 instruments", "", |[_, many, _]| many.megabytes);
    row("Ten times the instruments: time", "at most 12", |[small, many, _]| {
        many.seconds / small.seconds
    });
    row("Ten times the instruments: memory", "at most 12", |[small, many, _]| {
        many.megabytes / small.megabytes
    });
    row("Ten times the parameters: time", "at most 12", |[small, _, large]| {
        large.seconds / small.seconds
    });
    row("Ten times the parameters: memory", "at most 12", |[small, _, large]| {
        large.megabytes / small.megabytes
    });
}
