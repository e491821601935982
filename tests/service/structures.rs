//! Vendors' structures. The expected bytes are worked out from OPC UA Part 6, 5.2 by hand.

use ua::StructureType;

use crate::prelude::*;

/// The mask, Mode, two Points, the union's second field, and no Note.
const RECIPE: &[u8] = &[0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0xFF, 0xFF, 2, 0, 0, 0, 1];

async fn with_recipe() -> (Service, Device) {
    let (service, device) = plant().await;
    device.state().space.subtype(DataTypeId::Enumeration, own("Mode"), NodeClass::DataType);
    device.define("Point", StructureType::Structure, &[("X", DataTypeId::Int16.into(), -1, false)]);
    device.define(
        "Limit",
        StructureType::Union,
        &[
            ("High", DataTypeId::Float.into(), -1, false),
            ("Off", DataTypeId::Boolean.into(), -1, false),
        ],
    );
    let fields = [
        ("Mode", own("Mode"), -1, false),
        ("Points", own("Point"), 1, false),
        ("Limit", own("Limit"), -1, false),
        ("Note", DataTypeId::String.into(), -1, true),
    ];
    device.define("Recipe", StructureType::StructureWithOptionalFields, &fields);
    device.state().space.set(own("R"), encoded("Recipe", RECIPE)).data_type = own("Recipe");
    (service, device)
}

fn fields_of(value: &api::Value) -> Vec<(&str, &api::Value)> {
    let Some(Kind::StructureValue(structure)) = &value.kind else { panic!("{value:?}") };
    structure
        .fields
        .iter()
        .map(|field| (field.name.as_str(), field.value.as_ref().unwrap()))
        .collect()
}

#[tokio::test]
async fn a_described_structure_has_named_fields_and_is_written_back_to_the_same_bytes() {
    let (service, device) = with_recipe().await;
    let recipe = service.transfer(&device, read("R")).await.good().value.clone().unwrap();
    let fields = fields_of(&recipe);
    assert_eq!((fields.len(), fields[0]), (3, ("Mode", &typed(int(1), "Int32"))));
    let Some(Kind::ArrayValue(points)) = &fields[1].1.kind else { panic!() };
    assert_eq!(fields_of(&points.elements[1]), [("X", &typed(int(-1), "Int16"))]);
    assert_eq!(fields_of(fields[2].1), [("Off", &typed(value(Kind::BoolValue(true)), "Boolean"))]);
    service.transfer(&device, write("R", recipe)).await.good();

    let by_hand = structure([
        ("Note", text("a")),
        ("Limit", structure([])),
        ("Points", array([])),
        ("Mode", int(2)),
    ]);
    service.transfer(&device, write("R", by_hand)).await.good();
    let second = [1, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, b'a'];
    assert_eq!(
        device.ledger().into_iter().flat_map(|entry| entry.values).collect::<Vec<_>>(),
        [encoded("Recipe", RECIPE), encoded("Recipe", &second)]
    );
}

#[tokio::test]
async fn a_wrong_or_missing_field_is_refused_by_name() {
    let (service, device) = with_recipe().await;
    let with = |name, value| {
        let others = [("Mode", int(0)), ("Points", array([])), ("Limit", structure([]))];
        structure(others.into_iter().filter(|(other, _)| *other != name).chain([(name, value)]))
    };
    let cases = [
        (structure([("Mode", int(0))]), "BadTypeMismatch", "Recipe needs the field Points"),
        (
            with("Colour", int(0)),
            "BadTypeMismatch",
            "no field \"Colour\"; it has Mode, Points, Limit, Note",
        ),
        (
            with("Points", array([structure([("X", int(70_000))])])),
            "BadOutOfRange",
            "field Points: element 0: field X",
        ),
        (
            with("Limit", structure([("High", int(1)), ("Off", int(1))])),
            "BadTypeMismatch",
            "Limit is a union",
        ),
        (int(1), "BadTypeMismatch", "a structure Recipe"),
    ];
    for (value, status, words) in cases {
        service.transfer(&device, write("R", value)).await.unsent(status, words);
    }
    assert_eq!(device.count("Write"), 0);
}

#[tokio::test]
async fn a_structure_with_no_definition_or_one_that_does_not_fit_it_keeps_its_bytes() {
    let (service, device) = with_recipe().await;
    device.state().space.subtype(DataTypeId::Structure, own("Secret"), NodeClass::DataType);
    for (name, body) in
        [("Secret", &[1, 2, 3][..]), ("Point", &[1, 2, 3]), ("Recipe", &RECIPE[..9])]
    {
        let node = format!("{name}Value");
        device.state().space.set(own(&node), encoded(name, body)).data_type = own(name);
        let opaque = service.transfer(&device, read(&node)).await.good().value.clone().unwrap();
        let Some(Kind::StructureValue(structure)) = &opaque.kind else { panic!() };
        assert_eq!(
            (&structure.encoding_id, &structure.body[..], structure.fields.len()),
            (&format!("ns=1;s={name}.Binary"), body, 0)
        );
        service.transfer(&device, write(&node, opaque)).await.good();
        assert_eq!(device.ledger().pop().unwrap().values, [encoded(name, body)]);
    }
}

#[tokio::test]
async fn a_structure_that_contains_itself_is_refused_by_the_limit_on_nesting() {
    let (service, device) = plant().await;
    device.define("Loop", StructureType::Structure, &[("Again", own("Loop"), -1, false)]);
    device.state().space.set(own("L"), encoded("Loop", &[0])).data_type = own("Loop");
    assert!(service.transfer(&device, read("L")).await.message().contains("value_nesting"));
}
