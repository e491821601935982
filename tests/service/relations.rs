//! Initialize, Connect, Disconnect and Reset.

use crate::prelude::*;

async fn disconnect(service: &Service, id: &str) -> Result<(), tonic::Status> {
    service.rpc().disconnect(api::DisconnectRequest { relation_id: id.into() }).await.map(drop)
}

#[tokio::test]
async fn initialize_describes_the_server_and_its_limits() {
    let service = Service::with("limits.sessions = 7").await;
    let about = service.rpc().initialize(api::InitializeRequest {}).await.unwrap().into_inner();
    assert_eq!(
        (about.protocol_identifier.as_str(), about.server_version.as_str()),
        ("urn:fdipsd:OPCUA", env!("CARGO_PKG_VERSION"))
    );
    assert_eq!((about.limits["sessions"], about.limits["header_bytes"]), (7, 8192));
}

#[tokio::test]
async fn connect_identifies_the_start_node_the_only_device_or_the_server() {
    let (service, device) = plant().await;
    let identify = async |start| {
        let found =
            service.connect(&device.url(), start, "").await.unwrap().identification.unwrap();
        assert_eq!(
            (found.protocol_identifier.as_str(), found.version.as_str()),
            ("urn:fdipsd:OPCUA", "1.0.5")
        );
        [found.manufacturer, found.device_model, found.extended_device_revision]
    };
    assert_eq!(identify("").await, ["Müller", "Radar", "2.1.0"]);
    device.state().space.transmitter("FT-201");
    device.state().space.set(own("FT-201/Model"), "ü".repeat(300));
    assert_eq!(identify("").await, ["Test Works", "Test Server", "4.2.0"]);
    assert_eq!(identify("1:s=FT-201").await[1], "ü".repeat(256));
    assert_eq!(service.sessions().await[0].relations, 3);
}

#[tokio::test]
async fn a_relation_carries_commands_until_it_is_ended() {
    let (service, device) = plant().await;
    let relation = service.connect(&device.url(), "ns=1;s=LT-101", "").await.unwrap();
    assert_eq!(
        relation.endpoint.as_ref().unwrap().address,
        format!("{};1;None;Anonymous", device.url())
    );
    assert_eq!(
        service.transfer(&relation, read("NODEPATH=/1:Level")).await.kind(),
        Kind::FloatValue(3.25)
    );
    disconnect(&service, &relation.relation_id).await.unwrap();
    assert_refused(
        &service.refusal(&relation, read("Valve")).await,
        Code::NotFound,
        "call Connect",
    );
    assert_refused(
        &disconnect(&service, &relation.relation_id).await.unwrap_err(),
        Code::NotFound,
        "no relation",
    );

    for id in ["a", "a", "b"] {
        service.connect(&device.url(), "", id).await.unwrap();
    }
    assert_eq!(
        service.rpc().reset(api::ResetRequest {}).await.unwrap().into_inner().relations_ended,
        2
    );
    assert_eq!(service.sessions().await[0].relations, 0);
}

#[tokio::test]
async fn connect_refuses_a_taken_id_and_a_wrong_start_node() {
    let (service, device) = plant().await;
    let other = valve();
    service.connect(&device.url(), "", "a").await.unwrap();
    assert_refused(
        &service.connect(&other.url(), "", "a").await.unwrap_err(),
        Code::AlreadyExists,
        "another device",
    );
    assert_refused(
        &service.connect(&device.url(), "LT-101", "").await.unwrap_err(),
        Code::InvalidArgument,
        "start_node",
    );
    assert_refused(
        &service.connect(&device.url(), "ns=1;s=LT-999", "").await.unwrap_err(),
        Code::FailedPrecondition,
        "no such node",
    );
    assert_eq!((service.sessions().await[0].relations, other.state().accepted), (1, 0));
}

