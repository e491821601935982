//! Order and sharing within TransferBatch, and between callers.

use crate::prelude::*;

fn numbered(device: &Device, count: i32) {
    (0..count).for_each(|n| device.add(&format!("N{n}"), n));
}

#[tokio::test]
async fn commands_take_effect_in_order_and_fail_alone() {
    let (service, device) = plant().await;
    let commands = [
        read("Valve"),
        write("Valve", int(1)),
        command("nonsense"),
        read("Valve"),
        read("Nothing"),
        write("Valve", int(2)),
        read("Valve"),
    ];
    let results = service.batch(&device, commands).await;
    assert_eq!([0, 3, 6].map(|at| results[at].kind()), [0, 1, 2].map(Kind::IntValue));
    assert_eq!([2, 4].map(|at| results[at].outcome().0), ["BadSyntaxError", "BadNodeIdUnknown"]);
    assert_eq!(device.count("Write"), 2);
    assert_eq!(service.batch(&device, []).await, []);
}

#[tokio::test]
async fn stop_on_error_sends_no_later_write_or_call() {
    for bad in [read("Nothing"), command("nonsense"), write("Valve", text("x"))] {
        let (service, device) = plant().await;
        let commands = [
            write("Valve", int(1)),
            bad,
            write("Valve", int(2)),
            call("LT-101/Zero", []),
            read("Valve"),
        ];
        let request = api::TransferBatchRequest {
            stop_on_error: true,
            unordered: true,
            ..batch_of(commands)
        };
        let results = service.try_batch(&device, request).await.unwrap();
        results[2..4]
            .iter()
            .for_each(|result| result.unsent("BadOperationAbandoned", "command 2 failed"));
        assert_eq!((results[4].kind(), device.ledger().len()), (Kind::IntValue(1), 1));
    }
}

#[tokio::test]
async fn a_first_batch_of_paths_or_unordered_writes_takes_few_requests() {
    let (service, device) = plant().await;
    numbered(&device, 1000);
    service.transfer(&device, read("Valve")).await.good();
    let place = |n| format!("NODEID=i=85 NODEPATH=/1:N{n}");
    let sent = || std::mem::take(&mut device.state().requests).values().sum::<usize>();
    sent();
    let results = service.batch(&device, (0..500).map(|n| read(&place(n)))).await;
    assert!(results.iter().zip(0..).all(|(result, n)| result.kind() == Kind::IntValue(n)));
    assert!(sent() <= 3);
    let writes = api::TransferBatchRequest {
        unordered: true,
        ..batch_of((0..1000).map(|n| write(&place(n), int(-n))))
    };
    assert!(
        service
            .try_batch(&device, writes)
            .await
            .unwrap()
            .iter()
            .all(|result| result.response_code == 0)
    );
    assert!(sent() <= 4);
    assert_eq!((device.ledger().len(), device.value("N999")), (1000, (-999).into()));
}

#[tokio::test]
async fn reads_that_wait_leave_together_and_writes_never_do() {
    let (service, device) = plant().await;
    numbered(&device, 64);
    service.transfer(&device, read("Valve")).await.good();
    device.on_request(|_| Act::Late(Duration::from_millis(100)));
    let before = device.count("Read");
    let results =
        join_all((0..64).map(|n| service.transfer(&device, read(&format!("N{n}"))))).await;
    assert!(results.iter().zip(0..).all(|(result, n)| result.kind() == Kind::IntValue(n)));
    assert!(device.count("Read") - before < 32, "{} requests", device.count("Read") - before);
    join_all(
        (0..8).map(|n| service.transfer(&device, write(&format!("N{n}"), typed(int(0), "Int32")))),
    )
    .await;
    assert_eq!((device.count("Write"), device.state().most_in_flight), (8, 2));
}
