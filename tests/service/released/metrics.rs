//! The names, types and labels of the metrics, and the probes' paths.

use super::Home;
use crate::monitoring::Admin;
use crate::prelude::*;

const SERVICES: [&str; 4] = ["read", "write", "call", "malformed"];
const OUTCOMES: [&str; 6] = ["good", "uncertain", "bad", "not_sent", "unknown", "refused"];
const SECONDS: &str = "0.0005 0.001 0.0025 0.005 0.01 0.025 0.05 0.1 0.25 1.0 2.5 10.0 +Inf";
const NODES: &str = "1.0 2.0 4.0 8.0 16.0 32.0 64.0 256.0 1024.0 +Inf";

/// The value of the series that has this name and these labels, whatever others it has.
#[track_caller]
fn sample(page: &str, name: &str, labels: &[(&str, &str)]) -> f64 {
    let is_it = |line: &&str| {
        let has = |(label, text): &(&str, &str)| {
            ['{', ','].iter().any(|before| line.contains(&format!("{before}{label}=\"{text}\"")))
        };
        line.split(['{', ' ']).next() == Some(&format!("fdi_opcua_{name}"))
            && labels.iter().all(has)
    };
    let line = page.lines().find(is_it).unwrap_or_else(|| panic!("no {name} {labels:?} in {page}"));
    line.rsplit(' ').next().unwrap().parse().unwrap()
}

#[track_caller]
fn assert_histogram(page: &str, name: &str, labels: &[(&str, &str)], bounds: &str) {
    sample(page, &format!("{name}_sum"), labels);
    let count = sample(page, &format!("{name}_count"), labels);
    for bound in bounds.split(' ') {
        let labels = [labels, &[("le", bound)]].concat();
        assert!(sample(page, &format!("{name}_bucket"), &labels) <= count);
    }
}

#[tokio::test]
async fn every_series_is_there_and_counts_the_same() {
    let (home, device) = (Home::new(), valve());
    device.secure();
    let tls = pki::Authority::root("Hosts").issue(&pki::application("Service", "urn:s"));
    home.put("tls.pem", pki::pem_of("CERTIFICATE", &tls));
    home.put("key.pem", &*pki::RSA_KEY);
    home.put(
        "settings.toml",
        "trust = 'first-use'\ntls = { certificate = 'tls.pem', key = 'key.pem' }",
    );
    let flags =
        ["--config", "settings.toml", "--listen", "unix:api.sock", "--admin-listen", "127.0.0.1:0"];
    let service = home.serve(&flags);
    let admin = Admin::of(&service).await;
    let client = client_at(&format!("unix:{}", home.path("api.sock").display()));
    client.batch(&device, [read("Valve"), read("Nothing")]).await;
    client.transfer(&device, write("Valve", text("open"))).await;

    for path in ["/livez", "/readyz", "/metrics"] {
        assert!(admin.get(path).await.starts_with("HTTP/1.1 200"), "{path}");
    }
    let page = admin.get("/metrics").await;
    for (name, kind) in [
        ("commands", "counter"),
        ("reconnections", "counter"),
        ("transfer_duration_seconds", "histogram"),
        ("reads_per_request", "histogram"),
        ("sessions", "gauge"),
        ("queue_depth", "gauge"),
        ("queue_depth_max", "gauge"),
        ("certificate_expiry_timestamp_seconds", "gauge"),
    ] {
        assert!(page.contains(&format!("# TYPE fdi_opcua_{name} {kind}\n")), "{name} in {page}");
    }
    let counted = [("read", "good"), ("read", "bad"), ("write", "not_sent")];
    for (service, outcome) in SERVICES.iter().flat_map(|s| OUTCOMES.map(|outcome| (*s, outcome))) {
        let count = sample(&page, "commands_total", &[("service", service), ("outcome", outcome)]);
        assert_eq!(count, f64::from(counted.contains(&(service, outcome))), "{service} {outcome}");
    }
    for service in SERVICES.into_iter().chain(["batch"]) {
        assert_histogram(&page, "transfer_duration_seconds", &[("service", service)], SECONDS);
    }
    assert_histogram(&page, "reads_per_request", &[], NODES);
    for (state, count) in [("connecting", 0.0), ("connected", 1.0), ("backing_off", 0.0)] {
        assert_eq!(sample(&page, "sessions", &[("state", state)]), count);
    }
    assert_eq!(sample(&page, "reconnections_total", &[]), 0.0);
    assert_eq!(sample(&page, "queue_depth", &[]), sample(&page, "queue_depth_max", &[]));
    for certificate in ["own", "tls", "device"] {
        let expiry =
            sample(&page, "certificate_expiry_timestamp_seconds", &[("certificate", certificate)]);
        assert!(expiry > chrono::Utc::now().timestamp() as f64);
    }
}
