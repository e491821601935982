//! Types, attributes and index ranges, in both directions.

use ua::{ExtensionObject, VariantScalarTypeId as Builtin};

use crate::prelude::*;

pub fn matrix(rows: u32, columns: u32) -> Variant {
    let values: Vec<Variant> = (0..rows * columns).map(|n| Variant::Int16(n as i16)).collect();
    ua::Array::new_multi(Builtin::Int16, values, vec![rows, columns]).unwrap().into()
}

fn samples() -> Vec<Variant> {
    let unit = ua::EUInformation {
        namespace_uri: "urn:u".into(),
        unit_id: 7,
        display_name: ua::LocalizedText::new("de", "m³"),
        description: "cubic".into(),
    };
    let diagnosis = ua::DiagnosticInfo {
        symbolic_id: Some(3),
        additional_info: Some("why".into()),
        ..ua::DiagnosticInfo::null()
    };
    vec![
        true.into(),
        i8::MIN.into(),
        u8::MAX.into(),
        i16::MIN.into(),
        u16::MAX.into(),
        i32::MIN.into(),
        u32::MAX.into(),
        i64::MIN.into(),
        u64::MAX.into(),
        f32::MIN_POSITIVE.into(),
        f64::INFINITY.into(),
        "液位 \"a\"".into(),
        ua::DateTime::ymd_hms_nano(2024, 2, 29, 12, 30, 45, 123_456_700).into(),
        ua::Guid::from_bytes([7; 16]).into(),
        ua::ByteString::from(vec![0, 255]).into(),
        Variant::XmlElement("<a/>".into()),
        NodeId::new(2, "x;y").into(),
        ua::ExpandedNodeId {
            node_id: NodeId::new(0, 5),
            namespace_uri: "urn:far".into(),
            server_index: 2,
        }
        .into(),
        StatusCode::BadOutOfRange.into(),
        ua::QualifiedName::new(1, "a:b").into(),
        ua::LocalizedText::new("de", "Füllstand").into(),
        ExtensionObject::new(unit).into(),
        ExtensionObject::new(ua::Range { low: -1.5, high: 9.0 }).into(),
        Variant::DataValue(Box::new(ua::DataValue {
            status: Some(StatusCode::Uncertain),
            ..ua::DataValue::value_only(2.5_f32)
        })),
        Variant::DiagnosticInfo(Box::new(diagnosis)),
    ]
}

#[tokio::test]
async fn every_built_in_type_is_written_back_as_it_was_read() {
    let (service, device) = plant().await;
    let arrays = samples().into_iter().map(|one| {
        ua::Array::new(one.scalar_type_id().unwrap(), vec![one.clone(), one]).unwrap().into()
    });
    let mixed = [1.into(), "a".into()].map(|inner| Variant::Variant(Box::new(inner)));
    let mixed = ua::Array { value_type: Builtin::Variant, values: mixed.into(), dimensions: None };
    let others = [
        matrix(2, 3),
        ua::Array::new_multi(Builtin::Int32, vec![], vec![]).unwrap().into(),
        mixed.into(),
    ];
    for (at, original) in samples().into_iter().chain(arrays).chain(others).enumerate() {
        let name = format!("V{at}");
        device.add(&name, original.clone());
        let mut value = service.transfer(&device, read(&name)).await.good().value.clone().unwrap();
        assert_eq!(value.data_type, original.scalar_type_id().unwrap().to_string());
        // With the type named, and then with it looked up.
        for _ in 0..2 {
            service.transfer(&device, write(&name, value.clone())).await.good();
            assert_eq!(
                device.state().ledger.pop().unwrap().values,
                std::slice::from_ref(&original)
            );
            value.data_type.clear();
        }
    }
}

