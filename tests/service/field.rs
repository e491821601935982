//! What real devices do: their limits, their outages and their odd values.

use crate::prelude::*;

fn many(device: &Device, count: i32) -> Vec<api::Command> {
    (0..count)
        .map(|n| {
            (
                device.add(&format!("A rather long name {n}"), n),
                read(&format!("NODEID='ns=1;s=A rather long name {n}'")),
            )
                .1
        })
        .collect()
}

fn assert_counting(results: &[api::CommandResult]) {
    results.iter().zip(0..).for_each(|(result, n)| assert_eq!(result.kind(), Kind::IntValue(n)));
}

fn nodes_in(request: &RequestMessage) -> usize {
    match request {
        RequestMessage::Read(read) => read.nodes_to_read.as_ref().map_or(0, Vec::len),
        RequestMessage::Write(write) => write.nodes_to_write.as_ref().map_or(0, Vec::len),
        _ => 0,
    }
}

#[tokio::test]
async fn small_buffers_get_chunks_and_small_messages_get_parts() {
    for is_secure in [false, true] {
        let (service, device) = (Service::with("trust = 'first-use'").await, valve());
        is_secure.then(|| device.secure());
        device.state().buffer_bytes = 8192;
        device.state().max_message_bytes = 30_000;
        device.on_request(|request| if nodes_in(request) > 800 { Act::Cut } else { Act::Serve });
        let reads = many(&device, 3000);
        assert_counting(&service.batch(&device, reads.clone()).await);
        let writes = reads.into_iter().map(|read| api::Command {
            header: read.header.replace("=01", "=02"),
            value: Some(int(0)),
            ..read
        });
        service
            .try_batch(&device, api::TransferBatchRequest { unordered: true, ..batch_of(writes) })
            .await
            .unwrap();
        device.add("Text", "");
        service
            .transfer(&device, write("Text", text(&"x".repeat(40_000))))
            .await
            .unsent("BadRequestTooLarge", "INDEXRANGE");
        assert_eq!((device.ledger().len(), device.count("CreateSession")), (3000, 1));
    }
}

#[tokio::test]
async fn reads_are_split_by_the_limit_that_a_device_really_has() {
    let ways: [fn() -> Act; 4] = [
        || Act::Refuse(StatusCode::BadTooManyOperations),
        || Act::Refuse(StatusCode::BadResponseTooLarge),
        || Act::Refuse(StatusCode::BadEncodingLimitsExceeded),
        || {
            Act::Rewrite(Box::new(|response| {
                if let ResponseMessage::Read(read) = response {
                    read.results.as_mut().unwrap().remove(0);
                }
            }))
        },
    ];
    for refuse in ways {
        let (service, device) = plant().await;
        device.state().space.set(
            ua::VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            100_u32,
        );
        device.on_request(move |request| match nodes_in(request) {
            101.. => Act::Cut,
            31.. => refuse(),
            _ => Act::Serve,
        });
        let reads = many(&device, 500);
        assert_counting(&service.batch(&device, reads.clone()).await);
        assert_counting(
            &join_all(reads.into_iter().take(200).map(|read| service.transfer(&device, read)))
                .await,
        );
        assert_eq!(device.count("CreateSession"), 1);
    }
}

#[tokio::test]
async fn refused_writes_are_reported_and_the_next_ones_are_split() {
    let (service, device) = plant().await;
    device.on_request(|request| {
        if request.type_name() == "Write" && nodes_in(request) > 2 {
            Act::Refuse(StatusCode::BadTooManyOperations)
        } else {
            Act::Serve
        }
    });
    for (status, written) in [("BadTooManyOperations", 0), ("Good", 4)] {
        let writes = api::TransferBatchRequest {
            unordered: true,
            ..batch_of(vec![write("Valve", int(1)); 4])
        };
        assert!(
            service
                .try_batch(&device, writes)
                .await
                .unwrap()
                .iter()
                .all(|result| result.outcome() == (status, Delivery::Answered))
        );
        assert_eq!(device.ledger().len(), written);
    }
}

#[tokio::test]
async fn a_device_that_refuses_a_second_request_gets_one_at_a_time() {
    let (service, device) = plant().await;
    let reads = many(&device, 40);
    service.transfer(&device, read("Valve")).await.good();
    let (delay, mut busy_until) = (Duration::from_millis(400), tokio::time::Instant::now());
    device.on_request(move |_| match tokio::time::Instant::now() {
        now if now < busy_until => Act::Refuse(StatusCode::BadServerTooBusy),
        now => (busy_until = now + delay, Act::Late(delay)).1,
    });
    let (first, others) = tokio::join!(service.transfer(&device, read("Valve")), async {
        eventually("it is busy", async || device.state().in_flight == 1).await;
        join_all(reads.into_iter().map(|read| service.transfer(&device, read))).await
    });
    first.good();
    assert_counting(&others);
    for result in join_all((0..3).map(|n| service.transfer(&device, write("Valve", int(n))))).await
    {
        result.good();
    }
}

