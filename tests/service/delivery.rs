//! A Write or a call is sent at most once, never after its caller has gone, and says which.

use crate::prelude::*;

fn mutations() -> [(&'static str, api::Command); 2] {
    [("Write", write("Valve", int(1))), ("Call", call("LT-101/Zero", []))]
}

#[tokio::test]
async fn a_lost_answer_is_unknown_and_the_command_ran_once() {
    for (name, command) in mutations() {
        for act in [
            Act::CutAnswer(0),
            Act::CutAnswer(30),
            Act::Body(vec![1]),
            Act::Late(Duration::from_secs(60)),
        ] {
            let (service, device) = plant().await;
            service.transfer(&device, read("Valve")).await.good();
            device.once(name, act);
            let result = service.within(1500).transfer(&device, command.clone()).await;
            assert_eq!(result.delivery(), Delivery::Unknown, "{result:?}");
            assert!(result.message().contains("may have taken effect"));
            service.transfer(&device, read("Valve")).await.good();
            assert_eq!((device.count(name), device.ledger().len()), (1, 1));
        }
    }
}

#[tokio::test]
async fn a_device_that_does_not_know_the_outcome_gives_unknown_too() {
    let (service, device) = plant().await;
    for (status, delivery) in [
        (StatusCode::BadTimeout, Delivery::Unknown),
        (StatusCode::BadCommunicationError, Delivery::Unknown),
        (StatusCode::BadOutOfRange, Delivery::Answered),
    ] {
        device.once("Write", Act::Body([1, status.bits(), 0].map(u32::to_le_bytes).concat()));
        assert_eq!(service.transfer(&device, write("Valve", int(1))).await.delivery(), delivery);
    }
    for (fault, delivery) in [
        (StatusCode::BadInternalError, Delivery::Unknown),
        (StatusCode::BadSessionIdInvalid, Delivery::Answered),
    ] {
        device.once("Write", Act::Refuse(fault));
        assert_eq!(service.transfer(&device, write("Valve", int(1))).await.delivery(), delivery);
    }
    assert_eq!(device.count("Write"), 5);
}

/// A device whose only place is taken by a Read that is answered after `delay`.
async fn busy(delay: Duration) -> (Service, Device, tokio::task::JoinHandle<api::CommandResult>) {
    let (service, device) = (Service::with("limits.requests_in_flight = 1").await, valve());
    service.batch(&device, mutations().map(|(_, command)| command)).await;
    device.state().ledger.clear();
    device.once("Read", Act::Late(delay));
    let (client, url) = (service.clone(), device.url());
    let blocker = tokio::spawn(async move { client.transfer(&url, read("Valve")).await });
    eventually("the device is busy", async || device.state().in_flight == 1).await;
    (service, device, blocker)
}

#[tokio::test]
async fn a_command_whose_deadline_passes_in_the_queue_is_never_sent() {
    let (service, device, blocker) = busy(Duration::from_secs(3)).await;
    let hurried = service.within(1200);
    for result in join_all(mutations().map(|(_, command)| hurried.transfer(&device, command))).await
    {
        result.unsent("BadTimeout", "before this could be sent");
    }
    blocker.await.unwrap().good();
    service.transfer(&device, read("Valve")).await.good();
    assert_eq!(device.ledger(), []);
}

#[tokio::test]
async fn a_command_whose_caller_has_gone_is_never_sent() {
    let (service, device, blocker) = busy(Duration::from_secs(2)).await;
    let calls = join_all(mutations().map(|(_, command)| service.transfer(&device, command)));
    assert!(tokio::time::timeout(Duration::from_millis(300), calls).await.is_err());
    blocker.await.unwrap().good();
    service.transfer(&device, read("Valve")).await.good();
    assert_eq!(device.ledger(), []);
}

#[tokio::test]
async fn a_cancelled_batch_sends_no_further_command() {
    let (service, device) = plant().await;
    device.once("Write", Act::Late(Duration::from_secs(1)));
    tokio::select! {
        _ = service.batch(&device, (0..5).map(|n| write("Valve", int(n)))) => panic!("it was not cancelled"),
        () = eventually("the first is sent", async || device.count("Write") == 1) => {}
    }
    service.stop().await;
    assert_eq!(device.ledger().len(), 1);
}

#[tokio::test]
async fn no_write_overtakes_one_that_got_no_answer() {
    let (service, device) = plant().await;
    device.once("Write", Act::CutAnswer(0));
    let results = service
        .batch(&device, [write("Valve", int(1)), write("Valve", int(2)), read("Valve")])
        .await;
    assert_eq!(results[0].delivery(), Delivery::Unknown);
    results[1].unsent("BadOperationAbandoned", "command 1");
    assert_eq!(results[2].kind(), Kind::IntValue(1));
}

#[tokio::test]
async fn no_command_overtakes_one_whose_outcome_the_device_does_not_know() {
    let (service, device) = plant().await;
    let open = [
        StatusCode::BadTimeout,
        StatusCode::BadCommunicationError,
        StatusCode::BadSecureChannelClosed,
        StatusCode::BadUnknownResponse,
    ];
    for status in open {
        for (name, first) in mutations() {
            device.once(
                name,
                Act::Body([1, status.bits(), 0, 0, 0, 0].map(u32::to_le_bytes).concat()),
            );
            let later = mutations().map(|(_, command)| command);
            let results = service.batch(&device, [first].into_iter().chain(later)).await;
            assert_eq!(results[0].delivery(), Delivery::Unknown, "{status}");
            results[1].unsent("BadOperationAbandoned", "command 1");
            results[2].unsent("BadOperationAbandoned", "command 1");
        }
    }
    assert_eq!(device.ledger().len(), 2 * open.len());
}

#[tokio::test]
async fn a_fault_on_several_writes_is_unknown_unless_it_comes_before_any_can_run() {
    let (service, device) = plant().await;
    device.add("Pump", 0);
    for (fault, of_one, of_several) in [
        (StatusCode::BadUserAccessDenied, Delivery::Answered, Delivery::Unknown),
        (StatusCode::BadWriteNotSupported, Delivery::Answered, Delivery::Unknown),
        (StatusCode::BadNotSupported, Delivery::Answered, Delivery::Unknown),
        (StatusCode::BadServerTooBusy, Delivery::Answered, Delivery::Unknown),
        (StatusCode::BadServiceUnsupported, Delivery::Answered, Delivery::Answered),
        (StatusCode::BadTooManyOperations, Delivery::Answered, Delivery::Answered),
    ] {
        device.once("Write", Act::Refuse(fault));
        assert_eq!(service.transfer(&device, write("Valve", int(1))).await.delivery(), of_one);
        device.once("Write", Act::Refuse(fault));
        let both = batch_of([write("Valve", int(1)), write("Pump", int(1))]);
        let both = api::TransferBatchRequest { unordered: true, ..both };
        for result in service.try_batch(&device, both).await.unwrap() {
            assert_eq!(result.delivery(), of_several, "{fault}");
        }
    }
}

#[tokio::test]
async fn a_read_and_an_unsent_write_go_on_over_a_new_session() {
    for command in [read("Valve"), write("Valve", int(1))] {
        let (service, device) = plant().await;
        service.transfer(&device, read("Valve")).await.good();
        // For the Write, this is the look-up of its type.
        device.once("Read", Act::CutAnswer(20));
        service.transfer(&device, command).await.good();
        assert_eq!((device.count("CreateSession"), device.sessions()), (2, 1));
        assert!(device.ledger().len() <= 1);
    }
}
