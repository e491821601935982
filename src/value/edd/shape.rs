//! Matches a flat list of items with arrays, structures and arguments.

use std::vec::IntoIter;

use opcua::types::DataTypeId;

use super::{EddType, Item, units};
use crate::failure::{Failure, fail};
use crate::text::brief;
use crate::value::{
    Builtin, Catalog, DataType, Form, Kind, Layout, MAX_NESTING, Slot, Unconverted, Value, number,
};

/// The parts of `values`, one for each item.
pub(super) fn flatten<'a>(values: &'a [Value], items: &[Item]) -> Result<Vec<&'a Value>, Failure> {
    let mut parts = Vec::new();
    values.iter().for_each(|value| collect_parts(value, items, &mut parts));
    if parts.len() != items.len() {
        fail!(
            BadTypeMismatch,
            "the device gave {} values and the REPLY has {} items; make them agree, or choose \
             elements with INDEXRANGE",
            parts.len(),
            items.len()
        );
    }
    Ok(parts)
}

fn collect_parts<'a>(value: &'a Value, items: &[Item], parts: &mut Vec<&'a Value>) {
    let next = items.get(parts.len()).map(|item| item.edd_type);
    match &value.kind {
        Kind::Array(_)
            if value.data_type == Some(Builtin::Byte) && next == Some(EddType::Octet) =>
        {
            parts.push(value);
        }
        Kind::Array(array) => array.elements.iter().for_each(|e| collect_parts(e, items, parts)),
        Kind::Structure(structure) => {
            let as_unit =
                structure.type_name == "EUInformation" && next.is_some_and(EddType::is_integer);
            let fields = structure.fields.iter().filter(|(name, _)| !as_unit || name == "UnitId");
            fields.for_each(|(_, field)| collect_parts(field, items, parts));
        }
        _ => parts.push(value),
    }
}

/// Builds one value for each slot from the REQUEST's items. Only the last slot may be an array of
/// several items, since nothing else marks where an array ends.
pub(crate) fn assemble(
    items: Vec<Value>,
    slots: &[Slot],
    catalog: &Catalog,
) -> Result<Vec<Value>, Unconverted> {
    let mut assembler = Assembler { items: items.into_iter(), catalog };
    let mut values = Vec::new();
    for (at, slot) in slots.iter().enumerate() {
        if assembler.items.len() == 0 {
            break;
        }
        values.push(assembler.slot(slot, at + 1 == slots.len())?);
    }
    // What is left over is reported by the caller, who knows whether these are arguments.
    values.extend(assembler.items);
    Ok(values)
}

struct Assembler<'a> {
    items: IntoIter<Value>,
    catalog: &'a Catalog,
}

impl Assembler<'_> {
    fn slot(&mut self, slot: &Slot, is_last: bool) -> Result<Value, Unconverted> {
        let data_type = self.catalog.data_type(&slot.data_type)?;
        let first = self.element(&data_type, 0)?;
        if slot.rank == Slot::SCALAR || !is_last || self.items.len() == 0 {
            return Ok(first);
        }
        let mut elements = vec![first];
        while self.items.len() > 0 {
            elements.push(self.element(&data_type, 0)?);
        }
        Ok(Kind::array(elements, Vec::new()).into())
    }

    fn element(&mut self, data_type: &DataType, depth: usize) -> Result<Value, Unconverted> {
        let Some(next) = self.items.as_slice().first() else {
            fail!(
                BadTypeMismatch,
                "the items end before the structure does; add one for each field"
            );
        };
        match data_type {
            DataType::Structure(layout)
                if layout.data_type == DataTypeId::EUInformation
                    && let Some(unit_id) = number::whole(&next.kind) =>
            {
                self.items.next();
                Ok(units::eu_information(unit_id)?)
            }
            DataType::Structure(layout) => self.structure(layout, depth),
            _ => Ok(self.items.next().unwrap_or_default()),
        }
    }

    fn structure(&mut self, layout: &Layout, depth: usize) -> Result<Value, Unconverted> {
        let name = brief(&layout.name);
        if layout.is_union || layout.fields.is_empty() || depth == MAX_NESTING {
            fail!(BadTypeMismatch, "{name} has no fixed list of fields; send it as a typed value");
        }
        let mut fields = Vec::new();
        for field in &layout.fields {
            let value = self.element(&self.catalog.field_type(field)?, depth + 1)?;
            if field.rank >= 0 && !matches!(value.kind, Kind::Bytes(_)) {
                fail!(BadTypeMismatch, "{name} holds an array; send it as a typed value");
            }
            fields.push((field.name.clone(), value));
        }
        Ok(Kind::structure("", fields).into())
    }
}

