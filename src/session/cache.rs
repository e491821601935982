//! What has been learnt of a device's model, and what ends that. Values are never kept here.
//!
//! A fact ends with its connection, at any sign that the model has changed, and when it is older
//! than its user allows.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fdi_opcua_scanner::Device;
use opcua::types::{Identifier, NodeId, StatusCode};
use parking_lot::RwLock;
use tokio::time::Instant;

use super::Signature;
use super::evidence::Learnt;
use crate::failure::without_flags;
use crate::profile::NodePath;
use crate::value::{DataType, Dictionary, Missing, Slot};

/// Past this many bytes a cache starts afresh, so that neither side can fill the memory.
const MAX_WEIGHT: usize = 16 * 1024 * 1024;
const ENTRY_WEIGHT: usize = 256;

type NodesByName = HashMap<(u16, String), NodeId>;

/// How lately the device must have said something for it to be relied on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recency {
    Within(Duration),
    Since(Instant),
}

impl Recency {
    pub const FOR_READ: Self = Self::Within(Duration::from_secs(60));
    /// For a Write or a call.
    pub const FOR_CHANGE: Self = Self::Within(Duration::from_secs(5));
    /// For the guard of a relation whose values are streamed.
    pub const FOR_STREAM: Self = Self::Within(Duration::from_secs(2));
    /// For the definition by which a structure that was read gets its names.
    pub const FOR_DECODING: Self = Self::Within(Duration::from_secs(1));

    pub fn admits(self, said_at: Instant) -> bool {
        match self {
            Self::Within(age) => said_at.elapsed() < age,
            Self::Since(start) => said_at >= start,
        }
    }
}

/// Where a path leads.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Resolved {
    pub nodes: Vec<NodeId>,
    /// The node before the last step. Known for a method's path only.
    pub parent: Option<NodeId>,
    pub warnings: Vec<String>,
}

/// The facts about one state of a device's model. A look-up takes this before it asks and puts the
/// answer into the same, so an answer from before a change never lands among those from after it.
#[derive(Default)]
pub(crate) struct Model {
    /// Counts up with every change.
    pub version: u64,
    /// By origin, path, and whether the parent is needed.
    pub paths: Cache<(NodeId, NodePath, bool), Arc<Resolved>>,
    pub reference_types: Cache<(), Arc<NodesByName>>,
    pub method_parents: Cache<NodeId, NodeId>,
    pub signatures: Cache<NodeId, Arc<Signature>>,
    pub slots: Cache<NodeId, Slot>,
    pub(super) types: Cache<Missing, Learnt<DataType>>,
    /// `None` for one that cannot be parsed.
    pub(super) dictionaries: Cache<NodeId, Learnt<Option<Arc<Dictionary>>>>,
    pub(super) devices: Cache<(), Arc<[Device]>>,
    pub(super) honours_ranges: Cache<(), bool>,
}

#[derive(Default)]
pub(crate) struct Caches {
    model: RwLock<Arc<Model>>,
    /// The model's, readable without the lock.
    version: AtomicU64,
    /// The nodes that the device last said it does not have, and their weight.
    missing: RwLock<(HashSet<NodeId>, usize)>,
}

impl Caches {
    pub fn model(&self) -> Arc<Model> {
        self.model.read().clone()
    }

    pub fn model_version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    /// Drops all that was learnt.
    pub fn forget(&self) {
        let mut model = self.model.write();
        *model = Arc::new(Model { version: model.version + 1, ..Model::default() });
        self.version.store(model.version, Ordering::Release);
    }

    /// As `forget`, for a change that was found in `model`, unless that has been dropped already.
    pub fn outdate(&self, model: &Model) {
        if model.version == self.model_version() {
            self.forget();
        }
    }

    /// Takes the status of an operation on a node, and forgets all if it shows a change.
    pub fn notice(&self, node: &NodeId, status: StatusCode) {
        let is_missing = without_flags(status) == StatusCode::BadNodeIdUnknown;
        // Only the change counts, or one caller's misspelt node would keep the caches empty.
        let has_changed =
            (is_missing || !status.is_bad()) && is_missing != self.missing.read().0.contains(node);
        if has_changed {
            let (missing, weight) = &mut *self.missing.write();
            if *weight > MAX_WEIGHT {
                (*missing, *weight) = Default::default();
            }
            *weight += ENTRY_WEIGHT + node_bytes(node);
            let _ = if is_missing { missing.insert(node.clone()) } else { missing.remove(node) };
        }
        if has_changed || status.structure_changed() || status.semantics_changed() {
            self.forget();
        }
    }
}

pub(crate) struct Cache<K, V>(RwLock<Entries<K, V>>);

struct Entries<K, V> {
    by_key: HashMap<K, (V, Instant)>,
    weight: usize,
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(RwLock::new(Entries { by_key: HashMap::new(), weight: 0 }))
    }
}

impl<K: Eq + Hash, V: Clone> Cache<K, V> {
    pub fn get(&self, key: &K, recency: Recency) -> Option<V> {
        let entries = self.0.read();
        entries
            .by_key
            .get(key)
            .filter(|(_, at)| recency.admits(*at))
            .map(|(value, _)| value.clone())
    }

    /// `bytes` is what the key and the value hold on the heap. Gives the value that it replaces.
    pub fn insert(&self, key: K, value: V, bytes: usize) -> Option<V> {
        let entries = &mut *self.0.write();
        let replaced = entries.by_key.remove(&key).map(|(value, _)| value);
        if entries.weight > MAX_WEIGHT {
            (entries.by_key, entries.weight) = Default::default();
        }
        entries.weight += ENTRY_WEIGHT + bytes;
        entries.by_key.insert(key, (value, Instant::now()));
        replaced
    }

    pub fn remove(&self, key: &K) {
        self.0.write().by_key.remove(key);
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
