//! From a caller's value to a built-in type that holds no other values.

use chrono::{DateTime, Timelike, Utc};
use opcua::types::{
    self as ua, ByteString, ExpandedNodeId, LocalizedText, NodeId, QualifiedName, StatusCode,
    SubStatusCode, UAString, Variant, XmlElement,
};
use regex::regex;

use super::number::{self, integer};
use super::{Builtin, Kind, Namespaces, Value};
use crate::failure::{Failure, fail, failure};
use crate::profile::{Namespace, NodeRef};

pub(super) fn convert(
    value: &Value,
    builtin: Builtin,
    namespaces: &Namespaces,
) -> Result<Variant, Failure> {
    let kind = &value.kind;
    Ok(match (builtin, kind) {
        (Builtin::Boolean, _) => number::boolean(kind)?.into(),
        (Builtin::SByte, _) => Variant::SByte(integer(kind, builtin)?),
        (Builtin::Byte, _) => Variant::Byte(integer(kind, builtin)?),
        (Builtin::Int16, _) => Variant::Int16(integer(kind, builtin)?),
        (Builtin::UInt16, _) => Variant::UInt16(integer(kind, builtin)?),
        (Builtin::Int32, _) => Variant::Int32(integer(kind, builtin)?),
        (Builtin::UInt32, _) => Variant::UInt32(integer(kind, builtin)?),
        (Builtin::Int64, _) => Variant::Int64(integer(kind, builtin)?),
        (Builtin::UInt64, _) => Variant::UInt64(integer(kind, builtin)?),
        (Builtin::Float, _) => number::float(kind)?.into(),
        (Builtin::Double, _) => number::double(kind)?.into(),
        (Builtin::StatusCode, _) => status_code(kind)?.into(),
        (Builtin::String, Kind::Null) => UAString::null().into(),
        (Builtin::String, Kind::Text(text)) => text.as_str().into(),
        (Builtin::XmlElement, Kind::Null) => Variant::XmlElement(XmlElement::null()),
        (Builtin::XmlElement, Kind::Text(text)) => Variant::XmlElement(text.as_str().into()),
        (Builtin::LocalizedText, Kind::Text(text)) => {
            let locale = Some(value.locale.clone()).filter(|locale| !locale.is_empty());
            LocalizedText { locale: locale.into(), text: text.into() }.into()
        }
        (Builtin::ByteString, Kind::Null) => ByteString::null().into(),
        (Builtin::ByteString, _) => ByteString::from(bytes(kind)?).into(),
        (Builtin::DateTime, Kind::Time(time)) => date_time(*time)?.into(),
        (Builtin::DateTime, Kind::Text(text)) => date_time(parse_time(text)?)?.into(),
        (Builtin::Guid, Kind::Text(text)) => match uuid::Uuid::try_parse(text.trim()) {
            Ok(guid) => ua::Guid::from(guid).into(),
            Err(_) => fail!(BadTypeMismatch, "Guid needs 32 hex digits, grouped 8-4-4-4-12"),
        },
        (Builtin::NodeId, Kind::Text(text)) => namespaces.node(&node_ref(text)?)?.into(),
        (Builtin::ExpandedNodeId, Kind::Text(text)) => expanded_node_id(text, namespaces)?.into(),
        (Builtin::QualifiedName, Kind::Text(text)) => qualified_name(text, namespaces)?.into(),
        (Builtin::DateTime, _) => {
            fail!(BadTypeMismatch, "DateTime needs a time, not {}", kind.described())
        }
        _ => fail!(BadTypeMismatch, "{builtin} needs text, not {}", kind.described()),
    })
}

/// Bytes, from bytes, from an array of numbers, or from text such as `0x01FF`.
pub(super) fn bytes(kind: &Kind) -> Result<Vec<u8>, Failure> {
    match kind {
        Kind::Bytes(bytes) => Ok(bytes.clone()),
        Kind::Array(array) if array.dimensions.len() < 2 => {
            array.elements.iter().map(|element| integer(&element.kind, Builtin::Byte)).collect()
        }
        Kind::Text(text) if regex!("^0[xX]([0-9a-fA-F]{2})*$").is_match(text.trim()) => {
            let digits = &text.trim()[2..];
            let byte = |at: usize| u8::from_str_radix(&digits[at..at + 2], 16).ok();
            Ok((0..digits.len()).step_by(2).filter_map(byte).collect())
        }
        other => fail!(
            BadTypeMismatch,
            "ByteString needs bytes, or hex digits after 0x, not {}",
            other.described()
        ),
    }
}

fn status_code(kind: &Kind) -> Result<StatusCode, Failure> {
    if let Kind::Text(name) = kind
        && let Ok(code) = name.trim().parse::<SubStatusCode>()
    {
        return Ok(StatusCode::from_category(code));
    }
    integer::<u32>(kind, Builtin::StatusCode).map(StatusCode::from)
}

pub(super) fn parse_time(text: &str) -> Result<DateTime<Utc>, Failure> {
    DateTime::parse_from_rfc3339(text.trim()).map(|time| time.to_utc()).map_err(|_| {
        failure!(
            BadTypeMismatch,
            "DateTime needs a date, a time and a zone, such as 2024-02-29T12:30:00Z"
        )
    })
}

fn date_time(time: DateTime<Utc>) -> Result<ua::DateTime, Failure> {
    if !(ua::DateTime::epoch().as_chrono()..=ua::DateTime::endtimes().as_chrono()).contains(&time) {
        fail!(BadOutOfRange, "{time} does not fit DateTime; send a year from 1601 to 9999");
    }
    if !time.nanosecond().is_multiple_of(100) || time.nanosecond() >= 1_000_000_000 {
        fail!(BadOutOfRange, "{time} does not fit DateTime; round it to a multiple of 100 ns");
    }
    Ok(time.into())
}

pub(super) fn node_ref(text: &str) -> Result<NodeRef, Failure> {
    text.parse().map_err(|_| failure!(BadTypeMismatch, "NodeId needs text such as ns=2;s=Level"))
}

fn expanded_node_id(text: &str, namespaces: &Namespaces) -> Result<ExpandedNodeId, Failure> {
    let server = text.trim_start().strip_prefix("svr=").and_then(|rest| rest.split_once(';'));
    let (server_index, text) = match server.map(|(index, rest)| (index.parse(), rest)) {
        Some((Ok(index), rest)) => (index, rest),
        _ => (0, text),
    };
    let node = node_ref(text)?;
    let (namespace, namespace_uri) = match node.namespace {
        Namespace::Uri(uri) => (0, uri.into()),
        index => (namespaces.index(&index)?, UAString::null()),
    };
    let node_id = NodeId { namespace, identifier: node.identifier.to_ua() };
    Ok(ExpandedNodeId { node_id, namespace_uri, server_index })
}

fn qualified_name(text: &str, namespaces: &Namespaces) -> Result<QualifiedName, Failure> {
    let by_uri = text.strip_prefix("nsu=").and_then(|rest| rest.split_once(';'));
    let by_index = text.split_once(':').and_then(|(index, name)| Some((index.parse().ok()?, name)));
    let (namespace, name) = match (by_uri, by_index) {
        (Some((uri, name)), _) => {
            (Namespace::from_written_uri(uri).unwrap_or(Namespace::Uri(String::new())), name)
        }
        (None, Some((index, name))) => (Namespace::Index(index), name),
        (None, None) => (Namespace::Index(0), text),
    };
    // A null name is read as "0:".
    let name = if name.is_empty() { UAString::null() } else { name.into() };
    Ok(QualifiedName::new(namespaces.index(&namespace)?, name))
}
