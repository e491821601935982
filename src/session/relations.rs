//! Communication relations: a session held open, and the device that it was made with.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fdi_opcua_scanner::Identity;
use opcua::types::{AttributeId, NodeId};
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::{Connection, Lease, Pool, Use, attribute};
use crate::failure::{Failure, Ground, Refusal, refuse};
use crate::profile::{Address, NodeRef, ServerUrl};
use crate::text::quoted;
use crate::value::Namespaces;

const MAX_ID_BYTES: usize = 256;

pub(crate) struct Relation {
    pub lease: Lease,
    pub start: Option<NodeRef>,
    /// Cancelled by Disconnect and Reset. It outlives a repeated Connect.
    pub ended: Arc<CancellationToken>,
    application_uri: String,
    serial_number: Option<String>,
    namespaces: Arc<[String]>,
    /// The connection on which the device was last seen to be the same.
    verified: AtomicU64,
    last_used: Mutex<Instant>,
}

/// Relations by their owner and their id.
pub(crate) struct Relations {
    all: Mutex<HashMap<(String, String), Arc<Relation>>>,
    limit: usize,
}

fn serial_number(identity: &Identity) -> Option<String> {
    identity.nameplate.get("SerialNumber").cloned()
}

impl Relation {
    /// The namespace table that the caller's indexes mean, where it is no longer the device's.
    pub async fn verify(
        &self,
        connection: &Arc<Connection>,
        deadline: Instant,
    ) -> Result<Option<Arc<[String]>>, Refusal> {
        if self.verified.load(Ordering::Acquire) != connection.generation {
            Box::pin(self.compare_device(connection, deadline)).await?;
            self.verified.store(connection.generation, Ordering::Release);
        }
        let is_same = Arc::ptr_eq(&self.namespaces, &connection.namespaces)
            || self.namespaces == connection.namespaces;
        Ok((!is_same).then(|| self.namespaces.clone()))
    }

    async fn compare_device(
        &self,
        connection: &Arc<Connection>,
        deadline: Instant,
    ) -> Result<(), Refusal> {
        let changed = |what: &str, then: &str, now: &str| -> Result<(), Refusal> {
            refuse!(
                DeviceChanged,
                BadInvalidState,
                "another device answers at {}: its {what} was {} and is {}; repeat Connect to \
                 accept it",
                self.lease.address().url,
                quoted(then),
                quoted(now)
            )
        };
        if connection.application_uri() != self.application_uri {
            return changed("ApplicationUri", &self.application_uri, connection.application_uri());
        }
        let Some(then) = &self.serial_number else { return Ok(()) };
        // By URI, so that a renumbering alone is not taken for another device.
        let (old, new) = (Namespaces::of(&self.namespaces), Namespaces::of(&connection.namespaces));
        let now =
            match self.start.as_ref().map(|start| new.node(&old.node_by_uri(start))).transpose() {
                Ok(start) => {
                    serial_number(&connection.identify(start, deadline).await.map_err(unreachable)?)
                }
                Err(_) => None,
            };
        if now.as_ref() != Some(then) {
            connection.caches.forget_nodes();
            return changed("SerialNumber", then, &now.unwrap_or_default());
        }
        Ok(())
    }

    fn is_for(&self, url: &ServerUrl, start: Option<&NodeRef>) -> bool {
        self.lease.address().url == *url && self.start.as_ref() == start
    }
}

fn unreachable(failure: Failure) -> Refusal {
    failure.at("cannot identify the device").on(Ground::Unreachable)
}

async fn existing(
    connection: &Connection,
    start: &NodeRef,
    deadline: Instant,
) -> Result<NodeId, Refusal> {
    let unknown = |failure: Failure| {
        failure.at(format!("start_node {}", quoted(start))).on(Ground::UnknownStartNode)
    };
    let node = Namespaces::of(&connection.namespaces).node(start).map_err(unknown)?;
    let class = connection.look_up(&[attribute(&node, AttributeId::NodeClass)], deadline).await;
    class.map_err(unreachable)?.pop().transpose().map_err(unknown)?;
    Ok(node)
}

