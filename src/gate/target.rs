//! From the device that a request names to one that its caller may reach.

use super::{Call, Gate, Held};
use crate::failure::Refusal;
use crate::profile::{Address, NodeRef};
use crate::transfer::{Addressee, Route, Target};

/// A device as a request names it.
pub(crate) struct Device {
    pub via: Via,
    pub start: Option<NodeRef>,
}

pub(crate) enum Via {
    Address(Address),
    Relation(String),
    Held(Held),
}

impl Gate {
    pub(super) fn addressee(&self, call: &Call, device: Device) -> Result<Addressee, Refusal> {
        let route = match device.via {
            Via::Address(address) => Route::Address(address),
            Via::Relation(id) => Route::Relation(self.relations.get(&(call.owner(), id))?),
            Via::Held(held) => Route::Relation(held.relation),
        };
        Ok(Addressee { route, start: device.start })
    }

    pub(super) fn authorise(&self, call: &Call, address: &Address) -> Result<(), Refusal> {
        call.caller.may_reach(&address.url, self.pool.dialer.security.credential_name(address))
    }

    /// Whether the address itself holds a secret, and not the name of a credential.
    pub fn holds_password(&self, address: &Address) -> bool {
        address.identity_data.is_some()
            && self.pool.dialer.security.credential_name(address).is_none()
    }

    /// For a call that changes nothing.
    pub(super) fn target(&self, call: &Call, addressee: &Addressee) -> Result<Target, Refusal> {
        let address = addressee.address();
        self.authorise(call, address)
            .and_then(|()| addressee.target(&self.pool))
            .inspect_err(|refusal| self.record(call, Some(address), refusal))
    }
}
