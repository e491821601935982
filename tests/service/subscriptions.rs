//! Subscribe.

use crate::prelude::*;

pub async fn until(updates: &mut Updates, index: u32, number: i64) -> api::Update {
    loop {
        let update = updates.next().await.unwrap();
        if update.index == index
            && update
                .result
                .as_ref()
                .unwrap()
                .value
                .as_ref()
                .is_some_and(|value| value.kind == Some(Kind::IntValue(number)))
        {
            return update;
        }
    }
}

pub fn items(device: &Device) -> Vec<usize> {
    let mut counts: Vec<usize> = device
        .state()
        .subscriptions
        .values()
        .map(|subscription| subscription.items.len())
        .collect();
    counts.sort();
    counts
}

#[tokio::test]
async fn it_streams_the_present_value_then_each_change_once_with_or_without_subscriptions() {
    for refused in ["nothing", "CreateSubscription", "CreateMonitoredItems", "Publish"] {
        let (service, device) = plant().await;
        device.on_request(move |request| {
            if request.type_name() == refused {
                Act::Refuse(StatusCode::BadServiceUnsupported)
            } else {
                Act::Serve
            }
        });
        let mut updates = service
            .subscribe(
                &device,
                [with_reply(read("NODEID=i=85 NODEPATH=/1:Valve"), &[(EddDataType::Integer, 1)])],
            )
            .await;
        for number in 0..4 {
            let result = updates.result().await;
            assert_eq!(
                (result.kind(), result.response_data),
                (Kind::IntValue(number.into()), vec![number as u8]),
                "{refused}"
            );
            if refused == "nothing" {
                eventually("monitored", async || items(&device) == [1]).await;
            }
            device.state().space.set(own("Valve"), number + 1);
        }
        assert_eq!(device.count("Read") == 1, refused == "nothing");
        drop(updates);
        eventually("removed from the device", async || items(&device).is_empty()).await;
    }
}

#[tokio::test]
async fn items_are_split_by_the_limits_of_the_device_and_the_rest_is_polled() {
    let (service, device) = plant().await;
    (0..50).for_each(|n| device.add(&format!("N{n}"), 0));
    device.state().space.set(
        ua::VariableId::Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
        7_u32,
    );
    device.state().max_items_per_subscription = 20;
    device.state().max_subscriptions = 2;
    device.on_request(|request| match request {
        RequestMessage::CreateMonitoredItems(create)
            if create.items_to_create.as_ref().unwrap().len() > 7 =>
        {
            Act::Cut
        }
        _ => Act::Serve,
    });
    let mut updates = service.subscribe(&device, (0..50).map(|n| read(&format!("N{n}")))).await;
    eventually("monitored", async || items(&device) == [20, 20]).await;
    for n in [0, 25, 49] {
        device.state().space.set(own(&format!("N{n}")), 1);
        until(&mut updates, n, 1).await;
    }
}

#[tokio::test]
async fn an_outage_is_reported_and_paths_are_resolved_afresh_afterwards() {
    let (service, device) = plant().await;
    let mut updates = service.subscribe(&device, [read("NODEID=i=85 NODEPATH=/1:Valve")]).await;
    updates.result().await.good();
    device.switch_off().await;
    assert_eq!(updates.result().await.outcome().0, "BadNoCommunication");
    device.state().space.remove(&own("Valve"));
    device.add("Moved/Valve", 0);
    device.switch_on();
    assert_eq!(updates.result().await.good().node_id, "ns=1;s=Moved/Valve");
    eventually("monitored again", async || items(&device) == [1]).await;
}

#[tokio::test]
async fn a_lost_notification_or_subscription_is_noticed() {
    let (service, device) = plant().await;
    let mut updates = service.subscribe(&device, [read("Valve")]).await;
    for (number, is_deleted) in [(1, false), (2, true)] {
        eventually("reported", async || {
            device.state().subscriptions.values().any(|subscription| subscription.sequence > 0)
        })
        .await;
        {
            let mut state = device.state();
            state.space.set(own("Valve"), number);
            // As if it had reported the change, in a message that never came.
            for subscription in state.subscriptions.values_mut() {
                (subscription.sequence, subscription.items[0].2) = (
                    subscription.sequence + 1,
                    Some((Some(number.into()), Some(StatusCode::Good))),
                );
            }
            state.subscriptions.retain(|_, _| !is_deleted);
        }
        until(&mut updates, 0, number.into()).await;
    }
}

#[tokio::test]
async fn a_slow_reader_gets_the_latest_value_and_the_count_of_those_skipped() {
    let (service, device) = plant().await;
    let large = |number: usize| format!("{number:03}").repeat(200_000);
    device.add("Text", large(0));
    let mut updates = service.subscribe(&device, [read("Text")]).await;
    let reported = || {
        device
            .state()
            .subscriptions
            .values()
            .map(|subscription| subscription.sequence as usize)
            .sum::<usize>()
    };
    for number in 1..=30 {
        eventually("reported", async || reported() == number).await;
        device.state().space.set(own("Text"), large(number));
    }
    let (mut received, mut skipped) = (0, 0);
    loop {
        let update = updates.next().await.unwrap();
        (received, skipped) = (received + 1, skipped + update.skipped);
        if update.result.unwrap().kind() == Kind::StringValue(large(30)) {
            break;
        }
    }
    assert!(skipped > 0 && received + skipped == 31, "{received} and {skipped}");
}

