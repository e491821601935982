//! Each limit of the OPC UA port takes what it says, and refuses one more by its status code.

use futures::future::join_all;
use opcua::types::*;

use crate::alone;
use crate::support::ua_requests::{BROWSE, CALL, PUBLISH, READ, connect, item, read_body};
use crate::support::{Body, Device, Service, UaClient};

const TIME: VariableId = VariableId::Server_ServerStatus_CurrentTime;

#[test]
fn sessions_and_connections() {
    alone(async {
        let service = Service::with_port("").await;
        let (mut unused, mut sessions) =
            (UaClient::channel(service.port()).await.unwrap(), Vec::new());
        unused.create_session(0.0).await.unwrap();
        for _ in 0..200 {
            sessions.push(UaClient::session(service.port()).await);
        }
        assert_eq!(
            unused.activate(ExtensionObject::null()).await,
            Err(StatusCode::BadSessionIdInvalid)
        );
        assert_eq!(unused.open_session().await, Err(StatusCode::BadTooManySessions));
        sessions[0].close_session().await.unwrap();
        unused.open_session().await.unwrap();

        let service = Service::with_port("opcua.sessions = 1000").await;
        for _ in 0..500 {
            sessions.push(UaClient::session(service.port()).await);
        }
        assert_eq!(
            UaClient::channel(service.port()).await.err(),
            Some(StatusCode::BadTcpServerTooBusy)
        );
        sessions[699].assert_served().await;
    });
}

#[test]
fn the_size_of_a_request() {
    alone(async {
        let service = Service::with_port("").await;
        let (stranger, client) = (
            UaClient::channel(service.port()).await.unwrap(),
            UaClient::session(service.port()).await,
        );
        let reads = |count| read_body(vec![TIME.into(); count]);
        assert_eq!(
            client.ask(READ, &reads(10_000)).await.unwrap().list::<DataValue>().len(),
            10_000
        );
        assert_eq!(client.ask(READ, &reads(10_001)).await, Err(StatusCode::BadTooManyOperations));

        let call = |arguments: Vec<Variant>| {
            Body::default().put(1_u32).put(NodeId::null()).put(NodeId::null()).list(arguments)
        };
        let (bytes, flags) =
            (|count| ByteString::from(vec![0; count]).into(), |count| vec![true; count].into());
        for (within, beyond, status) in [
            (vec![bytes(4_190_000)], vec![bytes(4 << 20)], StatusCode::BadRequestTooLarge),
            (vec![flags(100_000)], vec![flags(100_001)], StatusCode::BadEncodingLimitsExceeded),
            (vec![flags(80_000); 3], vec![flags(90_000); 3], StatusCode::BadEncodingLimitsExceeded),
        ] {
            assert!(client.ask(CALL, &call(within)).await.is_ok());
            assert_eq!(client.ask(CALL, &call(beyond)).await, Err(status));
        }
        assert_eq!(
            stranger.ask(CALL, &call(vec![bytes(130_000)])).await,
            Err(StatusCode::BadSessionIdInvalid)
        );
        assert_eq!(
            stranger.ask(CALL, &call(vec![bytes(128 << 10)])).await,
            Err(StatusCode::BadRequestTooLarge)
        );
    });
}

#[test]
fn requests_under_way() {
    alone(async {
        let (service, device) = (
            Service::with_port("timeouts.connect = '10m'\ntimeouts.call = '10m'").await,
            Device::start(),
        );
        device.state().is_frozen = true;
        let client = UaClient::session(service.port()).await;
        let waiting =
            Vec::from_iter((0..256).map(|_| client.call_all(vec![connect("r", &device.url())])));
        let last = client.last_handle();
        assert_eq!(
            client.ask(READ, &read_body([TIME.into()])).await,
            Err(StatusCode::BadServerTooBusy)
        );
        assert_eq!(client.cancel(last).await, 1);
        assert!(waiting.into_iter().next_back().unwrap().await.is_ok());
        client.assert_served().await;

        client.subscribe(600_000.0).await.unwrap();
        let mut publishes =
            Vec::from_iter((0..33).map(|_| client.ask(PUBLISH, &Body::default().put(0_u32))));
        assert_eq!(publishes.remove(0).await, Err(StatusCode::BadTooManyPublishRequests));
        // It gets through although the connection is full again.
        let _last = client.call_all(vec![connect("r", &device.url())]);
        client.close_session().await.unwrap();
        assert!(
            join_all(publishes).await.iter().all(|it| *it == Err(StatusCode::BadSessionClosed))
        );
    });
}

