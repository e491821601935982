//! Makes an instance from the declarations of its type (OPC UA Part 3, 6.4).

use std::sync::Arc;

use opcua::types::{NodeId, ObjectId, QualifiedName, ReferenceTypeId};

use super::{Class, Executable, Node, Nodes, below};

/// One child as the type and its supertypes declare it, the most derived declaration first.
struct Child {
    kind: NodeId,
    declarations: Vec<Arc<Node>>,
}

fn modelling_rule(node: &Node) -> Option<&NodeId> {
    node.targets(ReferenceTypeId::HasModellingRule, true).next()
}

impl Nodes {
    /// Adds an object with every mandatory child, and with the optional ones that `optional` names
    /// by path, such as `MethodSet/Scan`. Gives the path and the id of each child.
    pub fn instantiate(
        &mut self,
        (parent, kind): (&NodeId, ReferenceTypeId),
        id: NodeId,
        name: QualifiedName,
        type_definition: &NodeId,
        optional: &[&str],
    ) -> Vec<(String, NodeId)> {
        let object = Node::new(id, name, Class::Object { is_notifier: false });
        let (id, mut made) =
            (self.add_typed(parent, kind, object, type_definition.clone()), Vec::new());
        self.add_children(&id, "", self.with_supertypes(type_definition), optional, &mut made);
        made
    }

    fn with_supertypes(&self, id: &NodeId) -> Vec<Arc<Node>> {
        std::iter::successors(self.get(id), |node| self.get(node.supertype()?)).cloned().collect()
    }

    fn declared_children(&self, templates: Vec<Arc<Node>>) -> Vec<Child> {
        let mut children: Vec<Child> = Vec::new();
        for reference in templates.iter().flat_map(|template| &template.references) {
            let is_child = reference.is_forward
                && (reference.kind == ReferenceTypeId::HasComponent
                    || reference.kind == ReferenceTypeId::HasProperty);
            let declared = self
                .get(&reference.target)
                .filter(|node| is_child && modelling_rule(node).is_some());
            let Some(declared) = declared.cloned() else { continue };
            match children.iter_mut().find(|known| known.declarations[0].name == declared.name) {
                Some(known) => known.declarations.push(declared),
                None => children
                    .push(Child { kind: reference.kind.clone(), declarations: vec![declared] }),
            }
        }
        children
    }

    fn add_children(
        &mut self,
        parent: &NodeId,
        prefix: &str,
        templates: Vec<Arc<Node>>,
        optional: &[&str],
        made: &mut Vec<(String, NodeId)>,
    ) {
        for Child { kind, mut declarations } in self.declared_children(templates) {
            let declared = declarations[0].clone();
            let name = declared.name.name.as_ref();
            let path = format!("{prefix}{name}");
            let is_mandatory = modelling_rule(&declared)
                .is_some_and(|rule| *rule == ObjectId::ModellingRule_Mandatory);
            if !is_mandatory && !optional.contains(&path.as_str()) {
                continue;
            }
            let node =
                Node::new(below(parent, name), declared.name.clone(), declared.class.clone());
            let id = self.add(parent, kind, node);
            self.set_executable(&id, Executable::ByAnyone);
            if let Some(type_definition) = declared.type_definition() {
                self.refer(&id, ReferenceTypeId::HasTypeDefinition, type_definition);
                declarations.extend(self.with_supertypes(type_definition));
            }
            self.add_children(&id, &format!("{path}/"), declarations, optional, made);
            made.push((path, id));
        }
    }
}
