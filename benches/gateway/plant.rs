//! The processes of the benchmark, and what they cost.

use std::path::Path;
use std::process::Stdio;

use tokio::process::Command;

use crate::support::{Client, Process, binary};

pub const POINTS: usize = 1000;
const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// A text variable, and what it holds.
pub struct Point {
    pub node: String,
    pub value: String,
}

pub struct Server {
    pub name: &'static str,
    pub url: String,
    pub points: Vec<Point>,
    pub process: Process,
}

pub struct Gateway {
    pub name: &'static str,
    pub client: Client,
    pub process: Process,
}

fn script(path: &str, scratch: &Path) -> Process {
    let interpreter = if path.ends_with(".js") {
        "node".to_owned()
    } else {
        format!("{ROOT}/.tools/venv/bin/python")
    };
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut command = Command::new(interpreter);
    command.arg(format!("{ROOT}/{path}")).arg(scratch).arg(port.to_string()).stdin(Stdio::piped());
    command
        .env("NODE_PATH", format!("{ROOT}/tests/interop/node_modules"))
        .env("POINTS", POINTS.to_string());
    Process::start(
        command.env("PYTHONPATH", format!("{ROOT}/tests/interop:{ROOT}/.tools/generated")),
    )
}

pub async fn foreign_server(name: &'static str, file: &str, scratch: &Path) -> Server {
    let process = script(&format!("tests/interop/devices/{file}"), scratch);
    let points = (0..POINTS)
        .map(|n| Point { node: format!("ns=1;s=N{n}"), value: format!("N{n}") })
        .collect();
    Server { name, url: process.find(r#"ready .*"(opc.tcp[^"]+)"#).await, points, process }
}

pub async fn simulator() -> Server {
    simulator_with(&["--devices", &POINTS.to_string()]).await
}

/// Its points are there only with as many devices.
pub async fn simulator_with(flags: &[&str]) -> Server {
    let process = Process::start(binary(&["simulate", "--listen", "127.0.0.1:0"]).args(flags));
    let tags = (0..POINTS).map(|n| {
        if n % 2 == 0 { format!("LT-{}", 101 + n / 2) } else { format!("FT-{}", 201 + n / 2) }
    });
    let points =
        tags.map(|tag| Point { node: format!("ns=4;s={tag}.AssetId"), value: tag }).collect();
    Server { name: "simulator", url: process.find(r"Devices +(\S+)").await, points, process }
}

pub async fn ours(scratch: &Path) -> Gateway {
    serving(binary(&[]), scratch).await
}

pub async fn serving(mut command: Command, scratch: &Path) -> Gateway {
    command.args(["serve", "--listen", "127.0.0.1:0", "--trust", "first-use", "--state-dir"]);
    let process = Process::start(
        command.arg(scratch.join("state")).env("FDI_OPCUA_AUDIT_FILE", scratch.join("audit.jsonl")),
    );
    Gateway { name: "ours", client: process.client().await, process }
}

pub async fn foreign_gateway(name: &'static str, file: &str, scratch: &Path) -> Gateway {
    let process = script(&format!("benches/gateway/{file}"), &scratch.join(name));
    Gateway { name, client: process.client().await, process }
}

pub fn pid(process: &Process) -> u32 {
    process.child.id().unwrap()
}

/// User and system time of the threads that are alive.
pub fn cpu_seconds(pid: u32) -> f64 {
    let threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let stats = threads.flat_map(|thread| std::fs::read_to_string(thread.path().join("schedstat")));
    stats.map(|stat| stat.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e9).sum()
}

/// `field` is `VmRSS` for now, or `VmHWM` for the peak.
pub fn megabytes(process: &Process, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", pid(process))).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}
