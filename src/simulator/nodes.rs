//! Short ways to add nodes to an address space.

use opcua::server::address_space::{AddressSpace, MethodBuilder, ObjectBuilder, VariableBuilder};
use opcua::types::{Argument, Identifier, NodeId, QualifiedName, VariableTypeId, Variant};

pub(super) fn name(namespace: u16, name: &str) -> QualifiedName {
    QualifiedName::new(namespace, name)
}

/// A child's id is its parent's, a dot and its name, such as `LT-101.AssetId`.
pub(super) fn below(parent: &NodeId, name: &str) -> NodeId {
    match &parent.identifier {
        Identifier::String(text) => NodeId::new(parent.namespace, format!("{text}.{name}")),
        other => NodeId::new(parent.namespace, format!("{other}.{name}")),
    }
}

pub(super) fn object(
    space: &mut AddressSpace,
    parent: &NodeId,
    name: QualifiedName,
    kind: NodeId,
) -> NodeId {
    let id = below(parent, name.name.as_ref());
    ObjectBuilder::new(&id, name.clone(), name.name.as_ref())
        .has_type_definition(kind)
        .component_of(parent.clone())
        .insert(space);
    id
}

/// A read-only scalar, yet to be placed and inserted.
pub(super) fn variable(
    parent: &NodeId,
    name: QualifiedName,
    data_type: impl Into<NodeId>,
    value: impl Into<Variant>,
) -> VariableBuilder {
    VariableBuilder::new(&below(parent, name.name.as_ref()), name.clone(), name.name.as_ref())
        .data_type(data_type)
        .value(value)
        .value_rank(-1)
}

pub(super) fn property(
    parent: &NodeId,
    name: QualifiedName,
    data_type: impl Into<NodeId>,
    value: impl Into<Variant>,
) -> VariableBuilder {
    variable(parent, name, data_type, value)
        .has_type_definition(VariableTypeId::PropertyType)
        .property_of(parent.clone())
}

pub(super) fn method(id: &NodeId, parent: &NodeId, name: QualifiedName) -> MethodBuilder {
    MethodBuilder::new(id, name.clone(), name.name.as_ref())
        .component_of(parent.clone())
        .executable(true)
        .user_executable(true)
}

pub(super) fn argument(name: &str, data_type: impl Into<NodeId>, value_rank: i32) -> Argument {
    Argument { name: name.into(), data_type: data_type.into(), value_rank, ..Default::default() }
}
