//! What has been looked up on a device. Values are never kept here.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use fdi_opcua_scanner::Device;
use opcua::types::{Identifier, NodeId};
use parking_lot::RwLock;

use super::Signature;
use crate::profile::NodePath;
use crate::value::{Catalog, Slot};

/// Past this many bytes a cache starts afresh, so that neither side can fill the memory.
const MAX_WEIGHT: usize = 16 * 1024 * 1024;
const ENTRY_WEIGHT: usize = 256;

type NodesByName = HashMap<(u16, String), NodeId>;

/// Where a path leads.
#[derive(Debug, Clone, Default)]
pub(crate) struct Resolved {
    pub nodes: Vec<NodeId>,
    /// The node before the last step. Known for a method's path only.
    pub parent: Option<NodeId>,
    pub warnings: Vec<String>,
}

#[derive(Default)]
pub(crate) struct Caches {
    /// By origin, path, and whether the parent is needed.
    pub paths: Cache<(NodeId, NodePath, bool), Arc<Resolved>>,
    pub reference_types: Cache<(), Arc<NodesByName>>,
    pub slots: Cache<NodeId, Slot>,
    pub signatures: Cache<NodeId, Arc<Signature>>,
    pub method_parents: Cache<NodeId, NodeId>,
    pub(super) devices: Cache<(), Arc<[Device]>>,
    pub(super) catalog: RwLock<Catalog>,
    forgettings: AtomicUsize,
}

impl Caches {
    /// For when a node has vanished: the others may have been renumbered with it.
    pub fn forget_nodes(&self) {
        self.paths.clear();
        self.reference_types.clear();
        self.slots.clear();
        self.signatures.clear();
        self.method_parents.clear();
        self.devices.clear();
        self.forgettings.fetch_add(1, Ordering::Relaxed);
    }

    /// How often that has happened.
    pub fn forgettings(&self) -> usize {
        self.forgettings.load(Ordering::Relaxed)
    }
}

pub(crate) struct Cache<K, V>(RwLock<(HashMap<K, V>, usize)>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(RwLock::default())
    }
}

impl<K: Eq + Hash, V: Clone> Cache<K, V> {
    pub fn get(&self, key: &K) -> Option<V> {
        self.0.read().0.get(key).cloned()
    }

    /// `bytes` is what the key and the value hold on the heap.
    pub fn insert(&self, key: K, value: V, bytes: usize) {
        let (entries, weight) = &mut *self.0.write();
        if *weight > MAX_WEIGHT {
            (*entries, *weight) = Default::default();
        }
        *weight += ENTRY_WEIGHT + bytes;
        entries.insert(key, value);
    }

    pub fn remove(&self, key: &K) {
        self.0.write().0.remove(key);
    }

    fn clear(&self) {
        *self.0.write() = Default::default();
    }
}

/// What a NodeId takes in memory, near enough.
pub(crate) fn node_bytes(node: &NodeId) -> usize {
    size_of::<NodeId>()
        + match &node.identifier {
            Identifier::String(text) => text.as_ref().len(),
            Identifier::ByteString(bytes) => bytes.len(),
            _ => 0,
        }
}
