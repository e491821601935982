//! An answer that is neither yes nor no opens no guard, and is not remembered.

use ua::{AttributeId, ReadValueId};

use crate::prelude::*;
use crate::relations::restart;

/// None says that a node or an attribute does not exist. The last is a vendor's own.
fn doubts() -> [StatusCode; 5] {
    use StatusCode as S;
    [
        S::BadServerTooBusy,
        S::BadWaitingForInitialData,
        S::BadOutOfService,
        S::Bad,
        S::from(0x8F01_0000),
    ]
}

fn is_attribute(id: AttributeId) -> impl Fn(&ReadValueId) -> bool {
    move |asked| asked.attribute_id == id as u32
}

fn is_value_of(name: &str) -> impl Fn(&ReadValueId) -> bool + use<> {
    let node = own(name);
    move |asked| asked.node_id == node && asked.attribute_id == AttributeId::Value as u32
}

#[track_caller]
fn assert_unsent(result: &api::CommandResult) {
    assert_eq!(result.delivery(), Delivery::NotSent, "{result:?}");
}

const THIRD: &str = "NODEID=ns=1;s=List INDEXRANGE=2";

#[tokio::test]
async fn a_range_is_written_only_where_the_node_has_shown_that_it_keeps_to_ranges() {
    for status in doubts() {
        let (service, device) = plant().await;
        device.add("List", vec![1, 2, 3, 4]);
        device.state().ignores_ranges = true;
        let is_probe =
            |asked: &ReadValueId| matches!(asked.index_range, ua::NumericRange::Range(100.., _));
        device.answer_reads(status, is_probe);
        assert_unsent(&service.transfer(&device, write(THIRD, int(9))).await);
        assert_eq!(
            service.transfer(&device, read(THIRD)).await.kind(),
            array([int(3)]).kind.unwrap()
        );
        device.behave();
        service
            .transfer(&device, write(THIRD, int(9)))
            .await
            .unsent("BadWriteNotSupported", "ignores");
        assert_eq!(device.ledger(), []);

        device.state().ignores_ranges = false;
        service.transfer(&device, write(THIRD, int(9))).await.good();
        assert_eq!(device.value("List"), vec![1, 2, 9, 4].into());
    }
}

#[tokio::test]
async fn one_node_that_ignores_ranges_is_found_on_a_device_that_otherwise_keeps_to_them() {
    let (service, device) = plant().await;
    device.add("List", vec![1, 2, 3, 4]);
    service.transfer(&device, write(THIRD, int(9))).await.good();
    device.state().ignores_ranges = true;
    service.transfer(&device, write(THIRD, int(8))).await.unsent("BadWriteNotSupported", "ignores");
    assert_eq!(service.transfer(&device, read(THIRD)).await.kind(), array([int(9)]).kind.unwrap());
}

#[tokio::test]
async fn a_node_that_does_not_support_a_range_in_a_read_gets_none_in_a_write() {
    for status in [StatusCode::BadNotSupported, StatusCode::BadNotImplemented] {
        let (service, device) = plant().await;
        device.add("List", vec![1, 2, 3, 4]);
        device.answer_reads(status, is_value_of("List"));
        let result = service.transfer(&device, write(THIRD, int(9))).await;
        result.unsent("BadWriteNotSupported", "does not support INDEXRANGE");
    }
}

#[tokio::test]
async fn a_node_that_cannot_be_read_takes_a_range_as_its_device_does() {
    for ignores_ranges in [false, true] {
        let (service, device) = plant().await;
        device.add("List", vec![1, 2, 3, 4]);
        device.state().ignores_ranges = ignores_ranges;
        device.answer_reads(StatusCode::BadNotReadable, is_value_of("List"));
        service.transfer(&device, write(THIRD, int(9))).await;
        assert_eq!(device.ledger().is_empty(), ignores_ranges);
    }
}

#[tokio::test]
async fn a_serial_number_that_is_not_known_yet_is_neither_absent_nor_different() {
    let (service, device) = plant().await;
    for status in doubts().into_iter().chain([StatusCode::UncertainLastUsableValue]) {
        device.answer_reads(status, is_value_of("LT-101/SerialNumber"));
        let refusal = service.connect(&device.url(), "", "r").await.unwrap_err();
        assert_refused(&refusal, Code::Unavailable, "SerialNumber");
    }
    device.behave();
    let relation = service.connect(&device.url(), "", "r").await.unwrap();

    device.answer_reads(StatusCode::BadWaitingForInitialData, is_value_of("LT-101/SerialNumber"));
    restart(&service, &device).await;
    let refusal = service.refusal(&relation, write("Valve", int(1))).await;
    assert_refused(&refusal, Code::Unavailable, "SerialNumber");
    device.behave();
    service.transfer(&relation, write("Valve", int(2))).await.good();
    assert_eq!(device.ledger().len(), 1);
}

#[tokio::test]
async fn connect_takes_no_doubt_for_a_missing_device_start_node_or_name() {
    let (service, device) = plant().await;
    for status in doubts() {
        for node in [NodeId::new(2, 5001), own("TransmitterType"), own("LT-101")] {
            device.answer_browses_of(node, status);
            assert_eq!(
                service.connect(&device.url(), "", "").await.unwrap_err().code(),
                Code::Unavailable
            );
        }
        device.answer_reads(status, is_attribute(AttributeId::NodeClass));
        let refusal = service.connect(&device.url(), "ns=1;s=LT-101", "").await.unwrap_err();
        assert_eq!(refusal.code(), Code::Unavailable);

        // The server's own name would make a host choose the wrong EDD.
        let (maker, model) = (is_value_of("LT-101/Manufacturer"), is_value_of("LT-101/Model"));
        device.answer_reads(status, move |asked| maker(asked) || model(asked));
        assert_eq!(
            service.connect(&device.url(), "", "").await.unwrap_err().code(),
            Code::Unavailable
        );
        let request = api::ScanRequest { urls: vec![device.url()], ..Default::default() };
        let found = service.scan(request).await;
        assert_eq!(found.device("LT-101").identification.as_ref().unwrap().device_model, "");
    }
}

