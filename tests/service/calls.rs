//! Method calls.

use crate::prelude::*;

/// `Scale(Int16, Float)` returns their product as a Double, and a text.
async fn with_scale() -> (Service, Device) {
    let (service, device) = plant().await;
    let signature: [&[_]; 2] =
        [&[DataTypeId::Int16, DataTypeId::Float], &[DataTypeId::Double, DataTypeId::String]];
    device.state().space.method(
        &own("LT-101"),
        own("Scale"),
        signature,
        |arguments| match arguments {
            [Variant::Int16(a), Variant::Float(b)] => {
                Ok(vec![(f64::from(*a) * f64::from(*b)).into(), "done".into()])
            }
            _ => Err(StatusCode::BadTypeMismatch),
        },
    );
    (service, device)
}

#[tokio::test]
async fn arguments_are_converted_and_outputs_returned() {
    let (service, device) = with_scale().await;
    for place in ["Scale", "NODEPATH=/1:Scale"] {
        let result = service.transfer(&device, call(place, [text("3"), double(0.5)])).await;
        assert_eq!(
            result.good().outputs,
            [typed(double(1.5), "Double"), typed(text("done"), "String")]
        );
    }
    assert!(device.ledger().iter().all(|entry| entry.object == Some(own("LT-101"))));
}

#[tokio::test]
async fn wrong_arguments_are_refused_by_name_and_not_sent() {
    let (service, device) = with_scale().await;
    let cases = [
        (call("Scale", [int(1)]), "BadArgumentsMissing", "takes Int16, Float"),
        (call("Scale", [int(1), int(2), int(3)]), "BadTooManyArguments", "3 arguments"),
        (call("Scale", [int(70_000), int(2)]), "BadOutOfRange", "argument 1 (Int16)"),
        (call("LT-101/Zero", [int(1)]), "BadTooManyArguments", "takes nothing"),
        (call("Valve", []), "BadMethodInvalid", "not a method"),
        (call("Nothing", []), "BadNodeIdUnknown", "no such node"),
    ];
    for (command, status, words) in cases {
        service.transfer(&device, command).await.unsent(status, words);
    }
    assert_eq!(device.count("Call"), 0);
}

#[tokio::test]
async fn a_shared_method_is_called_on_the_object_in_the_path() {
    let (service, device) = with_scale().await;
    device.state().space.transmitter("FT-201");
    device.state().space.refer(&own("FT-201"), ReferenceTypeId::HasComponent, &own("Scale"));
    service
        .transfer(&device, call("Scale", [int(1), int(1)]))
        .await
        .unsent("BadMethodInvalid", "NODEPATH");
    for tag in ["FT-201", "LT-101"] {
        service
            .transfer(
                &device,
                call(&format!("NODEID=ns=2;i=5001 NODEPATH=/1:{tag}/1:Scale"), [int(1), int(1)]),
            )
            .await
            .good();
        assert_eq!(device.ledger().pop().unwrap().object, Some(own(tag)));
    }
}

#[tokio::test]
async fn edd_bytes_carry_arguments_and_outputs() {
    let (service, device) = with_scale().await;
    let request = with_request(
        call("Scale", []),
        &[(EddDataType::Integer, 1), (EddDataType::Float, 4)],
        &[0xFE, 0x3F, 0x80, 0, 0],
    );
    let result = service
        .transfer(&device, with_reply(request, &[(EddDataType::Float, 4), (EddDataType::Ascii, 5)]))
        .await;
    assert_eq!(result.good().response_data, b"\xC0\0\0\0done\0");
}

#[tokio::test]
async fn a_reply_that_cannot_fit_stops_the_call_and_one_that_does_not_keeps_its_status() {
    let (service, device) = with_scale().await;
    let scale = || call("Scale", [int(1), int(1)]);
    let refused = service
        .transfer(&device, with_reply(scale(), &[(EddDataType::Float, 4), (EddDataType::Date, 3)]))
        .await;
    refused.unsent("BadTypeMismatch", "REPLY item 2");
    assert_eq!(device.ledger(), []);
    let result = service
        .transfer(&device, with_reply(scale(), &[(EddDataType::Float, 4), (EddDataType::Ascii, 2)]))
        .await;
    assert_eq!((result.good().response_data.len(), result.outputs.len()), (0, 2));
    assert!(result.warnings[0].contains("the method ran"), "{:?}", result.warnings);
}
