//! Questions about the tree of types.

use std::sync::Arc;

use opcua::types::NodeId;

use super::{AddressSpace, Node};

/// Deeper than any published model, so that a circle ends.
const MAX_DEPTH: usize = 64;

/// The type itself, and then each one above it.
pub(crate) fn supertypes<'a>(
    space: &'a dyn AddressSpace,
    of: &NodeId,
) -> impl Iterator<Item = Arc<Node>> + use<'a> {
    std::iter::successors(space.node(of), |node| space.node(node.supertype()?)).take(MAX_DEPTH)
}

/// Every type is a subtype of itself.
pub(crate) fn is_subtype(space: &dyn AddressSpace, id: &NodeId, of: &NodeId) -> bool {
    id == of || supertypes(space, id).any(|node| node.id == *of)
}
