//! A relation that the service itself holds, for an instrument, and the records of what is done to one.

use std::sync::Arc;

use fdi_opcua_scanner::Identity;
use serde_json::Value as Json;
use tokio::time::Instant;

use super::{Call, Gate};
use crate::audit::{Slot, Stored};
use crate::failure::{Reason, Refusal};
use crate::profile::{Address, NodeRef};
use crate::session::{Recency, Relation};

/// A device, as it was when it was identified.
#[derive(Clone)]
pub(crate) struct Held {
    pub identity: Arc<Identity>,
    pub(super) relation: Arc<Relation>,
}

/// The right to change an instrument, with room for the record of it.
pub(crate) struct Permit {
    slot: Slot,
}

impl Gate {
    /// Identifies the device that answers now. `remedy` says how to accept another one later.
    pub async fn hold(
        &self,
        address: &Address,
        start: Option<NodeRef>,
        remedy: &str,
        deadline: Instant,
    ) -> Result<Held, Refusal> {
        let (identity, _, relation) =
            Box::pin(Relation::open(&self.pool, address, start, remedy, deadline)).await?;
        Ok(Held { identity: identity.into(), relation: relation.into() })
    }

    /// Whether another device answers now. An error where that is not known.
    pub async fn is_replaced(&self, held: &Held, deadline: Instant) -> Result<bool, Refusal> {
        let (relation, now) = (&held.relation, Recency::Since(Instant::now()));
        match relation.verify(&relation.lease.connection(deadline).await?, now, deadline).await {
            Err(refusal) if refusal.reason == Reason::DeviceChanged => Ok(true),
            verified => verified.map(|()| false),
        }
    }

    /// For lists, which leave out what the caller may not see.
    pub fn is_in_reach(&self, call: &Call, address: &Address) -> bool {
        self.authorise(call, address).is_ok()
    }

    pub fn may_read(&self, call: &Call, address: &Address) -> Result<(), Refusal> {
        self.authorise(call, address)
            .inspect_err(|refusal| self.record(call, Some(address), refusal))
    }

    /// Checks the caller's role and reach, the instrument's lock, and the audit trail.
    pub fn may_change(&self, call: &Call, tag: &str, address: &Address) -> Result<Permit, Refusal> {
        self.permit(call, address, || self.locks.check(call, tag))
    }

    pub(super) fn permit(
        &self,
        call: &Call,
        address: &Address,
        check: impl FnOnce() -> Result<(), Refusal>,
    ) -> Result<Permit, Refusal> {
        let permitted = call.caller.may_change_devices();
        let permitted =
            permitted.and_then(|()| self.authorise(call, address)).and_then(|()| check());
        let slot = permitted.and_then(|()| self.audit.reserve());
        Ok(Permit { slot: slot.inspect_err(|refusal| self.record(call, Some(address), refusal))? })
    }

    /// Records what was done with a permit. `details` is an object that names the instrument.
    pub async fn conclude(
        &self,
        permit: Permit,
        (call, address): (&Call, &Address),
        event: &str,
        details: Json,
        values: &[Stored],
    ) {
        let subject = self.subject(address);
        let record = self.audit.instrument(event, call.actor(Some(&subject)), details, values);
        permit.slot.write(record).await;
    }
}
