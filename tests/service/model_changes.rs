//! Nothing that was learnt outlives the model that it describes.

use crate::prelude::*;

fn limits() -> api::Value {
    structure([("Lo", int(2)), ("Hi", int(8))])
}

/// The variable Limits, whose Bytes Lo and Hi are 1 and 9, has been read once.
async fn with_limits() -> (Service, Device) {
    let (service, device) = plant().await;
    device.define_plain("Pair", DataTypeId::Byte, &["Lo", "Hi"]);
    device.declare("Limits", own("Pair"), -1, encoded("Pair", &[1, 9]));
    assert_eq!(first_field(&service, &device).await, "Lo");
    (service, device)
}

async fn first_field(service: &Service, device: &Device) -> String {
    let Kind::StructureValue(pair) = service.transfer(device, read("Limits")).await.kind() else {
        panic!()
    };
    pair.fields[0].name.clone()
}

fn last_stored(device: &Device) -> Variant {
    device.ledger().pop().unwrap().values.remove(0)
}

#[tokio::test]
async fn a_structure_is_written_by_its_present_definition_with_no_sign_of_a_change() {
    let (service, device) = with_limits().await;
    device.define("Outer", ua::StructureType::Structure, &[("In", own("Pair"), -1, false)]);
    device.declare("Nested", own("Outer"), -1, Variant::Empty);
    let inputs: [&[_]; 2] = [&[DataTypeId::Structure], &[]];
    device.state().space.method(&objects(), own("Set"), inputs, |_| Ok(Vec::new()));
    let mut named = limits();
    if let Some(Kind::StructureValue(pair)) = &mut named.kind {
        pair.type_name = "Pair".into();
    }
    for (command, type_name) in [
        (write("Limits", limits()), "Pair"),
        (write("Nested", structure([("In", limits())])), "Outer"),
        (call("Set", [named]), "Pair"),
    ] {
        for (fields, body) in [(["Lo", "Hi"], [2, 8]), (["Hi", "Lo"], [8, 2])] {
            device.define_plain("Pair", DataTypeId::Byte, &fields);
            service.transfer(&device, command.clone()).await.good();
            assert_eq!(last_stored(&device), encoded(type_name, &body));
        }
    }
}

#[tokio::test]
async fn a_node_that_takes_another_structure_or_a_new_field_is_asked_again() {
    let (service, device) = with_limits().await;
    service.transfer(&device, write("Limits", limits())).await.good();
    device.define_plain("Second", DataTypeId::Byte, &["Hi", "Lo"]);
    device.declare("Limits", own("Second"), -1, Variant::Empty);
    service.transfer(&device, write("Limits", limits())).await.good();
    assert_eq!(last_stored(&device), encoded("Second", &[8, 2]));

    device.define_plain("Second", DataTypeId::Byte, &["Mid"]);
    service.transfer(&device, write("Limits", structure([("Mid", int(5))]))).await.good();
    assert_eq!(last_stored(&device), encoded("Second", &[5]));
}

#[tokio::test]
async fn an_enumerator_is_sent_as_the_number_that_it_has_now() {
    let (service, device) = plant().await;
    device.declare("Mode", own("ModeType"), -1, 0.into());
    for (names, number) in [(["Open", "Shut"], 1), (["Shut", "Open"], 0)] {
        device.define_enumeration("ModeType", &names);
        service.transfer(&device, write("Mode", text("Shut"))).await.good();
        assert_eq!(last_stored(&device), number.into());
    }
}

#[tokio::test]
async fn a_definition_that_cannot_be_confirmed_is_not_written_by() {
    let (service, device) = with_limits().await;
    device.answer_reads(StatusCode::BadServerTooBusy, |asked| asked.attribute_id == 23);
    service.transfer(&device, write("Limits", limits())).await.unsent("BadServerTooBusy", "");
}

#[tokio::test]
async fn a_batch_confirms_a_definition_once() {
    let (service, device) = with_limits().await;
    let before = device.count("Read");
    let writes = batch_of(vec![write("Limits", limits()); 100]);
    let writes = api::TransferBatchRequest { unordered: true, ..writes };
    service.try_batch(&device, writes).await.unwrap().iter().for_each(|result| _ = result.good());
    assert!(device.count("Read") - before < 10);
}

#[tokio::test]
async fn each_sign_of_a_changed_model_drops_all_that_was_learnt() {
    let by_path = "NODEID=i=85 NODEPATH=/1:Valve";
    for sign in ["vanished", "returned", "connect", "status bit", "type mismatch"] {
        let (service, device) = with_limits().await;
        service.transfer(&device, read("Later")).await;
        assert_eq!(first_field(&service, &device).await, "Lo");
        service.transfer(&device, read(by_path)).await.good();

        device.define_plain("Pair", DataTypeId::Byte, &["Hi", "Lo"]);
        device.state().space.nodes.get_mut(&own("Valve")).unwrap().name = "Old".into();
        device.state().space.variable(&objects(), own("New"), 7).name =
            ua::QualifiedName::new(1, "Valve");
        match sign {
            "vanished" => {
                device.state().space.remove(&own("LT-101/Level"));
                service.transfer(&device, read("LT-101/Level")).await;
            }
            "returned" => {
                device.add("Later", 0);
                service.transfer(&device, read("Later")).await.good();
            }
            "connect" => drop(service.connect(&device.url(), "", "").await.unwrap()),
            "status bit" => {
                let changed = StatusCode::Good.set_structure_changed(true);
                device.state().space.set(own("LT-101/Level"), 1_f32).value.status = Some(changed);
                service.transfer(&device, read("LT-101/Level")).await;
            }
            _ => {
                let refused = [1, StatusCode::BadTypeMismatch.bits(), 0].map(u32::to_le_bytes);
                device.once("Write", Act::Body(refused.concat()));
                service.transfer(&device, write("LT-101/Level", int(1))).await;
            }
        }
        assert_eq!(first_field(&service, &device).await, "Hi", "{sign}");
        assert_eq!(
            service.transfer(&device, read(by_path)).await.kind(),
            Kind::IntValue(7),
            "{sign}"
        );
    }
}