#[tokio::test]
async fn a_device_that_had_no_serial_number_is_not_the_one_that_has() {
    let (service, device) = plant().await;
    device.state().space.set(own("LT-101/SerialNumber"), "");
    let relation = service.connect(&device.url(), "", "").await.unwrap();
    device.state().space.set(own("LT-101/SerialNumber"), "spare");
    restart(&service, &device).await;
    let refusal = service.refusal(&relation, write("Valve", int(1))).await;
    assert_refused(&refusal, Code::FailedPrecondition, "SerialNumber");
}

#[tokio::test]
async fn no_session_is_used_before_its_namespaces_are_known() {
    let (service, device) = plant().await;
    device.answer_reads(StatusCode::BadServerTooBusy, |asked| {
        asked.node_id == ua::VariableId::Server_NamespaceArray
    });
    let refusal = service.connect(&device.url(), "", "").await.unwrap_err();
    assert_refused(&refusal, Code::Unavailable, "namespace");
    device.behave();
    eventually("connected", async || service.connect(&device.url(), "", "").await.is_ok()).await;
    service.transfer(&device, read("NODEID=nsu=urn:test:own;s=Valve")).await.good();
}

#[tokio::test]
async fn a_doubt_about_a_declaration_sends_nothing_and_is_not_remembered() {
    for status in doubts() {
        let (service, device) = plant().await;
        device.state().space.subtype(DataTypeId::Float, own("Percent"), NodeClass::DataType);
        device.declare("Level", own("Percent"), -1, Variant::Empty);
        device.declare("Any", DataTypeId::BaseDataType, -1, 1.0.into());
        device.add("List", vec![1, 2]);
        device.define_enumeration("ModeType", &["Off", "Auto"]);
        device.declare("Mode", own("ModeType"), -1, 0.into());

        device.answer_browses_of(own("Percent"), status);
        assert_unsent(&service.transfer(&device, write("Level", text("2.5"))).await);
        device.answer_reads(status, is_value_of("Any"));
        assert_unsent(&service.transfer(&device, write("Any", text("2.5"))).await);
        device.answer_reads(status, is_attribute(AttributeId::ValueRank));
        assert_unsent(&service.transfer(&device, write("List", int(1))).await);
        device.answer_reads(status, is_attribute(AttributeId::DataTypeDefinition));
        assert_unsent(&service.transfer(&device, write("Mode", text("Auto"))).await);

        device.behave();
        for (name, typed) in [("Level", "2.5"), ("Any", "2.5"), ("Mode", "Auto")] {
            service.transfer(&device, write(name, text(typed))).await.good();
        }
        service.transfer(&device, write("List", int(1))).await.unsent("BadTypeMismatch", "array");
        let stored: Vec<_> = device.ledger().into_iter().flat_map(|entry| entry.values).collect();
        assert_eq!(stored, [2.5_f32.into(), 2.5.into(), 1.into()]);
    }
}

#[tokio::test]
async fn a_doubt_about_a_definition_is_not_remembered_as_none() {
    for status in doubts() {
        let (service, device) = plant().await;
        device.define_plain("Pair", DataTypeId::Byte, &["Lo", "Hi"]);
        device.declare("Limits", own("Pair"), -1, encoded("Pair", &[1, 9]));
        device.answer_reads(status, is_attribute(AttributeId::DataTypeDefinition));
        let doubtful = service.transfer(&device, read("Limits")).await;
        assert!(doubtful.response_code != 0 || !doubtful.warnings.is_empty(), "{doubtful:?}");
        device.behave();
        let Kind::StructureValue(pair) = service.transfer(&device, read("Limits")).await.kind()
        else {
            panic!()
        };
        assert_eq!(pair.fields.len(), 2);
    }
}

#[tokio::test]
async fn a_method_whose_arguments_are_in_doubt_is_not_called_without_them() {
    for status in doubts() {
        let (service, device) = plant().await;
        let types: [&[_]; 2] = [&[DataTypeId::Int32], &[]];
        device.state().space.method(&objects(), own("Go"), types, |_| Ok(Vec::new()));
        device.answer_browses_of(own("Go"), status);
        let by_path = "NODEID=i=85 NODEPATH=/1:Go";
        assert_unsent(&service.transfer(&device, call(by_path, [])).await);
        device.behave();
        service.transfer(&device, call(by_path, [int(1)])).await.good();
    }
}

#[tokio::test]
async fn describe_does_not_call_an_attribute_read_only_on_a_doubt() {
    let (service, device) = plant().await;
    device.answer_reads(StatusCode::BadOutOfService, is_attribute(AttributeId::UserWriteMask));
    let request = api::DescribeRequest {
        device: Some(device.device()),
        commands: vec![command("SERVICE_CODE=02 NODEID=ns=1;s=Valve ATTRIBUTE=DisplayName")],
    };
    let described = service.rpc().describe(request).await.unwrap().into_inner();
    assert_eq!(described.nodes[0].status.as_ref().unwrap().name, "BadOutOfService");
}