#[tokio::test]
async fn a_bad_command_gets_its_result_and_a_node_that_appears_later_gets_its_value() {
    let (service, device) = plant().await;
    let commands = [
        command("nonsense"),
        write("Valve", int(1)),
        read("Late"),
        read("NODEID=i=85 NODEPATH=/1:Late"),
        read("NODEPATH=/"),
    ];
    let mut updates = service.subscribe(&device, commands).await;
    for status in
        ["BadSyntaxError", "BadServiceUnsupported", "BadNodeIdUnknown", "BadNoMatch", "Good"]
    {
        assert_eq!(updates.result().await.outcome().0, status);
    }
    device.add("Late", 9);
    until(&mut updates, 3, 9).await;
    assert_eq!(device.ledger(), []);
}

#[tokio::test]
async fn it_ends_with_its_relation_or_the_service_and_does_not_start_without_the_device() {
    let (service, device) = plant().await;
    let relation = service.connect(&device.url(), "", "").await.unwrap();
    let (mut of_relation, mut of_address) = (
        service.subscribe(&relation, [read("Valve")]).await,
        service.subscribe(&device, [read("Valve")]).await,
    );
    assert!(of_relation.next().await.is_ok() && of_address.next().await.is_ok());
    service.rpc().reset(api::ResetRequest {}).await.unwrap();
    assert_refused(&of_relation.next().await.unwrap_err(), Code::NotFound, "relation has ended");

    let dead = valve();
    dead.switch_off().await;
    assert_refused(
        &service.subscribe(&dead, [read("Valve")]).await.next().await.unwrap_err(),
        Code::Unavailable,
        "cannot connect",
    );
    service.stop().await;
    assert_refused(&of_address.next().await.unwrap_err(), Code::Unavailable, "stopping");
    assert_eq!(device.sessions(), 0);
}

#[tokio::test]
async fn a_device_that_drops_the_connection_when_asked_to_publish_is_polled() {
    let (service, device) = plant().await;
    device
        .on_request(|request| if request.type_name() == "Publish" { Act::Cut } else { Act::Serve });
    let mut updates = service.subscribe(&device, [read("Valve")]).await;
    eventually("it is polled", async || device.count("Read") > 30).await;
    device.state().space.set(own("Valve"), 1);
    until(&mut updates, 0, 1).await;
    assert!(device.count("Publish") <= 3);
}

#[tokio::test]
async fn a_passing_failure_of_a_monitored_item_is_followed_by_its_value() {
    let (service, device) = plant().await;
    device.state().space.set(own("Valve"), 1).value.status = Some(StatusCode::BadTimeout);
    let mut updates = service.subscribe(&device, [read("Valve")]).await;
    eventually("reported", async || {
        device.state().subscriptions.values().any(|subscription| subscription.sequence > 0)
    })
    .await;
    {
        // The device will not report it, as it does not when the failure was ours.
        let mut state = device.state();
        state.space.set(own("Valve"), 1);
        state.subscriptions.values_mut().for_each(|subscription| subscription.items.clear());
    }
    until(&mut updates, 0, 1).await;
}

#[tokio::test]
async fn a_path_is_resolved_again_when_another_caller_finds_the_model_changed() {
    let (service, device) = plant().await;
    device.add("Old/Spare", 0);
    let spare = || read("NODEID=i=85 NODEPATH=/1:Spare");
    service.transfer(&device, spare()).await.good();
    let mut updates = service.subscribe(&device, [read("NODEID=i=85 NODEPATH=/1:Valve")]).await;
    until(&mut updates, 0, 0).await;
    // The monitored node stays, so the device has nothing to report.
    device.state().space.nodes.get_mut(&own("Valve")).unwrap().name = "Retired".into();
    device.add("New/Valve", 9);
    device.state().space.remove(&own("Old/Spare"));
    service.transfer(&device, spare()).await;
    until(&mut updates, 0, 9).await;
}

#[tokio::test]
async fn a_relations_stream_ends_when_its_unit_is_swapped_within_the_session() {
    for is_polled in [false, true] {
        let (service, device) = plant().await;
        device.state().max_subscriptions = usize::from(!is_polled);
        let relation = service.connect(&device.url(), "", "").await.unwrap();
        let mut updates = service.subscribe(&relation, [read("Valve")]).await;
        updates.result().await.good();
        device.state().space.set(own("LT-101/SerialNumber"), "spare");
        assert_refused(&updates.next().await.unwrap_err(), Code::FailedPrecondition, "spare");
        assert_eq!(device.count("ActivateSession"), 1);
    }
}

#[tokio::test]
async fn a_relations_stream_gives_no_value_once_a_call_has_met_another_unit() {
    let (service, device) = plant().await;
    let relation = service.connect(&device.url(), "", "").await.unwrap();
    let mut updates = service.subscribe(&relation, [read("Valve")]).await;
    updates.result().await.good();
    device.state().space.set(own("LT-101/SerialNumber"), "spare");
    // Any Connect makes the next call look again.
    service.connect(&device.url(), "", "other").await.unwrap();
    service.refusal(&relation, read("Valve")).await;
    device.state().space.set(own("Valve"), 7);
    assert_refused(&updates.next().await.unwrap_err(), Code::FailedPrecondition, "spare");
}

#[tokio::test]
async fn a_relations_stream_pauses_while_its_unit_is_in_doubt() {
    let (service, device) = plant().await;
    let relation = service.connect(&device.url(), "", "").await.unwrap();
    let mut updates = service.subscribe(&relation, [read("Valve")]).await;
    updates.result().await.good();
    device.answer_reads(StatusCode::BadWaitingForInitialData, |asked| {
        asked.node_id == own("LT-101/SerialNumber")
    });
    assert_eq!(updates.result().await.status.unwrap().name, "BadNoCommunication");
    device.state().space.set(own("Valve"), 1);
    let reads = device.count("Read");
    eventually("asked again", async || device.count("Read") > reads + 6).await;
    device.state().space.set(own("Valve"), 2);
    device.behave();
    assert_eq!(updates.result().await.kind(), Kind::IntValue(2));
}
