//! The FDI Communication Server on the OPC UA port: at most once, and a true word on delivery.

use fdi_opcua::profile::response_code;

use crate::prelude::*;
use crate::support::ua_requests::{
    Outputs, READ, bytes, connect, method, outputs, read_body, transfer,
};

const INT32: [(EddDataType, u32); 1] = [(EddDataType::Integer, 4)];

pub fn set_valve(value: i32) -> ua::CallMethodRequest {
    transfer("r", &with_request(write("Valve", int(0)), &INT32, &value.to_be_bytes()))
}

pub fn get_valve() -> ua::CallMethodRequest {
    transfer("r", &with_reply(read("Valve"), &INT32))
}

/// A host that has the relation `r`.
async fn connected(settings: &str) -> (Service, Device, UaClient) {
    let (service, device) = (Service::with_port(settings).await, valve());
    let host = UaClient::session(service.port()).await;
    assert_eq!(host.fdi(connect("r", &device.url())).await.error, 0);
    (service, device, host)
}

fn outcome(outputs: &Outputs) -> (i32, u32) {
    (outputs.error, outputs.code())
}

fn code(status: StatusCode) -> u32 {
    response_code(status.bits())
}

async fn relations(service: &Service) -> u32 {
    service.sessions().await.iter().map(|session| session.relations).sum()
}

#[tokio::test]
async fn a_transfer_carries_edd_bytes_and_is_audited_like_one_over_grpc() {
    let (service, device, host) = connected("").await;
    assert_eq!(host.fdi(method("Initialize", [])).await.error, 0);
    let results = outputs(host.call_all(vec![set_valve(258), get_valve()])).await.unwrap();
    assert_eq!((outcome(&results[0]), results[1].data()), ((0, 0), &[0, 0, 1, 2][..]));
    assert_eq!(device.value("Valve"), 258.into());

    let same = [with_request(write("Valve", int(0)), &INT32, &[0, 0, 1, 2]), read("Valve")];
    service.batch(&device, same).await[0].good();
    eventually("recorded", async || service.audit().len() == 2).await;
    let [mut ours, mut theirs] = service.audit().try_into().unwrap();
    for record in [&mut ours, &mut theirs] {
        assert!(
            ["time", "peer", "rpc"].iter().all(|field| record
                .as_object_mut()
                .unwrap()
                .remove(*field)
                .is_some())
        );
    }
    assert_eq!(ours, theirs);
}

#[tokio::test]
async fn answered_not_sent_and_unknown_have_different_service_errors() {
    let (_service, device, host) = connected("").await;
    let answer =
        |status: StatusCode| Act::Body([1, status.bits(), 0].map(u32::to_le_bytes).concat());
    for (act, error) in [
        (answer(StatusCode::BadOutOfRange), 0),
        (answer(StatusCode::BadTimeout), -7),
        (Act::Late(Duration::from_secs(60)), -7),
        (Act::CutAnswer(0), -7),
    ] {
        assert_eq!(outcome(&host.fdi(get_valve()).await), (0, 0));
        let before = device.count("Write");
        device.once("Write", act);
        let results =
            outputs(host.within(1500).call_all(vec![set_valve(1), set_valve(2)])).await.unwrap();
        assert!(results[0].error == error && results[0].code() != 0, "{results:?}");
        // The second must not overtake one that may still be on its way.
        let second =
            if error == 0 { (0, 0) } else { (-6, code(StatusCode::BadOperationAbandoned)) };
        assert_eq!(
            (outcome(&results[1]), device.count("Write") - before),
            (second, if error == 0 { 2 } else { 1 })
        );
    }
    let before = device.count("Write");
    let short = host.fdi(transfer("r", &with_request(write("Valve", int(0)), &INT32, &[1]))).await;
    assert!(short.error == -6 && short.explanation.contains("RequestData"), "{short:?}");
    assert_eq!(host.fdi(transfer("r", &command("SERVICE_CODE=07"))).await.error, -6);
    assert_eq!(
        outcome(&host.fdi(transfer("other", &read("Valve"))).await),
        (-2, code(StatusCode::BadNotFound))
    );
    assert_eq!(device.count("Write"), before);
}

