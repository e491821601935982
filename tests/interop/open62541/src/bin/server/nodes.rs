//! The nodes of `devices/bench.js`.

use anyhow::Result;
use open62541::{
    Attributes, DataType, MethodCallback, MethodCallbackContext, MethodCallbackError,
    MethodCallbackResult, MethodNode, ObjectNode, Server, VariableNode, ua,
};
use open62541_sys as sys;

const SCALAR: i32 = -1;

fn own(name: &str) -> ua::NodeId {
    ua::NodeId::string(1, name)
}

fn declare(server: &Server, name: &str, data_type: &ua::NodeId, rank: i32) -> Result<ua::NodeId> {
    let access = ua::AccessLevelType::NONE.with_current_read(true).with_current_write(true);
    let attributes = ua::VariableAttributes::default()
        .with_display_name(&ua::LocalizedText::new("", name)?)
        .with_data_type(data_type)
        .with_value_rank(rank)
        // A length of 0 is any length.
        .with_array_dimensions(&vec![0; usize::try_from(rank).unwrap_or(0)])
        .with_access_level(&access);
    Ok(server.add_variable_node(VariableNode {
        requested_new_node_id: Some(own(name)),
        parent_node_id: ua::NodeId::ns0(sys::UA_NS0ID_OBJECTSFOLDER),
        reference_type_id: ua::NodeId::ns0(sys::UA_NS0ID_ORGANIZES),
        browse_name: ua::QualifiedName::new(1, name),
        type_definition: ua::NodeId::ns0(sys::UA_NS0ID_BASEDATAVARIABLETYPE),
        attributes,
    })?)
}

fn add(server: &Server, name: &str, data_type: u32, rank: i32, value: ua::Variant) -> Result<()> {
    let node = declare(server, name, &ua::NodeId::ns0(data_type), rank)?;
    Ok(server.write_value(&node, &value)?)
}

/// A scalar, and an array of two whose name ends in `s`.
fn add_both<T: DataType>(server: &Server, name: &str, data_type: u32, value: T) -> Result<()> {
    let array = ua::Variant::array(ua::Array::from_slice(&[value.clone(), value.clone()]));
    add(server, name, data_type, SCALAR, ua::Variant::scalar(value))?;
    add(server, &format!("{name}s"), data_type, 1, array)
}

pub fn add_variables(server: &Server) -> Result<()> {
    add_built_in_types(server)?;
    let text = |text: &str| ua::String::new(text).map(ua::Variant::scalar);
    let curve = ua::Array::from_slice(&(0..5000).map(ua::Int16::new).collect::<Vec<_>>());
    add(server, "Curve", sys::UA_NS0ID_INT16, 1, ua::Variant::array(curve))?;
    for number in 0..std::env::var("POINTS").map_or(Ok(0), |count| count.parse::<u32>())? {
        let name = format!("N{number}");
        add(server, &name, sys::UA_NS0ID_STRING, SCALAR, text(&name)?)?;
        let (name, zero) = (format!("Test.Doubles.{number}"), ua::Double::new(0.0));
        add(server, &name, sys::UA_NS0ID_DOUBLE, SCALAR, ua::Variant::scalar(zero))?;
    }
    add(server, "Text", sys::UA_NS0ID_STRING, SCALAR, text("")?)?;
    let (duration, number) = (ua::Double::new(1500.0), ua::UInt16::new(7));
    add(server, "Duration", sys::UA_NS0ID_DURATION, SCALAR, ua::Variant::scalar(duration))?;
    add(server, "Number", sys::UA_NS0ID_NUMBER, SCALAR, ua::Variant::scalar(number))?;

    // The crate's safe API cannot make these values, so `devices/open62541.py` writes them.
    for (name, data_type, rank) in [
        ("XmlElement", sys::UA_NS0ID_XMLELEMENT, SCALAR),
        ("XmlElements", sys::UA_NS0ID_XMLELEMENT, 1),
        ("Grid", sys::UA_NS0ID_INT16, 2),
        ("Range", sys::UA_NS0ID_RANGE, SCALAR),
        ("Unit", sys::UA_NS0ID_EUINFORMATION, SCALAR),
    ] {
        declare(server, name, &ua::NodeId::ns0(data_type), rank)?;
    }
    Ok(())
}

