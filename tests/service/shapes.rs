//! Where a declaration says too little or is wrong, the present value tells the shape and the type.

use crate::prelude::*;

fn variants(elements: impl IntoIterator<Item = Variant>) -> Variant {
    let values = elements.into_iter().map(|element| Variant::Variant(element.into())).collect();
    let value_type = ua::VariantScalarTypeId::Variant;
    Variant::Array(ua::Array { value_type, values, dimensions: None }.into())
}

fn texts<const N: usize>(words: [&str; N]) -> api::Value {
    array(words.map(text))
}

#[tokio::test]
async fn a_wrongly_declared_rank_gives_way_to_the_shape_of_the_present_value() {
    let (service, device) = plant().await;
    let pair = [(EddDataType::Integer, 1); 2];
    let element = "NODEID=ns=1;s=Odd INDEXRANGE=1";
    let list = || Variant::from(vec![1, 2]);
    let cases = [
        (0, 1.into(), write("Odd", int(5)), Variant::from(5)),
        (1, 1.into(), with_request(write("Odd", int(0)), &pair[..1], &[5]), 5.into()),
        (-1, list(), write("Odd", array([int(3), int(4)])), vec![3, 4].into()),
        (-1, list(), with_request(write("Odd", int(0)), &pair, &[3, 4]), vec![3, 4].into()),
        (-1, list(), write(element, int(7)), vec![1, 7].into()),
        (2, list(), write("Odd", array([int(3), int(4)])), vec![3, 4].into()),
    ];
    for (rank, present, command, stored) in cases {
        device.declare("Odd", DataTypeId::Int32, rank, present);
        service.connect(&device.url(), "", "").await.unwrap();
        service.transfer(&device, command).await.good();
        assert_eq!(device.value("Odd"), stored);
    }
}

#[tokio::test]
async fn a_shape_that_neither_the_declaration_nor_the_present_value_has_is_refused() {
    let (service, device) = plant().await;
    device.add("List", vec![1, 2]);
    device.declare("Unset", DataTypeId::Int32, 1, Variant::Empty);
    for command in [write("List", int(1)), write("Unset", int(1)), write("Valve", array([int(1)]))]
    {
        service.transfer(&device, command).await.unsent("BadTypeMismatch", "array");
    }
}

#[tokio::test]
async fn elements_that_are_variants_keep_their_types() {
    let (service, device) = plant().await;
    let doubles = || variants([0.5.into(), 0.25.into()]);
    let mixed = || variants([0_i16.into(), "a".into(), false.into()]);
    let cases = [
        (
            doubles(),
            write("Any", texts(["1.5", "2", "3"])),
            variants([1.5, 2.0, 3.0].map(Variant::from)),
        ),
        (doubles(), write("Any", array([int(1), int(2)])), variants([1.0.into(), 2.0.into()])),
        (
            mixed(),
            write("Any", texts(["1", "2", "true"])),
            variants([1_i16.into(), "2".into(), true.into()]),
        ),
        (mixed(), write("NODEID=ns=1;s=Any INDEXRANGE=2", text("true")), variants([true.into()])),
        (doubles(), write("Any", array([typed(text("a"), "String")])), variants(["a".into()])),
    ];
    device.declare("Any", DataTypeId::BaseDataType, 1, Variant::Empty);
    for (present, command, sent) in cases {
        device.state().space.set(own("Any"), present);
        service.transfer(&device, command).await.good();
        assert_eq!(device.ledger().pop().unwrap().values, [sent]);
    }
    device.state().space.set(own("Any"), doubles());
    service
        .transfer(&device, write("Any", texts(["1.5", "x"])))
        .await
        .unsent("BadTypeMismatch", "element 1");
    device.state().space.set(own("Any"), mixed());
    service
        .transfer(&device, write("Any", texts(["1", "2"])))
        .await
        .unsent("BadTypeMismatch", "data_type");
}

#[tokio::test]
async fn a_variable_that_was_never_set_takes_a_value_whose_type_is_plain() {
    let (service, device) = plant().await;
    for value in [double(2.5), text("word")] {
        device.declare("Any", DataTypeId::BaseDataType, -1, Variant::Empty);
        device.state().space.set(own("Any"), Variant::Empty).value.status =
            Some(StatusCode::BadWaitingForInitialData);
        service.transfer(&device, write("Any", value)).await.good();
    }
}

#[tokio::test]
async fn a_null_list_of_arguments_is_like_none() {
    let null = || Variant::from(ua::ExtensionObject::null());
    for list in [Variant::Empty, null(), vec![ua::ExtensionObject::null()].into()] {
        let (service, device) = plant().await;
        let one: &[_] = &[DataTypeId::Int32];
        device.state().space.method(&objects(), own("Go"), [one, one], |given| Ok(given.to_vec()));
        for name in ["InputArguments", "OutputArguments"] {
            device.state().space.set(own(&format!("s=Go/{name}")), list.clone());
        }
        service.transfer(&device, call("Go", [])).await.good();
        let result = service.transfer(&device, call("Go", [typed(int(1), "Int32")])).await;
        assert_eq!(result.good().outputs, [typed(int(1), "Int32")]);
    }
}

#[tokio::test]
async fn a_list_is_not_joined_into_one_value_where_the_node_holds_a_list() {
    let (service, device) = plant().await;
    let bytes = |byte| ua::ByteString::from(vec![byte]);
    device.declare("Blobs", DataTypeId::ByteString, -1, vec![bytes(0), bytes(0)].into());
    service.transfer(&device, write("Blobs", texts(["0x61", "0x62"]))).await.good();
    assert_eq!(device.value("Blobs"), vec![bytes(0x61), bytes(0x62)].into());

    device.declare("Names", DataTypeId::String, -1, vec!["a".to_owned()].into());
    let written =
        cli(&["write", &device.url(), "ns=1;s=Names", "[x, y]", "--type", "String"]).await;
    assert_eq!(written.0, 0, "{written:?}");
    assert_eq!(device.value("Names"), vec!["x".to_owned(), "y".to_owned()].into());
}

#[tokio::test]
async fn naming_the_type_variant_leaves_the_elements_their_present_types() {
    let (service, device) = plant().await;
    device.declare("Any", DataTypeId::BaseDataType, 1, variants([0.5_f32.into()]));
    for value in [texts(["1.5"]), array([double(1.5)])] {
        service.transfer(&device, write("Any", typed(value, "Variant"))).await.good();
        assert_eq!(device.value("Any"), variants([1.5_f32.into()]));
    }
}
