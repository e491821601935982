//! Which devices a connection reaches, and who they say they are.

use std::sync::Arc;

use fdi_opcua_scanner::{self as scanner, Device, Identity};
use opcua::types::NodeId;
use tokio::time::Instant;

use super::visit::Visit;
use super::{Connection, node_bytes};
use crate::failure::Failure;

impl Connection {
    fn visit(self: &Arc<Self>, deadline: Instant) -> Visit {
        Visit { connection: self.clone(), deadline, owner: None }
    }

    /// The devices under DeviceSet.
    pub async fn devices(self: &Arc<Self>, deadline: Instant) -> Result<Arc<[Device]>, Failure> {
        if let Some(devices) = self.caches.devices.get(&()) {
            return Ok(devices);
        }
        // Many first callers make one look-up. One whose deadline comes first fails in its own.
        let _turn = tokio::time::timeout_at(deadline, self.device_lookup.lock()).await;
        if let Some(devices) = self.caches.devices.get(&()) {
            return Ok(devices);
        }
        let devices: Arc<[Device]> =
            Box::pin(scanner::devices(&self.visit(deadline))).await?.into();
        // A server that is starting may not have added them yet.
        if !devices.is_empty() {
            let bytes =
                devices.iter().map(|device| node_bytes(&device.node) + device.name.len()).sum();
            self.caches.devices.insert((), devices.clone(), bytes);
        }
        Ok(devices)
    }

    /// The identity of the start node, or else of the only device, or else of the server.
    pub async fn identify(
        self: &Arc<Self>,
        start: Option<NodeId>,
        deadline: Instant,
    ) -> Result<Identity, Failure> {
        let visit = self.visit(deadline);
        let node = match start {
            Some(start) => start,
            None => match &*self.devices(deadline).await? {
                [only] => only.node.clone(),
                _ => return Ok(scanner::identify_server(&visit).await?),
            },
        };
        Ok(scanner::identify_devices(&visit, &[node]).await?.pop().unwrap_or_default())
    }
}
