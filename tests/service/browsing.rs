//! Browse.

use crate::prelude::*;

fn below(node: &str, depth: u32) -> api::BrowseRequest {
    api::BrowseRequest { node_id: node.into(), depth, ..Default::default() }
}

#[tokio::test]
async fn each_node_has_its_type_its_access_and_a_header_that_works() {
    let (service, device) = plant().await;
    device.state().space.subtype(DataTypeId::String, own("TagType"), NodeClass::DataType);
    let model = own("LT-101/Model");
    device
        .state()
        .space
        .nodes
        .entry(model)
        .and_modify(|node| (node.is_read_only, node.data_type) = (true, own("TagType")));
    let (top, _) = service.browse(&device, below("", 0)).await;
    assert_eq!(
        top.iter().map(|node| node.node_path.as_str()).collect::<Vec<_>>(),
        ["/2:DeviceSet", "/1:Valve"]
    );

    let relation = service.connect(&device.url(), "ns=1;s=LT-101", "").await.unwrap();
    let (nodes, _) = service.browse(&relation, below("", 1)).await;
    let row = |at: usize| {
        (&*nodes[at].node_path, &*nodes[at].node_class, &*nodes[at].data_type, nodes[at].writable)
    };
    assert_eq!(
        [row(1), row(4), row(5)],
        [
            ("/2:Model", "Variable", "TagType", false),
            ("/1:Level", "Variable", "Float", true),
            ("/1:Zero", "Method", "", false)
        ]
    );
    assert_eq!(device.ledger(), []);
    for node in &nodes {
        assert_eq!(
            service.transfer(&relation, command(&node.header)).await.good().node_id,
            node.node_id
        );
    }
}

#[tokio::test]
async fn any_name_survives_the_way_back_through_the_parser() {
    let (service, device) = plant().await;
    let names = [
        r#""DB"."x"[2]"#,
        "液位",
        "a/b.c<d>e:f#g!h&i",
        " padded ",
        "12:digits",
        "nsu=x;y",
        "null",
        r#"q" NODEID="i=1"#,
        "back\\",
        "line\nbreak",
        " ",
    ];
    {
        let mut state = device.state();
        state.space.namespaces.extend((3..=12).map(|n| format!("urn:odd;%3B/{n}")));
        state.space.object(&objects(), own("Odd"));
        for (name, namespace) in names.iter().flat_map(|name| [(*name, 0), (*name, 12)]) {
            state
                .space
                .variable(&own("Odd"), NodeId::new(namespace, name), format!("{namespace}{name}"))
                .name = ua::QualifiedName::new(namespace, name);
        }
    }
    for namespace_uris in [false, true] {
        let (nodes, _) = service
            .browse(&device, api::BrowseRequest { namespace_uris, ..below("ns=1;s=Odd", 1) })
            .await;
        assert_eq!(
            (nodes.len(), nodes[1].header.contains("nsu=")),
            (2 * names.len(), namespace_uris)
        );
        for (node, at) in nodes.iter().zip(0..) {
            let mut by_path: fdi_opcua::profile::Header =
                "SERVICE_CODE=01 NODEID=ns=1;s=Odd".parse().unwrap();
            by_path.path = Some(node.node_path.parse().unwrap());
            for header in [node.header.clone(), by_path.to_string()] {
                let expected = format!("{}{}", at % 2 * 12, names[at / 2]);
                assert_eq!(
                    service.transfer(&device, command(&header)).await.kind(),
                    Kind::StringValue(expected),
                    "{header}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_cycle_is_listed_once_and_a_chain_past_the_longest_path_to_its_end() {
    let (service, device) = plant().await;
    let link = |n: u32| own(&format!("L{n}"));
    device.state().space.object(&objects(), link(0));
    for n in 0..100 {
        device.state().space.object(&link(n), link((n + 1) % 100));
    }
    let (nodes, error) = service.browse(&device, below("ns=1;s=L0", u32::MAX)).await;
    assert_eq!((nodes.len(), error.is_none()), (99, true));
    assert_eq!((nodes[63].node_path.matches('/').count(), nodes[64].node_path.as_str()), (64, ""));
}

#[tokio::test]
async fn a_hundred_thousand_nodes_arrive_in_pages_and_one_more_is_refused_by_name() {
    let (service, device) = plant().await;
    device.state().page_size = 7_000;
    for folder in 0..4 {
        let (space, parent) = (&mut device.state().space, NodeId::new(1, 1_000_000 + folder));
        space.object(&own("Many"), parent.clone());
        for n in 0..24_999 {
            space.variable(&parent, NodeId::new(1, folder * 25_000 + n), 0);
        }
    }
    let patient = service.within(300_000);
    let (nodes, error) = patient.browse(&device, below("ns=1;s=Many", 2)).await;
    assert_eq!(
        (nodes.len(), error.is_none(), nodes[99_999].data_type.as_str()),
        (100_000, true, "Int32")
    );
    device.state().space.object(&own("Many"), own("OneMore"));
    let (nodes, error) = patient.browse(&device, below("ns=1;s=Many", 2)).await;
    assert_refused(&error.unwrap(), Code::InvalidArgument, "browse_results");
    assert_eq!((nodes.len(), device.state().continuations.len()), (100_000, 0));
}

#[tokio::test]
async fn a_cancelled_browse_releases_its_continuation_point() {
    let (service, device) = plant().await;
    device.state().page_size = 1;
    device.once("Browse", Act::Late(Duration::from_millis(400)));
    tokio::select! {
        _ = service.browse(&device, below("ns=1;s=LT-101", 1)) => panic!("it was not cancelled"),
        () = eventually("a point is out", async || device.state().continuations.len() == 1) => {}
    }
    eventually("released", async || device.state().continuations.is_empty()).await;
    assert_eq!(device.count("BrowseNext"), 1);
}

#[tokio::test]
async fn a_wrong_start_or_a_lost_device_ends_the_stream_with_an_error() {
    let (service, device) = plant().await;
    let along = |path: &str| api::BrowseRequest { node_path: path.into(), ..below("", 1) };
    let cases = [
        (below("Valve", 1), Code::InvalidArgument, "node_id"),
        (along("1:Valve"), Code::InvalidArgument, "node_path"),
        (below("ns=1;s=Nothing", 1), Code::FailedPrecondition, "no such node"),
        (along("/1:Nothing"), Code::FailedPrecondition, "there is 2:DeviceSet"),
    ];
    for (request, code, words) in cases {
        assert_refused(&service.browse(&device, request).await.1.unwrap(), code, words);
    }
    device.once("Browse", Act::Cut);
    assert_refused(
        &service.browse(&device, below("", 1)).await.1.unwrap(),
        Code::Unavailable,
        "incomplete",
    );
}

#[tokio::test]
async fn a_page_too_large_for_the_device_is_asked_for_in_small_ones_and_never_taken_for_empty() {
    let (service, device) = plant().await;
    device.on_request(|request| match request {
        RequestMessage::Browse(browse) if browse.requested_max_references_per_node == 0 => {
            Act::Refuse(StatusCode::BadResponseTooLarge)
        }
        _ => Act::Serve,
    });
    assert_eq!(service.browse(&device, below("", 1)).await.0.len(), 2);
    device.on_request(|request| {
        if request.type_name() == "Browse" {
            Act::Refuse(StatusCode::BadResponseTooLarge)
        } else {
            Act::Serve
        }
    });
    assert!(
        service.browse(&device, below("", 1)).await.1.unwrap().message().contains("incomplete")
    );
}
