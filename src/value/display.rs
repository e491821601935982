//! Values as people read them: `2.5`, `[1, 2]`, `{Low: 0, High: 10}`.

use std::fmt::{self, Write};

use chrono::SecondsFormat;

use super::literal::DELIMITERS;
use super::{Array, Builtin, Kind, MAX_NESTING, Structure, Value};
use crate::text::{is_unsafe_to_show, json_line};

/// Text stands bare at the top, and in quotes inside an array or a structure. With `{:#}`, the
/// parts of those also say what writing them again needs: a locale, and the type within a Variant.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Text(text) => f.write_str(text),
            _ => write_inner(self, f),
        }
    }
}

/// In quotes, as in JSON.
pub(super) fn quote(text: &str) -> String {
    json_line(&text.into())
}

/// The fields of the standard's own types that hold a value of any type.
pub(super) fn is_variant_field(type_name: &str, field: &str) -> bool {
    matches!((type_name, field), ("DataValue" | "KeyValuePair", "Value"))
}

fn write_inner(value: &Value, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    match &value.kind {
        Kind::Text(text) if f.alternate() && !value.locale.is_empty() => {
            write!(f, "{}@", quote(text)).and_then(|()| write_name(&value.locale, f))
        }
        Kind::Text(text) => f.write_str(&quote(text)),
        Kind::Bytes(bytes) => write_hex(bytes, f),
        Kind::Time(time) => f.write_str(&time.to_rfc3339_opts(SecondsFormat::AutoSi, true)),
        Kind::Milliseconds(ms) => write!(f, "{ms}ms"),
        Kind::Array(array) => {
            let write = if f.alternate() && hides_types(array) { write_typed } else { write_inner };
            write_rows(&array.elements, &array.dimensions, write, f)
        }
        Kind::Structure(structure) => write_fields(structure, f),
        Kind::Opaque(opaque) => {
            write!(f, "{} ", opaque.encoding_id).and_then(|()| write_hex(&opaque.body, f))
        }
        plain => f.write_str(&plain.described()),
    }
}

/// Whether its elements differ in type, or have another one than their text suggests.
fn hides_types(array: &Array) -> bool {
    let Some(first) = array.elements.first() else { return false };
    array.elements.iter().any(|element| match (&element.kind, &first.kind, element.data_type) {
        (Kind::Structure(own), Kind::Structure(first), None) => own.type_name != first.type_name,
        (.., None) => false,
        (Kind::Null | Kind::Array(_), ..) => true,
        (.., Some(Builtin::Boolean | Builtin::Int32 | Builtin::Double | Builtin::String)) => {
            array.elements.iter().take(2).any(|other| other.data_type != element.data_type)
        }
        _ => true,
    })
}

fn write_typed(value: &Value, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    match (&value.kind, value.data_type) {
        (Kind::Structure(structure), None | Some(Builtin::ExtensionObject)) => {
            write_name(&structure.type_name, f)?;
            f.write_char(' ').and_then(|()| write_fields(structure, f))
        }
        (_, Some(builtin)) => {
            write!(f, "{builtin}(")?;
            write_inner(value, f).and_then(|()| f.write_char(')'))
        }
        (_, None) => write_inner(value, f),
    }
}

fn write_fields(structure: &Structure, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_char('{')?;
    for (at, (name, value)) in structure.fields.iter().enumerate() {
        f.write_str(if at == 0 { "" } else { ", " })?;
        write_name(name, f).and_then(|()| f.write_str(": "))?;
        match f.alternate() && is_variant_field(&structure.type_name, name) {
            true => write_typed(value, f),
            false => write_inner(value, f),
        }?;
    }
    f.write_char('}')
}

fn write_name(name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let is_special = |c| DELIMITERS.contains(&c) || ":=()".contains(c) || is_unsafe_to_show(c);
    match name.is_empty() || name.contains(is_special) || name.trim() != name {
        true => f.write_str(&quote(name)),
        false => f.write_str(name),
    }
}

fn write_hex(bytes: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str("0x")?;
    bytes.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
}

fn write_rows(
    elements: &[Value],
    dimensions: &[u32],
    write: fn(&Value, &mut fmt::Formatter<'_>) -> fmt::Result,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    let inner = dimensions.get(1..).filter(|inner| (1..MAX_NESTING).contains(&inner.len()));
    f.write_char('[')?;
    for (at, row) in elements.chunks(inner.map_or(1, super::element_count).max(1)).enumerate() {
        f.write_str(if at == 0 { "" } else { ", " })?;
        match inner {
            Some(inner) => write_rows(row, inner, write, f)?,
            None => write(&row[0], f)?,
        }
    }
    f.write_char(']')
}
