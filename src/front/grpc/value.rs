//! Values on the wire.

use chrono::{DateTime, Utc};
use prost_types::Timestamp;

use crate::api::{self, value::Kind as Wire};
use crate::failure::{Failure, Refusal, fail, refuse};
use crate::text::quoted;
use crate::value::{Kind, Opaque, Structure, Value, builtin_named};

pub(super) fn timestamp(time: DateTime<Utc>) -> Timestamp {
    Timestamp {
        seconds: time.timestamp(),
        nanos: time.timestamp_subsec_nanos().min(999_999_999) as i32,
    }
}

impl TryFrom<api::Value> for Value {
    type Error = Failure;

    fn try_from(value: api::Value) -> Result<Self, Failure> {
        let data_type = builtin_named(&value.data_type);
        if data_type.is_none() && !value.data_type.trim().is_empty() {
            fail!(
                BadTypeMismatch,
                "data_type {} is no built-in type; name one such as Float or Int32, or leave it out",
                quoted(value.data_type)
            );
        }
        Ok(Self { kind: value.kind.map_or(Ok(Kind::Null), kind)?, data_type, locale: value.locale })
    }
}

fn kind(wire: Wire) -> Result<Kind, Failure> {
    Ok(match wire {
        Wire::BoolValue(value) => Kind::Bool(value),
        Wire::IntValue(value) => Kind::Int(value),
        Wire::UintValue(value) => Kind::Uint(value),
        Wire::FloatValue(value) => Kind::Float(value),
        Wire::DoubleValue(value) => Kind::Double(value),
        Wire::StringValue(text) => Kind::Text(text),
        Wire::BytesValue(bytes) => Kind::Bytes(bytes),
        Wire::TimeValue(time) => {
            match DateTime::from_timestamp(time.seconds, time.nanos.cast_unsigned()) {
                Some(time) => Kind::Time(time),
                None => fail!(
                    BadOutOfRange,
                    "time_value is no valid timestamp; check its seconds and nanos"
                ),
            }
        }
        Wire::DurationValue(span) => {
            Kind::Milliseconds(span.seconds as f64 * 1e3 + f64::from(span.nanos) / 1e6)
        }
        Wire::ArrayValue(array) => {
            let elements =
                array.elements.into_iter().map(Value::try_from).collect::<Result<_, _>>()?;
            Kind::array(elements, array.dimensions)
        }
        Wire::StructureValue(structure) => structure_kind(*structure)?,
    })
}

fn structure_kind(structure: api::Structure) -> Result<Kind, Failure> {
    let api::Structure { type_name, fields, encoding_id, body } = structure;
    let has_bytes = !encoding_id.is_empty() || !body.is_empty();
    let encoded = has_bytes.then_some(Opaque { encoding_id, body });
    if fields.is_empty()
        && let Some(opaque) = encoded
    {
        return Ok(Kind::Opaque(Box::new(opaque)));
    }
    let fields = fields
        .into_iter()
        .map(|field| Ok((field.name, field.value.unwrap_or_default().try_into()?)));
    let fields = fields.collect::<Result<_, Failure>>()?;
    Ok(Kind::Structure(Box::new(Structure { type_name, fields, encoded })))
}

impl From<Value> for api::Value {
    fn from(value: Value) -> Self {
        let data_type = value.data_type.map(|builtin| builtin.to_string()).unwrap_or_default();
        Self { kind: wire(value.kind), data_type, locale: value.locale }
    }
}

fn wire(kind: Kind) -> Option<Wire> {
    Some(match kind {
        Kind::Null => return None,
        Kind::Bool(value) => Wire::BoolValue(value),
        Kind::Int(value) => Wire::IntValue(value),
        Kind::Uint(value) | Kind::Bits(value) => Wire::UintValue(value),
        Kind::Float(value) => Wire::FloatValue(value),
        Kind::Double(value) | Kind::Milliseconds(value) => Wire::DoubleValue(value),
        Kind::Text(text) => Wire::StringValue(text),
        Kind::Bytes(bytes) => Wire::BytesValue(bytes),
        Kind::Time(time) => Wire::TimeValue(timestamp(time)),
        Kind::Array(array) => {
            let elements = array.elements.into_iter().map(api::Value::from).collect();
            Wire::ArrayValue(api::Array { elements, dimensions: array.dimensions })
        }
        Kind::Structure(structure) => {
            let field =
                |(name, value): (String, Value)| api::Field { name, value: Some(value.into()) };
            let fields = structure.fields.into_iter().map(field).collect();
            let Opaque { encoding_id, body } = structure.encoded.unwrap_or_default();
            Wire::StructureValue(Box::new(api::Structure {
                type_name: structure.type_name,
                fields,
                encoding_id,
                body,
            }))
        }
        Kind::Opaque(opaque) => {
            let Opaque { encoding_id, body } = *opaque;
            Wire::StructureValue(Box::new(api::Structure {
                encoding_id,
                body,
                ..Default::default()
            }))
        }
    })
}

/// A duration of a request, if it is given and not zero.
pub(super) fn duration(
    given: Option<prost_types::Duration>,
    field: &str,
) -> Result<Option<std::time::Duration>, Refusal> {
    match given.map(std::time::Duration::try_from) {
        None => Ok(None),
        Some(Ok(duration)) if duration.as_secs() <= 3600 => {
            Ok(Some(duration).filter(|duration| !duration.is_zero()))
        }
        Some(_) => {
            refuse!(MalformedRequest, BadInvalidArgument, "{field} must be from 0 to 3600 s")
        }
    }
}
