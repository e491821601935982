//! One odd id, name, reference or value affects only itself.

use crate::prelude::*;
use crate::subscriptions::{items, until};

/// The object `Odd`, with a variable whose id is `Tür` in Latin-1, and its twin in UTF-8.
async fn twins() -> (Service, Device) {
    let (service, device) = plant().await;
    {
        let mut state = device.state();
        state.speaks_latin_1 = true;
        state.space.object(&objects(), own("Odd"));
        state.space.variable(&own("Odd"), own("T~r"), 1).name = ua::QualifiedName::new(1, "Latin");
        state.space.variable(&own("Odd"), own("Tür"), 2).name = ua::QualifiedName::new(1, "Twin");
    }
    (service, device)
}

async fn below_odd(service: &Service, device: &Device) -> Vec<api::BrowseResponse> {
    let request =
        api::BrowseRequest { node_id: "ns=1;s=Odd".into(), depth: 2, ..Default::default() };
    let (nodes, error) = service.browse(device, request).await;
    assert!(error.is_none(), "{error:?}");
    nodes
}

#[tokio::test]
async fn a_node_with_a_latin_1_id_is_listed_and_reached_and_never_taken_for_its_twin() {
    let (service, device) = twins().await;
    device.state().space.variable(&own("T~r"), own("Child"), 3);
    let nodes = below_odd(&service, &device).await;
    let paths: Vec<_> = nodes.iter().map(|node| (&*node.node_path, &*node.data_type)).collect();
    assert_eq!(paths, ["/1:Latin", "/1:Twin", "/1:Latin/1:Child"].map(|path| (path, "Int32")));
    for (node, number) in nodes.iter().zip(1..) {
        let by_path = read(&format!("NODEID=ns=1;s=Odd NODEPATH={}", node.node_path));
        for command in [command(&node.header), by_path] {
            let result = service.transfer(&device, command).await;
            assert_eq!((result.kind(), &result.node_id), (Kind::IntValue(number), &node.node_id));
        }
    }
    // Translated, and not walked.
    let browsed = device.count("Browse");
    let mut updates =
        service.subscribe(&device, [read("NODEID=i=85 NODEPATH=/1:Odd/1:Latin")]).await;
    until(&mut updates, 0, 1).await;
    assert_eq!((device.count("Browse"), items(&device)), (browsed, vec![1]));
    service.transfer(&device, write("NODEID=ns=1;s=Odd NODEPATH=/1:Latin", int(7))).await.good();
    until(&mut updates, 0, 7).await;
    assert_eq!([device.value("T~r"), device.value("Tür")], [7.into(), 2.into()]);
}

#[tokio::test]
async fn a_latin_1_id_as_a_value_names_its_node_and_is_never_written_as_another() {
    let (service, device) = twins().await;
    device.add("Pointer", own("T~r"));
    device.add("Expanded", ua::ExpandedNodeId::from(own("T~r")));
    device.state().space.method(&own("T~r"), own("T~r/Find"), [&[], &[]], |_| {
        Ok(vec![own("T~r").into(), 5.into()])
    });
    let id = below_odd(&service, &device).await.remove(0).node_id;
    let mut updates = service.subscribe(&device, ["Pointer", "Expanded"].map(read)).await;
    for result in [
        service.transfer(&device, read("Pointer")).await,
        updates.result().await,
        updates.result().await,
    ] {
        assert_eq!(result.kind(), Kind::StringValue(id.clone()));
    }
    let find = call("NODEID=ns=1;s=Odd NODEPATH=/1:Latin/1:Find", []);
    let outputs = service.transfer(&device, find).await.good().outputs.clone();
    let outputs: Vec<_> = outputs.into_iter().map(|output| output.kind.unwrap()).collect();
    assert_eq!(outputs, [Kind::StringValue(id.clone()), Kind::IntValue(5)]);
    service
        .transfer(&device, write("Pointer", text(&id)))
        .await
        .unsent("BadEncodingError", "not UTF-8");
}

#[tokio::test]
async fn a_latin_1_name_gets_no_path_that_leads_to_its_twin() {
    let (service, device) = twins().await;
    let rename = |id: &str, name: &str| {
        device.state().space.nodes.get_mut(&own(id)).unwrap().name = ua::QualifiedName::new(1, name)
    };
    device.state().page_size = 1;
    rename("T~r", "T~r");
    assert_eq!(below_odd(&service, &device).await[0].node_path, "/1:Tür");
    rename("Tür", "Tür");
    let nodes = below_odd(&service, &device).await;
    assert_eq!([&nodes[0].node_path, &nodes[1].node_path], ["", "/1:Tür"]);
}

#[tokio::test]
async fn a_folder_that_cannot_be_browsed_now_is_named_after_all_the_others_are_listed() {
    let (service, device) = plant().await;
    for name in ["A", "B"] {
        device.state().space.object(&own("Rack"), own(name));
        device.state().space.variable(&own(name), own(&format!("{name}/Value")), 0);
    }
    device.on_request(|request| match request {
        RequestMessage::Browse(browse)
            if browse.nodes_to_browse.as_ref().unwrap()[0].node_id == own("A") =>
        {
            Act::Rewrite(Box::new(|response| {
                if let ResponseMessage::Browse(browse) = response {
                    browse.results.as_mut().unwrap()[0].status_code =
                        StatusCode::BadNoCommunication;
                }
            }))
        }
        _ => Act::Serve,
    });
    let request =
        api::BrowseRequest { node_id: "ns=1;s=Rack".into(), depth: 2, ..Default::default() };
    let (nodes, error) = service.browse(&device, request).await;
    let paths: Vec<_> = nodes.iter().map(|node| &*node.node_path).collect();
    assert_eq!(paths, ["/1:A", "/1:B", "/1:B/1:Value"]);
    assert_refused(&error.unwrap(), Code::Unavailable, "ns=1;s=A");
}