/// Checks a REPLY against a method's outputs before the call, as far as their types decide it.
pub(crate) fn check_outputs(
    items: &[Item],
    outputs: &[Slot],
    catalog: &Catalog,
) -> Result<(), Unconverted> {
    let mut rest = items.iter().zip(1..);
    for output in outputs {
        let builtin = catalog.data_type(&output.data_type)?.builtin();
        let is_open =
            matches!(builtin, Builtin::Variant | Builtin::ExtensionObject | Builtin::DataValue);
        if is_open || output.rank != Slot::SCALAR {
            // From here on, the values decide which item takes what.
            return Ok(());
        }
        match rest.next() {
            Some((item, _)) if can_hold(item.edd_type, builtin) => {}
            Some((item, place)) => fail!(
                BadTypeMismatch,
                "REPLY item {place} ({}) cannot hold the method's {builtin}; change its type",
                item.edd_type.name()
            ),
            None => break,
        }
    }
    if items.len() != outputs.len() {
        let (items, outputs) = (items.len(), outputs.len());
        fail!(BadTypeMismatch, "the REPLY has {items} items and the method has {outputs} outputs");
    }
    Ok(())
}

/// Whether an item can hold at least some values of a built-in type.
pub(crate) fn can_hold(edd_type: EddType, builtin: Builtin) -> bool {
    use {Builtin as B, EddType as T};
    match builtin {
        B::Boolean => edd_type == T::Boolean || edd_type.is_integer(),
        B::DateTime => matches!(edd_type, T::Date | T::DateAndTime | T::Time),
        B::ByteString => edd_type == T::Octet,
        B::String | B::LocalizedText | B::QualifiedName | B::XmlElement => edd_type.is_text(),
        B::NodeId | B::ExpandedNodeId | B::Guid => edd_type.is_text(),
        B::ExtensionObject | B::DataValue | B::Variant | B::DiagnosticInfo => true,
        _ => {
            edd_type.is_integer()
                || matches!(edd_type, T::Boolean | T::Float | T::Double | T::Duration)
        }
    }
}

/// The item that Table 3 gives a type, and clause 7.2 a unit. Text and bytes get a usual size.
pub(crate) fn natural_item(form: &Form) -> Option<Item> {
    use {Builtin as B, EddType as T};
    let (edd_type, size) = match form {
        Form::Duration => (T::Duration, 6),
        Form::Enumeration(all) if !all.is_empty() && all.iter().all(|(_, value)| *value >= 0) => {
            (T::Enumerated, 4)
        }
        Form::Structure(name, _) if name == "EUInformation" => (T::Integer, 4),
        _ => match form.builtin() {
            B::Boolean => (T::Boolean, 1),
            B::Float => (T::Float, 4),
            B::Double => (T::Double, 8),
            B::SByte => (T::Integer, 1),
            B::Int16 => (T::Integer, 2),
            B::Int32 => (T::Integer, 4),
            B::Int64 => (T::Integer, 8),
            B::Byte => (T::UnsignedInteger, 1),
            B::UInt16 => (T::UnsignedInteger, 2),
            B::UInt32 => (T::UnsignedInteger, 4),
            B::UInt64 => (T::UnsignedInteger, 8),
            B::DateTime => (T::DateAndTime, 7),
            B::String | B::LocalizedText => (T::Ascii, 255),
            B::ByteString => (T::Octet, 32),
            _ => return None,
        },
    };
    Item::new(edd_type, size).ok()
}
