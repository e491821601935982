//! What each command prints with `--json`.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value as Json, json};

use super::{Home, assert_among, assert_holds};
use crate::prelude::*;

fn answered(node: &str) -> Json {
    json!({"status": {"name": "Good"}, "delivery": "DELIVERY_ANSWERED", "nodeId": node})
}

#[tokio::test]
async fn read_prints_each_kind_of_value() {
    let (home, device) = (Home::new(), valve());
    let range = ua::ExtensionObject::new(ua::Range { low: 1.5, high: 8.5 });
    let field = |name, number| json!({"name": name, "value": {"doubleValue": number}});
    let cases: [(Variant, Json); 11] = [
        (true.into(), json!({"boolValue": true, "dataType": "Boolean"})),
        ((-7_i16).into(), json!({"intValue": "-7", "dataType": "Int16"})),
        (u64::MAX.into(), json!({"uintValue": "18446744073709551615", "dataType": "UInt64"})),
        (0.1_f32.into(), json!({"floatValue": 0.1, "dataType": "Float"})),
        (f64::NAN.into(), json!({"doubleValue": "NaN", "dataType": "Double"})),
        ("ü".into(), json!({"stringValue": "ü", "dataType": "String"})),
        (ua::ByteString::from(vec![1, 2]).into(), json!({"bytesValue": "AQI="})),
        (ua::DateTime::ymd(2024, 2, 29).into(), json!({"timeValue": "2024-02-29T00:00:00Z"})),
        (
            ua::LocalizedText::new("de", "Pegel").into(),
            json!({"stringValue": "Pegel", "dataType": "LocalizedText", "locale": "de"}),
        ),
        (
            vec![1, 2].into(),
            json!({"arrayValue": {"elements": [{"intValue": "1"}, {"intValue": "2"}]}, "dataType": "Int32"}),
        ),
        (
            range.into(),
            json!({"structureValue": {"typeName": "Range", "fields": [field("Low", 1.5), field("High", 8.5)]}}),
        ),
    ];
    let (mut words, mut lines) = (vec!["read".to_owned(), device.url()], Vec::new());
    for (number, (value, printed)) in cases.into_iter().enumerate() {
        device.add(&format!("N{number}"), value);
        words.push(format!("ns=1;s=N{number}"));
        let mut result = answered(&format!("ns=1;s=N{number}"));
        result["value"] = printed;
        lines.push(json!({"result": result}));
    }
    words.push("ns=1;s=Nothing".into());
    lines.push(json!({"result": {
        "responseCode": 0x4034_0000, "delivery": "DELIVERY_ANSWERED",
        "status": {"code": 0x8034_0000_u32, "name": "BadNodeIdUnknown", "message": "<text>"},
    }}));
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    assert_holds(&home.json(1, &words).await, lines.into());
}

#[tokio::test]
async fn write_call_watch_and_browse_print_their_messages() {
    let (home, device) = (Home::new(), valve());
    let types = [&[DataTypeId::Int32][..]; 2];
    device.state().space.method(&objects(), own("Echo"), types, |inputs| Ok(inputs.to_vec()));
    let (url, valve) = (device.url(), "ns=1;s=Valve");

    let written = home.json(0, &["write", &url, valve, "5"]).await;
    assert_holds(&written, json!([{"result": answered(valve)}]));
    assert_holds(
        &home.json(1, &["write", &url, valve, "open"]).await,
        json!([{"result": {"status": {"name": "BadTypeMismatch"}, "delivery": "DELIVERY_NOT_SENT"}}]),
    );
    assert_holds(
        &home.json(0, &["call", &url, "ns=1;s=Echo", "3"]).await,
        json!([{"result": {"nodeId": "ns=1;s=Echo", "outputs": [{"intValue": "3", "dataType": "Int32"}]}}]),
    );
    assert_holds(
        &home.json(0, &["watch", &url, valve, "--count", "1"]).await,
        json!([{"updates": [{"result": {"nodeId": valve, "value": {"intValue": "5"}}}]}]),
    );
    assert_among(
        &home.json(0, &["browse", &url]).await,
        json!({
            "nodeId": valve, "nodePath": "/1:Valve", "displayName": "Valve", "nodeClass": "Variable",
            "dataType": "Int32", "writable": true,
            "header": r#"SERVICE_CODE="01" NODEID="ns=1;s=Valve""#,
        }),
    );
}

