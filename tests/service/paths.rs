//! Every form of NODEPATH, and where a command starts.

use crate::prelude::*;

/// LT-101 has the object `Set`, which holds `A`, `B` and, by a vendor's reference type, `C`.
async fn tree() -> (Service, Device) {
    let (service, device) = plant().await;
    let mut state = device.state();
    let (space, set) = (&mut state.space, own("Set"));
    space.object(&own("LT-101"), set.clone());
    space.variable(&set, own("A"), 1);
    space.set(own("B"), 2);
    space.refer(&set, ReferenceTypeId::Organizes, &own("B"));
    space.subtype(
        ReferenceTypeId::References,
        ReferenceTypeId::HasComponent.into(),
        NodeClass::ReferenceType,
    );
    space.subtype(ReferenceTypeId::HasComponent, own("HasSignal"), NodeClass::ReferenceType);
    space.set(own("C"), 3);
    space.refer(&set, own("HasSignal"), &own("C"));
    drop(state);
    (service, device)
}

fn at(path: &str) -> String {
    format!("NODEID=ns=1;s=LT-101 NODEPATH=\"{path}\"")
}

#[tokio::test]
async fn each_form_of_step_follows_its_own_references() {
    for can_translate in [true, false] {
        let (service, device) = tree().await;
        if !can_translate {
            device.state().page_size = 1;
            device.on_request(|request| match request {
                RequestMessage::TranslateBrowsePathsToNodeIds(_) => {
                    Act::Refuse(StatusCode::BadServiceUnsupported)
                }
                _ => Act::Serve,
            });
        }
        let cases = [
            ("/1:Set/1:B", Some(2)),
            (".1:Set.1:A", Some(1)),
            (".1:Set.1:B", None),
            ("/1:Set<HasComponent>1:C", Some(3)),
            ("/1:Set<#HasComponent>1:C", None),
            ("/1:Set<1:HasSignal>1:C", Some(3)),
            ("/1:Set<1:HasSignal>1:A", None),
            ("/1:Set/1:A<!HasComponent>1:Set/1:B", Some(2)),
            ("/nsu=urn:test:own;Set/nsu=urn:test:own;A", Some(1)),
            ("/Set/1:A", None),
        ];
        for (path, expected) in cases {
            let result = service.transfer(&device, read(&at(path))).await;
            match expected {
                Some(number) => assert_eq!(
                    (result.kind(), result.warnings),
                    (Kind::IntValue(number), vec![]),
                    "{path}"
                ),
                None => result.unsent("BadNoMatch", "NODEPATH step"),
            }
        }
        assert!(device.state().continuations.is_empty());
    }
}

#[tokio::test]
async fn a_path_that_fails_names_the_step_and_what_is_there() {
    let (service, device) = tree().await;
    let result = service.transfer(&device, write(&at("/1:Set/1:D/1:E"), int(1))).await;
    result.unsent("BadNoMatch", "step 2 (/1:D): there is no 1:D here; there is 1:A, 1:B, 1:C");
}

#[tokio::test]
async fn the_spelling_of_clause_7_works_with_warnings() {
    let (service, device) = tree().await;
    for _cached in [false, true] {
        let result = service.transfer(&device, write(&at("<1: Set>1: A "), int(5))).await;
        assert_eq!(result.good().node_id, "ns=1;s=A");
        assert!(
            result.warnings.iter().any(|warning| warning.contains("read as /1:Set/")),
            "{:?}",
            result.warnings
        );
        assert!(result.warnings.iter().any(|warning| warning.contains("without its spaces")));
    }
}

#[tokio::test]
async fn a_name_with_spaces_is_preferred_to_its_trimmed_twin() {
    let (service, device) = tree().await;
    device.state().space.variable(&own("Set"), own("A "), 9);
    assert_eq!(service.transfer(&device, read(&at("/1:Set/1:A "))).await.kind(), Kind::IntValue(9));
}

#[tokio::test]
async fn a_path_without_a_last_name_reads_every_variable_and_writes_none() {
    let (service, device) = tree().await;
    let result = service
        .transfer(&device, with_reply(read(&at("/1:Set/")), &[(EddDataType::Integer, 1); 3]))
        .await;
    let targets: Vec<_> = result
        .good()
        .targets
        .iter()
        .map(|target| (target.node_id.as_str(), target.kind()))
        .collect();
    assert_eq!(
        targets,
        [
            ("ns=1;s=A", Kind::IntValue(1)),
            ("ns=1;s=B", Kind::IntValue(2)),
            ("ns=1;s=C", Kind::IntValue(3))
        ]
    );
    assert_eq!((&result.value, &result.response_data[..]), (&None, &[1, 2, 3][..]));
    service
        .transfer(&device, write(&at("/1:Set/"), int(1)))
        .await
        .unsent("BadBrowseNameInvalid", "its name");
}

#[tokio::test]
async fn a_write_needs_exactly_one_target() {
    let (service, device) = tree().await;
    device.state().space.variable(&own("Set"), own("Twin/A"), 7);
    service
        .transfer(&device, write(&at("/1:Set/1:A"), int(1)))
        .await
        .unsent("BadTooManyMatches", "ns=1;s=Twin/A");
    assert_eq!(service.transfer(&device, read(&at("/1:Set/1:A"))).await.good().targets.len(), 2);
}

#[tokio::test]
async fn a_resolved_path_costs_no_further_look_up_and_values_are_not_cached() {
    let (service, device) = tree().await;
    for number in 0..3 {
        device.state().space.set(own("A"), number);
        assert_eq!(
            service.transfer(&device, read(&at("/1:Set/1:A"))).await.kind(),
            Kind::IntValue(number.into())
        );
    }
    assert_eq!((device.count("TranslateBrowsePathsToNodeIds"), device.count("Browse")), (1, 0));
}

#[tokio::test]
async fn a_failure_is_not_cached() {
    let (service, device) = tree().await;
    service.transfer(&device, read(&at("/1:Set/1:Late"))).await.unsent("BadNoMatch", "1:Late");
    device.state().space.variable(&own("Set"), own("Late"), 4);
    assert_eq!(
        service.transfer(&device, read(&at("/1:Set/1:Late"))).await.kind(),
        Kind::IntValue(4)
    );
}

#[tokio::test]
async fn with_no_node_id_a_command_starts_at_the_start_node_or_the_only_device() {
    let (service, device) = plant().await;
    device.state().space.object(&NodeId::new(2, 5001), own("DeviceFeatures"));
    assert_eq!(
        service.transfer(&device, read("NODEPATH=/1:Level")).await.good().node_id,
        "ns=1;s=LT-101/Level"
    );

    let skid = valve();
    skid.state().space.transmitter("FT-201");
    service
        .transfer(&skid, read("NODEPATH=/1:Level"))
        .await
        .unsent("BadNodeIdInvalid", "ns=1;s=LT-101, ns=1;s=FT-201");
    for start_node in ["ns=1;s=FT-201", "1:s=FT-201", "nsu=urn:test:own;s=FT-201"] {
        let flow = api::Device {
            target: Some(api::device::Target::Address(skid.url())),
            start_node: start_node.into(),
        };
        assert_eq!(
            service.transfer(&flow, read("NODEPATH=/1:Level")).await.good().node_id,
            "ns=1;s=FT-201/Level"
        );
        service.transfer(&flow, read("Valve")).await.good();
        service
            .transfer(&flow, write(&at("/1:Level"), int(1)))
            .await
            .unsent("BadNodeIdRejected", "LT-101");
    }
    assert_eq!(skid.ledger(), []);
}
