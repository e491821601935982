//! Which devices a connection reaches, and who they say they are.

use std::sync::Arc;

use fdi_opcua_scanner::{self as scanner, Device, Identity};
use opcua::types::NodeId;
use tokio::time::Instant;

use super::visit::Visit;
use super::{Connection, Recency, node_bytes};
use crate::failure::Failure;

impl Connection {
    fn visit(self: &Arc<Self>, deadline: Instant) -> Visit {
        Visit { connection: self.clone(), deadline, owner: None }
    }

    /// The devices under DeviceSet.
    pub async fn devices(
        self: &Arc<Self>,
        recency: Recency,
        deadline: Instant,
    ) -> Result<Arc<[Device]>, Failure> {
        if let Some(devices) = self.caches.model().devices.get(&(), recency) {
            return Ok(devices);
        }
        // Many first callers make one look-up. One whose deadline comes first fails in its own.
        let _turn = tokio::time::timeout_at(deadline, self.device_lookup.lock()).await;
        let model = self.caches.model();
        if let Some(devices) = model.devices.get(&(), recency) {
            return Ok(devices);
        }
        let devices: Arc<[Device]> =
            Box::pin(scanner::devices(&self.visit(deadline))).await?.into();
        let bytes = devices.iter().map(|device| node_bytes(&device.node) + device.name.len()).sum();
        // A server that is starting may not have added them yet.
        if !devices.is_empty()
            && model.devices.insert((), devices.clone(), bytes).is_some_and(|old| old != devices)
        {
            self.caches.outdate(&model);
        }
        Ok(devices)
    }

    /// The identity of a device's node, or else of the server.
    pub(super) async fn identify(
        self: &Arc<Self>,
        device: Option<&NodeId>,
        deadline: Instant,
    ) -> Result<Identity, Failure> {
        let visit = self.visit(deadline);
        Ok(match device {
            Some(node) => {
                let nodes = std::slice::from_ref(node);
                scanner::identify_devices(&visit, nodes).await?.pop().unwrap_or_default()
            }
            None => scanner::identify_server(&visit).await?,
        })
    }
}