#[tokio::test]
async fn scan_prints_devices_problems_and_a_summary() {
    let (home, device, dead) = (Home::new(), valve(), valve());
    let (url, fingerprint) = (device.url(), pki::fingerprint(&device.secure()));
    dead.switch_off().await;
    let events = home.json(0, &["scan", &url, &dead.url(), "--trust", "first-use"]).await;
    let scan_result = format!(
        "{url};None{{1}};Basic256{{3}};Basic256sha256{{2}}{{3}};,Anonymous;UserName;Certificate;"
    );
    assert_among(
        &events,
        json!({"device": {
            "name": "LT-101", "applicationUri": device.record().application_uri.as_ref(),
            "scanResult": scan_result, "startNode": "<text>", "foundBy": "<text>",
            "identification": {
                "protocolIdentifier": "urn:fdipsd:OPCUA", "manufacturer": "Müller",
                "deviceModel": "Radar", "extendedDeviceRevision": "2.1.0",
            },
            "nameplate": {"SerialNumber": "SN-LT-101"},
            "certificateFingerprint": fingerprint, "certificateTrusted": true,
        }}),
    );
    let events = events.as_array().unwrap();
    let found = events.iter().find_map(|event| event.get("device")).unwrap();
    assert_among(
        &found["endpoints"],
        json!({
            "url": url, "securityMode": "SECURITY_MODE_SIGN", "securityPolicy": "Basic256sha256",
            "userTokens": ["Anonymous", "UserName", "Certificate"],
            "address": format!("{url};2;Basic256sha256;Anonymous"),
        }),
    );
    assert_among(
        &found["endpoints"],
        json!({"securityPolicy": "Basic256", "unsupported": "<text>"}),
    );
    let problem =
        json!({"problem": {"url": dead.url(), "status": {"name": "<text>", "message": "<text>"}}});
    assert_among(&events.clone().into(), problem);
    let summary = json!({"summary": {"devices": 1, "problems": 1, "elapsed": "<text>"}});
    assert_holds(events.last().unwrap(), summary);
}

#[tokio::test]
async fn trust_and_health_print_their_messages() {
    let home = Home::new();
    let der = pki::self_signed(&pki::application("LT-101", "urn:lt101"));
    let fingerprint = pki::fingerprint(&der);
    home.put("device.der", &der);
    let certificate = json!({
        "fingerprint": fingerprint, "thumbprint": "<text>", "subject": "CN=LT-101",
        "issuer": "CN=LT-101", "applicationUri": "urn:lt101", "notBefore": "<time>",
        "notAfter": "<time>", "trusted": true, "der": BASE64_STANDARD.encode(&der),
    });
    let added = home.json(0, &["trust", "add", "device.der"]).await;
    assert_holds(&added, json!([{"certificate": certificate}]));
    assert_holds(&home.json(0, &["trust", "list"]).await, json!([{"certificates": [certificate]}]));
    assert_holds(&home.json(0, &["trust", "remove", &fingerprint]).await, json!([{}]));
    let own = home.json(0, &["trust", "own", "--out", "own.der"]).await;
    let saved = BASE64_STANDARD.encode(std::fs::read(home.path("own.der")).unwrap());
    assert_holds(&own, json!([{"certificate": {"der": saved}}]));

    let service = home.serve(&[]);
    let address = service.find(r"listening address=(\S+)").await;
    let health = home.json(0, &["health", "--server", &address]).await;
    assert_holds(&health, json!([{"status": "SERVING"}]));
}

const EDD: &str = r#"MANUFACTURER 1, DEVICE_TYPE 1, DEVICE_REVISION 1, DD_REVISION 1
#include "position.h"
COMMAND read_position
{
    OPERATION READ;
    HEADER NODE;
    TRANSACTION { REQUEST { } REPLY { position } }
    RESPONSE_CODES { 0, SUCCESS, "Done|de|Fertig"; }
}
"#;
const POSITION: &str = r#"VARIABLE position
{
    LABEL "Position|de|Stellung";
    HELP "Of the valve.";
    CLASS DEVICE;
    CONSTANT_UNIT "%";
    TYPE ENUMERATED(1) { { 0, "Shut|de|Zu" } }
}
"#;

#[tokio::test]
async fn edd_prints_problems_replies_and_drafts() {
    let (home, device) = (Home::new(), valve());
    home.put("valve.edd", EDD);
    home.put("include/position.h", POSITION);
    home.put("broken.edd", "\n #include \"missing.h\"\n");
    assert_among(
        &home.json(1, &["edd", "check", "broken.edd"]).await,
        json!({
            "severity": "error", "file": "broken.edd", "line": 2, "column": 11,
            "message": "<text>", "source": " #include \"missing.h\"",
        }),
    );

    let (url, node) = (device.url(), r#"NODE="SERVICE_CODE=01 NODEID=ns=1;s=Valve""#);
    let run = [
        "edd",
        "run",
        "valve.edd",
        "read_position",
        "-I",
        "include",
        "-D",
        node,
        "--address",
        &url,
    ];
    assert_holds(
        &home.json(0, &run).await,
        json!([{
            "command": "read_position", "responseText": "Done",
            "reply": [{
                "name": "position", "label": "Position", "value": "0", "unit": "%",
                "texts": ["Shut"], "help": "Of the valve.", "semantics": [],
            }],
            "result": {"status": {"name": "Good"}, "responseData": "AA=="},
        }]),
    );
    let in_german = home.json(0, &[&run[..], &["--language", "de"]].concat()).await;
    assert_holds(&in_german, json!([{"responseText": "Fertig", "reply": [{"label": "Stellung"}]}]));

    device.state().space.object(&objects(), own("Pump"));
    device.state().space.variable(&own("Pump"), own("Speed"), 1.5_f32);
    assert_holds(
        &home.json(0, &["edd", "generate", "--address", &url, "--start-node", "ns=1;s=Pump"]).await,
        json!([{"source": "<text>", "variables": 1, "commands": 2, "leftOut": 0}]),
    );
}
