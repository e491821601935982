//! What all connections of one server share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use opcua::types::{BuildInfo, DateTime};
use tokio::sync::{MutexGuard, Semaphore, SemaphorePermit};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::admission::{Admission, Endpoint};
use super::budget::Budget;
use super::limits::{Limits, SHARED_BYTES};
use super::notifier::Notifier;
use super::pace::Turns;
use super::peer::{Peer, Peers};
use super::sessions::{Session, Sessions};
use super::space::{AddressSpace, Client};
use super::throttle::Throttle;
use crate::ua::channel::KeyPair;

/// What a server is, and what it offers.
#[derive(Clone)]
pub(crate) struct Application {
    pub uri: String,
    pub name: String,
    pub build: BuildInfo,
    /// For a client that does not say which URL it dialled.
    pub url: String,
    pub own: Arc<KeyPair>,
    pub endpoints: Vec<Endpoint>,
    /// The languages of its texts.
    pub locales: Vec<String>,
    pub limits: Limits,
}

pub(crate) struct Server {
    pub(super) application: Application,
    pub(super) space: Arc<dyn AddressSpace>,
    pub(super) admission: Arc<dyn Admission>,
    pub(super) notifier: Arc<Notifier>,
    pub(super) started: DateTime,
    pub(super) peers: Peers,
    pub(super) sessions: Sessions,
    pub(super) throttle: Throttle,
    pub(super) memory: Budget,
    pub(super) turns: Turns,
    pub(super) tasks: TaskTracker,
    /// Cancelled when it takes no more requests.
    pub(super) draining: CancellationToken,
    handshakes: Semaphore,
    last_id: AtomicU32,
}

impl Server {
    /// The space tells `notifier` of its changes and events.
    pub fn new(
        application: Application,
        space: Arc<dyn AddressSpace>,
        admission: Arc<dyn Admission>,
        notifier: Arc<Notifier>,
    ) -> Result<Arc<Self>, String> {
        if !application.own.key.is_constant_time() {
            return Err(
                "our key is too weak to serve OPC UA; supply an RSA key of 2048 to 4096 bits"
                    .to_owned(),
            );
        }
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Ok(Arc::new(Self {
            application,
            space,
            admission,
            notifier,
            started: DateTime::now(),
            peers: Peers::default(),
            sessions: Sessions::default(),
            throttle: Throttle::default(),
            memory: Budget::new(SHARED_BYTES),
            turns: Turns::default(),
            tasks: TaskTracker::new(),
            draining: CancellationToken::new(),
            handshakes: Semaphore::new((cores / 2).clamp(1, 4)),
            // So that an id from before a restart is unlikely to come again.
            last_id: (rand::random::<u32>() >> 2).into(),
        }))
    }

    /// For a channel or a session. Never 0.
    pub(super) fn next_id(&self) -> u32 {
        self.last_id.fetch_add(1, Ordering::Relaxed).max(1)
    }

    /// RSA and the reading of trust files leave most cores to the sessions that are at work.
    pub(super) async fn handshake_turn<'a>(
        &'a self,
        peer: &'a Peer,
    ) -> (MutexGuard<'a, ()>, Option<SemaphorePermit<'a>>) {
        (peer.handshake.lock().await, self.handshakes.acquire().await.ok())
    }

    pub(super) fn end_session(&self, session: &Session, deletes_subscriptions: bool) {
        if let Some(client) = self.sessions.remove(session) {
            self.notifier.publisher(|publisher| {
                publisher.session_ended(session.number, deletes_subscriptions)
            });
            self.end_client(&client);
        }
    }

    pub(super) fn end_client(&self, client: &Client) {
        client.ended.cancel();
        self.space.session_ended(client);
    }

    /// The connections, and the sessions.
    pub fn counts(&self) -> (usize, usize) {
        (self.peers.count(), self.sessions.all().len())
    }
}
