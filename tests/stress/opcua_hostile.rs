//! No client of the OPC UA port, with or without a session, aborts it, swells it or shuts another out.

use std::time::Duration;

use futures::future::join_all;
use opcua::types::*;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::support::ua_client::{frame, header, hello, next_frame};
use crate::support::ua_requests::{BROWSE, CALL, PUBLISH, READ, WRITE, item, read_body};
use crate::support::{Body, Service, UaClient, eventually};
use crate::{MEMORY, alone};

const MIB: usize = 1 << 20;

/// Variants that nest 5,000 deep: a DataValue in each, another Variant, and a DiagnosticInfo.
fn deep_values() -> [Vec<u8>; 3] {
    let nested = |first: &[u8], step: &[u8]| [first, &step.repeat(5_000), &[0]].concat();
    [nested(&[], &[23, 1]), nested(&[], &[0x98, 1, 0, 0, 0]), nested(&[25], &[0x40])]
}

fn object(encoding: ObjectId, body: &[u8]) -> ExtensionObject {
    ExtensionObject::new(ByteStringBody::new(body.into(), encoding.into()))
}

#[test]
fn a_deep_value_is_refused_wherever_it_stands() {
    alone(async {
        let service = Service::with_port("").await;
        let (stranger, client) = (
            UaClient::channel(service.port()).await.unwrap(),
            UaClient::session(service.port()).await,
        );
        let subscription = client.subscribe(1000.0).await.unwrap();
        for deep in deep_values() {
            let node = || Body::default().put(1_u32).put(NodeId::from(ObjectId::Server));
            let write = node().put(13_u32).put(UAString::null()).put(1_u8).raw(&deep);
            let call = node().put(NodeId::null()).put(1_u32).raw(&deep);
            for (service, body) in [(WRITE, write), (CALL, call)] {
                assert_eq!(
                    stranger.ask(service, &body).await,
                    Err(StatusCode::BadSessionIdInvalid)
                );
                assert_eq!(
                    client.ask(service, &body).await,
                    Err(StatusCode::BadEncodingLimitsExceeded)
                );
            }

            let literal = object(ObjectId::LiteralOperand_Encoding_DefaultBinary, &deep);
            let read = read_body([ObjectId::Server.into()]);
            let in_header = |handle| {
                header(READ, &client.token, handle, Duration::ZERO)
                    .put(literal.clone())
                    .raw(&read.0)
            };
            assert!(client.send(in_header).await.is_ok());
            assert_eq!(
                client.activate(literal.clone()).await,
                Err(StatusCode::BadIdentityTokenInvalid)
            );

            let filter = Body::default()
                .list([SimpleAttributeOperand::new_value(ObjectTypeId::BaseEventType, "Time")]);
            let filter = filter.put(1_u32).put(FilterOperator::IsNull).list([literal]);
            let mut events = item(ObjectId::Server, 1, 0);
            events.item_to_monitor.attribute_id = AttributeId::EventNotifier as u32;
            events.requested_parameters.filter =
                object(ObjectId::EventFilter_Encoding_DefaultBinary, &filter.0);
            assert_eq!(
                client.monitor(subscription, vec![events]).await[0].status_code,
                StatusCode::BadEventFilterInvalid
            );
        }
        client.assert_served().await;
    });
}

