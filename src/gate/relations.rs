//! Connect, Disconnect and Reset.

use std::sync::Arc;

use fdi_opcua_scanner::Identity;
use tokio::time::Instant;

use super::{Call, Gate};
use crate::failure::Refusal;
use crate::profile::{Address, NodeRef};
use crate::security::Offer;
use crate::session::Relation;

/// What Connect found.
pub(crate) struct Connected {
    pub identity: Identity,
    pub endpoint: Offer,
    pub hold: RelationHold,
}

/// While it is kept, its relation does not end for being idle.
pub(crate) struct RelationHold {
    _relation: Arc<Relation>,
}

impl Gate {
    /// `start` is an error where the request's start node is malformed.
    pub async fn connect(
        &self,
        call: &Call,
        id: String,
        address: &Address,
        start: Result<Option<NodeRef>, Refusal>,
        deadline: Instant,
    ) -> Result<Connected, Refusal> {
        let connecting = async {
            let start = start?;
            self.authorise(call, address)?;
            self.relations.connect((call.owner(), id), &self.pool, address, start, deadline).await
        };
        let (identity, connection, relation) =
            connecting.await.inspect_err(|refusal| self.record(call, Some(address), refusal))?;
        let (endpoint, hold) =
            (connection.choice.offer.clone(), RelationHold { _relation: relation });
        Ok(Connected { identity, endpoint, hold })
    }

    pub fn disconnect(&self, call: &Call, id: String) -> Result<(), Refusal> {
        self.relations.disconnect(&(call.owner(), id)).inspect_err(self.recorder(call))
    }

    /// Ends the relations of the caller or its session, and counts them.
    pub fn reset(&self, call: &Call) -> usize {
        self.relations.reset(&call.owner())
    }

    /// Never returns.
    pub async fn end_idle_relations(&self) {
        self.relations.end_idle(self.pool.timeouts.relation_idle).await
    }
}