#[tokio::test]
async fn a_device_with_one_session_gets_it_back_after_every_broken_connection() {
    let (service, device) = plant().await;
    device.state().max_sessions = 1;
    for _ in 0..3 {
        device.once("Read", Act::Cut);
        eventually("it works", async || {
            service.try_transfer(&device, read("Valve")).await.is_ok_and(|r| r.response_code == 0)
        })
        .await;
    }
    assert_eq!((device.sessions(), device.count("CreateSession")), (1, 4));
}

#[tokio::test]
async fn a_device_that_keeps_failing_under_load_gets_one_attempt_at_a_time_with_back_off() {
    for step in ["CreateSession", "Read"] {
        let (service, device) = plant().await;
        service.transfer(&device, read("Valve")).await.good();
        device.on_request(move |request| {
            if request.type_name() == step && nodes_in(request) != 6 {
                Act::Cut
            } else {
                Act::Serve
            }
        });
        device.restart().await;
        let started = tokio::time::Instant::now();
        join_all((0..20).map(|_| async {
            while started.elapsed() < Duration::from_secs(2) {
                let _ = service.try_transfer(&device, read("Valve")).await;
            }
        }))
        .await;
        // The pauses are at least 50, 100, 200 ms and so on, after three quick tries.
        let allowed = 7 + (started.elapsed().as_secs_f64() / 0.05).log2() as usize;
        assert!(
            device.count("CreateSession") <= allowed,
            "{step}: {}",
            device.count("CreateSession")
        );
    }
}

#[tokio::test]
async fn a_device_that_goes_silent_or_forgets_the_session_is_noticed_without_a_caller() {
    let (service, silent, forgetful) = (Service::start().await, valve(), valve());
    let relations = [
        service.connect(&silent.url(), "", "").await.unwrap(),
        service.connect(&forgetful.url(), "", "").await.unwrap(),
    ];
    silent.state().is_frozen = true;
    forgetful.state().sessions.clear();
    let has_error = |session: &api::Session| session.last_error.is_some();
    eventually("both are noticed", async || service.sessions().await.iter().all(has_error)).await;
    silent.state().is_frozen = false;
    for relation in &relations {
        eventually("rebuilt", async || {
            service.try_transfer(relation, write("Valve", int(1))).await.is_ok()
        })
        .await;
    }
    assert_eq!(
        [&silent, &forgetful].map(|device| (device.ledger().len(), device.sessions())),
        [(1, 1); 2]
    );
}

#[tokio::test]
async fn a_clock_that_is_decades_off_shifts_no_value_and_no_renewal() {
    for year in [1994, 2060] {
        let (service, device, then) =
            (Service::with("trust = 'first-use'").await, valve(), ua::DateTime::ymd(year, 1, 1));
        device.secure();
        device.add("Time", then);
        device.state().token_lifetime = Duration::from_millis(300);
        device.on_request(move |_| {
            Act::Rewrite(Box::new(move |response| match response {
                ResponseMessage::OpenSecureChannel(open) => {
                    (open.security_token.created_at, open.response_header.timestamp) = (then, then)
                }
                ResponseMessage::Read(read) => read.response_header.timestamp = then,
                _ => {}
            }))
        });
        let (started, expected) =
            (tokio::time::Instant::now(), prost_types::Timestamp::date(year.into(), 1, 1).unwrap());
        eventually("three renewals", async || {
            for result in join_all((0..8).map(|_| service.transfer(&device, read("Time")))).await {
                assert_eq!(result.kind(), Kind::TimeValue(expected));
            }
            device.count("OpenSecureChannel") >= 5
        })
        .await;
        assert!(
            device.count("OpenSecureChannel") as u128 <= 2 + started.elapsed().as_millis() / 200
        );
        assert_eq!(device.count("CreateSession"), 1);
    }
}

