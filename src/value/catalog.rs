//! What is known of a device's data types.

use std::collections::HashMap;

use opcua::types::NodeId;

use super::data_type::{DataType, Field};
use super::{Builtin, builtin_with_id, standard};
use crate::failure::Failure;

/// A fact that a conversion needs, and that only the device can give.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Missing {
    /// The data type with this id.
    Type(NodeId),
    /// The data type that has this encoding.
    Encoding(NodeId),
    /// The subtype of this data type that has this name.
    Subtype(NodeId, String),
}

/// Why a conversion gave no result.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Unconverted {
    /// Learn this, and convert again.
    Missing(Missing),
    Refused(Failure),
}

impl From<Failure> for Unconverted {
    fn from(failure: Failure) -> Self {
        Self::Refused(failure)
    }
}

impl Unconverted {
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        match self {
            Self::Refused(failure) => Self::Refused(failure.at(place)),
            missing => missing,
        }
    }
}

/// The standard's data types, and those of a device that one conversion needs.
#[derive(Debug, Default)]
pub(crate) struct Catalog {
    learnt: HashMap<Missing, DataType>,
    /// Structures that it does not know keep their bytes, and are not asked for.
    is_closed: bool,
}

impl Catalog {
    /// One that lacks nothing for reading a value.
    pub fn closed() -> Self {
        Self { is_closed: true, ..Self::default() }
    }

    pub fn learn(&mut self, fact: Missing, data_type: DataType) {
        if let DataType::Structure(layout) = &data_type {
            self.learnt.insert(Missing::Encoding(layout.encoding.clone()), data_type.clone());
        }
        self.learnt.insert(fact, data_type);
    }

    pub fn data_type(&self, id: &NodeId) -> Result<DataType, Unconverted> {
        let known = id.as_u32().filter(|_| id.namespace == 0).and_then(|number| {
            builtin_with_id(number).map(DataType::Builtin).or_else(|| standard::data_type(number))
        });
        known.map_or_else(|| self.fact(Missing::Type(id.clone())), Ok)
    }

    pub(super) fn encoded_as(&self, encoding: &NodeId) -> Result<DataType, Unconverted> {
        standard::find(|layout| layout.encoding == *encoding)
            .map_or_else(|| self.fact(Missing::Encoding(encoding.clone())), Ok)
    }

    pub(super) fn subtype(&self, base: &NodeId, name: &str) -> Result<DataType, Unconverted> {
        standard::find(|layout| layout.name == name)
            .filter(|_| *base == opcua::types::DataTypeId::Structure)
            .map_or_else(|| self.fact(Missing::Subtype(base.clone(), name.to_owned())), Ok)
    }

    fn fact(&self, fact: Missing) -> Result<DataType, Unconverted> {
        let known = self.learnt.get(&fact).cloned();
        known.or(self.is_closed.then_some(DataType::Undescribed)).ok_or(Unconverted::Missing(fact))
    }

    /// How a structure's field is encoded.
    pub(super) fn field_type(&self, field: &Field) -> Result<DataType, Unconverted> {
        let declared =
            field.defined.clone().map_or_else(|| self.data_type(&field.data_type), Ok)?;
        Ok(match declared.builtin() {
            Builtin::ExtensionObject if field.allows_subtypes => {
                DataType::Builtin(Builtin::ExtensionObject)
            }
            _ if field.allows_subtypes => DataType::Builtin(Builtin::Variant),
            _ => declared,
        })
    }
}
