//! What a node is and takes, with its data types spelled out.

use std::sync::Arc;

use super::{Builtin, Catalog, DataType, MAX_NESTING, Slot, Unconverted};
use crate::text::truncated;

/// Past this many fields in one value, structures are given without theirs.
const MAX_FIELDS: usize = 256;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Description {
    /// The NodeClass, such as "Variable".
    pub class: String,
    pub description: String,
    /// All three for the present user, and for the attribute that the header names.
    pub is_readable: bool,
    pub is_writable: bool,
    pub is_executable: bool,
    /// Of a variable's Value.
    pub value: Option<Shape>,
    pub inputs: Vec<Shape>,
    pub outputs: Vec<Shape>,
}

/// The type of a value, an argument or a field.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Shape {
    /// Empty for a variable's value.
    pub name: String,
    /// As in [`Slot`].
    pub rank: i32,
    pub form: Form,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Form {
    /// `Variant` where several types fit.
    Builtin(Builtin),
    Duration,
    Enumeration(Arc<[(String, i64)]>),
    /// Its name and its fields, of which there are none unless they are known and fixed.
    Structure(String, Vec<Shape>),
}

impl Form {
    pub fn builtin(&self) -> Builtin {
        match self {
            Self::Builtin(builtin) => *builtin,
            Self::Duration => Builtin::Double,
            Self::Enumeration(_) => Builtin::Int32,
            Self::Structure(..) => Builtin::ExtensionObject,
        }
    }
}

impl Shape {
    pub fn of(name: &str, slot: &Slot, catalog: &Catalog) -> Result<Self, Unconverted> {
        Self::nested(name, slot.rank, catalog.data_type(&slot.data_type)?, catalog, &mut 0, 0)
    }

    fn nested(
        name: &str,
        rank: i32,
        data_type: DataType,
        catalog: &Catalog,
        count: &mut usize,
        depth: usize,
    ) -> Result<Self, Unconverted> {
        let form = match data_type {
            DataType::Duration => Form::Duration,
            DataType::Enumeration(names) => Form::Enumeration(names),
            DataType::Structure(layout) => {
                *count += layout.fields.len();
                let is_fixed =
                    !layout.is_union && layout.fields.iter().all(|field| !field.is_optional);
                let is_listed = is_fixed && *count <= MAX_FIELDS && depth < MAX_NESTING;
                let fields = layout.fields.iter().filter(|_| is_listed).map(|field| {
                    Self::nested(
                        &field.name,
                        field.rank,
                        catalog.field_type(field)?,
                        catalog,
                        count,
                        depth + 1,
                    )
                });
                Form::Structure(
                    truncated(&layout.name, 256).to_owned(),
                    fields.collect::<Result<_, _>>()?,
                )
            }
            other if other.builtin() == Builtin::ExtensionObject => {
                Form::Structure(String::new(), Vec::new())
            }
            other => Form::Builtin(other.builtin()),
        };
        Ok(Self { name: truncated(name, 256).to_owned(), rank, form })
    }

    /// Devices often declare "scalar or array" for what is always one value.
    pub fn may_be_scalar(&self) -> bool {
        self.rank < 0
    }

    /// What it counts against the limit on a message.
    pub fn weight(&self) -> usize {
        32 + self.name.len()
            + match &self.form {
                Form::Enumeration(names) => names.iter().map(|(name, _)| 16 + name.len()).sum(),
                Form::Structure(name, fields) => {
                    name.len() + fields.iter().map(Self::weight).sum::<usize>()
                }
                _ => 0,
            }
    }
}
