//! Where a value goes: a variable, an attribute or a method's argument.

use opcua::types::{NodeId, ObjectId, Variant};

use super::{Builtin, Catalog, Kind, Unconverted, Value, body_of, elements, number, slice};
use crate::failure::fail;
use crate::profile::IndexRange;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Slot {
    pub data_type: NodeId,
    /// The ValueRank: -3 scalar or array, -2 anything, -1 scalar, 0 any array, else its dimensions.
    pub rank: i32,
    /// The dimensions of the present value, if it is a matrix.
    pub dimensions: Vec<u32>,
    /// Where the present value is an array of Variants, the type of each; `None` for a null one.
    pub element_types: Vec<Option<Builtin>>,
}

impl Slot {
    pub const SCALAR: i32 = -1;
    pub const ANY_RANK: i32 = -2;

    pub fn new(data_type: impl Into<NodeId>, rank: i32) -> Self {
        Self {
            data_type: data_type.into(),
            rank,
            dimensions: Vec::new(),
            element_types: Vec::new(),
        }
    }

    pub(super) fn needs_array(&self) -> bool {
        self.rank >= 0
    }

    /// Whether its type is one of the standard's, and no structure.
    pub fn is_plain(&self) -> bool {
        let standard = Catalog::default().data_type(&self.data_type);
        standard.is_ok_and(|data_type| data_type.builtin() != Builtin::ExtensionObject)
    }

    /// The ValueRank that a value has; `None` for null.
    pub fn rank_of(value: &Variant) -> Option<i32> {
        match value {
            Variant::Empty => None,
            Variant::Array(array) => Some(array.dimensions.as_ref().map_or(1, Vec::len) as i32),
            _ => Some(Self::SCALAR),
        }
    }

    /// Adds what only the present value tells: the type behind an abstract one, and a matrix's
    /// dimensions.
    pub fn refined(
        mut self,
        present: &Variant,
        is_abstract: bool,
        range: Option<&IndexRange>,
    ) -> Self {
        if let Variant::Array(array) = present {
            self.dimensions = array.dimensions.clone().unwrap_or_default();
        }
        match present.scalar_type_id().filter(|_| is_abstract) {
            Some(Builtin::Variant) => {
                let part = range.and_then(|range| slice(present.clone(), range).ok());
                let types =
                    elements(part.as_ref().unwrap_or(present)).iter().map(|each| match each {
                        Variant::Variant(inner) => inner.scalar_type_id(),
                        other => other.scalar_type_id(),
                    });
                self.element_types = types.collect();
            }
            Some(builtin) => self.data_type = NodeId::new(0, builtin as u32),
            None => {}
        }
        self
    }

    /// The value with each element that names no type given that of the present elements: the one
    /// that they share, or else that of the element in its place. `None` if there are none.
    pub(super) fn with_element_types(&self, value: &Value) -> Result<Option<Value>, Unconverted> {
        let mut known = self.element_types.iter().flatten();
        let names_type = value.data_type.is_some_and(|builtin| builtin != Builtin::Variant);
        let Some(first) = known.next().filter(|_| !names_type) else { return Ok(None) };
        let shared = known.all(|other| other == first).then_some(*first);
        let mut value = value.clone();
        let given = match &mut value.kind {
            Kind::Array(array) => &mut array.elements[..],
            _ => std::slice::from_mut(&mut value),
        };
        let places = Some(&self.element_types).filter(|types| types.len() == given.len());
        for (at, element) in given.iter_mut().enumerate() {
            if element.data_type.is_none() && element.kind != Kind::Null {
                element.data_type = shared.or_else(|| places?[at]);
            }
            if element.spells_other_type() {
                fail!(
                    BadTypeMismatch,
                    "element {at}: the present elements have several types, and none is in its \
                     place; name its data_type"
                );
            }
        }
        Ok(Some(value))
    }
}

impl Value {
    /// Whether it holds text that names no type, and could be meant as a number or a Boolean.
    pub fn spells_other_type(&self) -> bool {
        self.data_type.is_none()
            && match &self.kind {
                Kind::Text(_) => {
                    number::double(&self.kind).is_ok() || number::boolean(&self.kind).is_ok()
                }
                Kind::Array(array) => array.elements.iter().any(Self::spells_other_type),
                _ => false,
            }
    }
}

/// The name and the type of an Argument.
pub(crate) fn argument(value: &Variant) -> Option<(String, Slot)> {
    let mut reader = body_of(value, ObjectId::Argument_Encoding_DefaultBinary)?;
    let name = reader.string().ok()?.into();
    Some((name, Slot::new(reader.node_id().ok()?, reader.flat().ok()?)))
}