#[tokio::test]
async fn a_write_converts_to_the_type_of_the_node() {
    let (service, device) = plant().await;
    let span = value(Kind::DurationValue(prost_types::Duration { seconds: 1, nanos: 500_000_000 }));
    let cases: [(Variant, api::Value, Variant); 7] = [
        (0_f32.into(), text(" 2.5 "), 2.5_f32.into()),
        (0_f32.into(), double(0.1), 0.1_f32.into()),
        (0_u8.into(), double(200.0), 200_u8.into()),
        (0_i16.into(), text("0x10"), 16_i16.into()),
        (false.into(), int(1), true.into()),
        (0_f64.into(), span, 1500_f64.into()),
        (0_u64.into(), text("18446744073709551615"), u64::MAX.into()),
    ];
    for (at, (present, sent, stored)) in cases.into_iter().enumerate() {
        let name = format!("V{at}");
        device.add(&name, present);
        if at == 5 {
            device.state().space.nodes.get_mut(&own(&name)).unwrap().data_type =
                DataTypeId::Duration.into();
        }
        service.transfer(&device, write(&name, sent)).await.good();
        assert_eq!(device.value(&name), stored);
    }
}

#[tokio::test]
async fn a_value_that_does_not_fit_is_not_sent() {
    let (service, device) = plant().await;
    device.add("Short", 0_i16);
    let cases = [
        (int(70_000), "BadOutOfRange", "-32768 to 32767"),
        (double(1.5), "BadTypeMismatch", "whole number"),
        (text("2,5"), "BadTypeMismatch", "whole number"),
        (double(f64::NAN), "BadTypeMismatch", "whole number"),
        (array([int(1)]), "BadTypeMismatch", "not an array"),
        (api::Value::default(), "BadTypeMismatch", "null"),
        (typed(int(1), "Real"), "BadTypeMismatch", "no built-in type"),
    ];
    for (value, status, words) in cases {
        service.transfer(&device, write("Short", value)).await.unsent(status, words);
    }
    assert_eq!(device.count("Write"), 0);
}

#[tokio::test]
async fn a_malformed_command_says_where_and_reaches_no_device() {
    let (service, device) = plant().await;
    let cases = [
        (write("NODEID=ns=1;s=Valve ATRIBUTE=4", int(1)), "BadSyntaxError", "column 37"),
        (command("SERVICE_CODE=04 NODEID=i=1"), "BadServiceUnsupported", "01 (Read)"),
        (read("NODEID=Valve"), "BadNodeIdInvalid", "ns=2;s=Level"),
        (read("NODEID=i=1 ATTRIBUTE=28"), "BadAttributeIdInvalid", "1 to 27"),
        (read("NODEID=i=1 INDEXRANGE=5:2"), "BadIndexRangeInvalid", "low below high"),
        (command("SERVICE_CODE=02 NODEID=i=1"), "BadArgumentsMissing", "needs a value"),
        (
            api::Command { value: Some(int(1)), ..read("Valve") },
            "BadInvalidArgument",
            "SERVICE_CODE 02",
        ),
        (
            api::Command { request_data: vec![1], ..write("Valve", int(1)) },
            "BadInvalidArgument",
            "exclude",
        ),
        (command(""), "BadSyntaxError", "SERVICE_CODE is missing"),
    ];
    for (command, status, words) in cases {
        service.transfer(&device, command).await.unsent(status, words);
    }
    assert_eq!(device.state().accepted, 0);
}

#[tokio::test]
async fn an_unknown_node_has_the_response_code_of_table_5() {
    let (service, device) = plant().await;
    let result = service.transfer(&device, read("Nothing")).await;
    assert_eq!(
        (result.response_code, result.status.as_ref().unwrap().code),
        (0x4034_0000, 0x8034_0000)
    );
    assert_eq!(
        (result.outcome(), &result.value),
        (("BadNodeIdUnknown", Delivery::Answered), &None)
    );
    service
        .transfer(&device, write("Nothing", int(1)))
        .await
        .unsent("BadNodeIdUnknown", "check NODEID");
    service
        .transfer(&device, read("NODEID=nsu=urn:none;i=1"))
        .await
        .unsent("BadNodeIdUnknown", "urn:test:own");
}

