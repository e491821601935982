//! The values that change, each of which is told to the items that watch it.

use std::sync::Arc;

use opcua::types::{DataValue, NodeId, StatusCode, Variant};
use parking_lot::Mutex;

use crate::ua::server::Notifier;
use crate::ua::server::space::{Access, FastMap, Nodes, Source};

pub(super) struct Values {
    pub notifier: Arc<Notifier>,
    all: Mutex<FastMap<NodeId, DataValue>>,
}

impl Values {
    pub fn new(notifier: Arc<Notifier>) -> Self {
        Self { notifier, all: Mutex::default() }
    }

    /// Takes over a variable that was added with a fixed value.
    pub fn adopt(&self, nodes: &mut Nodes, id: NodeId, access: Access) -> NodeId {
        nodes.edit_variable(&id, |variable| {
            if let Source::Fixed(value) = std::mem::replace(&mut variable.source, Source::Pushed) {
                self.set(&id, value);
            }
            variable.access = access;
        });
        id
    }

    pub fn read(&self, ids: &[&NodeId]) -> Vec<DataValue> {
        let (all, unknown) = (self.all.lock(), || DataValue {
            status: Some(StatusCode::BadNoValue),
            ..DataValue::null()
        });
        ids.iter().map(|id| all.get(*id).cloned().unwrap_or_else(unknown)).collect()
    }

    pub fn set(&self, id: &NodeId, value: Variant) {
        let _ = self.change(id, |_| Ok(DataValue::new_now(value)));
    }

    /// The items hear of it under the lock, so that they hear of changes in their order.
    pub fn change(
        &self,
        id: &NodeId,
        change: impl FnOnce(&DataValue) -> Result<DataValue, StatusCode>,
    ) -> Result<(), StatusCode> {
        let mut all = self.all.lock();
        let stored = match all.get_mut(id) {
            Some(stored) => stored,
            None => all.entry(id.clone()).or_default(),
        };
        *stored = change(stored)?;
        self.notifier.changed(id, stored);
        Ok(())
    }
}
