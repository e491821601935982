//! From a caller's value to the type and shape that a node or an argument declares.

use opcua::types::{Array, Variant};

use super::{
    Builtin, Catalog, DataType, Kind, Namespaces, Slot, Unconverted, Value, element_count, number,
    scalar,
};
use crate::failure::fail;
use crate::profile::IndexRange;
use crate::text::listed;

/// Converts values for one device.
#[derive(Clone, Copy)]
pub(crate) struct Converter<'a> {
    pub catalog: &'a Catalog,
    pub namespaces: Namespaces<'a>,
}

impl Converter<'_> {
    pub fn convert(
        &self,
        value: &Value,
        slot: &Slot,
        range: Option<&IndexRange>,
    ) -> Result<Variant, Unconverted> {
        let typed = slot.with_element_types(value)?;
        let data_type = self.chosen_type(value, self.catalog.data_type(&slot.data_type)?);
        let value = typed.as_ref().unwrap_or(value);
        let builtin = data_type.builtin();
        let is_bytes = builtin == Builtin::ByteString;
        match &value.kind {
            Kind::Bytes(bytes) if builtin == Builtin::Byte && slot.rank != Slot::SCALAR => {
                let values = bytes.iter().copied().map(Variant::Byte).collect();
                shaped(Array { value_type: builtin, values, dimensions: None }, slot, range)
            }
            Kind::Array(_) if is_bytes && slot.rank == Slot::SCALAR => {
                part_of_string(self.scalar(value, &data_type)?, range)
            }
            Kind::Array(_) if slot.rank == Slot::SCALAR => {
                fail!(BadTypeMismatch, "one {builtin} is needed, not an array; send one value")
            }
            Kind::Array(array) => shaped(self.array(array, &data_type)?, slot, range),
            _ if range.is_some() && slot.rank != Slot::SCALAR => {
                let element =
                    super::Array { elements: vec![value.clone()], dimensions: Vec::new() };
                shaped(self.array(&element, &data_type)?, slot, range)
            }
            _ if slot.needs_array() => fail!(
                BadTypeMismatch,
                "an array of {builtin} is needed; send an array, or name one element with \
                 INDEXRANGE"
            ),
            _ => part_of_string(self.scalar(value, &data_type)?, range),
        }
    }

    /// The declared type, unless the caller names another.
    pub(super) fn chosen_type(&self, value: &Value, declared: DataType) -> DataType {
        match value.data_type {
            Some(builtin) if builtin != declared.builtin() => DataType::Builtin(builtin),
            _ => declared,
        }
    }

    fn array(&self, array: &super::Array, data_type: &DataType) -> Result<Array, Unconverted> {
        check_dimensions(array)?;
        let mut values = self.each(&array.elements, |element| self.scalar(element, data_type))?;
        let mut value_type = data_type.builtin();
        if data_type.is_abstract() {
            // Elements that name their own types are Variants; plain ones share a type if they can.
            let is_plain = array.elements.iter().all(|element| element.data_type.is_none());
            let first = values.first().and_then(Variant::scalar_type_id).filter(|_| is_plain);
            let is_of = |builtin, v: &Variant| !v.is_array() && v.scalar_type_id() == Some(builtin);
            match first.filter(|builtin| values.iter().all(|value| is_of(*builtin, value))) {
                Some(shared) => value_type = shared,
                None => {
                    values = values.into_iter().map(|v| Variant::Variant(Box::new(v))).collect()
                }
            }
        }
        let dimensions = Some(array.dimensions.clone()).filter(|lengths| lengths.len() > 1);
        Ok(Array { value_type, values, dimensions })
    }

    pub(super) fn each<T>(
        &self,
        elements: &[Value],
        mut convert: impl FnMut(&Value) -> Result<T, Unconverted>,
    ) -> Result<Vec<T>, Unconverted> {
        let numbered = |(at, element)| convert(element).map_err(|e| e.at(format!("element {at}")));
        elements.iter().enumerate().map(numbered).collect()
    }

    /// One value of the type. Only an abstract type takes an array here.
    pub(super) fn scalar(
        &self,
        value: &Value,
        data_type: &DataType,
    ) -> Result<Variant, Unconverted> {
        Ok(match (data_type, &value.kind) {
            _ if data_type.is_abstract() => self.by_own_type(value, data_type)?,
            (DataType::Duration, Kind::Milliseconds(ms)) => Variant::Double(*ms),
            (DataType::Enumeration(names), Kind::Text(text))
                if !names.is_empty() && number::parse_whole(text).is_none() =>
            {
                let exact = names.iter().find(|(name, _)| name == text);
                let loose =
                    || names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
                let Some((_, number)) = exact.or_else(loose) else {
                    let names = listed(names.iter().map(|(name, _)| name));
                    fail!(BadTypeMismatch, "the enumeration needs a number or one of {names}");
                };
                Variant::Int32(number::integer(&Kind::Int(*number), Builtin::Int32)?)
            }
            _ => match data_type.builtin() {
                Builtin::ExtensionObject => self.extension_object(value, data_type)?.into(),
                Builtin::DataValue => Variant::DataValue(Box::new(self.data_value(value)?)),
                Builtin::DiagnosticInfo => {
                    Variant::DiagnosticInfo(Box::new(self.diagnostic_info(value)?))
                }
                builtin => scalar::convert(value, builtin, &self.namespaces)?,
            },
        })
    }

    /// For an abstract type: the type that the value names, or the one nearest to its kind.
    fn by_own_type(&self, value: &Value, within: &DataType) -> Result<Variant, Unconverted> {
        let named = value.data_type.filter(|builtin| *builtin != Builtin::Variant);
        if let Kind::Array(array) = &value.kind {
            let elements = named.map_or_else(|| within.clone(), DataType::Builtin);
            return Ok(Variant::Array(Box::new(self.array(array, &elements)?)));
        }
        let is_any = *within == DataType::Builtin(Builtin::Variant);
        let whole = match &value.kind {
            Kind::Text(text) if !is_any => number::parse_whole(text),
            Kind::Int(number) => Some((*number).into()),
            _ => None,
        };
        let builtin = match (&value.kind, within) {
            _ if let Some(builtin) = named => builtin,
            (_, DataType::UInteger) if whole.is_some_and(|n| u32::try_from(n).is_ok()) => {
                Builtin::UInt32
            }
            (_, DataType::UInteger) => Builtin::UInt64,
            _ if whole.is_some_and(|n| i32::try_from(n).is_ok()) => Builtin::Int32,
            _ if whole.is_some() || *within == DataType::Integer => Builtin::Int64,
            (Kind::Uint(n) | Kind::Bits(n), _) if u32::try_from(*n).is_ok() => Builtin::UInt32,
            (Kind::Uint(_) | Kind::Bits(_), _) => Builtin::UInt64,
            (Kind::Float(_), _) => Builtin::Float,
            (Kind::Milliseconds(ms), _) => return Ok(Variant::Double(*ms)),
            (Kind::Null, _) if is_any => return Ok(Variant::Empty),
            (Kind::Bool(_), _) if is_any => Builtin::Boolean,
            (Kind::Text(_), _) if is_any && value.locale.is_empty() => Builtin::String,
            (Kind::Text(_), _) if is_any => Builtin::LocalizedText,
            (Kind::Bytes(_), _) if is_any => Builtin::ByteString,
            (Kind::Time(_), _) if is_any => Builtin::DateTime,
            (Kind::Structure(_) | Kind::Opaque(_), _) if is_any => Builtin::ExtensionObject,
            _ => Builtin::Double,
        };
        self.scalar(value, &DataType::Builtin(builtin))
    }
}

