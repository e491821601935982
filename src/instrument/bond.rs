//! Which device an instrument is: the one that answered first, until someone accepts another.

use std::sync::Arc;

use futures::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::OnceCell;
use tokio::time::Instant;

use super::line::Binding;
use crate::failure::Refusal;
use crate::gate::{Gate, Held};
use crate::profile::{Address, NodeRef};

pub(super) struct Bond {
    pub address: Address,
    pub start: Option<NodeRef>,
    gate: Arc<Gate>,
    remedy: String,
    held: Mutex<Option<Held>>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Nameplate {
    pub manufacturer: String,
    pub model: String,
    pub revision: String,
    pub serial_number: String,
}

impl Nameplate {
    pub(super) fn of(Held { identity, .. }: &Held) -> Self {
        Self {
            manufacturer: identity.manufacturer.clone(),
            model: identity.model.clone(),
            revision: identity.revision.clone(),
            serial_number: identity.nameplate.get("SerialNumber").cloned().unwrap_or_default(),
        }
    }
}

impl Bond {
    pub fn new(gate: Arc<Gate>, tag: &str, address: Address, start: Option<NodeRef>) -> Self {
        let remedy =
            format!("if it was replaced, run instrument restore, or instrument accept {tag}");
        Self { address, start, gate, remedy, held: Mutex::default() }
    }

    pub fn held(&self) -> Option<Held> {
        self.held.lock().clone()
    }

    /// The device that answers now, whichever the instrument is bound to.
    pub async fn identify(&self, deadline: Instant) -> Result<Held, Refusal> {
        self.gate.hold(&self.address, self.start.clone(), &self.remedy, deadline).await
    }

    pub fn replace(&self, held: Held) {
        *self.held.lock() = Some(held);
    }
}

/// The device that a piece of work began on. One that is accepted meanwhile gets none of it.
pub(super) struct Pinned(Arc<Bond>, OnceCell<Held>);

impl Pinned {
    pub fn new(bond: Arc<Bond>) -> Self {
        let held = OnceCell::new_with(bond.held());
        Self(bond, held)
    }
}

impl Binding for Pinned {
    fn device(&self, deadline: Instant) -> BoxFuture<'_, Result<Held, Refusal>> {
        Box::pin(async move { self.1.get_or_try_init(|| self.0.device(deadline)).await.cloned() })
    }
}

impl Binding for Bond {
    fn device(&self, deadline: Instant) -> BoxFuture<'_, Result<Held, Refusal>> {
        Box::pin(async move {
            if let Some(held) = self.held() {
                return Ok(held);
            }
            let held = self.identify(deadline).await?;
            Ok(self.held.lock().get_or_insert(held).clone())
        })
    }
}