#[tokio::test]
async fn connect_says_why_it_fails() {
    let (_service, device, host) = connected("allow = ['127.0.0.1']").await;
    let (other, off) = (valve(), valve());
    off.switch_off().await;
    for (id, address, error) in [
        ("r", other.url(), -9),
        ("s", off.url(), -3),
        ("s", "opc.tcp://127.0.0.1:1;4".to_owned(), -4),
        ("s", format!("1:s=Nothing;{}", device.url()), -4),
        ("s", "opc.tcp://127.0.0.2:1".to_owned(), -8),
        ("s", format!("{};3", device.url()), -10),
        ("", device.url(), -6),
    ] {
        let refused = host.fdi(connect(id, &address)).await;
        assert!(
            refused.error == error && !refused.explanation.is_empty(),
            "{address}: {refused:?}"
        );
    }
    // Two ids that print alike are two relations.
    for (id, url) in [(&b"\xFF"[..], device.url()), (br"\xff", other.url())] {
        assert_eq!(host.fdi(method("Connect", [bytes(id), bytes(url)])).await.error, 0);
    }
}

#[tokio::test]
async fn no_write_is_sent_after_cancel_or_once_its_session_has_gone_and_a_sent_one_is_seen_to_its_end()
 {
    for end in ["cancel", "close", "disconnect", "move", "deadline"] {
        let (service, device, host) = connected("").await;
        assert_eq!(outcome(&host.fdi(set_valve(1)).await), (0, 0));
        device.once("Write", Act::Late(Duration::from_millis(1500)));
        let hurried = host.within(if end == "deadline" { 1000 } else { 0 });
        let (answer, handle) =
            (hurried.call_all(vec![set_valve(2), set_valve(3)]), host.last_handle());
        eventually("the first is sent", async || device.ledger().len() == 2).await;
        let mut moved = UaClient::channel(service.port()).await.unwrap();
        match end {
            "cancel" => assert_eq!(host.cancel(handle).await, 1),
            "close" => host.close_session().await.unwrap(),
            "move" => {
                moved.token = host.token.clone();
                moved.activate(ua::ExtensionObject::null()).await.unwrap();
            }
            _ => {}
        }
        if end == "disconnect" {
            drop((host, hurried));
        } else {
            let errors = Vec::from_iter(outputs(answer).await.unwrap().iter().map(|it| it.error));
            assert!(matches!(errors[..], [0, -1] | [-7, -6]), "{end}: {errors:?}");
        }
        eventually("both are recorded", async || service.audit().len() == 3).await;
        assert_eq!(
            (device.value("Valve"), &service.audit()[2]["delivery"]),
            (2.into(), &"NOT_SENT".into()),
            "{end}"
        );
    }
}

#[tokio::test]
async fn relations_belong_to_their_session_and_end_with_it_but_not_for_being_idle() {
    let (service, device, host) = connected("timeouts.relation_idle = '100ms'").await;
    let neighbour = UaClient::session(service.port()).await;
    assert_eq!(neighbour.fdi(get_valve()).await.error, -2);
    assert_eq!(neighbour.fdi(method("Reset", [])).await.error, 0);
    service.rpc().reset(api::ResetRequest {}).await.unwrap();
    service.connect(&device.url(), "", "r").await.unwrap();
    eventually("the one over gRPC has ended", async || relations(&service).await == 1).await;
    assert_eq!(outcome(&host.fdi(get_valve()).await), (0, 0));

    for (end, errors) in
        [(method("Disconnect", [bytes("r")]), [0, -2]), (method("Reset", []), [0, 0])]
    {
        let calls = vec![connect("r", &device.url()), end.clone(), end, get_valve()];
        let results = outputs(host.call_all(calls)).await.unwrap();
        assert_eq!(
            Vec::from_iter(results.iter().map(|it| it.error)),
            [0, errors[0], errors[1], -2]
        );
    }
    assert_eq!(host.fdi(connect("r", &device.url())).await.error, 0);
    host.close_session().await.unwrap();
    assert_eq!(relations(&service).await, 0);

    let mut brief = UaClient::channel(service.port()).await.unwrap();
    brief.create_session(1000.0).await.unwrap();
    brief.activate(ua::ExtensionObject::null()).await.unwrap();
    assert_eq!(brief.fdi(connect("r", &device.url())).await.error, 0);
    eventually("it has timed out", async || relations(&service).await == 0).await;
    assert_eq!(brief.close_session().await, Err(StatusCode::BadSessionIdInvalid));
}

