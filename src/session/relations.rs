//! Communication relations: a session held open, and the device that it was made with.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use fdi_opcua_scanner::Identity;
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::same_device::SameDevice;
use super::{Connection, Lease, Pool, Recency, Use};
use crate::failure::{Reason, Refusal, refuse};
use crate::profile::{Address, NodeRef, ServerUrl};
use crate::text::quoted;

const MAX_ID_BYTES: usize = 256;

pub(crate) struct Relation {
    pub lease: Lease,
    pub start: Option<NodeRef>,
    /// Cancelled by Disconnect and Reset. It outlives a repeated Connect.
    pub ended: Arc<CancellationToken>,
    device: SameDevice,
    namespaces: Arc<[String]>,
    last_used: Mutex<Instant>,
}

/// Relations by their owner and their id.
pub(crate) struct Relations {
    all: Mutex<HashMap<(String, String), Arc<Relation>>>,
    limit: usize,
}

impl Relation {
    /// With the device as it is now. `remedy` says how its owner accepts another one.
    pub async fn open(
        pool: &Arc<Pool>,
        address: &Address,
        start: Option<NodeRef>,
        remedy: &str,
        deadline: Instant,
    ) -> Result<(Identity, Arc<Connection>, Self), Refusal> {
        let call = pool.lease(address)?;
        let (mut attempts, asked) = (0, Recency::Since(Instant::now()));
        let ((device, identity), connection) = loop {
            let connection = call.connection(deadline).await?;
            connection.caches.forget();
            attempts += 1;
            let identifying = async {
                let confirmed = connection.confirm_namespaces(asked, deadline).await;
                confirmed.map_err(|failure| failure.on(Reason::Unreachable))?;
                SameDevice::as_now(&connection, &address.url, start.as_ref(), remedy, deadline)
                    .await
            };
            match identifying.await {
                Err(_) if connection.link.is_retired() && attempts < 3 => {}
                identified => break (identified?, connection),
            }
        };
        let relation = Self {
            lease: call.share(Use::Relation)?,
            start,
            ended: Arc::default(),
            device,
            namespaces: connection.namespaces.clone(),
            last_used: Mutex::new(Instant::now()),
        };
        Ok((identity, connection, relation))
    }

    /// That of the server that it was made with.
    pub fn application_uri(&self) -> &str {
        self.device.application_uri()
    }

    /// A refusal if another device answers, or if that is not known.
    pub async fn verify(
        &self,
        connection: &Arc<Connection>,
        recency: Recency,
        deadline: Instant,
    ) -> Result<(), Refusal> {
        self.device.verify(connection, recency, deadline).await
    }

    /// Ends when any call finds another device.
    pub async fn until_changed(&self) -> Refusal {
        self.device.until_changed().await
    }

    /// Whether Connect identified no one device, so that none may be assumed.
    pub fn is_with_whole_server(&self) -> bool {
        self.device.is_whole_server()
    }

    /// The namespace table that the caller's indexes mean, where it is no longer the device's.
    pub fn expected_namespaces(&self, connection: &Connection) -> Option<Arc<[String]>> {
        let is_same = Arc::ptr_eq(&self.namespaces, &connection.namespaces)
            || self.namespaces == connection.namespaces;
        (!is_same).then(|| self.namespaces.clone())
    }

    fn is_for(&self, url: &ServerUrl, start: Option<&NodeRef>) -> bool {
        self.lease.address().url == *url && self.start.as_ref() == start
    }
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
    ) -> Result<(Identity, Arc<Connection>, Arc<Relation>), Refusal> {
        let url = &address.url;
        self.check_room(&self.all.lock(), &key, url, start.as_ref())?;
        let remedy = "repeat Connect to accept it";
        let (identity, connection, mut relation) =
            Relation::open(pool, address, start, remedy, deadline).await?;
        let mut all = self.all.lock();
        self.check_room(&all, &key, url, relation.start.as_ref())?;
        if let Some(earlier) = all.get(&key) {
            relation.ended = earlier.ended.clone();
        }
        let relation = Arc::new(relation);
        all.insert(key, relation.clone());
        Ok((identity, connection, relation))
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
