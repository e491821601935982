use opcua::types::{NodeId, QualifiedName};

use crate::failure::{Failure, fail};
use crate::profile::{BrowseName, Namespace, NodeRef};
use crate::text::{brief, listed};

/// Turns the namespaces that a caller wrote into the device's present indexes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Namespaces<'a> {
    /// The device's table now.
    pub present: &'a [String],
    /// Its table when the caller's relation was made.
    pub expected: Option<&'a [String]>,
}

impl<'a> Namespaces<'a> {
    pub fn of(present: &'a [String]) -> Self {
        Self { present, expected: None }
    }

    pub fn index(&self, namespace: &Namespace) -> Result<u16, Failure> {
        match namespace {
            Namespace::Index(index) => self.check_unmoved(*index).map(|()| *index),
            Namespace::Uri(uri) => match self.find(uri).or_else(|| self.find(uri.trim())) {
                Some(index) => Ok(index),
                None => fail!(
                    BadNodeIdUnknown,
                    "the device has no namespace {}; it has {}",
                    brief(uri),
                    listed(self.present)
                ),
            },
        }
    }

    pub fn node(&self, node: &NodeRef) -> Result<NodeId, Failure> {
        Ok(NodeId { namespace: self.index(&node.namespace)?, identifier: node.identifier.to_ua() })
    }

    pub fn name(&self, name: &BrowseName) -> Result<QualifiedName, Failure> {
        Ok(QualifiedName::new(self.index(&name.namespace)?, name.name.as_str()))
    }

    /// The namespace by its URI, where the device lists one; namespace 0 never moves.
    pub fn by_uri(&self, namespace: &Namespace) -> Namespace {
        match namespace {
            Namespace::Index(index @ 1..) => self.present.get(usize::from(*index)),
            _ => None,
        }
        .filter(|uri| !uri.is_empty())
        .map_or_else(|| namespace.clone(), |uri| Namespace::Uri(uri.clone()))
    }

    /// The node, written so that it outlives a renumbering.
    pub fn node_by_uri(&self, node: &NodeRef) -> NodeRef {
        NodeRef { namespace: self.by_uri(&node.namespace), identifier: node.identifier.clone() }
    }

    fn find(&self, uri: &str) -> Option<u16> {
        self.present.iter().position(|known| known == uri).and_then(|at| u16::try_from(at).ok())
    }

    fn check_unmoved(&self, index: u16) -> Result<(), Failure> {
        let at = usize::from(index);
        let Some(expected) = self.expected else { return Ok(()) };
        let (then, now) = (expected.get(at), self.present.get(at));
        // A namespace that was only added takes no index from another.
        let is_new = then.is_none() && now.is_none_or(|uri| !expected.contains(uri));
        if then == now || is_new {
            return Ok(());
        }
        let shown = |uri: Option<&String>| uri.map_or_else(|| "unused".to_owned(), brief);
        fail!(
            BadInvalidState,
            "namespace {index} was {} when the relation was made and is now {}; name it with \
             nsu=, or repeat Connect to accept the change",
            shown(then),
            shown(now)
        )
    }
}
