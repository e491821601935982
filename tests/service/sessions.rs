//! The pool.

use api::SessionState;

use crate::prelude::*;

#[tokio::test]
async fn fifty_first_callers_make_one_session() {
    let (service, device) = plant().await;
    for result in join_all((0..50).map(|_| service.transfer(&device, read("Valve")))).await {
        result.good();
    }
    assert_eq!((device.count("CreateSession"), device.state().accepted), (1, 1));
    let sessions = service.sessions().await;
    assert_eq!(
        (sessions.len(), &sessions[0].address, sessions[0].state()),
        (1, &device.url(), SessionState::Connected)
    );
}

#[tokio::test]
async fn a_device_that_restarts_is_usable_again_by_itself() {
    let (service, device) = plant().await;
    service.transfer(&device, read("Valve")).await.good();
    device.switch_off().await;
    eventually("backing off", async || {
        service.sessions().await[0].state() == SessionState::BackingOff
    })
    .await;
    assert_refused(
        &service.refusal(&device, write("Valve", int(1))).await,
        Code::Unavailable,
        "device is running",
    );
    assert_eq!(service.sessions().await[0].last_error.as_ref().unwrap().name, "BadNoCommunication");
    device.switch_on();
    eventually("reconnected unasked", async || {
        service.sessions().await[0].state() == SessionState::Connected
    })
    .await;
    assert_eq!(service.transfer(&device, read("Valve")).await.kind(), Kind::IntValue(0));
}

#[tokio::test]
async fn an_idle_session_is_closed_unless_a_relation_holds_it() {
    let service = Service::with("timeouts.session_idle = '200ms'").await;
    let (idle, held) = (valve(), valve());
    service.connect(&held.url(), "", "held").await.unwrap();
    service.transfer(&idle, read("Valve")).await.good();
    eventually("closed", async || idle.sessions() == 0 && idle.state().open_sockets == 0).await;
    assert_eq!(
        (idle.count("CloseSession"), held.sessions(), service.sessions().await.len()),
        (1, 1, 1)
    );
    service.transfer(&idle, read("Valve")).await.good();
}

#[tokio::test]
async fn a_malformed_address_is_refused_by_name() {
    let service = Service::start().await;
    let cases = [
        ("", "is missing"),
        ("lt101:4840", "opc.tcp://"),
        ("https://lt101", "only opc.tcp"),
        ("opc.tcp://lt101:99999", "port"),
        ("opc.tcp://lt101;0", "security mode"),
        ("opc.tcp://lt101;3;Rot13", "security policy"),
        ("opc.tcp://lt101;1;Basic256sha256", "contradict"),
    ];
    for (address, words) in cases {
        assert_refused(
            &service.refusal(address, read("Valve")).await,
            Code::InvalidArgument,
            words,
        );
    }
    assert_refused(
        &service.refusal(&api::Device::default(), read("Valve")).await,
        Code::InvalidArgument,
        "names no device",
    );
    assert_eq!(service.sessions().await, []);
}

#[tokio::test]
async fn a_silent_device_fails_by_the_deadline_and_holds_up_no_other() {
    let (service, healthy) = plant().await;
    let silent = valve();
    silent.state().is_frozen = true;
    let hurried = service.within(1500);
    let (refusal, _) = tokio::join!(hurried.refusal(&silent, write("Valve", int(1))), async {
        hurried.transfer(&healthy, read("Valve")).await.good();
    });
    assert_refused(&refusal, Code::Unavailable, "did not answer before the deadline");
    silent.state().is_frozen = false;
    service.transfer(&silent, read("Valve")).await.good();
    assert_eq!(silent.ledger(), []);
}

#[tokio::test]
async fn a_call_without_a_deadline_gets_the_default() {
    let (service, device) = (Service::with("timeouts.call = '300ms'").await, valve());
    service.transfer(&device, read("Valve")).await.good();
    device.once("Read", Act::Ignore);
    let target = api::Device {
        target: Some(api::device::Target::Address(device.url())),
        ..Default::default()
    };
    let request = api::TransferRequest { device: Some(target), command: Some(read("Valve")) };
    let result = service.rpc().transfer(request).await.unwrap().into_inner().result.unwrap();
    assert_eq!(result.outcome(), ("BadTimeout", Delivery::Unknown));
}