#[test]
fn continuation_points_and_paths() {
    alone(async {
        let service = Service::with_port("").await;
        let client = UaClient::session(service.port()).await;
        let server = BrowseDescription { node_id: ObjectId::Server.into(), ..Default::default() };
        let body =
            Body::default().put(ViewDescription::default()).put(1_u32).list(vec![server; 101]);
        for _ in 0..2 {
            let statuses = Vec::from_iter(
                client
                    .ask(BROWSE, &body)
                    .await
                    .unwrap()
                    .list()
                    .iter()
                    .map(|it: &BrowseResult| it.status_code),
            );
            assert_eq!(
                statuses,
                [&[StatusCode::Good; 100][..], &[StatusCode::BadNoContinuationPoints]].concat()
            );
        }
        let step = |name: &str, is_inverse| RelativePathElement {
            target_name: name.into(),
            is_inverse,
            ..Default::default()
        };
        let path = |length| BrowsePath {
            starting_node: ObjectId::ObjectsFolder.into(),
            relative_path: RelativePath {
                elements: Some(
                    [step("Server", false), step("Objects", true)]
                        .into_iter()
                        .cycle()
                        .take(length)
                        .collect(),
                ),
            },
        };
        let service = ObjectId::TranslateBrowsePathsToNodeIdsRequest_Encoding_DefaultBinary;
        let results: Vec<BrowsePathResult> =
            client.ask(service, &Body::default().list([path(64), path(65)])).await.unwrap().list();
        assert_eq!(
            [results[0].status_code, results[1].status_code],
            [StatusCode::Good, StatusCode::BadQueryTooComplex]
        );
    });
}

#[test]
fn subscriptions() {
    alone(async {
        let (service, mut clients) = (Service::with_port("").await, Vec::new());
        for _ in 0..10 {
            let client = UaClient::session(service.port()).await;
            for _ in 0..10 {
                assert!(
                    join_all((0..100).map(|_| client.subscribe(60_000.0)))
                        .await
                        .iter()
                        .all(Result::is_ok)
                );
            }
            assert_eq!(client.subscribe(0.0).await, Err(StatusCode::BadTooManySubscriptions));
            clients.push(client);
        }
        let last = UaClient::session(service.port()).await;
        assert_eq!(last.subscribe(0.0).await, Err(StatusCode::BadTooManySubscriptions));
        let keeping = Body::default().put(false);
        clients[0]
            .ask(ObjectId::CloseSessionRequest_Encoding_DefaultBinary, &keeping)
            .await
            .unwrap();
        assert!(last.subscribe(0.0).await.is_ok());
    });
}

/// How many were made. The others must have been refused for their number.
async fn made(
    client: &UaClient,
    subscription: u32,
    one: &MonitoredItemCreateRequest,
    count: usize,
) -> usize {
    let mut made = 0;
    for part in vec![one.clone(); count].chunks(10_000) {
        for result in client.monitor(subscription, part.to_vec()).await {
            assert!(
                [StatusCode::Good, StatusCode::BadTooManyMonitoredItems]
                    .contains(&result.status_code)
            );
            made += usize::from(result.status_code.is_good());
        }
    }
    made
}

#[test]
fn monitored_items() {
    alone(async {
        let service = Service::with_port("").await;
        let client = UaClient::session(service.port()).await;
        let subscribe = async || client.subscribe(600_000.0).await.unwrap();
        let (mut name, mut events) = (item(ObjectId::Server, 0, 1), item(ObjectId::Server, 0, 0));
        name.item_to_monitor.attribute_id = AttributeId::NodeClass as u32;
        events.item_to_monitor.attribute_id = AttributeId::EventNotifier as u32;
        let select = |count| {
            let select_clauses =
                Some(vec![
                    SimpleAttributeOperand::new_value(ObjectTypeId::BaseEventType, "Time");
                    count
                ]);
            ExtensionObject::new(EventFilter { select_clauses, ..Default::default() })
        };
        let first = subscribe().await;
        events.requested_parameters.filter = select(201);
        assert_eq!(
            client.monitor(first, vec![events.clone()]).await[0].status_code,
            StatusCode::BadMonitoredItemFilterUnsupported
        );
        events.requested_parameters.filter = select(1);
        assert_eq!(made(&client, first, &events, 2_001).await, 2_000);

        // The queues of those have taken half of all places.
        let long = client
            .monitor(first, vec![item(VariableId::Server_ServiceLevel, 0, u32::MAX); 202])
            .await;
        assert_eq!([long[0].revised_queue_size, long[201].revised_queue_size], [10_000, 1]);
        // Sampled rarely, since an unoptimised build would otherwise do little else.
        let mut flag = item(VariableId::Server_Auditing, 0, 1);
        flag.requested_parameters.sampling_interval = 600_000.0;
        assert_eq!(made(&client, first, &flag, 20_001).await, 20_000);
        let mut total = 22_202;
        for _ in 0..10 {
            let count = made(&client, subscribe().await, &name, 100_001).await;
            assert_eq!(count, 100_000.min(1_000_000 - total));
            total += count;
        }
        client.assert_served().await;
    });
}
