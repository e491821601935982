//! Conversions between OPC UA values and callers' values or EDD bytes. No I/O.

mod binary;
mod catalog;
mod data_type;
mod description;
mod dictionary;
mod display;
pub(crate) mod edd;
mod from_ua;
mod known;
mod literal;
mod meaning;
mod namespaces;
mod node_id;
mod number;
mod range;
mod scalar;
mod slot;
mod standard;
mod structure;
#[cfg(test)]
mod tests;
mod to_ua;
mod word;

pub(crate) use binary::{Reader, codec_context};
pub(crate) use catalog::{Catalog, Missing, Unconverted};
pub(crate) use data_type::{DataType, Layout};
pub(crate) use description::{Description, Form, Shape};
pub(crate) use dictionary::{Dictionary, Unresolved};
pub(crate) use from_ua::from_ua;
pub(crate) use known::{body_of, elements, enumerator, enumerators, structure_definition};
pub(crate) use namespaces::Namespaces;
pub(crate) use node_id::{holds_alias, put_node_id};
pub(crate) use opcua::types::VariantScalarTypeId as Builtin;
pub(crate) use range::{is_larger_than, slice};
pub(crate) use slot::{Slot, argument};
pub(crate) use to_ua::Converter;
pub(crate) use word::{Destination, has_brackets, has_syntax};

use chrono::{DateTime, Utc};

/// The most elements in one array.
pub(crate) const MAX_ARRAY_ELEMENTS: usize = 1_000_000;

/// How deep arrays and structures may nest.
pub(crate) const MAX_NESTING: usize = 32;

/// The largest gRPC or OPC UA message, in bytes.
pub(crate) const MAX_MESSAGE_BYTES: usize = 16 * 1024 * 1024;

/// What an element or field counts against [`MAX_MESSAGE_BYTES`] at least. One byte on the wire
/// takes dozens in memory, so bytes alone would not bound it.
const ELEMENT_WEIGHT: usize = 8;

/// A value as callers see it.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Value {
    pub kind: Kind,
    /// On a value read, its type. On a value sent, the type that it must be sent as.
    pub data_type: Option<Builtin>,
    pub locale: String,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) enum Kind {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    Uint(u64),
    /// A BIT_ENUMERATED item, whose top bit may land in the sign of an Int32.
    Bits(u64),
    Float(f32),
    Double(f64),
    Text(String),
    Bytes(Vec<u8>),
    Time(DateTime<Utc>),
    Milliseconds(f64),
    Array(Box<Array>),
    Structure(Box<Structure>),
    /// A structure that the device does not describe.
    Opaque(Box<Opaque>),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Array {
    pub elements: Vec<Value>,
    /// Empty for one dimension.
    pub dimensions: Vec<u32>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Structure {
    pub type_name: String,
    pub fields: Vec<(String, Value)>,
    /// The same value as bytes. One that only a type dictionary describes is read with both.
    pub encoded: Option<Opaque>,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Opaque {
    pub encoding_id: String,
    pub body: Vec<u8>,
}

impl From<Kind> for Value {
    fn from(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }
}

impl Value {
    /// Whether it, or one of its fields, is what a device holds before anything is stored.
    pub fn is_unset(&self) -> bool {
        match &self.kind {
            Kind::Null => true,
            Kind::Bytes(bytes) => bytes.is_empty(),
            Kind::Time(time) => *time == opcua::types::DateTime::epoch().as_chrono(),
            Kind::Structure(structure) => structure.fields.iter().any(|(_, own)| own.is_unset()),
            _ => false,
        }
    }
}

impl Kind {
    pub fn array(elements: Vec<Value>, dimensions: Vec<u32>) -> Self {
        Self::Array(Box::new(Array { elements, dimensions }))
    }

    pub fn structure(type_name: &str, fields: Vec<(String, Value)>) -> Self {
        Self::Structure(Box::new(Structure {
            type_name: type_name.to_owned(),
            fields,
            encoded: None,
        }))
    }

    /// What it is, for a message. Text and bytes may be passwords, and are never shown.
    fn described(&self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Bool(value) => value.to_string(),
            Self::Int(value) => value.to_string(),
            Self::Uint(value) | Self::Bits(value) => value.to_string(),
            Self::Float(value) => format!("{value:?}"),
            Self::Double(value) => format!("{value:?}"),
            Self::Text(_) => "the text".into(),
            Self::Bytes(_) => "a string of bytes".into(),
            Self::Time(_) => "a time".into(),
            Self::Milliseconds(_) => "a duration".into(),
            Self::Array(_) => "an array".into(),
            Self::Structure(_) | Self::Opaque(_) => "a structure".into(),
        }
    }
}

/// The built-in type with this id, 1 to 25.
pub(crate) fn builtin_with_id(id: u32) -> Option<Builtin> {
    // The library logs an error for any other id.
    (1..=25).contains(&id).then(|| Builtin::try_from(id).ok())?
}

/// The built-in type with this name, in any letter case.
pub(crate) fn builtin_named(name: &str) -> Option<Builtin> {
    (1..=25)
        .filter_map(builtin_with_id)
        .find(|builtin| builtin.to_string().eq_ignore_ascii_case(name.trim()))
}

/// How many elements a matrix of these dimensions has.
pub(crate) fn element_count(dimensions: &[u32]) -> usize {
    dimensions.iter().fold(1, |count, length| count.saturating_mul(*length as usize))
}
