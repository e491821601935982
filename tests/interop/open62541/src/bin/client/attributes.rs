//! Read, Write and Call (OPC UA Part 4, 5.11 and 5.12).

use anyhow::{Context, Result, ensure};
use open62541::{DataType, ua};

use crate::support::*;

pub const SCENARIOS: &[Scenario] = &[
    ("every type is written, read and echoed", every_type),
    ("a value of another type is refused", wrong_types),
    ("a status and a source timestamp are kept", status_and_time),
    ("only the timestamps asked for are returned", timestamps),
    ("an empty request has nothing to do", nothing_to_do),
    ("a call checks its arguments", calls),
    ("structures and their definitions are decoded", structures),
];

fn every_type(bench: &Bench) -> Result<()> {
    use ua::Variant as V;
    let client = unsecured(bench.simulator)?;
    let guid = ua::Guid::new(1, 2, 3, [4, 5, 6, 7, 8, 9, 10, 11]);
    let far = ua::ExpandedNodeId::new(ua::NodeId::ns0(7), ua::String::new("urn:far")?, 2);
    let time = ua::DateTime::try_from_unix_timestamp_nanos(1_700_000_000_123_456_700)?;
    let values = [
        ("Boolean", boolean(true)),
        ("SByte", V::scalar(ua::SByte::new(i8::MIN))),
        ("Byte", V::scalar(ua::Byte::new(u8::MAX))),
        ("Int16", V::scalar(ua::Int16::new(i16::MIN))),
        ("UInt16", word(u16::MAX)),
        ("Int32", int(i32::MIN)),
        ("UInt32", V::scalar(ua::UInt32::new(u32::MAX))),
        ("Int64", V::scalar(ua::Int64::new(i64::MIN))),
        ("UInt64", V::scalar(ua::UInt64::new(u64::MAX))),
        ("Float", V::scalar(ua::Float::new(f32::MIN_POSITIVE))),
        ("Double", double(f64::NEG_INFINITY)),
        ("String", text("水 🌊")?),
        ("String", text("")?),
        ("String", V::scalar(ua::String::null())),
        ("DateTime", V::scalar(time)),
        ("Guid", V::scalar(guid.clone())),
        ("ByteString", bytes(&[0, 255])),
        ("ByteString", V::scalar(ua::ByteString::null())),
        ("NodeId", V::scalar(ua::NodeId::guid(9, guid))),
        ("NodeId", V::scalar(ua::NodeId::byte_string(300, &[0, 1]))),
        ("ExpandedNodeId", V::scalar(far)),
        ("StatusCode", V::scalar(ua::StatusCode::BADINTERNALERROR)),
        ("QualifiedName", V::scalar(ua::QualifiedName::new(2, "a:b"))),
        ("LocalizedText", V::scalar(ua::LocalizedText::new("de-CH", "Grüezi")?)),
        ("Number", double(1.5)),
        ("Duration", double(2.5)),
        ("Numbers", V::array(ua::Array::<ua::Int32>::from_slice(&[]))),
        ("Texts", V::array(ua::Array::from_slice(&[ua::String::new("a")?, ua::String::null()]))),
        ("XmlElement", read(&client, &node("XmlElement"))?),
        ("Matrix", read(&client, &node("Matrix"))?),
        ("Range", read(&client, &node("Range"))?),
    ];
    for (name, value) in values {
        write(&client, name, value.clone()).context(name)?;
        echo(&client, &value).context(name)?;
        same(read(&client, &node(name))?, value).context(name)?;
    }
    Ok(())
}

fn wrong_types(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    for (name, value) in [("Double", int(1)), ("Number", text("1")?), ("Numbers", int(1))] {
        refused(write(&client, name, value), "BadTypeMismatch").context(name)?;
    }
    refused(write(&client, "Clock", ua::Variant::scalar(ua::Int64::new(1))), "BadNotWritable")?;
    refused(write(&client, "Absent", int(1)), "BadNodeIdUnknown")
}

fn status_and_time(bench: &Bench) -> Result<()> {
    let (client, id) = (unsecured(bench.simulator)?, node("Doubles.0"));
    let time = ua::DateTime::try_from_unix_timestamp_nanos(1_600_000_000_000_000_100)?;
    let value = ua::DataValue::new(double(3.0)).with_source_timestamp(&time);
    wait(client.write_value(&id, &value.with_status(&ua::StatusCode::UNCERTAININITIALVALUE)))?;
    let found = wait(client.read_value(&id))?;
    same(found.status(), Some(ua::StatusCode::UNCERTAININITIALVALUE))?;
    same((found.value(), found.source_timestamp()), (Some(&double(3.0)), Some(&time)))
}

fn timestamps(bench: &Bench) -> Result<()> {
    use ua::TimestampsToReturn as T;
    let client = unsecured(bench.simulator)?;
    let targets = [ua::AttributeId::VALUE, ua::AttributeId::BROWSENAME]
        .map(|it| ua::ReadValueId::init().with_node_id(&node("Clock")).with_attribute_id(&it));
    for (asked, source, server) in [
        (T::SOURCE, true, false),
        (T::SERVER, false, true),
        (T::BOTH, true, true),
        (T::NEITHER, false, false),
    ] {
        let request =
            ua::ReadRequest::init().with_timestamps_to_return(&asked).with_nodes_to_read(&targets);
        let results = wait(client.service_request(request))?.results().context("no results")?;
        let has =
            |it: &ua::DataValue| (it.source_timestamp().is_some(), it.server_timestamp().is_some());
        same(Vec::from_iter(results.iter().map(has)), vec![(source, server), (false, server)])?;
    }
    Ok(())
}

fn nothing_to_do(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    refused(wait(client.service_request(ua::ReadRequest::init())), "BadNothingToDo")?;
    refused(wait(client.service_request(ua::WriteRequest::init())), "BadNothingToDo")?;
    refused(wait(client.service_request(ua::CallRequest::init())), "BadNothingToDo")?;
    refused(wait(client.service_request(ua::BrowseRequest::init())), "BadNothingToDo")?;
    refused(wait(client.service_request(ua::BrowseNextRequest::init())), "BadNothingToDo")
}

fn calls(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    same(call(&client, "Add", &[int(2), int(3)])?, vec![int(5)])?;
    refused(call(&client, "Add", &[int(2)]), "BadArgumentsMissing")?;
    refused(call(&client, "Add", &[int(1), int(2), int(3)]), "BadTooManyArguments")?;
    refused(call(&client, "Add", &[int(1), double(2.0)]), "BadInvalidArgument")?;
    refused(call(&client, "Absent", &[]), "BadMethodInvalid")
}

fn structures(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.server)?;
    let status: ua::ServerStatusDataType =
        read(&client, &ua::NodeId::ns0(2256))?.into_scalar().context("no ServerStatus")?;
    ensure!(!status.build_info().product_name().is_empty(), "it has no name");
    ensure!(status.start_time() <= status.current_time(), "it has yet to start");

    let (info, attribute) = (ua::NodeId::numeric(3, 2050), [ua::AttributeId::DATATYPEDEFINITION]);
    let value = wait(client.read_attributes(&info, &attribute))?.pop();
    let definition: ua::StructureDefinition =
        value.and_then(|it| it.into_value()?.into_scalar()).context("no definition")?;
    same(definition.default_encoding_id(), &ua::NodeId::numeric(3, 2213))?;
    let fields = definition.fields().context("no fields")?;
    let fields = fields.iter().map(|it| format!("{} {}", it.name(), it.data_type()));
    same(Vec::from_iter(fields).join(", ").as_str(), "EddDataType ns=3;i=2048, Size i=7")
}
