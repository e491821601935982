//! Answers that come late, and time-outs that a device revises.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::prelude::*;
use crate::subscriptions::{items, until};

/// Later than an answer is waited for once its caller has gone.
const VERY_LATE: Duration = Duration::from_secs(7);

fn dead_tags(device: &Device, count: usize) -> Vec<api::Command> {
    let names = (0..count).map(|n| format!("Dead{n}"));
    names.inspect(|name| device.add(name, 0)).map(|name| read(&name)).collect()
}

fn dead_in(request: &RequestMessage) -> u32 {
    let RequestMessage::Read(read) = request else { return 0 };
    let nodes = read.nodes_to_read.iter().flatten();
    nodes.filter(|node| node.node_id.to_string().contains("Dead")).count() as u32
}

fn take_a_second_for_each_dead_tag(device: &Device) {
    device.on_request(|request| match dead_in(request) {
        0 => Act::Serve,
        dead => Act::Busy(Duration::from_secs(dead.into())),
    });
}

#[tokio::test]
async fn the_continuation_point_in_a_late_answer_is_released() {
    let delays = [Duration::from_millis(2500), VERY_LATE];
    let cases = delays.into_iter().flat_map(|delay| [("Browse", delay), ("BrowseNext", delay)]);
    join_all(cases.map(async |(step, delay)| {
        let (service, device) = plant().await;
        service.transfer(&device, read("Valve")).await.good();
        device.state().page_size = 1;
        device.once(step, Act::Late(delay));
        let all = read("NODEID=ns=1;s=LT-101 NODEPATH=/");
        assert_eq!(service.within(2000).transfer(&device, all).await.outcome().0, "BadTimeout");
        eventually("released", async || device.state().continuations.is_empty()).await;
        assert_eq!(device.count("CreateSession"), 1);
    }))
    .await;
}

#[tokio::test]
async fn a_release_that_the_device_is_too_busy_for_is_repeated() {
    let (service, device) = plant().await;
    device.state().page_size = 1;
    let mut refusals = 0..3;
    device.on_request(move |request| match request {
        RequestMessage::BrowseNext(_) if refusals.next().is_some() => {
            Act::Refuse(StatusCode::BadServerTooBusy)
        }
        _ => Act::Serve,
    });
    let all = read("NODEID=ns=1;s=LT-101 NODEPATH=/");
    assert_eq!(service.transfer(&device, all).await.outcome().0, "BadServerTooBusy");
    eventually("released", async || device.state().continuations.is_empty()).await;
}

#[tokio::test]
async fn a_subscription_that_is_made_too_late_is_deleted() {
    let (service, device) = (Service::with("timeouts.call = '1s'").await, valve());
    service.transfer(&device, read("Valve")).await.good();
    device.once("CreateSubscription", Act::Late(VERY_LATE));
    let mut updates = service.subscribe(&device, [read("Valve")]).await;
    until(&mut updates, 0, 0).await;
    drop(updates);
    eventually("deleted", async || items(&device).is_empty()).await;
}

#[tokio::test]
async fn a_passing_refusal_of_a_subscription_does_not_leave_its_items_polled() {
    join_all(["CreateSubscription", "CreateMonitoredItems"].map(async |step| {
        let (service, device) = plant().await;
        device.once(step, Act::Refuse(StatusCode::BadServerTooBusy));
        let mut updates = service.subscribe(&device, [read("Valve")]).await;
        until(&mut updates, 0, 0).await;
        eventually("monitored", async || items(&device) == [1]).await;
    }))
    .await;
}

#[tokio::test]
async fn a_publish_waits_for_as_long_as_the_revised_keep_alive_takes() {
    let (service, device) = plant().await;
    let hints = Arc::new(Mutex::new(Vec::new()));
    let seen = hints.clone();
    device.on_request(move |request| match request {
        RequestMessage::CreateSubscription(_) => Act::Rewrite(Box::new(|response| {
            if let ResponseMessage::CreateSubscription(made) = response {
                (made.revised_publishing_interval, made.revised_max_keep_alive_count) = (1e3, 150);
            }
        })),
        RequestMessage::Publish(publish) => {
            seen.lock().push(publish.request_header.timeout_hint);
            Act::Serve
        }
        _ => Act::Serve,
    });
    let _updates = service.subscribe(&device, [read("Valve")]).await;
    eventually("it publishes", async || !hints.lock().is_empty()).await;
    // The hint is the time for which the answer is awaited.
    assert!(hints.lock().iter().all(|hint| *hint > 150_000), "{:?}", hints.lock());
}

#[tokio::test]
async fn a_publish_that_the_device_drops_is_replaced() {
    let (service, device) = plant().await;
    let mut updates = service.subscribe(&device, [read("Valve")]).await;
    until(&mut updates, 0, 0).await;
    device.once("Publish", Act::Ignore);
    let before = device.count("Publish");
    eventually("dropped", async || device.count("Publish") > before).await;
    device.state().space.set(own("Valve"), 1);
    until(&mut updates, 0, 1).await;
    assert_eq!(device.count("CreateSubscription"), 1);
}

