//! The audit trail, and that no secret is in it or anywhere else.

use serde_json::json;

use crate::callers::{as_caller, callers};
use crate::prelude::*;

#[tokio::test]
async fn every_write_call_and_refusal_has_its_record() {
    let (files, device) = (tempfile::tempdir().unwrap(), valve());
    let service = Service::with(&callers(
        files.path(),
        &[("host", "role = 'write'"), ("reader", "role = 'read'")],
    ))
    .await;
    let commands = [
        read("Valve"),
        write("NODEID=i=85 NODEPATH=/1:Valve", int(7)),
        call("LT-101/Zero", []),
        write("Valve", double(0.5)),
    ];
    as_caller(&service, "host").batch(&device, commands).await;
    as_caller(&service, "reader").refusal(&device, write("Valve", int(8))).await;
    service.refusal(&device, read("Valve")).await;
    eventually("all are written", async || service.audit().len() == 5).await;

    let records = service.audit();
    let rows: Vec<_> = records
        .iter()
        .map(|r| {
            json!([
                r["event"],
                r["caller"],
                r["node"],
                r["value"],
                r["status"],
                r["delivery"],
                r["reason"]
            ])
        })
        .collect();
    let expected = [
        json!(["write", "host", "ns=1;s=Valve", 7, "Good", "ANSWERED", null]),
        json!(["call", "host", "ns=1;s=LT-101/Zero", null, "Good", "ANSWERED", null]),
        json!(["write", "host", "ns=1;s=Valve", 0.5, "BadTypeMismatch", "NOT_SENT", null]),
        json!(["write", "reader", null, 8, "BadUserAccessDenied", "NOT_SENT", "NOT_ALLOWED"]),
        json!(["refusal", null, null, null, "BadIdentityTokenRejected", null, "UNAUTHENTICATED"]),
    ];
    assert_eq!(rows, expected);
    assert!(
        records[..4]
            .iter()
            .all(|record| record["device"] == device.url() && record["peer"].is_string())
    );
    assert!(records.iter().all(|record| {
        chrono::DateTime::parse_from_rfc3339(record["time"].as_str().unwrap()).is_ok()
    }));
}