#[tokio::test]
async fn an_unused_relation_ends() {
    let (service, device) = (Service::with("timeouts.relation_idle = '200ms'").await, valve());
    let relation = service.connect(&device.url(), "", "").await.unwrap();
    eventually("ended", async || service.sessions().await[0].relations == 0).await;
    assert_eq!(service.refusal(&relation, read("Valve")).await.code(), Code::NotFound);
}

#[tokio::test]
async fn a_stream_keeps_its_relation_through_a_repeated_connect() {
    let (service, device) = (Service::with("timeouts.relation_idle = '2s'").await, valve());
    let relation = service.connect(&device.url(), "", "kept").await.unwrap();
    let request = api::SubscribeRequest {
        device: Some(relation.device()),
        commands: vec![read("Valve")],
        interval: None,
    };
    let _stream = service.rpc().subscribe(request).await.unwrap();
    service.connect(&device.url(), "", "kept").await.unwrap();
    // This one is younger, so it ends only after the other would have.
    let other = valve();
    service.connect(&other.url(), "", "idle").await.unwrap();
    eventually("one ended", async || {
        service
            .sessions()
            .await
            .iter()
            .any(|session| session.address == other.url() && session.relations == 0)
    })
    .await;
    service.transfer(&relation, read("Valve")).await.good();
}

/// Restarts the device, and waits until the service has a new session with it.
pub async fn restart(service: &Service, device: &Device) {
    let before = device.count("ActivateSession");
    device.restart().await;
    eventually("reconnected", async || {
        device.count("ActivateSession") > before
            && service.sessions().await[0].state() == api::SessionState::Connected
    })
    .await;
}

#[tokio::test]
async fn another_device_at_the_address_is_refused_until_connect_is_repeated() {
    for what in ["SerialNumber", "ApplicationUri"] {
        let (service, device) = plant().await;
        let relation = service.connect(&device.url(), "", "r").await.unwrap();
        restart(&service, &device).await;
        service.transfer(&relation, read("Valve")).await.good();
        if what == "SerialNumber" {
            device.state().space.set(own("LT-101/SerialNumber"), "spare");
        } else {
            device.state().application.application_uri = "urn:spare".into();
        }
        restart(&service, &device).await;
        assert_refused(
            &service.refusal(&relation, write("Valve", int(1))).await,
            Code::FailedPrecondition,
            what,
        );
        assert_eq!(device.ledger(), []);
        service.connect(&device.url(), "", "r").await.unwrap();
        service.transfer(&relation, write("Valve", int(1))).await.good();
    }
}

#[tokio::test]
async fn after_a_renumbering_a_uri_reaches_its_node_and_a_shifted_index_is_refused() {
    let (service, device) = plant().await;
    device.state().space.namespaces.push("urn:test:other".into());
    device.state().space.set(NodeId::new(3, "Valve"), 0);
    let relation = service.connect(&device.url(), "", "r").await.unwrap();
    let rooted = service.connect(&device.url(), "ns=1;s=LT-101", "rooted").await.unwrap();
    let by_path = "NODEID=i=85 NODEPATH=/1:Valve";
    service.transfer(&relation, read(by_path)).await.good();
    device.state().space.swap_namespaces(1, 3);
    restart(&service, &device).await;

    for place in ["Valve", by_path] {
        service
            .transfer(&relation, write(place, int(1)))
            .await
            .unsent("BadInvalidState", "namespace 1 was urn:test:own");
    }
    service
        .transfer(&rooted, write("NODEID=nsu=urn:test:own;s=Valve", int(1)))
        .await
        .unsent("BadInvalidState", "start_node");
    service.transfer(&relation, write("NODEID=nsu=urn:test:own;s=Valve", int(2))).await.good();
    let ledger = device.ledger();
    assert_eq!((ledger.len(), ledger[0].namespace.as_str()), (1, "urn:test:own"));
    service.connect(&device.url(), "", "r").await.unwrap();
    service.transfer(&relation, read("Valve")).await.good();
}
