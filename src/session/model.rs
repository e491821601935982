//! What has been learnt of a device's model, and what ends that. Values are never kept here.
//!
//! A fact ends with its connection, at any sign that the model has changed, and when it is older
//! than its user allows.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fdi_opcua_scanner::Device;
use opcua::types::{NodeId, StatusCode};
use parking_lot::RwLock;

use super::cache::{Cache, ENTRY_WEIGHT, MAX_WEIGHT, node_bytes};
use super::statement::Learnt;
use crate::failure::without_flags;
use crate::profile::NodePath;
use crate::value::{DataType, Dictionary, Missing, Slot};

type NodesByName = HashMap<(u16, String), NodeId>;

pub(super) type Arguments = Vec<(String, Slot)>;

/// Where a path leads.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Resolved {
    pub nodes: Vec<NodeId>,
    /// The node before the last step. Known for a method's path only.
    pub parent: Option<NodeId>,
    pub warnings: Vec<String>,
}

/// The arguments of a method, each with its name. `None` where the method does not list them.
#[derive(Debug, PartialEq)]
pub(crate) struct Signature {
    pub inputs: Option<Arguments>,
    pub outputs: Option<Arguments>,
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