#[tokio::test]
async fn a_path_is_resolved_again_when_its_node_is_renumbered_and_a_new_namespace_is_found() {
    let (service, device) = plant().await;
    let place = "NODEPATH=/1:Level";
    let renumber = |from: &str, to: &str| {
        let space = &mut device.state().space;
        space.remove(&own(from));
        space.variable(&own("LT-101"), own(to), 1_f32);
    };
    service.transfer(&device, write(place, int(1))).await.good();
    renumber("LT-101/Level", "2/Level");
    assert_eq!(service.transfer(&device, read(place)).await.good().node_id, "ns=1;s=2/Level");
    service.transfer(&device, write(place, int(1))).await.good();
    renumber("2/Level", "3/Level");
    assert_eq!(
        service.transfer(&device, write(place, int(1))).await.outcome(),
        ("BadNodeIdUnknown", Delivery::Answered)
    );
    assert_eq!(
        (
            service.transfer(&device, write(place, int(1))).await.good().node_id.as_str(),
            device.count("Write")
        ),
        ("ns=1;s=3/Level", 4)
    );

    device.state().space.namespaces.push("urn:late".into());
    device.state().space.set(NodeId::new(3, 1), 5);
    assert_eq!(
        service.transfer(&device, read("NODEID=nsu=urn:late;i=1")).await.kind(),
        Kind::IntValue(5)
    );
}

#[tokio::test]
async fn large_values_go_both_ways() {
    let (service, device) = plant().await;
    for (name, value) in [
        ("Curve", Variant::from(vec![1.5_f64; 5000])),
        ("Text", "ü".repeat(1 << 20).into()),
        ("Grid", crate::values::matrix(100, 100)),
    ] {
        device.add(name, value.clone());
        let read = service.transfer(&device, read(name)).await.good().value.clone().unwrap();
        service.transfer(&device, write(name, read)).await.good();
        assert_eq!(device.ledger().pop().unwrap().values, [value]);
    }
    device.add("Huge", ua::ByteString::from(vec![0; 17 << 20]));
    let results = service.batch(&device, [read("Valve"), read("Huge"), read("Valve")]).await;
    assert_eq!(
        results.iter().map(|result| result.outcome().0).collect::<Vec<_>>(),
        ["Good", "BadResponseTooLarge", "Good"]
    );
}

#[tokio::test]
async fn each_status_is_passed_on_and_a_bad_one_has_no_value() {
    let (service, device) = plant().await;
    let cases = [
        (0x0096_0000, "GoodLocalOverride", 0x0096_0000, true),
        (0x4090_0600, "UncertainLastUsableValue", 0x2090_0000, true),
        (0x808C_0000, "BadSensorFailure", 0x408C_0000, false),
        (0x8FFF_0000, "Bad", 0x4FFF_0000, false),
    ];
    for (code, name, response_code, has_value) in cases {
        device.state().space.set(own("Valve"), 5).value.status = Some(StatusCode::from(code));
        let result = service
            .transfer(&device, with_reply(read("Valve"), &[(EddDataType::Integer, 1)]))
            .await;
        assert_eq!(
            (result.outcome(), result.response_code, result.status.as_ref().unwrap().code),
            ((name, Delivery::Answered), response_code, code)
        );
        assert_eq!((result.value.is_some(), result.response_data == [5]), (has_value, has_value));
    }
}

#[tokio::test]
async fn a_write_takes_the_built_in_type_and_the_form_that_the_node_declares() {
    let (service, device) = plant().await;
    let bytes = || value(Kind::BytesValue(vec![1, 2]));
    {
        let mut state = device.state();
        let space = &mut state.space;
        space.subtype(DataTypeId::String, own("Text"), NodeClass::DataType);
        space.subtype(own("Text"), own("Tag"), NodeClass::DataType);
        space.subtype(DataTypeId::Enumeration, own("Mode"), NodeClass::DataType);
        space.variable(
            &own("Mode"),
            own("Mode/EnumStrings"),
            vec![ua::LocalizedText::from("Off"), "Auto".into()],
        );
    }
    let cases: [(NodeId, Variant, api::Value, Variant); 6] = [
        (own("Tag"), "".into(), text("7"), "7".into()),
        (own("Mode"), 0.into(), text("auto"), 1.into()),
        (DataTypeId::Number.into(), 0_u16.into(), double(9.0), 9_u16.into()),
        (DataTypeId::BaseDataType.into(), 0_f32.into(), text("1.5"), 1.5_f32.into()),
        (DataTypeId::Byte.into(), vec![0_u8].into(), bytes(), vec![1_u8, 2].into()),
        (
            DataTypeId::ByteString.into(),
            ua::ByteString::null().into(),
            array([int(1), int(2)]),
            ua::ByteString::from(vec![1, 2]).into(),
        ),
    ];
    for (at, (declared, present, sent, stored)) in cases.into_iter().enumerate() {
        let name = format!("V{at}");
        device.state().space.set(own(&name), present).data_type = declared;
        service.transfer(&device, write(&name, sent)).await.good();
        assert_eq!(device.value(&name), stored);
    }
    service
        .transfer(&device, write("V1", text("Manual")))
        .await
        .unsent("BadTypeMismatch", "Off, Auto");
}
