//! Finds a path to a node, by walking up from it.

use std::collections::{HashSet, VecDeque};

use opcua::types::{
    AttributeId, BrowseDirection, NodeId, ObjectId, QualifiedName, ReferenceTypeId, Variant,
};

use super::target::Scope;
use crate::profile::{BrowseName, MAX_PATH_STEPS, Reference, Step};
use crate::session::{along, attribute};

/// How many nodes above it are looked at.
const MAX_ANCESTORS: usize = 256;

impl Scope<'_> {
    /// A shortest way from the start node, or else from the Objects folder. `None` where the
    /// device shows none: it need not list inverse references.
    pub async fn steps_to(&self, node: &NodeId, by_uri: bool) -> Option<Vec<Step>> {
        let top = match self.start {
            Some(start) => self.namespaces().node(start).ok()?,
            None => ObjectId::ObjectsFolder.into(),
        };
        let step = |name: &QualifiedName| {
            let mut name = BrowseName::from_ua(name);
            if by_uri {
                name.namespace = self.namespaces().by_uri(&name.namespace);
            }
            Step { reference: Reference::Hierarchical, target: Some(name) }
        };
        let asked = [attribute(node, AttributeId::BrowseName)];
        let name = self.connection.look_up(&asked, self.deadline()).await.ok()?.pop()?.ok()?;
        let Variant::QualifiedName(name) = name else { return None };
        let mut waiting = VecDeque::from([(node.clone(), vec![step(&name)])]);
        let mut seen = HashSet::from([node.clone()]);
        while let Some((child, steps)) = waiting.pop_front() {
            let up =
                along(&child, ReferenceTypeId::HierarchicalReferences, BrowseDirection::Inverse);
            for parent in self.connection.browse_one(up, self.deadline()).await.ok()? {
                let id = parent.node_id.node_id;
                if id == top {
                    return Some(steps);
                }
                let has_room = steps.len() < MAX_PATH_STEPS && seen.len() < MAX_ANCESTORS;
                if has_room && !parent.browse_name.name.is_empty() && seen.insert(id.clone()) {
                    waiting.push_back((id, [&[step(&parent.browse_name)], &steps[..]].concat()));
                }
            }
        }
        None
    }
}
