//! What is known of a device's data types.

use std::collections::HashMap;
use std::sync::Arc;

use opcua::types::{NodeId, StructureType};

use super::{Builtin, builtin_with_id, standard};
use crate::failure::Failure;

/// How the values of a data type are encoded.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum DataType {
    /// `Variant` stands for any value, and `ExtensionObject` for any structure.
    Builtin(Builtin),
    /// A Double that counts milliseconds.
    Duration,
    /// The abstract Number.
    Number,
    /// The abstract Integer.
    Integer,
    /// The abstract UInteger.
    UInteger,
    /// An Int32, with the names of its values where the device gives them.
    Enumeration(Arc<[(String, i64)]>),
    Structure(Arc<Layout>),
    /// A concrete structure with no definition.
    Undescribed,
}

impl DataType {
    /// Whether values of several built-in types fit it.
    pub fn is_abstract(&self) -> bool {
        matches!(
            self,
            Self::Builtin(Builtin::Variant) | Self::Number | Self::Integer | Self::UInteger
        )
    }

    pub fn builtin(&self) -> Builtin {
        match self {
            Self::Builtin(builtin) => *builtin,
            Self::Duration => Builtin::Double,
            Self::Number | Self::Integer | Self::UInteger => Builtin::Variant,
            Self::Enumeration(_) => Builtin::Int32,
            Self::Structure(_) | Self::Undescribed => Builtin::ExtensionObject,
        }
    }
}

/// The definition of a structure.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Layout {
    pub name: String,
    pub data_type: NodeId,
    pub encoding: NodeId,
    pub is_union: bool,
    pub fields: Vec<Field>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Field {
    pub name: String,
    pub data_type: NodeId,
    /// -1 for a scalar, else the number of dimensions.
    pub rank: i32,
    pub is_optional: bool,
    /// It may hold a subtype, so it is encoded with its type.
    pub allows_subtypes: bool,
}

impl Layout {
    pub fn from_definition(
        name: String,
        data_type: NodeId,
        definition: opcua::types::StructureDefinition,
    ) -> Self {
        use StructureType::*;
        let kind = definition.structure_type;
        // IsOptional has one meaning for each kind of structure (OPC UA Part 3, 8.51).
        let subtyped = matches!(kind, StructureWithSubtypedValues | UnionWithSubtypedValues);
        let fields = definition.fields.into_iter().flatten().map(|field| Field {
            name: field.name.into(),
            data_type: field.data_type,
            rank: field.value_rank,
            is_optional: field.is_optional && kind == StructureWithOptionalFields,
            allows_subtypes: field.is_optional && subtyped,
        });
        Self {
            name,
            data_type,
            encoding: definition.default_encoding_id,
            is_union: matches!(kind, Union | UnionWithSubtypedValues),
            fields: fields.collect(),
        }
    }

    /// Puts first the fields of `base`, which some servers leave out of a subtype's definition.
    pub fn inherit(&mut self, base: &Self) {
        let is_listed = |field: &Field| self.fields.iter().any(|own| own.name == field.name);
        if !base.fields.iter().any(is_listed) {
            self.fields.splice(..0, base.fields.iter().cloned());
        }
    }
}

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

/// The standard's data types, and what has been learnt of one device's.
#[derive(Debug, Default)]
pub(crate) struct Catalog {
    learnt: HashMap<Missing, DataType>,
    weight: usize,
}

impl Catalog {
    /// Past this it starts afresh, so that a device cannot fill the memory with types.
    const MAX_WEIGHT: usize = 16 * 1024 * 1024;

    pub fn learn(&mut self, fact: Missing, data_type: DataType) {
        let names: usize = match &data_type {
            DataType::Structure(layout) => layout.fields.iter().map(|f| 96 + f.name.len()).sum(),
            DataType::Enumeration(names) => names.iter().map(|(name, _)| 32 + name.len()).sum(),
            _ => 0,
        };
        if self.weight > Self::MAX_WEIGHT {
            *self = Self::default();
        }
        self.weight += 1024 + names;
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
        self.learnt.get(&fact).cloned().ok_or(Unconverted::Missing(fact))
    }

    /// How a structure's field is encoded.
    pub(super) fn field_type(&self, field: &Field) -> Result<DataType, Unconverted> {
        let declared = self.data_type(&field.data_type)?;
        Ok(match declared.builtin() {
            Builtin::ExtensionObject if field.allows_subtypes => {
                DataType::Builtin(Builtin::ExtensionObject)
            }
            _ if field.allows_subtypes => DataType::Builtin(Builtin::Variant),
            _ => declared,
        })
    }
}