#[tokio::test]
async fn a_scan_keeps_a_devices_text_as_text_and_gives_no_part_of_a_list() {
    let (device, slow) = (valve(), valve());
    device.state().space.set(own("LT-101/Model"), "<a href=\"x\">&\u{1}\n");
    slow.state().is_frozen = true;
    let sources = |urls: &[String]| format!("scan.urls = {urls:?}");
    let service = Service::with_port(&sources(&[device.url()])).await;
    let scanned = UaClient::session(service.port()).await.fdi(method("Scan", [])).await;
    let Variant::XmlElement(document) = &scanned.values[0] else { panic!("{scanned:?}") };
    let model = "DeviceModel=\"&#60;a href=&#34;x&#34;&#62;&#38;\u{FFFD}";
    assert!(document.to_string().contains(model), "{document}");

    let service = Service::with_port(&sources(&[device.url(), slow.url()])).await;
    let host = UaClient::session(service.port()).await;
    let nothing = vec![Variant::XmlElement(ua::XmlElement::null())];
    let late = host.within(1000).fdi(method("Scan", [])).await;
    assert_eq!((late.error, &late.values), (-12, &nothing));
    let scanning = host.call_all(vec![method("Scan", [])]);
    host.fdi(method("ResetScan", [])).await;
    let reset = outputs(scanning).await.unwrap().remove(0);
    assert_eq!((reset.error, reset.values), (-1, nothing));
}

#[tokio::test]
async fn a_stopping_service_answers_the_write_that_is_under_way() {
    let (service, device, host) = connected("").await;
    device.once("Write", Act::Late(Duration::from_millis(500)));
    let answer = host.call_all(vec![set_valve(1)]);
    eventually("it is sent", async || device.ledger().len() == 1).await;
    service.stop().await;
    assert_eq!(outcome(&outputs(answer).await.unwrap()[0]), (0, 0));
    eventually("it says why", async || host.ended() == Some(StatusCode::BadServerHalted)).await;
}

#[tokio::test]
async fn a_call_that_lay_unread_past_its_deadline_is_not_sent() {
    let (service, device, host) = connected("").await;
    let reading = host.pause_reading().await;
    let large = read_body(vec![ua::VariableId::Server_NamespaceArray.into(); 10_000]);
    (0..16).for_each(|_| drop(host.ask(READ, &large)));
    // Once the server has given up writing, it has also stopped reading.
    let other = UaClient::session(service.port()).await;
    for _ in 0..2_000 {
        other.assert_served().await;
    }
    let late = host.within(300).call_all(vec![set_valve(1)]);
    tokio::time::sleep(Duration::from_millis(400)).await;
    drop(reading);
    assert_eq!(outcome(&outputs(late).await.unwrap()[0]), (-6, code(StatusCode::BadTimeout)));
    assert_eq!((device.ledger().len(), host.within(60_000).fdi(set_valve(2)).await.error), (0, 0));
}

#[tokio::test]
async fn nothing_of_a_request_runs_after_its_cancellation() {
    let ((_service, _device, host), silent) = (connected("").await, valve());
    silent.state().is_frozen = true;
    let answer = host.call_all(vec![
        connect("s", &silent.url()),
        method("Disconnect", [bytes("r")]),
        method("Reset", []),
    ]);
    assert_eq!(host.cancel(host.last_handle()).await, 1);
    assert!(outputs(answer).await.unwrap().iter().all(|it| it.error == -1));
    assert_eq!(host.fdi(get_valve()).await.error, 0);
}

#[tokio::test]
async fn the_server_says_that_its_namespaces_are_subsets_and_counts_its_clients() {
    let state = tempfile::tempdir().unwrap();
    let service = Process::start(
        binary(&[
            "serve",
            "--listen",
            "127.0.0.1:0",
            "--opcua-listen",
            "127.0.0.1:0",
            "--admin-listen",
            "127.0.0.1:0",
        ])
        .env("FDI_OPCUA_STATE_DIR", state.path()),
    );
    let host = UaClient::session(service.find(r"opcua=(\S+)").await.parse().unwrap()).await;
    let subsets = read_body([NodeId::new(0, 15961), NodeId::new(2, 15005), NodeId::new(3, 15013)]);
    let values: Vec<ua::DataValue> = host.ask(READ, &subsets).await.unwrap().list();
    assert!(values.iter().all(|it| it.value == Some(true.into())));
    let page = crate::monitoring::Admin::of(&service).await.get("/metrics").await;
    assert!(
        page.contains("fdi_opcua_server_connections 1\n")
            && page.contains("fdi_opcua_server_sessions 1\n")
    );
}
