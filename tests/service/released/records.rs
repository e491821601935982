//! The audit trail's records, and logs as JSON.

use serde_json::{Value as Json, json};

use super::{Home, assert_among, assert_holds, objects_in};
use crate::prelude::*;

const TRACE: &str = "00-5ad1b2c3d4e5f60718293a4b5c6d7e8f-0123456789abcdef-01";

/// Runs a service with these settings while `work` lasts, and gives its trail and its log.
async fn recorded(settings: &str, work: impl AsyncFnOnce(Client)) -> (Json, Json) {
    let home = Home::new();
    home.put("secret", "a-secret-of-some-length");
    home.put("password", "right");
    home.put("settings.toml", format!("audit.file = 'trail.jsonl'\n{settings}"));
    let service = home.serve(&["--config", "settings.toml", "--log-format", "json"]);
    work(service.client().await).await;
    service.signal("TERM");
    let log = service.finish().await.1;
    let trail = std::fs::read_to_string(home.path("trail.jsonl")).unwrap();
    (objects_in(&trail).into(), objects_in(&log).into())
}

#[tokio::test]
async fn each_event_has_its_fields_and_so_has_the_log() {
    let device = valve();
    let (url, fingerprint) = (device.url(), pki::fingerprint(&device.secure()));
    let settings = "trust = 'first-use'
        callers.host = { role = 'admin', token_file = 'secret' }
        credentials.operator = { user = 'ada', password_file = 'password', servers = '127.0.0.1' }";
    let (trail, log) = recorded(settings, async |stranger| {
        stranger.refusal(&device, read("Valve")).await;
        let host = Client { token: Some("a-secret-of-some-length".into()), ..stranger };
        let mut request = host.request(api::TransferRequest {
            device: Some(format!("{url};;;UserName;@operator").device()),
            command: Some(write("Valve", int(5))),
        });
        request.metadata_mut().insert("traceparent", TRACE.parse().unwrap());
        host.rpc().transfer(request).await.unwrap();
        let batch = [call("LT-101/Zero", []), command("nonsense"), write("Valve", double(1.5))];
        host.batch(&device, batch).await;
        device.once("Write", Act::Cut);
        host.transfer(&device, write("Valve", int(6))).await;
        let is_back = async || host.try_transfer(&device, read("Valve")).await.is_ok();
        eventually("the lost session is back", is_back).await;
        let distrust = api::DistrustCertificateRequest { fingerprint: fingerprint.clone() };
        host.trust_rpc().distrust_certificate(host.request(distrust)).await.unwrap();
        let source = api::trust_certificate_request::Source::Fingerprint(fingerprint.clone());
        host.trust(source).await.unwrap();
        host.refusal("opc.tcp://", write("Valve", int(7))).await;
    })
    .await;

    for promised in [
        json!({
            "event": "refusal", "time": "<time>", "peer": "<text>", "rpc": "Transfer",
            "reason": "UNAUTHENTICATED", "status": "<text>", "message": "<text>",
        }),
        json!({
            "event": "write", "time": "<time>", "caller": "host", "peer": "<text>",
            "traceparent": TRACE, "rpc": "Transfer", "user": "@operator",
            "device": format!("{url};;;UserName;"),
            "header": r#"SERVICE_CODE="02" NODEID="ns=1;s=Valve""#, "node": "ns=1;s=Valve",
            "value": 5, "status": "Good", "delivery": "ANSWERED",
        }),
        json!({
            "event": "call", "rpc": "TransferBatch", "index": 0, "device": url,
            "node": "ns=1;s=LT-101/Zero", "status": "Good", "delivery": "ANSWERED",
        }),
        json!({"event": "malformed_command", "index": 1, "status": "BadSyntaxError", "delivery": "NOT_SENT"}),
        json!({
            "event": "write", "index": 2, "value": 1.5, "status": "BadTypeMismatch",
            "delivery": "NOT_SENT", "message": "<text>",
        }),
        json!({"event": "write", "value": 6, "delivery": "UNKNOWN"}),
        json!({"event": "write", "value": 7, "delivery": "NOT_SENT", "reason": "MALFORMED_ADDRESS"}),
    ] {
        assert_among(&trail, promised);
    }
    for event in ["pin", "distrust", "trust"] {
        let subject = "CN=Test device";
        let change = json!({"event": event, "fingerprint": fingerprint, "subject": subject, "status": "Good"});
        assert_among(&trail, change);
    }

    for promised in [
        json!({"timestamp": "<time>", "level": "INFO", "message": "<text>", "address": "<text>"}),
        json!({"level": "INFO", "device": "<text>", "fingerprint": fingerprint}),
        json!({"level": "WARN", "message": "<text>", "device": url}),
        json!({
            "level": "INFO", "code": "Ok", "elapsed": "<text>",
            "span": {"name": "call", "method": "/fdi.opcua.v1.CommunicationService/Transfer", "traceparent": TRACE},
        }),
    ] {
        assert_among(&log, promised);
    }
}

#[tokio::test]
async fn each_kind_of_value_is_recorded_in_the_same_form() {
    let time = prost_types::Timestamp { seconds: 86_400, nanos: 0 };
    let duration = prost_types::Duration { seconds: 1, nanos: 500_000 };
    let bytes = || value(Kind::BytesValue(vec![1, 2]));
    let cases = [
        (value(Kind::BoolValue(true)), json!(true)),
        (value(Kind::FloatValue(0.1)), json!(0.1)),
        (double(f64::INFINITY), json!("inf")),
        (api::Value::default(), json!({"null": true})),
        (value(Kind::TimeValue(time)), json!({"time": "1970-01-02T00:00:00Z"})),
        (value(Kind::DurationValue(duration)), json!({"milliseconds": 1000.5})),
        (text("Tür"), json!({"text_length": 3})),
        (bytes(), json!({"bytes_length": 2})),
        (array([int(1), int(2)]), json!([1, 2])),
        (array(vec![int(1); 257]), json!({"elements": 257})),
        (structure([("Low", int(1))]), json!({"fields": {"Low": 1}})),
    ];
    let password = with_request(write("Valve", int(0)), &[(EddDataType::Password, 2)], b"pw");
    let hidden = cases.into_iter().map(|(value, form)| (write("Valve", value), form));
    let hidden: Vec<_> = hidden.chain([(password, json!([{"password": true}]))]).collect();
    let shown = vec![
        (write("Valve", text("Tür")), json!("Tür")),
        (write("Valve", bytes()), json!({"bytes": "AQI="})),
    ];
    // Refused, so that each value is recorded as it came.
    for (settings, cases) in [("", hidden), ("audit.record_text = true", shown)] {
        let (commands, forms): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
        let (trail, _) = recorded(&format!("read_only = true\n{settings}"), async |client| {
            client.try_batch(&valve().url(), batch_of(commands)).await.unwrap_err();
        })
        .await;
        assert_holds(&trail, forms.iter().map(|form| json!({"value": form})).collect());
    }
}
