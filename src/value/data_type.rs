//! A data type, as far as encoding its values needs it.

use std::collections::HashSet;
use std::sync::Arc;

use opcua::types::{NodeId, StructureType};

use super::Builtin;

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

    /// What it takes in memory, near enough.
    pub fn weight(&self) -> usize {
        self.weight_within(&mut HashSet::new())
    }

    fn weight_within(&self, seen: &mut HashSet<*const ()>) -> usize {
        256 + match self {
            Self::Structure(layout) if seen.insert(Arc::as_ptr(layout).cast()) => {
                let inner = |field: &Field| {
                    field.name.len()
                        + field.defined.as_ref().map_or(128, |of| of.weight_within(seen))
                };
                layout.fields.iter().map(inner).sum()
            }
            Self::Enumeration(names) if seen.insert(Arc::as_ptr(names).cast()) => {
                names.iter().map(|(name, _)| 32 + name.len()).sum()
            }
            _ => 0,
        }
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
    /// Its values keep their bytes beside their fields.
    pub is_from_dictionary: bool,
    pub fields: Vec<Field>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Field {
    pub name: String,
    pub data_type: NodeId,
    /// In place of `data_type`, for a type that a dictionary defines and no node stands for.
    pub defined: Option<DataType>,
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
            defined: None,
            rank: field.value_rank,
            is_optional: field.is_optional && kind == StructureWithOptionalFields,
            allows_subtypes: field.is_optional && subtyped,
        });
        Self {
            name,
            data_type,
            encoding: definition.default_encoding_id,
            is_union: matches!(kind, Union | UnionWithSubtypedValues),
            is_from_dictionary: false,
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
