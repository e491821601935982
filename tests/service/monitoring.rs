//! The admin port, and a caller's trace context in the logs.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::prelude::*;
use crate::serving::serve;

const TRACE: &str = "00-5ad1b2c3d4e5f60718293a4b5c6d7e8f-0123456789abcdef";

pub struct Admin(String);

impl Admin {
    pub async fn of(process: &Process) -> Self {
        Self(process.find(r"probes admin=(\S+)").await)
    }

    async fn send(&self, request: &[u8]) -> String {
        let (mut socket, mut answer) = (TcpStream::connect(&self.0).await.unwrap(), Vec::new());
        // It may hang up on a bad request before all of it is sent.
        let _ = (socket.write_all(request).await, socket.read_to_end(&mut answer).await);
        String::from_utf8(answer).unwrap()
    }

    pub async fn get(&self, path: &str) -> String {
        self.send(format!("GET {path} HTTP/1.1\r\nHost: service\r\n\r\n").as_bytes()).await
    }

    async fn status(&self, path: &str) -> String {
        self.get(path).await[9..12].to_owned()
    }

    async fn metric(&self, series: &str) -> f64 {
        let (page, start) = (self.get("/metrics").await, format!("fdi_opcua_{series} "));
        let found = page.lines().find_map(|line| line.strip_prefix(&start));
        found.unwrap_or_else(|| panic!("no {series} in {page}")).parse().unwrap()
    }

