//! One activated session on one link, with what the device said of itself when it began.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use opcua::types::{AttributeId, NodeId, ReadValueId, VariableId, Variant};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::cache::Caches;
use super::read::{attribute, read_in_parts};
use super::subscription::Subscriptions;
use super::{Answer, Recency};
use crate::failure::{Delivery, Failure, failure};
use crate::security::Choice;
use crate::ua::client::{Link, LinkError, Reading, SessionGrant};

/// How long a device has to confirm CloseSession.
pub(super) const FAREWELL: Duration = Duration::from_secs(2);
/// An index is 16 bits, so no later entry can be named.
const MAX_NAMESPACES: usize = 1 << 16;

/// The most operations in one request, as advertised and then as learnt.
pub(crate) struct OperationLimits {
    pub write: AtomicUsize,
    pub browse: AtomicUsize,
    pub translate: AtomicUsize,
    pub monitor: AtomicUsize,
}

pub(crate) struct Connection {
    pub link: Link,
    /// The endpoint and the login in use.
    pub choice: Choice,
    pub(super) grant: SessionGrant,
    /// Differs for every connection of the process.
    pub(super) generation: u64,
    /// Never changes: a device that changes its table gets a new connection.
    pub namespaces: Arc<[String]>,
    /// When the device last gave that table.
    namespaces_seen_at: Mutex<Instant>,
    pub limits: OperationLimits,
    pub caches: Caches,
    pub(super) subscriptions: Subscriptions,
    pub(super) device_lookup: tokio::sync::Mutex<()>,
}

pub(super) fn namespace_array() -> ReadValueId {
    attribute(&VariableId::Server_NamespaceArray.into(), AttributeId::Value)
}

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

    pub fn application_uri(&self) -> &str {
        self.choice.offer.endpoint.server.application_uri.as_ref()
    }

    /// Reads the namespace table again unless it is recent. An error if it has changed, which
    /// retires the link, or if that is not known.
    pub async fn confirm_namespaces(
        &self,
        recency: Recency,
        deadline: Instant,
    ) -> Result<(), Failure> {
        if recency.admits(*self.namespaces_seen_at.lock()) {
            return Ok(());
        }
        let table = Box::pin(self.ask_one(namespace_array(), deadline)).await.known();
        self.compare_namespaces(table.map_err(|why| why.at("cannot confirm its namespaces"))?)
    }

    /// Takes the answer to a keep-alive. False if the device gave none.
    pub(super) fn take_keep_alive(&self, read: Option<Result<Reading, LinkError>>) -> bool {
        if matches!(&read, Some(Err(error)) if error.delivery != Delivery::Answered) {
            return false;
        }
        if let Some(Ok(table)) = read.map(|read| Answer::of(read).known()) {
            let _ = self.compare_namespaces(table);
        }
        true
    }

    fn compare_namespaces(&self, table: Option<Variant>) -> Result<(), Failure> {
        if table.and_then(namespace_table).is_some_and(|table| table != *self.namespaces) {
            let why = failure!(BadInvalidState, "the device changed its namespaces; try again");
            self.link.retire(why.clone());
            return Err(why);
        }
        *self.namespaces_seen_at.lock() = Instant::now();
        Ok(())
    }

    /// Lets sent Writes and calls finish, then ends the session and the channel. False if the
    /// session may still be open on the device.
    pub async fn close(&self, why: Failure) -> bool {
        self.link.retire(why);
        self.link.drained().await;
        let is_closed = self.link.close_session(Instant::now() + FAREWELL).await;
        self.link.close().await;
        is_closed != Some(false)
    }
}

fn namespace_table(value: Variant) -> Option<Vec<String>> {
    let Variant::Array(array) = value else { return None };
    let uris = array.values.into_iter().take(MAX_NAMESPACES).map(|uri| match uri {
        Variant::String(uri) => uri.into(),
        _ => String::new(),
    });
    Some(uris.collect())
}