#[tokio::test]
async fn a_caller_who_keeps_asking_for_a_missing_node_does_not_make_us_forget_each_time() {
    let (service, device) = plant().await;
    let commands = [read("Nothing"), read("NODEID=i=85 NODEPATH=/1:Valve")];
    for _ in 0..20 {
        service.batch(&device, commands.clone()).await[1].good();
    }
    assert!(device.count("TranslateBrowsePathsToNodeIds") <= 3);
}

#[tokio::test]
async fn with_no_sign_a_definition_a_path_and_a_serial_number_are_still_asked_for_again() {
    let (service, device) = with_limits().await;
    let (swapped, by_path) = (valve(), write("NODEID=i=85 NODEPATH=/1:Valve", int(1)));
    let relation = service.connect(&swapped.url(), "", "").await.unwrap();
    service.transfer(&device, by_path.clone()).await.good();

    device.define_plain("Pair", DataTypeId::Byte, &["Hi", "Lo"]);
    eventually("read anew", async || first_field(&service, &device).await == "Hi").await;

    service.transfer(&device, by_path.clone()).await.good();
    device.state().space.nodes.get_mut(&own("Valve")).unwrap().name = "Old".into();
    device.state().space.variable(&objects(), own("New"), 0).name =
        ua::QualifiedName::new(1, "Valve");
    swapped.state().space.set(own("LT-101/SerialNumber"), "spare");
    // This is how old a fact may be that a Write relies on.
    tokio::time::sleep(Duration::from_secs(5)).await;
    service.transfer(&device, by_path.clone()).await.good();
    assert_eq!(device.ledger().pop().unwrap().node, own("New"));
    for command in [by_path, read("Valve")] {
        assert_refused(
            &service.refusal(&relation, command).await,
            Code::FailedPrecondition,
            "spare",
        );
    }
}

#[tokio::test]
async fn a_relation_keeps_its_device_when_the_server_gains_another() {
    let (service, device) = plant().await;
    let relation = service.connect(&device.url(), "", "").await.unwrap();
    device.state().space.transmitter("FT-201");
    crate::relations::restart(&service, &device).await;
    service.transfer(&relation, write("Valve", int(1))).await.good();
}

fn unlist(device: &Device, tag: &str) {
    let mut state = device.state();
    let set = state.space.nodes.get_mut(&NodeId::new(2, 5001)).unwrap();
    set.references.retain(|(.., target)| *target != own(tag));
}

#[tokio::test]
async fn a_path_never_reaches_a_device_that_connect_did_not_identify() {
    let (service, level) = (Service::start().await, write("NODEPATH=/1:Level", int(1)));
    let [swapped, empty, thinned] = [(); 3].map(|()| valve());
    unlist(&empty, "LT-101");
    thinned.state().space.transmitter("FT-201");
    let mut relations = Vec::new();
    for device in [&swapped, &empty, &thinned] {
        relations.push(service.connect(&device.url(), "", "").await.unwrap());
    }
    for device in [&swapped, &empty] {
        device.state().space.transmitter("FT-201");
    }
    unlist(&swapped, "LT-101");
    unlist(&thinned, "LT-101");
    tokio::time::sleep(Duration::from_secs(5)).await;
    for relation in &relations[..2] {
        let refusal = service.refusal(relation, level.clone()).await;
        assert_refused(&refusal, Code::FailedPrecondition, "FT-201");
    }
    service.transfer(&relations[2], level).await.unsent("BadNodeIdInvalid", "repeat Connect");
    assert_eq!([swapped.ledger(), empty.ledger(), thinned.ledger()].concat(), []);
}

#[tokio::test]
async fn namespaces_that_move_under_a_session_are_noticed_at_connect_and_before_a_write() {
    let (service, device) = plant().await;
    device.state().space.namespaces.push("urn:test:other".into());
    device.state().space.set(NodeId::new(3, "Valve"), 0);
    let by_uri = write("NODEID=nsu=urn:test:own;s=Valve", int(1));
    service.connect(&device.url(), "", "r").await.unwrap();
    device.state().space.swap_namespaces(1, 3);
    let relation = service.connect(&device.url(), "", "r").await.unwrap();
    service.transfer(&relation, by_uri.clone()).await.good();

    device.state().space.swap_namespaces(1, 3);
    // A busy session is not probed.
    for _ in 0..10 {
        tokio::time::sleep(Duration::from_millis(510)).await;
        service.transfer(&device, read("Valve")).await.good();
    }
    service.transfer(&device, by_uri).await.good();
    let reached = Vec::from_iter(device.ledger().into_iter().map(|entry| entry.namespace));
    assert_eq!(reached, ["urn:test:own"; 2]);
}