pub(super) fn check_dimensions(array: &super::Array) -> Result<(), Unconverted> {
    let (length, dimensions) = (array.elements.len(), &array.dimensions);
    if !dimensions.is_empty() && element_count(dimensions) != length {
        let dimensions = listed(dimensions);
        fail!(BadTypeMismatch, "{length} elements do not fill the dimensions {dimensions}");
    }
    Ok(())
}

/// Checks the array against the slot or the range, and gives a flat one their dimensions.
fn shaped(
    mut array: Array,
    slot: &Slot,
    range: Option<&IndexRange>,
) -> Result<Variant, Unconverted> {
    let length = array.values.len();
    if let Some(range) = range {
        let wanted: Vec<u32> =
            range.lengths().into_iter().map(|n| n.try_into().unwrap_or(u32::MAX)).collect();
        if element_count(&wanted) != length
            || array.dimensions.as_ref().is_some_and(|d| *d != wanted)
        {
            let wanted = wanted.iter().map(u32::to_string).collect::<Vec<_>>().join(" × ");
            fail!(
                BadIndexRangeInvalid,
                "INDEXRANGE {range} covers {wanted} elements and the value has {length}; make \
                 them agree"
            );
        }
        array.dimensions = Some(wanted).filter(|lengths| lengths.len() > 1);
    } else if array.dimensions.is_none()
        && slot.rank > 1
        && element_count(&slot.dimensions) == length
    {
        array.dimensions = Some(slot.dimensions.clone()).filter(|lengths| lengths.len() > 1);
    }
    let given = array.dimensions.as_ref().map_or(1, Vec::len);
    // Rank -3 allows a scalar or one dimension.
    let wanted = usize::try_from(if slot.rank == -3 { 1 } else { slot.rank }).unwrap_or(0);
    if wanted != 0 && wanted != given && length != 0 {
        fail!(
            BadTypeMismatch,
            "{wanted} dimensions are needed and the value has {given}; give the array's \
             dimensions, or a range for each"
        );
    }
    Ok(Variant::Array(Box::new(array)))
}

/// An INDEXRANGE on a scalar addresses characters or bytes.
fn part_of_string(variant: Variant, range: Option<&IndexRange>) -> Result<Variant, Unconverted> {
    let Some(range) = range else { return Ok(variant) };
    let length = match &variant {
        Variant::String(text) => text.as_ref().chars().count(),
        Variant::ByteString(bytes) => bytes.len(),
        _ => fail!(BadIndexRangeNoData, "the node holds no array; leave out INDEXRANGE"),
    };
    if range.lengths() != [length as u64] {
        fail!(
            BadIndexRangeInvalid,
            "INDEXRANGE {range} does not cover {length} characters or bytes"
        );
    }
    Ok(variant)
}