#[tokio::test]
async fn every_attribute_is_written_in_its_own_type_and_read_back() {
    let (service, device) = plant().await;
    let permission = array([structure([("RoleId", text("i=15644")), ("Permissions", int(3))])]);
    let mut definition = structure([("Fields", array([]))]);
    if let Some(Kind::StructureValue(definition)) = &mut definition.kind {
        definition.type_name = "EnumDefinition".into();
    }
    let groups: [(&[u32], api::Value, &str); 12] = [
        (&[1, 14], text("i=11"), "NodeId"),
        (&[2, 15], int(2), "Int32"),
        (&[3], text("1:Name"), "QualifiedName"),
        (&[4, 5, 10], text("Name"), "LocalizedText"),
        (&[6, 7, 27], int(1), "UInt32"),
        (&[8, 9, 11, 20, 21, 22], int(1), "Boolean"),
        (&[12, 17, 18], int(3), "Byte"),
        (&[16], array([int(4)]), "UInt32"),
        (&[19], int(250), "Double"),
        (&[23], definition, "ExtensionObject"),
        (&[24, 25], permission, "ExtensionObject"),
        (&[26], int(1), "UInt16"),
    ];
    for (ids, value, data_type) in groups {
        for id in ids {
            let place = format!("NODEID=ns=1;s=Valve ATTRIBUTE={id}");
            service.transfer(&device, write(&place, value.clone())).await.good();
            let read = service.transfer(&device, read(&place)).await;
            assert_eq!(read.good().value.as_ref().unwrap().data_type, data_type, "attribute {id}");
        }
    }
    assert_eq!((device.ledger().len(), device.value("Valve")), (26, 0.into()));
}

#[tokio::test]
async fn an_index_range_reads_and_writes_only_its_elements() {
    let (service, device) = plant().await;
    device.add("Curve", vec![0_i16, 1, 2, 3, 4]);
    let part = |range: &str| format!("NODEID=ns=1;s=Curve INDEXRANGE={range}");
    assert_eq!(
        service.transfer(&device, read(&part("1:2"))).await.kind(),
        array([int(1), int(2)]).kind.unwrap()
    );
    service.transfer(&device, write(&part("4"), int(40))).await.good();
    service.transfer(&device, write(&part("0:1"), array([int(7), text("8")]))).await.good();
    service
        .transfer(&device, write(&part("0:2"), array([int(9)])))
        .await
        .unsent("BadIndexRangeInvalid", "covers 3");
    service.transfer(&device, write("Curve", int(9))).await.unsent("BadTypeMismatch", "INDEXRANGE");
    assert_eq!(device.value("Curve"), vec![7_i16, 8, 2, 3, 40].into());
    assert_eq!(
        service.transfer(&device, read(&part("9"))).await.outcome().0,
        "BadIndexRangeNoData"
    );
}

#[tokio::test]
async fn a_device_that_ignores_ranges_is_sliced_here_and_never_overwritten() {
    let (service, device) = plant().await;
    device.state().ignores_ranges = true;
    device.add("Grid", matrix(3, 4));
    let Kind::ArrayValue(part) =
        service.transfer(&device, read("NODEID=ns=1;s=Grid INDEXRANGE=1:2,2:9")).await.kind()
    else {
        panic!()
    };
    assert_eq!((part.elements, part.dimensions), ([6, 7, 10, 11].map(int).into(), vec![2, 2]));
    let refused =
        service.transfer(&device, write("NODEID=ns=1;s=Grid INDEXRANGE=0,0", int(5))).await;
    refused.unsent("BadWriteNotSupported", "would replace the whole value");
    assert_eq!(device.value("Grid"), matrix(3, 4));
}

#[tokio::test]
async fn a_flat_array_takes_the_shape_of_the_matrix_that_it_replaces() {
    let (service, device) = plant().await;
    device.add("Grid", matrix(2, 3));
    service.transfer(&device, write("Grid", array((0..6).map(int)))).await.good();
    assert_eq!(device.ledger()[0].values, [matrix(2, 3)]);
    service
        .transfer(&device, write("Grid", array((0..5).map(int))))
        .await
        .unsent("BadTypeMismatch", "2 dimensions");
}