#[tokio::test]
async fn typed_text_is_recorded_as_the_number_boolean_or_enumerator_that_was_sent() {
    let (service, device) = plant().await;
    device.add("Damping", 0_f32);
    device.add("Open", false);
    device.add("Pair", vec![0_i16, 0]);
    device.add("Name", "");
    device.define_enumeration("ModeType", &["Off", "Auto"]);
    device.declare("Mode", own("ModeType"), -1, 0.into());
    let fields = [("Low", DataTypeId::Double), ("Note", DataTypeId::String)];
    let fields = fields.map(|(name, data_type)| (name, data_type.into(), -1, false));
    device.define("LimitType", ua::StructureType::Structure, &fields);
    device.declare("Limit", own("LimitType"), -1, Variant::Empty);
    let inputs = [DataTypeId::UInt16, DataTypeId::String];
    device.state().space.method(&objects(), own("Go"), [&inputs, &[]], |_| Ok(Vec::new()));
    let hidden = json!({ "text_length": 3 });
    let cases = [
        (write("Damping", text("2.5")), json!(2.5)),
        (write("Damping", int(16_777_217)), json!(16_777_216.0)),
        (write("Open", text("true")), json!(true)),
        (write("Pair", array([text("1"), text("0x10")])), json!([1, 16])),
        (write("NODEID=ns=1;s=Pair INDEXRANGE=1", text("7")), json!(7)),
        (write("Name", text("2.5")), hidden.clone()),
        (write("Valve", text("2,5")), hidden.clone()),
        (
            write("Limit", structure([("Note", text("abc")), ("Low", text("1.5"))])),
            json!({ "fields": { "Note": hidden, "Low": 1.5 } }),
        ),
        (call("Go", [text("3"), text("abc")]), json!([3, hidden])),
        (with_request(write("Valve", int(0)), &[(EddDataType::Ascii, 2)], b"12"), json!([12])),
        (
            with_request(write("Valve", int(0)), &[(EddDataType::Password, 2)], b"12"),
            json!([{ "password": true }]),
        ),
        (write("Mode", text("auto")), json!(1)),
    ];
    let (commands, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    service.batch(&device, commands).await;
    eventually("written", async || service.audit().len() == expected.len()).await;
    let records = service.audit();
    assert_eq!(Vec::from_iter(records.iter().map(|record| record["value"].clone())), expected);
    assert_eq!(records.last().unwrap()["enumerator"], "Auto");
    assert!(records[0].get("enumerator").is_none());
}

#[tokio::test]
async fn the_user_of_an_address_is_recorded_once_the_device_has_taken_it_for_one() {
    let (service, device) = (Service::with("trust = 'first-use'").await, valve());
    device.secure();
    let address = |identity: &str| format!("{};;;UserName;{identity}", device.url());
    service.transfer(&address("anna:right"), write("Valve", int(1))).await.good();
    // This may be a password with a colon in it, given without its user.
    service.refusal(&address("MARKER:half"), write("Valve", int(2))).await;
    let writes = || Vec::from_iter(service.audit().into_iter().filter(|r| r["event"] == "write"));
    eventually("written", async || writes().len() == 2).await;
    assert_eq!([&writes()[0]["user"], &writes()[1]["user"]], [&json!("anna"), &json!(null)]);
}

#[tokio::test]
async fn a_write_is_recorded_with_its_outcome_when_its_caller_has_gone() {
    let (service, device) = plant().await;
    device.once("Write", Act::Late(Duration::from_millis(500)));
    tokio::select! {
        _ = service.transfer(&device, write("Valve", int(1))) => panic!("it was not cancelled"),
        () = eventually("sent", async || device.count("Write") == 1) => {}
    }
    eventually("recorded", async || !service.audit().is_empty()).await;
    assert_eq!(
        [&service.audit()[0]["status"], &service.audit()[0]["delivery"]],
        ["Good", "ANSWERED"]
    );
}

#[tokio::test]
async fn text_is_recorded_by_length_unless_asked_for_and_a_password_item_never() {
    for (setting, shown) in
        [("", json!({ "text_length": 4 })), ("audit.record_text = true", json!("a\n\u{9b}b"))]
    {
        let (service, device) = (Service::with(setting).await, valve());
        device.add("Name", "");
        let password =
            with_request(write("Name", int(0)), &[(EddDataType::Password, 6)], b"MARKER");
        service.batch(&device, [write("Name", text("a\n\u{9b}b")), password]).await;
        eventually("written", async || service.audit().len() == 2).await;
        assert_eq!(
            [&service.audit()[0]["value"], &service.audit()[1]["value"]],
            [&shown, &json!([{ "password": true }])]
        );
        assert!(!std::fs::read_to_string(service.path("trail.jsonl")).unwrap().contains('\u{9b}'));
    }
}

#[tokio::test]
async fn while_the_trail_cannot_be_written_nothing_is_changed_and_no_record_is_lost() {
    let (service, device) = plant().await;
    std::fs::remove_file(service.path("trail.jsonl")).unwrap();
    std::fs::create_dir(service.path("trail.jsonl")).unwrap();
    eventually("refused", async || {
        service
            .try_transfer(&device, write("Valve", int(1)))
            .await
            .is_err_and(|e| reason(&e) == "AUDIT_UNAVAILABLE")
    })
    .await;
    service.transfer(&device, read("Valve")).await.good();
    std::fs::remove_dir(service.path("trail.jsonl")).unwrap();
    eventually("works again", async || {
        service.try_transfer(&device, write("Valve", int(2))).await.is_ok()
    })
    .await;
    eventually("all recorded", async || {
        service.audit().iter().filter(|record| record["event"] == "write").count()
            == device.ledger().len()
    })
    .await;
}

#[tokio::test]
async fn no_secret_shows_anywhere_even_at_trace() {
    let (files, (device, _), dead) =
        (tempfile::tempdir().unwrap(), crate::trust::secured(), valve());
    dead.switch_off().await;
    device.add("Name", "");
    let credential =
        "[credentials.op]\nuser = 'op'\npassword_env = 'FDI_OPCUA_OP'\nservers = '*'\n";
    put(
        &files.path().join("settings"),
        callers(files.path(), &[("host", "role = 'admin'")]) + credential,
    );
    let [settings, state] =
        ["settings", "state"].map(|name| files.path().join(name).display().to_string());
    let mut command = crate::serving::serve(&[
        "--config",
        &settings,
        "--state-dir",
        &state,
        "--trust",
        "first-use",
        "--log-level",
        "trace",
        "--admin-listen",
        "127.0.0.1:0",
    ]);
    let process =
        Process::start(command.env("FDI_OPCUA_OP", "MARKER-env").env("RUST_LOG", "trace"));
    let client = as_caller(&process.client().await, "host");

    let url = device.url();
    let tails = [
        ";3;;UserName;op:MARKER",
        ";1;None;UserName;op:MARKER2",
        ";3;;UserName;@op",
        ";3;;UserName;@MARKER",
        ";3;;UserName;MARKER",
        ";3;;UserName;MARKER:x",
        ";3;;Certificate;MARKER",
        ";op:MARKER",
        ";3;op:MARKER",
        ";3;;op:MARKER",
        ";1;None;Anonymous;MARKER",
        ",3,Basic256sha256,UserName,op:MARKER",
        "/ 3 Basic256sha256 UserName op:MARKER",
    ];
    let mut addresses = tails.map(|tail| format!("{url}{tail}")).to_vec();
    addresses.extend([
        url.replace("//", "//op:MARKER@"),
        "MARKER".to_owned(),
        format!("{};3;;UserName;op:MARKER", dead.url()),
    ]);
    let mut seen = String::new();
    for address in &addresses {
        seen += &format!(
            "{:?}",
            client.try_transfer(address, write("Valve", int(1))).await.unwrap_err()
        );
        seen += &format!("{:?}", client.connect(address, "", "").await.unwrap_err());
        seen += &match client
            .rpc()
            .scan(client.request(crate::scans::of_urls(std::slice::from_ref(address))))
            .await
        {
            Ok(events) => {
                format!("{:?}", futures::StreamExt::collect::<Vec<_>>(events.into_inner()).await)
            }
            Err(error) => format!("{error:?}"),
        };
    }
    for target in ["Name", "Valve"] {
        seen += &format!("{:?}", client.transfer(&device, write(target, text("MARKER"))).await);
    }
    seen += &format!(
        "{:?}",
        Client { token: Some("MARKER".into()), ..client.clone() }
            .refusal(&device, read("Valve"))
            .await
    );
    seen += &format!("{:?}", client.sessions().await);
    seen += &crate::monitoring::Admin::of(&process).await.get("/metrics").await;
    process.signal("TERM");
    seen += &process.finish().await.1;

    assert!(
        device.state().logins.contains(&"op:MARKER-env".to_owned())
            && seen.contains("DEBUG")
            && seen.contains(r#""event":"write""#)
    );
    for secret in ["marker", "the-token-of"] {
        assert!(
            !seen.to_lowercase().contains(secret),
            "{:?}",
            seen.lines().find(|line| line.to_lowercase().contains(secret))
        );
    }
}

#[tokio::test]
async fn no_certificate_is_pinned_while_the_trail_cannot_be_written() {
    let (service, open, (device, _)) =
        (Service::with("trust = 'first-use'").await, valve(), crate::trust::secured());
    std::fs::remove_file(service.path("trail.jsonl")).unwrap();
    std::fs::create_dir(service.path("trail.jsonl")).unwrap();
    eventually("it is broken", async || {
        service.try_transfer(&open, write("Valve", int(1))).await.is_err()
    })
    .await;
    assert_eq!(reason(&service.refusal(&device, read("Valve")).await), "AUDIT_UNAVAILABLE");
    assert_eq!(std::fs::read_dir(service.path("pinned")).map_or(0, Iterator::count), 0);
}