#[test]
fn a_huge_frame_or_count_is_refused_before_any_memory_is_taken_for_it() {
    alone(async {
        let service = Service::with_port("").await;
        let (client, before) = (UaClient::session(service.port()).await, MEMORY.total_allocated());
        let huge = |kind: &[u8]| [kind, &(1_u32 << 30).to_le_bytes()].concat();
        for (bytes, status) in [
            (huge(b"HELF"), StatusCode::BadTcpMessageTooLarge),
            ([hello(0), huge(b"OPNF")].concat(), StatusCode::BadTcpMessageTooLarge),
            (b"GET / HTTP/1.1\r\n\r\n".to_vec(), StatusCode::BadTcpMessageTypeInvalid),
            (frame(b"HELF", &[]), StatusCode::BadDecodingError),
            (frame(b"HELF", &[0; 24]), StatusCode::BadConnectionRejected),
            ([hello(0), frame(b"MSGF", &[0; 16])].concat(), StatusCode::BadTcpMessageTypeInvalid),
        ] {
            let mut socket = TcpStream::connect(service.port()).await.unwrap();
            socket.write_all(&bytes).await.unwrap();
            let first = next_frame(&mut socket).await;
            assert_eq!(
                if first.is_ok() { next_frame(&mut socket).await } else { first },
                Err(status)
            );
        }
        let call = || Body::default().put(1_u32).put(NodeId::null()).put(NodeId::null());
        for (service, body, status) in [
            (
                READ,
                Body::default().put(0_f64).put(0_u32).put(i32::MAX),
                StatusCode::BadTooManyOperations,
            ),
            (CALL, call().put(i32::MAX), StatusCode::BadDecodingError),
            (CALL, call().put(1_u32).put(0x8C_u8).put(i32::MAX), StatusCode::BadDecodingError),
            (CALL, call().put(1_u32).put(12_u8).put(i32::MAX), StatusCode::BadDecodingError),
        ] {
            assert_eq!(client.ask(service, &body).await, Err(status));
        }
        client.write(&huge(b"MSGF"));
        eventually("closed", async || client.ended() == Some(StatusCode::BadTcpMessageTooLarge))
            .await;
        assert!(MEMORY.total_allocated() - before < 4 * MIB);
    });
}

/// It gives about 25 KB for each node.
fn large_browse(nodes: usize) -> Body {
    let properties = BrowseDescription {
        node_id: VariableTypeId::PropertyType.into(),
        browse_direction: BrowseDirection::Both,
        result_mask: 63,
        ..Default::default()
    };
    Body::default().put(ViewDescription::default()).put(0_u32).list(vec![properties; nodes])
}

#[test]
fn readers_that_never_read_and_half_frames_hold_little_and_stop_nobody() {
    alone(async {
        let service = Service::with_port("").await;
        let (honest, before) = (UaClient::session(service.port()).await, MEMORY.allocated());
        let (mut others, mut pauses) = (Vec::new(), Vec::new());
        for _ in 0..8 {
            let (deaf, mumbling) =
                (UaClient::session(service.port()).await, UaClient::session(service.port()).await);
            pauses.push(deaf.pause_reading().await);
            // Together their answers would be 4 GB.
            (0..200).for_each(|_| drop(deaf.ask(BROWSE, &large_browse(100))));
            mumbling.write(b"MSGF\xFF\xFF\0\0half");
            others.extend([deaf, mumbling]);
        }
        for _ in 0..200 {
            honest.assert_served().await;
            tokio::time::sleep(Duration::from_millis(20)).await;
            assert!(MEMORY.allocated() < before + 320 * MIB);
        }
        drop(others);
        eventually("the memory is back", async || MEMORY.allocated() < before + MIB).await;
    });
}

#[test]
fn a_flood_of_connections_displaces_itself_and_no_session() {
    alone(async {
        let service = Service::with_port("").await;
        let early = UaClient::session(service.port()).await;
        let silent = join_all((0..150).map(|_| TcpStream::connect(service.port()))).await;
        let idle = join_all((0..150).map(|_| UaClient::channel(service.port()))).await;
        let late = UaClient::session(service.port()).await;
        early.assert_served().await;
        late.assert_served().await;
        for socket in silent {
            assert_eq!(
                next_frame(&mut socket.unwrap()).await,
                Err(StatusCode::BadTcpServerTooBusy)
            );
        }
        let ends = || {
            idle.iter()
                .map(|client| client.as_ref().map_or_else(|status| Some(*status), UaClient::ended))
        };
        eventually("at most 50 are left", async || ends().filter(Option::is_none).count() <= 50)
            .await;
        assert!(ends().flatten().all(|status| status == StatusCode::BadTcpServerTooBusy));
    });
}

