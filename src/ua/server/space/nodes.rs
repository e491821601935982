//! Nodes that are stored, and short ways to add them.

use std::collections::HashMap;
use std::sync::Arc;

use opcua::types::{
    Argument, DataTypeId, ExtensionObject, Identifier, NodeId, QualifiedName, ReferenceTypeId,
    VariableTypeId, Variant,
};

use super::{Access, Class, Executable, Method, Node, Reference, Source, ValueType, Variable};

/// For keys that the server makes. Its hash is fast, and too weak for keys that a client chooses.
pub(crate) type FastMap<K, V> = HashMap<K, V, foldhash::fast::RandomState>;

#[derive(Default)]
pub(crate) struct Nodes(FastMap<NodeId, Arc<Node>>);

/// A child's id is its parent's, a dot and its name, such as `LT-101.AssetId`.
pub(crate) fn below(parent: &NodeId, name: &str) -> NodeId {
    match &parent.identifier {
        Identifier::String(text) => NodeId::new(parent.namespace, format!("{text}.{name}")),
        other => NodeId::new(parent.namespace, format!("{other}.{name}")),
    }
}

/// An array has one length for each dimension, where 0 is any. The library insists on that.
pub(crate) fn argument(name: &str, data_type: impl Into<NodeId>, value_rank: i32) -> Argument {
    let array_dimensions = (value_rank > 0).then(|| vec![0; value_rank as usize]);
    Argument {
        name: name.into(),
        data_type: data_type.into(),
        value_rank,
        array_dimensions,
        ..Default::default()
    }
}

impl Nodes {
    pub fn get(&self, id: &NodeId) -> Option<&Arc<Node>> {
        self.0.get(id)
    }

    pub fn edit(&mut self, id: &NodeId, change: impl FnOnce(&mut Node)) {
        self.0.get_mut(id).map(Arc::make_mut).into_iter().next().map(change);
    }

    pub fn edit_variable(&mut self, id: &NodeId, change: impl FnOnce(&mut Variable)) {
        self.edit(id, |node| {
            if let Class::Variable(variable) = &mut node.class {
                change(variable);
            }
        });
    }

    pub fn set_value(&mut self, id: &NodeId, value: impl Into<Variant>) {
        self.edit_variable(id, |variable| variable.source = Source::Fixed(value.into()));
    }

    pub fn set_executable(&mut self, id: &NodeId, executable: Executable) {
        self.edit(id, |node| {
            if let Class::Method(method) = &mut node.class {
                method.executable = executable;
            }
        });
    }

    pub fn insert(&mut self, node: Node) {
        self.0.insert(node.id.clone(), Arc::new(node));
    }

    /// Both nodes get the reference, so add them first.
    pub fn refer(&mut self, source: &NodeId, kind: impl Into<NodeId>, target: &NodeId) {
        let kind = kind.into();
        for (at, other, is_forward) in [(source, target, true), (target, source, false)] {
            let leads_to_type = match is_forward {
                true => kind == ReferenceTypeId::HasTypeDefinition,
                false => kind == ReferenceTypeId::HasSubtype,
            };
            let reference = Reference { kind: kind.clone(), is_forward, target: other.clone() };
            self.edit(at, |node| {
                let place = if leads_to_type { 0 } else { node.references.len() };
                node.references.insert(place, reference);
            });
        }
    }

    /// Adds a node under its parent.
    pub fn add(&mut self, parent: &NodeId, kind: impl Into<NodeId>, node: Node) -> NodeId {
        let id = node.id.clone();
        self.insert(node);
        self.refer(parent, kind, &id);
        id
    }

    /// Adds an object or a variable, without the children that its type declares.
    pub fn add_typed(
        &mut self,
        parent: &NodeId,
        kind: impl Into<NodeId>,
        node: Node,
        type_definition: impl Into<NodeId>,
    ) -> NodeId {
        let id = self.add(parent, kind, node);
        self.refer(&id, ReferenceTypeId::HasTypeDefinition, &type_definition.into());
        id
    }

    /// A read-only property with a fixed value.
    pub fn add_property(
        &mut self,
        parent: &NodeId,
        id: NodeId,
        name: QualifiedName,
        value_type: ValueType,
        value: impl Into<Variant>,
    ) -> NodeId {
        let variable =
            Variable { value_type, source: Source::Fixed(value.into()), access: Access::Read };
        let node = Node::new(id, name, Class::Variable(variable));
        self.add_typed(parent, ReferenceTypeId::HasProperty, node, VariableTypeId::PropertyType)
    }

    /// Below a numeric id, the lists of arguments take the next two numbers.
    pub fn add_method(
        &mut self,
        parent: &NodeId,
        id: NodeId,
        name: QualifiedName,
        [inputs, outputs]: [&[Argument]; 2],
    ) -> NodeId {
        let method = Method { inputs: inputs.to_vec(), executable: Executable::ByWriters };
        let id = self.add(
            parent,
            ReferenceTypeId::HasComponent,
            Node::new(id, name, Class::Method(method)),
        );
        for (step, list, arguments) in
            [(1, "InputArguments", inputs), (2, "OutputArguments", outputs)]
        {
            if !arguments.is_empty() {
                let numbered = id.as_u32().map(|number| NodeId::new(id.namespace, number + step));
                let value = Vec::from_iter(arguments.iter().cloned().map(ExtensionObject::new));
                let (own, value_type) = (
                    numbered.unwrap_or_else(|| below(&id, list)),
                    ValueType::new(DataTypeId::Argument, 1),
                );
                self.add_property(&id, own, list.into(), value_type, value);
            }
        }
        id
    }
}
