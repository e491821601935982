//! Short ways to add the simulator's nodes.

use opcua::types::{Argument, NodeId, QualifiedName, ReferenceTypeId, Variant};

use crate::ua::server::space::{Access, Class, Node, Nodes, Source, ValueType, Variable, below};

pub(super) fn name(namespace: u16, name: &str) -> QualifiedName {
    QualifiedName::new(namespace, name)
}

pub(super) fn object_node(id: NodeId, name: QualifiedName) -> Node {
    Node::new(id, name, Class::Object { is_notifier: false })
}

pub(super) fn object(
    nodes: &mut Nodes,
    parent: &NodeId,
    name: QualifiedName,
    kind: impl Into<NodeId>,
) -> NodeId {
    let node = object_node(below(parent, name.name.as_ref()), name);
    nodes.add_typed(parent, ReferenceTypeId::HasComponent, node, kind)
}

/// A read-only component with a fixed value.
pub(super) fn variable(
    nodes: &mut Nodes,
    parent: &NodeId,
    name: QualifiedName,
    kind: impl Into<NodeId>,
    value_type: ValueType,
    value: impl Into<Variant>,
) -> NodeId {
    let variable =
        Variable { value_type, source: Source::Fixed(value.into()), access: Access::Read };
    let node = Node::new(below(parent, name.name.as_ref()), name, Class::Variable(variable));
    nodes.add_typed(parent, ReferenceTypeId::HasComponent, node, kind)
}

pub(super) fn scalar(data_type: impl Into<NodeId>) -> ValueType {
    ValueType::new(data_type, -1)
}

/// A read-only scalar with a fixed value.
pub(super) fn property(
    nodes: &mut Nodes,
    parent: &NodeId,
    name: QualifiedName,
    data_type: impl Into<NodeId>,
    value: impl Into<Variant>,
) -> NodeId {
    nodes.add_property(parent, below(parent, name.name.as_ref()), name, scalar(data_type), value)
}

pub(super) fn method(
    nodes: &mut Nodes,
    parent: &NodeId,
    name: QualifiedName,
    arguments: [&[Argument]; 2],
) -> NodeId {
    nodes.add_method(parent, below(parent, name.name.as_ref()), name, arguments)
}