#[test]
fn ten_thousand_subscriptions_leave_nothing_behind() {
    alone(async {
        let service = Service::with_port("").await;
        let fill = async |client: &UaClient, count| {
            let mut ids = Vec::new();
            for _ in 0..count {
                ids.push(client.subscribe(0.0).await.unwrap());
                let items = (0..10)
                    .map(|handle| item(VariableId::Server_ServerStatus_CurrentTime, handle, 5));
                assert!(
                    client
                        .monitor(ids[ids.len() - 1], items.collect())
                        .await
                        .iter()
                        .all(|it| it.status_code.is_good())
                );
            }
            // Messages that are kept for Republish.
            for _ in 0..10 {
                client.ask(PUBLISH, &Body::default().put(0_u32)).await.unwrap();
            }
            ids
        };
        let client = UaClient::session(service.port()).await;
        client.unsubscribe(&fill(&client, 10).await).await;
        let before = MEMORY.allocated();
        for round in 0..40 {
            if round % 2 == 0 {
                client.unsubscribe(&fill(&client, 250).await).await;
            } else {
                let brief = UaClient::session(service.port()).await;
                fill(&brief, 250).await;
                brief.close_session().await.unwrap();
            }
        }
        eventually("the memory is back", async || MEMORY.allocated() < before + 128 * 1024).await;
    });
}

#[test]
fn a_response_that_would_be_too_large_is_refused() {
    alone(async {
        let service = Service::with_port("").await;
        let client = UaClient::session(service.port()).await;
        assert!(client.ask(BROWSE, &large_browse(100)).await.unwrap().0.len() > MIB);
        assert_eq!(
            client.ask(BROWSE, &large_browse(10_000)).await,
            Err(StatusCode::BadResponseTooLarge)
        );
    });
}

#[test]
fn one_client_takes_neither_the_memory_nor_the_place_of_another() {
    alone(async {
        let service = Service::with_port("").await;
        let (greedy, honest) =
            (UaClient::session(service.port()).await, UaClient::session(service.port()).await);
        let subscription = greedy.subscribe(1_200_000.0).await.unwrap();
        let (before, padded) = (MEMORY.allocated(), Body(vec![0; 4_000_000]));
        let _waiting = Vec::from_iter((0..32).map(|_| greedy.ask(PUBLISH, &padded)));
        let mut events = item(ObjectId::Server, 1, 10_000);
        events.item_to_monitor.attribute_id = AttributeId::EventNotifier as u32;
        let select_clauses =
            Some(vec![SimpleAttributeOperand::new_value(ObjectTypeId::BaseEventType, "Time")]);
        events.requested_parameters.filter =
            ExtensionObject::new(EventFilter { select_clauses, ..Default::default() });
        greedy.monitor(subscription, vec![events]).await;
        let refresh = CallMethodRequest {
            object_id: ObjectTypeId::ConditionType.into(),
            method_id: MethodId::ConditionType_ConditionRefresh.into(),
            input_arguments: Some(vec![subscription.into()]),
        };
        let results: Vec<CallMethodResult> =
            greedy.call_all(vec![refresh; 2]).await.unwrap().list();
        assert_eq!(
            [results[0].status_code, results[1].status_code],
            [StatusCode::Good, StatusCode::BadRefreshInProgress]
        );
        eventually("it holds little", async || MEMORY.allocated() < before + 8 * MIB).await;
        assert!(honest.ask(READ, &read_body(vec![ObjectId::Server.into(); 10_000])).await.is_ok());

        let (mut slow, mut flooding) = (
            UaClient::channel(service.port()).await.unwrap(),
            UaClient::channel(service.port()).await.unwrap(),
        );
        slow.create_session(0.0).await.unwrap();
        for _ in 0..500 {
            flooding.create_session(0.0).await.unwrap();
        }
        slow.activate(ExtensionObject::null()).await.unwrap();
    });
}
