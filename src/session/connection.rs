//! One activated session on one link, with what the device said of itself when it began.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::model::Caches;
use super::subscription_table::Subscriptions;
use crate::failure::Failure;
use crate::security::Choice;
use crate::ua::client::{Link, SessionGrant};

/// How long a device has to confirm CloseSession.
pub(super) const FAREWELL: Duration = Duration::from_secs(2);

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
    pub(super) namespaces_seen_at: Mutex<Instant>,
    pub limits: OperationLimits,
    pub caches: Caches,
    pub(super) subscriptions: Subscriptions,
    pub(super) device_lookup: tokio::sync::Mutex<()>,
}

impl Connection {
    pub fn application_uri(&self) -> &str {
        self.choice.offer.endpoint.server.application_uri.as_ref()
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