#[tokio::test]
async fn the_continuation_point_of_a_malformed_page_is_released() {
    let (service, device) = plant().await;
    device.state().continuations.insert(b"point".into(), Vec::new());
    let words = |numbers: &[u32]| numbers.iter().flat_map(|n| n.to_le_bytes()).collect::<Vec<_>>();
    device
        .once("Browse", Act::Body([&words(&[1, 0, 5]), &b"point"[..], &words(&[1, 15])].concat()));
    let result = service.transfer(&device, read("NODEID=i=85 NODEPATH=/")).await;
    assert_eq!(result.outcome().0, "BadDecodingError");
    eventually("released", async || device.state().continuations.is_empty()).await;
}

#[tokio::test]
async fn an_item_that_breaks_its_subscription_is_polled_and_its_neighbours_stay_monitored() {
    let too_deep = (0..40).fold(Variant::from(1), |inner, _| Variant::Variant(Box::new(inner)));
    let cases = [
        (too_deep, StatusCode::Good, "BadEncodingLimitsExceeded"),
        (0.into(), StatusCode::BadNodeIdUnknown, "BadNodeIdUnknown"),
    ];
    for (value, status, reported) in cases {
        let (service, device) = plant().await;
        device.state().space.set(own("Odd"), value).value.status = Some(status);
        let mut updates = service.subscribe(&device, ["Odd", "Valve"].map(read)).await;
        let mut first = [updates.next().await.unwrap(), updates.next().await.unwrap()];
        first.sort_by_key(|update| update.index);
        let statuses = first.each_ref().map(|update| update.result.as_ref().unwrap().outcome().0);
        assert_eq!(statuses, [reported, "Good"]);
        eventually("the neighbour is monitored", async || items(&device) == [1]).await;
        device.state().space.set(own("Odd"), 4);
        until(&mut updates, 0, 4).await;
    }
}

#[tokio::test]
async fn one_publish_that_fails_does_not_end_the_subscriptions() {
    let (service, device) = plant().await;
    let mut updates = service.subscribe(&device, [read("Valve")]).await;
    until(&mut updates, 0, 0).await;
    eventually("monitored", async || items(&device) == [1]).await;
    device.once("Publish", Act::Refuse(StatusCode::BadServerTooBusy));
    device.state().space.set(own("Valve"), 1);
    until(&mut updates, 0, 1).await;
    assert_eq!((device.count("CreateSubscription"), device.count("Read")), (1, 1));
}

#[tokio::test]
async fn a_node_for_which_the_device_gives_no_result_does_not_shrink_later_reads() {
    let (service, device) = plant().await;
    device.on_request(|request| match request {
        RequestMessage::Read(read)
            if read.nodes_to_read.iter().flatten().any(|node| node.node_id == own("Odd")) =>
        {
            Act::Body(vec![0; 8])
        }
        _ => Act::Serve,
    });
    let results = service.batch(&device, ["Valve", "Odd", "Valve", "Valve"].map(read)).await;
    assert_eq!(results.iter().filter(|result| result.response_code == 0).count(), 3);
    let before = device.count("Read");
    service.batch(&device, vec![read("Valve"); 50]).await;
    assert!(device.count("Read") <= before + 2);
}

/// The bytes with the marker `T?r` in Latin-1.
fn in_latin_1(mut bytes: Vec<u8>) -> Vec<u8> {
    let at = bytes.windows(3).position(|window| window == b"T?r").unwrap();
    bytes[at + 1] = 0xFC;
    bytes
}

#[tokio::test]
async fn a_latin_1_output_or_description_spoils_only_itself() {
    use ua::BinaryEncodable;
    let (service, device) = plant().await;
    let context = ua::ContextOwned::default();
    let result = ua::CallMethodResult {
        output_arguments: Some(vec!["T?r".into(), 5.into()]),
        ..Default::default()
    };
    let body = Some(vec![result]).encode_to_vec(&context.context());
    device.once("Call", Act::Body([in_latin_1(body), vec![0; 4]].concat()));
    let result = service.transfer(&device, call("LT-101/Zero", [])).await;
    assert_eq!(result.good().outputs, [api::Value::default(), typed(int(5), "Int32")]);
    assert!(result.warnings[0].contains("output 1"), "{:?}", result.warnings);

    let field = ua::StructureField {
        name: "Open".into(),
        description: "T?r".into(),
        data_type: DataTypeId::Byte.into(),
        value_rank: -1,
        ..Default::default()
    };
    let definition = ua::StructureDefinition {
        default_encoding_id: own("Door.Binary"),
        fields: Some(vec![field]),
        ..Default::default()
    };
    let body = in_latin_1(definition.encode_to_vec(&context.context()));
    let body = ua::ByteStringBody::new(
        body.into(),
        ua::ObjectId::StructureDefinition_Encoding_DefaultBinary.into(),
    );
    let door = ua::ExtensionObject::new(body).into();
    device
        .state()
        .space
        .subtype(DataTypeId::Structure, own("Door"), NodeClass::DataType)
        .attributes
        .insert(23, door);
    device.declare("Front", own("Door"), -1, Variant::Empty);
    service.transfer(&device, write("Front", structure([("Open", int(1))]))).await.good();
    assert_eq!(device.value("Front"), encoded("Door", &[1]));
}
