//! One connection to a device, and one request of each service on it.
//!
//! One task, the driver, owns the socket. Callers hold a [`Link`] and queue requests for it.

mod browse_page;
mod channel;
mod dial;
mod discovery;
mod driver;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod job;
mod login;
mod message;
mod operation;
mod queue;
mod register;
mod release;
mod services;
mod subscriptions;

pub(crate) use browse_page::BrowsePage;
pub(crate) use dial::Route;
pub(crate) use discovery::decode_records;
#[cfg(feature = "fuzzing")]
pub(crate) use fuzzing::fuzz_frames;
pub(crate) use job::Cutoff;
pub(crate) use login::{Applicant, Credentials, SessionGrant};
pub(crate) use message::Reading;
pub(crate) use queue::means_too_many;
pub(crate) use services::Called;
pub(crate) use subscriptions::{Loss, Published};

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use opcua::types::NodeId;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::Instant;

use crate::failure::{Delivery, Failure, failure};
use crate::metrics::Metrics;
use job::Job;

/// Why a request has no result.
#[derive(Debug, Clone)]
pub(crate) struct LinkError {
    pub failure: Failure,
    pub delivery: Delivery,
    /// It shared its request or the device with others, and may succeed by itself.
    pub was_crowded: bool,
}

impl LinkError {
    pub fn new(failure: Failure, delivery: Delivery) -> Self {
        Self { failure, delivery, was_crowded: false }
    }
}

impl From<LinkError> for Failure {
    fn from(error: LinkError) -> Self {
        error.failure
    }
}

/// What the driver and the callers both see.
struct Shared {
    /// Set once, when the link takes no more commands.
    retired: watch::Sender<Option<Failure>>,
    last_heard: Mutex<Instant>,
    authentication_token: Mutex<NodeId>,
    max_request_bytes: AtomicUsize,
    max_nodes_per_read: AtomicUsize,
    max_in_flight: Arc<AtomicUsize>,
    metrics: Arc<Metrics>,
}

impl Shared {
    fn retire(&self, why: Failure) {
        self.retired.send_if_modified(|state| state.is_none() && state.replace(why).is_none());
    }

    fn why_retired(&self) -> Failure {
        self.retired.borrow().clone().unwrap_or_else(closed_by_us)
    }
}

fn closed_by_us() -> Failure {
    failure!(BadConnectionClosed, "the connection to the device was closed; try again")
}

/// An open secure channel. Dropping its last clone closes the channel.
#[derive(Clone)]
pub(crate) struct Link {
    /// The address that answered.
    pub peer: std::net::SocketAddr,
    /// What the transport takes. The limit of the session may be lower.
    max_frame_body: usize,
    jobs: mpsc::UnboundedSender<Job>,
    shared: Arc<Shared>,
    is_drained: watch::Receiver<bool>,
}

impl Link {
    pub fn is_retired(&self) -> bool {
        self.shared.retired.borrow().is_some()
    }

    /// Refuses new commands and ends waiting Reads. A Write or call that was sent may still be
    /// answered.
    pub fn retire(&self, why: Failure) {
        self.shared.retire(why);
    }

    /// Waits until the link is lost or retired.
    pub async fn retired(&self) -> Failure {
        let _ = self.shared.retired.subscribe().wait_for(Option::is_some).await;
        self.shared.why_retired()
    }

    /// Waits until the link is retired and no caller waits for an answer on it.
    pub async fn drained(&self) {
        let _ = self.is_drained.clone().wait_for(|is_drained| *is_drained).await;
    }

    /// Closes the channel and the socket, and waits for that.
    pub async fn close(&self) {
        let _ = self.jobs.send(Job::Close);
        self.jobs.closed().await;
    }

    pub fn last_heard(&self) -> Instant {
        *self.shared.last_heard.lock()
    }

    /// Until when slow work explains the device's silence, or last did.
    pub async fn busy_until(&self) -> Option<Instant> {
        let (reply, answer) = oneshot::channel();
        let _ = self.jobs.send(Job::AskBusy(reply));
        answer.await.ok()?
    }

    /// Lowered as the device's real limit is learnt.
    pub fn max_nodes_per_read(&self) -> &AtomicUsize {
        &self.shared.max_nodes_per_read
    }

    /// The most bytes that a request may have after its header.
    pub fn max_request_bytes(&self) -> usize {
        self.shared.max_request_bytes.load(Ordering::Relaxed)
    }
}