#[tokio::test]
async fn a_token_that_was_replaced_expires() {
    let (service, device) = plant().await;
    device.state().token_lifetime = Duration::from_secs(1);
    device.state().keeps_first_token = true;
    service.transfer(&device, read("Valve")).await.good();
    device.state().token_lifetime = Duration::from_secs(3600);
    eventually("the channel is given up", async || {
        let _ = service.try_transfer(&device, read("Valve")).await;
        device.count("CreateSession") > 1
    })
    .await;
}

#[tokio::test]
async fn dead_tags_cost_neither_a_healthy_one_its_values_nor_the_session() {
    let (service, device) = plant().await;
    let dead = dead_tags(&device, 12);
    take_a_second_for_each_dead_tag(&device);
    let commands = dead.iter().cloned().chain([read("Valve")]);
    let mut updates = service.subscribe(&device, commands).await;
    until(&mut updates, 12, 0).await;
    assert_eq!(device.count("Read"), 1);

    // For twelve seconds the device answers nothing, not even a Publish.
    for result in service.batch(&device, dead).await {
        result.good();
    }
    device.state().space.set(own("Valve"), 1);
    until(&mut updates, 12, 1).await;
    assert_eq!((device.count("CreateSession"), device.count("CreateSubscription")), (1, 1));
}

#[tokio::test]
async fn a_slow_method_or_a_slow_read_past_its_deadline_does_not_cost_the_session() {
    join_all([true, false].map(async |is_call| {
        let (service, device) = plant().await;
        if is_call {
            device.once("Call", Act::Busy(Duration::from_secs(12)));
            service.transfer(&device, call("LT-101/Zero", [])).await.good();
        } else {
            take_a_second_for_each_dead_tag(&device);
            let results = service.within(10_000).batch(&device, dead_tags(&device, 12)).await;
            assert_eq!(results[0].outcome().0, "BadTimeout");
        }
        service.transfer(&device, read("Valve")).await.good();
        assert_eq!(device.count("CreateSession"), 1);
    }))
    .await;
}

#[tokio::test]
async fn a_polled_tag_that_gets_no_answer_is_parted_from_its_neighbours() {
    let (service, device) = (Service::with("timeouts.call = '1s'").await, valve());
    service.transfer(&device, read("Valve")).await.good();
    device.state().max_subscriptions = 0;
    device.on_request(|request| match dead_in(request) {
        0 => Act::Serve,
        _ => Act::Late(Duration::from_millis(1500)),
    });
    let commands = dead_tags(&device, 1).into_iter().chain([read("Valve"), read("Valve")]);
    let mut updates = service.subscribe(&device, commands).await;
    for number in 0..3 {
        device.state().space.set(own("Valve"), number);
        until(&mut updates, 1, number.into()).await;
    }
}

#[tokio::test]
async fn a_first_value_that_the_subscription_does_not_bring_is_read() {
    let (service, device) = plant().await;
    device.on_request(|request| match request {
        RequestMessage::Publish(_) => Act::Ignore,
        _ => Act::Serve,
    });
    until(&mut service.subscribe(&device, [read("Valve")]).await, 0, 0).await;
    assert_eq!(device.count("CreateSubscription"), 1);
}

#[tokio::test]
async fn a_device_that_times_a_whole_read_out_for_one_tag_gives_the_others() {
    let (service, device) = plant().await;
    device.on_request(|request| match dead_in(request) {
        0 => Act::Serve,
        _ => Act::Refuse(StatusCode::BadTimeout),
    });
    let results = service.batch(&device, ["Valve", "Dead", "Valve"].map(read)).await;
    let statuses: Vec<_> = results.iter().map(|result| result.outcome().0).collect();
    assert_eq!(statuses, ["Good", "BadTimeout", "Good"]);
}

#[tokio::test]
async fn a_value_whose_type_is_slow_to_look_up_holds_up_no_other() {
    let (service, device) = plant().await;
    device.add("Recipe", 0);
    let mut updates = service.subscribe(&device, ["Recipe", "Valve"].map(read)).await;
    until(&mut updates, 1, 0).await;
    let mut look_up = Some(Act::Late(Duration::from_secs(3)));
    device.on_request(move |request| {
        look_up.take_if(|_| ["Read", "Browse"].contains(&request.type_name())).unwrap_or(Act::Serve)
    });
    let body = ua::ByteStringBody::new(vec![1].into(), own("Encoding"));
    device.state().space.set(own("Recipe"), ua::ExtensionObject::new(body));
    eventually("its type is looked up", async || device.state().in_flight == 1).await;
    device.state().space.set(own("Recipe"), 5);
    device.state().space.set(own("Valve"), 1);
    assert_eq!(updates.next().await.unwrap().index, 1);
    // Its own changes keep their order.
    let next = updates.next().await.unwrap();
    if next.skipped == 0 {
        assert!(matches!(next.result.unwrap().kind(), Kind::StructureValue(_)));
        until(&mut updates, 0, 5).await;
    } else {
        assert_eq!(next.result.unwrap().kind(), Kind::IntValue(5));
    }
}

#[tokio::test]
async fn a_single_slow_read_is_waited_for_when_it_is_repeated() {
    let (service, device) = plant().await;
    let dead = dead_tags(&device, 1).remove(0);
    device.on_request(|request| match dead_in(request) {
        0 => Act::Serve,
        _ => Act::Busy(Duration::from_secs(11)),
    });
    // At first it cannot be told from a device that has gone.
    service.transfer(&device, dead).await.good();
    assert_eq!(device.count("CreateSession"), 2);
}
