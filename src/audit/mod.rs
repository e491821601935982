//! The audit trail: one JSON object a line for every Write, call, trust change and refusal.

mod record;
mod sink;

pub(crate) use record::{Actor, Stored};

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};

use crate::config::AuditSettings;
use crate::failure::{Refusal, refuse};
use sink::{Lines, Sink};

/// More than can wait for all devices of a busy plant at once.
const QUEUE: usize = 65_536;
/// How long an answer waits for its record, so that a slow disk does not cost it its deadline.
const MAX_WAIT: Duration = Duration::from_millis(100);

pub(crate) struct Audit {
    queue: mpsc::Sender<Lines>,
    health: Arc<Health>,
    record_text: bool,
}

#[derive(Default)]
struct Health {
    is_broken: AtomicBool,
    queued_bytes: AtomicUsize,
    /// Refusals for which there was no room.
    dropped: AtomicUsize,
}

/// Room for the records of one call, taken before anything is done.
pub(crate) struct Slot {
    permit: mpsc::OwnedPermit<Lines>,
    health: Arc<Health>,
}

impl Audit {
    /// Past this the sink counts as stuck.
    const MAX_QUEUED_BYTES: usize = 64 * 1024 * 1024;

    pub fn open(settings: &AuditSettings) -> Result<Self, String> {
        let (queue, waiting) = mpsc::channel(QUEUE);
        let health = Arc::<Health>::default();
        Sink::start(settings.clone(), waiting, health.clone())?;
        Ok(Self { queue, health, record_text: settings.record_text })
    }

    /// What cannot be recorded is not done.
    pub fn reserve(&self) -> Result<Slot, Refusal> {
        match self.queue.clone().try_reserve_owned() {
            Ok(permit) if self.has_room(Self::MAX_QUEUED_BYTES) => {
                Ok(Slot { permit, health: self.health.clone() })
            }
            _ => refuse!(
                AuditUnavailable,
                BadResourceUnavailable,
                "the audit trail cannot be written, so nothing is changed; make room for it, or read the service's standard output"
            ),
        }
    }

    fn has_room(&self, bytes: usize) -> bool {
        !self.health.is_broken.load(Ordering::Relaxed)
            && self.health.queued_bytes.load(Ordering::Relaxed) < bytes
    }

    /// Never waits, and leaves most of the room to Writes, since anyone can cause refusals.
    pub fn note(&self, text: String) {
        match self.reserve() {
            Ok(slot)
                if self.queue.capacity() > QUEUE / 2
                    && self.has_room(Self::MAX_QUEUED_BYTES / 4) =>
            {
                slot.post(text)
            }
            _ => _ = self.health.dropped.fetch_add(1, Ordering::Relaxed),
        }
    }

    /// Waits a moment for all that is queued to be written.
    pub async fn flush(&self) {
        if let Ok(slot) = self.reserve() {
            let _ = tokio::time::timeout(20 * MAX_WAIT, slot.send(String::new())).await;
        }
    }
}

impl Slot {
    fn send(self, text: String) -> oneshot::Receiver<()> {
        let (written, confirmation) = oneshot::channel();
        self.health.queued_bytes.fetch_add(text.len(), Ordering::Relaxed);
        self.permit.send(Lines { text, written });
        confirmation
    }

    /// Does not wait for it to be written.
    pub fn post(self, text: String) {
        drop(self.send(text));
    }

    pub async fn write(self, text: String) {
        let _ = tokio::time::timeout(MAX_WAIT, self.send(text)).await;
    }
}