impl Relations {
    pub fn new(limit: usize) -> Self {
        Self { all: Mutex::default(), limit }
    }

    /// Makes a relation, or makes it anew with the device as it is now.
    pub async fn connect(
        &self,
        key: (String, String),
        pool: &Arc<Pool>,
        address: &Address,
        start: Option<NodeRef>,
        deadline: Instant,
    ) -> Result<(Identity, Arc<Connection>), Refusal> {
        let url = &address.url;
        self.check_room(&self.all.lock(), &key, url, start.as_ref())?;
        let call = pool.lease(address)?;
        let mut attempts = 0;
        let (identity, connection) = loop {
            let connection = call.connection(deadline).await?;
            let identified = async {
                let node = match &start {
                    Some(start) => Some(existing(&connection, start, deadline).await?),
                    None => None,
                };
                connection.caches.forget_nodes();
                connection.identify(node, deadline).await.map_err(unreachable)
            };
            attempts += 1;
            match identified.await {
                Err(_) if connection.link.is_retired() && attempts < 3 => {}
                identity => break (identity?, connection),
            }
        };
        let mut all = self.all.lock();
        self.check_room(&all, &key, url, start.as_ref())?;
        let relation = Relation {
            lease: call.share(Use::Relation)?,
            start,
            ended: all.get(&key).map(|earlier| earlier.ended.clone()).unwrap_or_default(),
            application_uri: connection.application_uri().to_owned(),
            serial_number: serial_number(&identity),
            namespaces: connection.namespaces.clone(),
            verified: AtomicU64::new(connection.generation),
            last_used: Mutex::new(Instant::now()),
        };
        all.insert(key, Arc::new(relation));
        Ok((identity, connection))
    }

    fn check_room(
        &self,
        all: &HashMap<(String, String), Arc<Relation>>,
        key: &(String, String),
        url: &ServerUrl,
        start: Option<&NodeRef>,
    ) -> Result<(), Refusal> {
        match all.get(key) {
            _ if key.1.len() > MAX_ID_BYTES => {
                refuse!(
                    PastLimit,
                    BadInvalidArgument,
                    "relation_id passes {MAX_ID_BYTES} bytes; use a shorter one"
                )
            }
            Some(other) if !other.is_for(url, start) => refuse!(
                RelationInUse,
                BadEntryExists,
                "the relation {} is with another device; Disconnect it, or use another id",
                quoted(&key.1)
            ),
            None if all.len() >= self.limit => refuse!(
                Overloaded,
                BadTooManySessions,
                "there are {} relations, which is the limit relations; Disconnect some, or raise it",
                self.limit
            ),
            _ => Ok(()),
        }
    }

    pub fn get(&self, key: &(String, String)) -> Result<Arc<Relation>, Refusal> {
        let Some(relation) = self.all.lock().get(key).cloned() else {
            refuse!(
                UnknownRelation,
                BadNotFound,
                "there is no relation {}; call Connect",
                quoted(&key.1)
            );
        };
        *relation.last_used.lock() = Instant::now();
        Ok(relation)
    }

    pub fn disconnect(&self, key: &(String, String)) -> Result<(), Refusal> {
        self.get(key)?.ended.cancel();
        self.all.lock().remove(key);
        Ok(())
    }

    /// Ends an owner's relations, and counts them.
    pub fn reset(&self, owner: &str) -> usize {
        self.all
            .lock()
            .extract_if(|key, _| key.0 == owner)
            .map(|(_, relation)| relation.ended.cancel())
            .count()
    }

    /// Ends relations as they have been unused for `idle`. Never returns.
    pub async fn end_idle(&self, idle: Duration) {
        loop {
            tokio::time::sleep(idle.min(Duration::from_secs(60)) / 4).await;
            self.all.lock().retain(|_, relation| {
                // A stream or a call that runs holds it, or the one that a repeated Connect replaced.
                if Arc::strong_count(relation) > 1 || Arc::strong_count(&relation.ended) > 1 {
                    *relation.last_used.lock() = Instant::now();
                }
                relation.last_used.lock().elapsed() < idle
            });
        }
    }
}
