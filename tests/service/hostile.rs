//! Answers that break the protocol. Each fails one request or one connection, and never the process.

use ua::MessageSecurityMode as Mode;

use crate::prelude::*;

fn words(numbers: &[u32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

/// Answers every Read that asks for `Odd` with this DataValue in its place, and 7 for the others.
fn answer_odd_with(device: &Device, odd: Vec<u8>) {
    device.on_request(move |request| {
        let RequestMessage::Read(read) = request else { return Act::Serve };
        let nodes = read.nodes_to_read.as_ref().unwrap();
        let results = nodes.iter().flat_map(|node| {
            if node.node_id == own("Odd") { odd.clone() } else { vec![1, 6, 7, 0, 0, 0] }
        });
        match nodes.iter().any(|node| node.node_id == own("Odd")) {
            true => {
                Act::Body([words(&[nodes.len() as u32]), results.collect(), words(&[0])].concat())
            }
            false => Act::Serve,
        }
    });
}

#[tokio::test]
async fn a_malformed_value_affects_only_its_own_item() {
    let (service, device) = plant().await;
    device.add("Valve", 7);
    let cases = [
        ([&[1, 12][..], &words(&[3]), b"T\xFCr"].concat(), "Latin-1"),
        ([vec![1, 25], vec![0x40; 200_000], vec![0]].concat(), "value_nesting"),
        ([vec![1], [23, 1].repeat(200_000), vec![0]].concat(), "value_nesting"),
        ([vec![1, 0x86], words(&[i32::MAX as u32])].concat(), "longer than its message"),
        ([vec![1, 0x81], words(&[1_000_001]), vec![0; 1_000_001]].concat(), "array_elements"),
        ([vec![1, 0xC3], words(&[1]), vec![0], words(&[2, 5, 5])].concat(), "matrix"),
        (vec![1, 60], "unknown type"),
    ];
    for (odd, words) in cases {
        answer_odd_with(&device, odd);
        let batch = service.batch(&device, ["Valve", "Odd", "Valve"].map(read)).await;
        let merged = join_all(
            ["Valve", "Valve", "Valve", "Odd", "Valve"]
                .map(|name| service.transfer(&device, read(name))),
        )
        .await;
        for result in batch.iter().chain(&merged) {
            match result.node_id.ends_with("Odd") {
                true => assert!(
                    result.message().contains(words) && result.value.is_none(),
                    "{}",
                    result.message()
                ),
                false => assert_eq!(result.kind(), Kind::IntValue(7)),
            }
        }
    }
    assert_eq!(device.state().accepted, 1);
}

#[tokio::test]
async fn a_broken_frame_ends_the_connection_by_name_and_the_next_one_works() {
    let error =
        [&b"ERRF"[..], &words(&[20, StatusCode::BadTcpServerTooBusy.bits(), 4]), b"a\x1b\nb"]
            .concat();
    let cases = [
        ([&b"MSGF"[..], &words(&[u32::MAX])].concat(), "a frame of 4294967295 bytes"),
        ([&b"MSGF"[..], &words(&[0])].concat(), "a frame of 0 bytes"),
        ([&b"MSGF"[..], &words(&[24, u32::MAX, 1, 1, 1])].concat(), "not for this channel"),
        ([&b"OPNF"[..], &words(&[12, 0])].concat(), "a token unasked"),
        (b"HTTP/1.1 400 Bad Request".to_vec(), "not OPC UA"),
        (error, "BadTcpServerTooBusy and the reason \"a\\u{1b}\\nb\""),
    ];
    for (frame, words) in cases {
        let (service, device) = plant().await;
        device.once("Write", Act::Frame(frame));
        let result = service.transfer(&device, write("Valve", int(1))).await;
        assert!(
            result.delivery() == Delivery::Unknown && result.message().contains(words),
            "{result:?}"
        );
        service.transfer(&device, read("Valve")).await.good();
    }
}

#[tokio::test]
async fn a_chunk_out_of_sequence_ends_the_connection_and_an_abort_only_its_request() {
    let (service, device) = plant().await;
    device.once(
        "Write",
        Act::Chunk {
            mark: b'A',
            skipped: 0,
            body: words(&[StatusCode::BadResponseTooLarge.bits(), u32::MAX]),
        },
    );
    assert_eq!(
        service.transfer(&device, write("Valve", int(1))).await.outcome(),
        ("BadResponseTooLarge", Delivery::Unknown)
    );
    device.once("Write", Act::Chunk { mark: b'F', skipped: 1, body: Vec::new() });
    assert_eq!(
        service.transfer(&device, write("Valve", int(1))).await.outcome(),
        ("BadSequenceNumberInvalid", Delivery::Unknown)
    );
    service.transfer(&device, read("Valve")).await.good();
    assert_eq!(device.count("CreateSession"), 2);
}

#[tokio::test]
async fn a_write_or_call_with_no_result_is_unknown() {
    let (service, device) = plant().await;
    for (name, command) in [("Write", write("Valve", int(1))), ("Call", call("LT-101/Zero", []))] {
        device.once(name, Act::Body(words(&[0, 0])));
        assert_eq!(
            service.transfer(&device, command).await.outcome(),
            ("BadUnknownResponse", Delivery::Unknown)
        );
    }
}

#[tokio::test]
async fn a_secured_channel_takes_no_unsecured_token_no_short_nonce_and_no_false_proof() {
    let text = |text: &str| [words(&[text.len() as u32]), text.into()].concat();
    let mut unsecured = [
        &b"OPNF"[..],
        &words(&[0, 1]),
        &text("http://opcfoundation.org/UA/SecurityPolicy#None"),
        &words(&[u32::MAX, u32::MAX, 1, 1]),
    ]
    .concat();
    unsecured[4] = unsecured.len() as u8;
    let rewrite = |change: fn(&mut ResponseMessage)| Act::Rewrite(Box::new(change));
    let cases = [
        ("OpenSecureChannel", Act::Frame(unsecured), "not secured by the channel's policy"),
        (
            "OpenSecureChannel",
            rewrite(|r| {
                if let ResponseMessage::OpenSecureChannel(open) = r {
                    open.server_nonce = vec![1; 8].into()
                }
            }),
            "nonce of the wrong length",
        ),
        (
            "CreateSession",
            rewrite(|r| {
                if let ResponseMessage::CreateSession(made) = r {
                    made.server_signature.signature = vec![1; 256].into()
                }
            }),
            "wrong signature",
        ),
        (
            "CreateSession",
            rewrite(|r| {
                if let ResponseMessage::CreateSession(made) = r {
                    made.server_certificate = vec![1; 9].into()
                }
            }),
            "another certificate",
        ),
        (
            "CreateSession",
            rewrite(|r| {
                if let ResponseMessage::CreateSession(made) = r {
                    made.server_nonce = vec![1; 4].into()
                }
            }),
            "nonce is too short",
        ),
    ];
    for (step, act, words) in cases {
        let (service, (device, _), mut act) =
            (Service::with("trust = 'first-use'").await, crate::trust::secured(), Some(act));
        device.on_request(move |request| {
            let is_discovery = matches!(request, RequestMessage::OpenSecureChannel(open) if open.security_mode == Mode::None);
            act.take_if(|_| request.type_name() == step && !is_discovery).unwrap_or(Act::Serve)
        });
        let refusal =
            service.refusal(&format!("{};3;;UserName;op:right", device.url()), read("Valve")).await;
        assert!(refusal.message().contains(words), "{}", refusal.message());
        assert_eq!((device.count("ActivateSession"), device.sessions()), (0, 0));
    }
}

#[tokio::test]
async fn a_password_is_not_sent_to_a_device_that_shows_no_certificate() {
    let (service, (device, _)) =
        (Service::with("trust = 'first-use'").await, crate::trust::secured());
    device.state().identity = None;
    assert_refused(
        &service
            .refusal(&format!("{};1;None;UserName;op:right", device.url()), read("Valve"))
            .await,
        Code::FailedPrecondition,
        "no certificate",
    );
    device.assert_untouched();
}

#[tokio::test]
async fn a_range_of_a_text_counts_characters() {
    let (service, device) = plant().await;
    device.state().ignores_ranges = true;
    device.add("Name", "液位ü");
    assert_eq!(
        service.transfer(&device, read("NODEID=ns=1;s=Name INDEXRANGE=1:2")).await.kind(),
        Kind::StringValue("位ü".into())
    );
}

#[tokio::test]
async fn pages_that_never_end_and_types_in_a_circle_come_to_an_end() {
    let (service, device) = plant().await;
    device.state().space.subtype(own("A"), own("B"), NodeClass::DataType);
    device.state().space.subtype(own("B"), own("A"), NodeClass::DataType);
    device.state().space.set(own("Valve"), 0).data_type = own("A");
    service.transfer(&device, write("Valve", text("4"))).await.good();
    assert_eq!(device.value("Valve"), 4.into());

    let page = [words(&[1, 0, 60_000]), vec![0; 60_000], words(&[0, 0])].concat();
    device.on_request(move |request| {
        if request.type_name().starts_with("Browse") { Act::Body(page.clone()) } else { Act::Serve }
    });
    service
        .transfer(&device, read("NODEID=i=85 NODEPATH=/"))
        .await
        .unsent("BadResponseTooLarge", "message_bytes");
}
