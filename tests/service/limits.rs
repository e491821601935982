//! Each limit refuses by name, and what is just below it works.

use crate::prelude::*;

fn nested(depth: usize) -> api::Value {
    (0..depth).fold(int(1), |inner, _| structure([("Inner", inner)]))
}

#[tokio::test]
async fn a_request_past_a_limit_is_refused_whole() {
    let (service, device) = plant().await;
    let cases = [
        (vec![read(&"x".repeat(8192))], "header_bytes"),
        (vec![read(&format!("NODEPATH={}", "/a".repeat(65)))], "path_steps"),
        (vec![read("Valve"); 10_000], "batch_commands"),
        (vec![write("Valve", text(&"x".repeat(16 << 20)))], "message_bytes"),
        (vec![write("Valve", array(vec![api::Value::default(); 1_000_001]))], "array_elements"),
        (vec![write("Valve", array(vec![api::Value::default(); 800_000])); 3], "request_values"),
        (vec![write("Valve", nested(33))], "value_nesting"),
    ];
    for (commands, limit) in cases {
        let refusal = service
            .try_batch(&device, batch_of([write("Valve", int(1))].into_iter().chain(commands)))
            .await
            .unwrap_err();
        assert_refused(&refusal, Code::InvalidArgument, limit);
    }
    assert_eq!(device.state().accepted, 0);
}

#[tokio::test]
async fn a_request_at_a_limit_is_run() {
    let (service, device) = plant().await;
    let results = service.batch(&device, vec![read("Valve"); 10_000]).await;
    assert_eq!(results.iter().filter(|result| result.response_code == 0).count(), 10_000);
    let longest = read(&"x".repeat(8192 - read("").header.len()));
    assert_eq!(service.transfer(&device, longest).await.outcome().0, "BadNodeIdUnknown");
    service
        .transfer(&device, read(&format!("NODEPATH={}", "/a".repeat(64))))
        .await
        .unsent("BadNoMatch", "step 1");
    service
        .transfer(&device, write("Valve", nested(32)))
        .await
        .unsent("BadTypeMismatch", "not a structure");
}

#[tokio::test]
async fn too_many_sessions_or_relations_are_refused_and_the_others_go_on() {
    let service = Service::with("[limits]\nsessions = 1\nrelations = 1").await;
    let (first, second) = (valve(), valve());
    let relation = service.connect(&first.url(), "", "").await.unwrap();
    assert_refused(
        &service.refusal(&second, read("Valve")).await,
        Code::ResourceExhausted,
        "limit sessions",
    );
    assert_refused(
        &service.connect(&first.url(), "", "").await.unwrap_err(),
        Code::ResourceExhausted,
        "limit relations",
    );
    service.transfer(&relation, read("Valve")).await.good();
}

#[tokio::test]
async fn at_ten_times_a_devices_queue_the_excess_is_refused_while_the_device_is_still_busy() {
    let service = Service::with("limits.calls_per_device = 50").await;
    let (stuck, healthy) = (valve(), valve());
    service.transfer(&stuck, write("Valve", int(0))).await.good();
    stuck.state().is_frozen = true;
    let mut calls: futures::stream::FuturesUnordered<_> =
        (0..500).map(|n| service.try_transfer(&stuck, write("Valve", int(n)))).collect();
    for _ in 0..450 {
        let refusal = futures::StreamExt::next(&mut calls).await.unwrap().unwrap_err();
        assert_refused(&refusal, Code::ResourceExhausted, "calls_per_device");
    }
    service.transfer(&healthy, read("Valve")).await.good();
    stuck.state().is_frozen = false;
    while let Some(result) = futures::StreamExt::next(&mut calls).await {
        result.unwrap().good();
    }
    assert_eq!(stuck.ledger().len(), 51);
}
