//! A cache of bounded weight, whose user says how recent an entry must be.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::Duration;

use opcua::types::{Identifier, NodeId};
use parking_lot::RwLock;
use tokio::time::Instant;

/// Past this many bytes a cache starts afresh, so that neither side can fill the memory.
pub(super) const MAX_WEIGHT: usize = 16 * 1024 * 1024;
pub(super) const ENTRY_WEIGHT: usize = 256;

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
