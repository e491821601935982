//! Begins a connection by reading the device's namespaces and operation limits.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use opcua::types::{AttributeId, NodeId, VariableId};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::connection::OperationLimits;
use super::model::Caches;
use super::namespaces::namespace_table;
use super::read::{attribute, read_in_parts};
use super::subscription_table::Subscriptions;
use super::{Answer, Connection};
use crate::failure::Failure;
use crate::security::Choice;
use crate::ua::client::{Link, SessionGrant};

impl Connection {
    pub(super) async fn start(
        link: Link,
        choice: Choice,
        grant: SessionGrant,
        deadline: Instant,
    ) -> Result<Self, Failure> {
        static GENERATIONS: AtomicU64 = AtomicU64::new(1);
        let nodes = [
            VariableId::Server_NamespaceArray,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
        ];
        let nodes = nodes.map(|id| attribute(&NodeId::from(id), AttributeId::Value));
        let mut values = read_in_parts(&link, &nodes, true, deadline).await.into_iter();
        let table = values.next().map_or(Ok(None), |read| Answer::of(read).known());
        let table = table.map_err(|failure| failure.at("cannot read its namespaces"))?;
        let namespaces = table.and_then(namespace_table).unwrap_or_default();
        // A limit that it does not tell is learnt from its refusals.
        let mut limit =
            || match values.next().and_then(|read| Answer::of(read).required().ok()?.as_f64()) {
                Some(advertised) if advertised >= 1.0 => advertised as usize,
                _ => usize::MAX,
            };
        link.max_nodes_per_read().fetch_min(limit(), Ordering::Relaxed);
        let [write, browse, translate, monitor] = [(); 4].map(|()| AtomicUsize::new(limit()));
        Ok(Self {
            link,
            choice,
            grant,
            generation: GENERATIONS.fetch_add(1, Ordering::Relaxed),
            namespaces: namespaces.into(),
            namespaces_seen_at: Mutex::new(Instant::now()),
            limits: OperationLimits { write, browse, translate, monitor },
            caches: Caches::default(),
            subscriptions: Subscriptions::default(),
            device_lookup: tokio::sync::Mutex::default(),
        })
    }
}