    async fn commands(&self, service: &str, outcome: &str) -> f64 {
        self.metric(&format!(r#"commands_total{{service="{service}",outcome="{outcome}"}}"#)).await
    }
}

async fn monitored(arguments: &[&str]) -> (Process, Client, Admin) {
    let process = Process::start(serve(arguments).args(["--admin-listen", "127.0.0.1:0"]));
    let (client, admin) = (process.client().await, Admin::of(&process).await);
    (process, client, admin)
}

#[tokio::test]
async fn commands_are_counted_by_service_and_outcome_and_add_no_series() {
    let ((_process, client, admin), device, dead) = (monitored(&[]).await, valve(), valve());
    let series = admin.get("/metrics").await.lines().count();
    dead.switch_off().await;
    let batch = [read("Valve"), read("Valve"), read("Nothing"), command("nonsense")];
    client.batch(&device, batch).await;
    client.transfer(&device, write("Valve", int(1))).await.good();
    client.transfer(&device, write("Valve", text("open"))).await;
    client.refusal(&dead, read("Valve")).await;
    client.refusal(&dead, call("Valve", [])).await;
    client.refusal("no address", write("Valve", int(1))).await;
    device.once("Write", Act::Cut);
    client.transfer(&device, write("Valve", int(2))).await;

    let expected = [
        ("read", "good", 2.0),
        ("read", "bad", 1.0),
        ("read", "refused", 1.0),
        ("malformed", "not_sent", 1.0),
        ("write", "good", 1.0),
        ("write", "not_sent", 1.0),
        ("write", "refused", 1.0),
        ("write", "unknown", 1.0),
        ("call", "refused", 1.0),
        ("call", "good", 0.0),
    ];
    for (service, outcome, count) in expected {
        assert_eq!(admin.commands(service, outcome).await, count, "{service} {outcome}");
    }
    for (service, count) in [("batch", 1.0), ("read", 1.0), ("write", 4.0)] {
        let timed = format!(r#"transfer_duration_seconds_count{{service="{service}"}}"#);
        assert_eq!(admin.metric(&timed).await, count, "{service}");
    }
    assert_eq!(admin.get("/metrics").await.lines().count(), series);
}

#[tokio::test]
async fn a_write_is_counted_after_its_caller_has_gone() {
    let ((_process, client, admin), device) = (monitored(&[]).await, valve());
    device.once("Write", Act::Ignore);
    tokio::select! {
        _ = client.transfer(&device, write("Valve", int(1))) => panic!("it was answered"),
        () = eventually("sent", async || device.count("Write") == 1) => {}
    }
    assert_eq!(admin.metric("queue_depth").await, 1.0);
    assert_eq!(admin.metric("queue_depth_max").await, 1.0);
    eventually("counted", async || admin.commands("write", "unknown").await == 1.0).await;
    assert_eq!(admin.metric("queue_depth").await, 0.0);
}

#[tokio::test]
async fn a_dead_device_shows_in_the_metrics_and_leaves_the_service_ready() {
    let ((_process, client, admin), device) = (monitored(&[]).await, valve());
    let sessions = async |state| admin.metric(&format!(r#"sessions{{state="{state}"}}"#)).await;
    client.connect(&device.url(), "", "").await.unwrap();
    assert_eq!(
        (sessions("connected").await, admin.metric("reconnections_total").await),
        (1.0, 0.0)
    );

    let before = admin.metric("reads_per_request_sum").await;
    client.batch(&device, vec![read("Valve"); 300]).await;
    assert!(admin.metric("reads_per_request_sum").await >= before + 300.0);
    let small = admin.metric(r#"reads_per_request_bucket{le="256.0"}"#).await;
    assert_eq!(admin.metric(r#"reads_per_request_bucket{le="1024.0"}"#).await, small + 1.0);

    device.switch_off().await;
    eventually("backing off", async || sessions("backing_off").await == 1.0).await;
    assert_eq!([admin.status("/readyz").await, admin.status("/livez").await], ["200", "200"]);
    device.switch_on();
    eventually("connected", async || sessions("connected").await == 1.0).await;
    assert_eq!(admin.metric("reconnections_total").await, 1.0);
}

#[tokio::test]
async fn a_stopping_service_is_alive_and_not_ready() {
    let ((process, client, admin), device) = (monitored(&[]).await, valve());
    device.once("Write", Act::Ignore);
    tokio::select! {
        _ = client.transfer(&device, write("Valve", int(1))) => panic!("it was answered"),
        () = async {
            eventually("sent", async || device.count("Write") == 1).await;
            process.signal("TERM");
            eventually("unready", async || admin.status("/readyz").await == "503").await;
            assert_eq!(admin.status("/livez").await, "200");
        } => {}
    }
}

#[tokio::test]
async fn the_expiry_of_our_certificate_and_of_a_devices_is_shown() {
    let (state, device) = (tempfile::tempdir().unwrap(), valve());
    put(&state.path().join("own/private/fdi-opcua.pem"), &*pki::RSA_KEY);
    let flags = ["--trust", "first-use", "--state-dir", state.path().to_str().unwrap()];
    let ((_process, client, admin), theirs) = (monitored(&flags).await, device.secure());
    client.transfer(&device, read("Valve")).await.good();
    let ours = std::fs::read(state.path().join("own/certs/fdi-opcua.der")).unwrap();
    for (name, der) in [("own", ours), ("device", theirs)] {
        let expiry = x509_parser::parse_x509_certificate(&der).unwrap().1.validity().not_after;
        let series = format!(r#"certificate_expiry_timestamp_seconds{{certificate="{name}"}}"#);
        assert_eq!(admin.metric(&series).await, expiry.timestamp() as f64);
    }
}

#[tokio::test]
async fn bad_requests_and_idle_connections_fail_no_probe() {
    let (_process, _, admin) = monitored(&[]).await;
    let mut idle = Vec::new();
    for _ in 0..300 {
        idle.push(TcpStream::connect(&admin.0).await.unwrap());
    }
    assert!(admin.get("/").await.ends_with("ask for /metrics, /livez or /readyz\n"));
    assert!(admin.send(b"POST /livez HTTP/1.1\r\n\r\n").await.starts_with("HTTP/1.1 405"));
    assert!(admin.send(b"\x16\x03\x01\r\n\r\n").await.starts_with("HTTP/1.1 400"));
    assert!(!admin.get(&format!("/livez?{}", "x".repeat(1 << 20))).await.contains("200 OK"));
    assert_eq!(admin.status("/readyz/?verbose").await, "200");
    assert_eq!(idle[0].read(&mut [0]).await.unwrap(), 0);
}

#[tokio::test]
async fn the_manual_lists_exactly_the_metrics() {
    let (_process, _, admin) = monitored(&["--opcua-listen", "127.0.0.1:0"]).await;
    let page = admin.get("/metrics").await;
    let served = page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split_once(' '));
    let served =
        served.map(|(name, kind)| name.to_owned() + if kind == "counter" { "_total" } else { "" });
    let manual = include_str!("../../docs/monitoring.md").lines();
    let listed = manual.filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    let listed =
        listed.filter(|name| name.starts_with("fdi_opcua_") && !name.contains("certificate"));
    // With no certificate yet, its family is absent.
    assert_eq!(
        Vec::from_iter(served.filter(|name| !name.contains("certificate"))),
        Vec::from_iter(listed)
    );
}

#[tokio::test]
async fn a_sampled_traceparent_is_logged_and_every_valid_one_is_audited() {
    let ((process, client, _), device) = (monitored(&[]).await, valve());
    let parents = [
        format!("{TRACE}-01"),
        format!("{TRACE}-00"),
        format!("{}-03-MARKER", TRACE.replacen("00", "01", 1).to_uppercase()),
        format!("{TRACE}-01-MARKER"),
        format!("00-{}-0123456789abcdef-01", "0".repeat(32)),
        "MARKER".to_owned(),
    ];
    for parent in parents {
        let command = Some(write("Valve", int(1)));
        let mut request =
            client.request(api::TransferRequest { device: Some(device.device()), command });
        request.metadata_mut().insert("traceparent", parent.parse().unwrap());
        client.rpc().transfer(request).await.unwrap().into_inner().result.unwrap().good();
    }
    process.signal("TERM");
    let output = process.finish().await.1;
    let flags = |marker: &str| {
        let lines =
            output.lines().filter(|line| line.contains(marker) && line.contains("traceparent"));
        Vec::from_iter(lines.map(|line| &line.split_once(&TRACE[2..]).unwrap().1[..4]))
    };
    assert_eq!(flags(" INFO "), ["-01\"", "-03\""]);
    assert_eq!(flags(r#""event":"write""#), ["-01\"", "-00\"", "-03\""]);
    assert!(!output.to_uppercase().contains("MARKER"));
}