fn add_built_in_types(server: &Server) -> Result<()> {
    add_both(server, "Boolean", sys::UA_NS0ID_BOOLEAN, ua::Boolean::new(true))?;
    add_both(server, "SByte", sys::UA_NS0ID_SBYTE, ua::SByte::new(7))?;
    add_both(server, "Byte", sys::UA_NS0ID_BYTE, ua::Byte::new(7))?;
    add_both(server, "Int16", sys::UA_NS0ID_INT16, ua::Int16::new(7))?;
    add_both(server, "UInt16", sys::UA_NS0ID_UINT16, ua::UInt16::new(7))?;
    add_both(server, "Int32", sys::UA_NS0ID_INT32, ua::Int32::new(7))?;
    add_both(server, "UInt32", sys::UA_NS0ID_UINT32, ua::UInt32::new(7))?;
    add_both(server, "Int64", sys::UA_NS0ID_INT64, ua::Int64::new(7))?;
    add_both(server, "UInt64", sys::UA_NS0ID_UINT64, ua::UInt64::new(7))?;
    add_both(server, "Float", sys::UA_NS0ID_FLOAT, ua::Float::new(7.0))?;
    add_both(server, "Double", sys::UA_NS0ID_DOUBLE, ua::Double::new(7.0))?;
    add_both(server, "String", sys::UA_NS0ID_STRING, ua::String::new("TANK 4")?)?;
    // 2024-02-29T12:30:45.5Z
    let time = ua::DateTime::try_from_unix_timestamp_nanos(1_709_209_845_500_000_000)?;
    add_both(server, "DateTime", sys::UA_NS0ID_DATETIME, time)?;
    let guid = ua::Guid::new(0x0908_7E75, 0x8E5E, 0x499B, 0x954F_F2A9_603D_B28A_u64.to_be_bytes());
    add_both(server, "Guid", sys::UA_NS0ID_GUID, guid)?;
    add_both(server, "ByteString", sys::UA_NS0ID_BYTESTRING, ua::ByteString::new(&[1, 2, 3]))?;
    add_both(server, "NodeId", sys::UA_NS0ID_NODEID, own("x"))?;
    let expanded = ua::ExpandedNodeId::numeric(1, 5);
    add_both(server, "ExpandedNodeId", sys::UA_NS0ID_EXPANDEDNODEID, expanded)?;
    add_both(server, "StatusCode", sys::UA_NS0ID_STATUSCODE, ua::StatusCode::BADOUTOFRANGE)?;
    add_both(server, "QualifiedName", sys::UA_NS0ID_QUALIFIEDNAME, ua::QualifiedName::new(1, "q"))?;
    let text = ua::LocalizedText::new("de", "Füllstand")?;
    add_both(server, "LocalizedText", sys::UA_NS0ID_LOCALIZEDTEXT, text)
}

struct Scale;

impl MethodCallback for Scale {
    fn call(&mut self, context: &mut MethodCallbackContext) -> MethodCallbackResult {
        let invalid = || MethodCallbackError::from_status_code(ua::StatusCode::BADINVALIDARGUMENT);
        let [count, factor] = context.input_arguments() else { return Err(invalid()) };
        let count = count.as_scalar::<ua::Int16>().ok_or_else(invalid)?.value();
        let factor = factor.as_scalar::<ua::Float>().ok_or_else(invalid)?.value();
        let product = ua::Double::new(f64::from(count) * f64::from(factor));
        context.output_arguments_mut().fill(ua::Variant::scalar(product));
        Ok(())
    }
}

fn argument(name: &str, data_type: u32) -> Result<ua::Argument> {
    Ok(ua::Argument::init()
        .with_name(&ua::String::new(name)?)
        .with_data_type(&ua::NodeId::ns0(data_type))
        .with_value_rank(SCALAR))
}

pub fn add_method(server: &Server) -> Result<()> {
    let tools = server.add_object_node(ObjectNode {
        requested_new_node_id: Some(own("Tools")),
        parent_node_id: ua::NodeId::ns0(sys::UA_NS0ID_OBJECTSFOLDER),
        reference_type_id: ua::NodeId::ns0(sys::UA_NS0ID_ORGANIZES),
        browse_name: ua::QualifiedName::new(1, "Tools"),
        type_definition: ua::NodeId::ns0(sys::UA_NS0ID_BASEOBJECTTYPE),
        attributes: ua::ObjectAttributes::default(),
    })?;
    let inputs =
        [argument("Count", sys::UA_NS0ID_INT16)?, argument("Factor", sys::UA_NS0ID_FLOAT)?];
    let scale = MethodNode {
        requested_new_node_id: Some(own("Scale")),
        parent_node_id: tools,
        reference_type_id: ua::NodeId::ns0(sys::UA_NS0ID_HASCOMPONENT),
        browse_name: ua::QualifiedName::new(1, "Scale"),
        attributes: ua::MethodAttributes::default()
            .with_executable(true)
            .with_user_executable(true),
        input_arguments: ua::Array::from_slice(&inputs),
        input_arguments_requested_new_node_id: None,
        output_arguments: ua::Array::from_slice(&[argument("Product", sys::UA_NS0ID_DOUBLE)?]),
        output_arguments_requested_new_node_id: None,
    };
    server.add_method_node(scale, Scale)?;
    Ok(())
}
