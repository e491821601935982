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
    let service = Service::with("limits.calls_per_session = 50").await;
    let (stuck, healthy) = (valve(), valve());
    service.transfer(&stuck, write("Valve", int(0))).await.good();
    stuck.state().is_frozen = true;
    let mut calls: futures::stream::FuturesUnordered<_> =
        (0..500).map(|n| service.try_transfer(&stuck, write("Valve", int(n)))).collect();
    for _ in 0..450 {
        let refusal = futures::StreamExt::next(&mut calls).await.unwrap().unwrap_err();
        assert_refused(&refusal, Code::ResourceExhausted, "calls_per_session");
    }
    service.transfer(&healthy, read("Valve")).await.good();
    stuck.state().is_frozen = false;
    while let Some(result) = futures::StreamExt::next(&mut calls).await {
        result.unwrap().good();
    }
    assert_eq!(stuck.ledger().len(), 51);
}

#[tokio::test]
async fn a_fifth_scan_is_refused_until_one_ends() {
    let (service, silent) = plant().await;
    silent.state().is_frozen = true;
    let device_timeout = Duration::from_secs(600).try_into().ok();
    let request = api::ScanRequest { device_timeout, ..crate::scans::of_urls(&[silent.url()]) };
    let scan = async || service.rpc().scan(request.clone()).await;
    let mut running = futures::future::try_join_all((0..4).map(|_| scan())).await.unwrap();
    assert_refused(&scan().await.unwrap_err(), Code::ResourceExhausted, "limit scans");
    running.pop();
    eventually("there is room again", async || scan().await.is_ok()).await;
}

#[tokio::test]
async fn large_requests_past_the_memory_for_them_are_refused_and_small_ones_go_on() {
    use futures::StreamExt;
    let (service, device) = plant().await;
    // Each announces 16 MiB and sends none of it.
    let stalled = |_| {
        let prefix = http_body::Frame::data(bytes::Bytes::from_static(&[0, 1, 0, 0, 0]));
        let frames = futures::stream::iter([Ok::<_, tonic::Status>(prefix)])
            .chain(futures::stream::pending());
        let request = http::Request::post("/fdi.opcua.v1.CommunicationService/Transfer")
            .header("content-type", "application/grpc")
            .header("grpc-timeout", "600S")
            .body(tonic::body::Body::new(http_body_util::StreamBody::new(frames)));
        tower::ServiceExt::oneshot(service.channel.clone(), request.unwrap())
    };
    let mut calls: futures::stream::FuturesUnordered<_> = (0..22).map(stalled).collect();
    let refusal =
        tonic::Status::from_header_map(calls.next().await.unwrap().unwrap().headers()).unwrap();
    assert_refused(&refusal, Code::ResourceExhausted, "request_memory");
    service.transfer(&device, read("Valve")).await.good();
}

#[tokio::test]
async fn a_stream_counts_against_the_request_memory_for_as_long_as_it_is_open() {
    let (service, device) = plant().await;
    let commands = [read("Valve"), write("Valve", text(&"x".repeat(15 << 20)))];
    let request = api::SubscribeRequest {
        device: Some(device.device()),
        commands: commands.into(),
        interval: None,
    };
    let mut streams = Vec::new();
    let refusal = loop {
        assert!(streams.len() < 23);
        match service.rpc().subscribe(request.clone()).await {
            Ok(mut stream) => {
                // A stream that fails to reach its device ends, and keeps nothing.
                assert!(stream.get_mut().message().await.unwrap().is_some());
                streams.push(stream);
            }
            Err(refusal) => break refusal,
        }
    };
    assert_refused(&refusal, Code::ResourceExhausted, "request_memory");
    streams.clear();
    eventually("room again", async || service.rpc().subscribe(request.clone()).await.is_ok()).await;
}

#[tokio::test]
async fn one_subscribed_command_too_many_is_refused_until_a_stream_ends() {
    let service = Service::with("timeouts.call = '600s'\ntimeouts.connect = '600s'").await;
    // The streams wait for it, and so cost no more than their parsing.
    let silent = valve();
    silent.state().is_frozen = true;
    let subscribe = async |count| {
        let commands = vec![command("SERVICE_CODE=01"); count];
        let request =
            api::SubscribeRequest { device: Some(silent.device()), commands, interval: None };
        service.rpc().subscribe(request).await
    };
    let mut streams = Vec::new();
    for _ in 0..100 {
        streams.push(subscribe(10_000).await.unwrap());
    }
    let refusal = subscribe(1).await.unwrap_err();
    assert_refused(&refusal, Code::ResourceExhausted, "subscribed_commands of 1000000");
    streams.pop();
    eventually("there is room again", async || subscribe(10_000).await.is_ok()).await;
}
