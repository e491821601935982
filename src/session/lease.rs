//! A caller's hold on a session of the pool, and its wait for the connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, timeout_at};

use super::owner::Owner;
use super::pool::{Phase, Session, Status};
use super::{Connection, Pool};
use crate::failure::{Refusal, refuse};
use crate::profile::Address;

/// What a session is kept open for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    Call,
    Relation,
}

/// Keeps a session in the pool.
pub(crate) struct Lease {
    session: Arc<Session>,
    purpose: Use,
}

impl Pool {
    /// A lease for one call. The first for an address starts its session.
    pub fn lease(self: &Arc<Self>, address: &Address) -> Result<Lease, Refusal> {
        // Taken under the lock, so that the owner cannot find the session idle in between.
        let mut sessions = self.sessions.lock();
        if let Some(session) = sessions.get(address) {
            return session.lease(Use::Call);
        }
        if self.stop.is_cancelled() {
            return Err(Refusal::stopping());
        }
        if sessions.len() >= self.limits.sessions {
            refuse!(
                Overloaded,
                BadTooManySessions,
                "the pool holds the {} sessions of the limit sessions; end relations, or raise it",
                self.limits.sessions
            );
        }
        let status =
            Status { phase: Phase::Connecting, since: SystemTime::now(), last_error: None };
        let session = Arc::new(Session {
            address: address.clone(),
            status: watch::Sender::new(status),
            demand: Notify::new(),
            calls: AtomicUsize::new(0),
            relations: AtomicUsize::new(0),
            last_used: Mutex::new(Instant::now()),
            max_calls: self.limits.calls_per_session,
        });
        sessions.insert(address.clone(), session.clone());
        self.tasks.spawn(Owner::new(self.clone(), session.clone()).run());
        session.lease(Use::Call)
    }
}

impl Session {
    fn counter(&self, purpose: Use) -> &AtomicUsize {
        match purpose {
            Use::Call => &self.calls,
            Use::Relation => &self.relations,
        }
    }

    fn lease(self: &Arc<Self>, purpose: Use) -> Result<Lease, Refusal> {
        let others = self.counter(purpose).fetch_add(1, Ordering::SeqCst);
        let lease = Lease { session: self.clone(), purpose };
        if purpose == Use::Call && others >= self.max_calls {
            refuse!(
                Overloaded,
                BadTooManyOperations,
                "{} calls wait for {}, which is the limit calls_per_session; call less often, or in \
                 batches",
                self.max_calls,
                self.address.url
            );
        }
        Ok(lease)
    }
}

impl Lease {
    pub fn address(&self) -> &Address {
        &self.session.address
    }

    /// Another lease on the same session.
    pub fn share(&self, purpose: Use) -> Result<Self, Refusal> {
        self.session.lease(purpose)
    }

    /// Waits for an attempt that is under way, and fails at once between attempts.
    pub async fn connection(&self, deadline: Instant) -> Result<Arc<Connection>, Refusal> {
        if let Phase::Connected(connection, _) = &self.session.status.borrow().phase
            && !connection.link.is_retired()
        {
            return Ok(connection.clone());
        }
        let Ok(connection) = timeout_at(deadline, Box::pin(self.next_connection())).await else {
            refuse!(
                Unreachable,
                BadTimeout,
                "cannot connect to {}: it did not answer before the deadline; check the address \
                 and the device, or allow more time",
                self.address().url
            );
        };
        connection
    }

    async fn next_connection(&self) -> Result<Arc<Connection>, Refusal> {
        let mut status = self.session.status.subscribe();
        let mut has_waited = false;
        loop {
            match &status.borrow_and_update().phase {
                Phase::Connected(connection, _) if !connection.link.is_retired() => {
                    return Ok(connection.clone());
                }
                Phase::BackingOff { refusal, retry_at }
                    if has_waited || Instant::now() < *retry_at =>
                {
                    return Err(refusal.clone());
                }
                Phase::BackingOff { .. } => self.session.demand.notify_one(),
                Phase::Connecting | Phase::Connected(..) => {}
            }
            // The lease keeps the sender alive.
            has_waited = status.changed().await.is_ok();
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        *self.session.last_used.lock() = Instant::now();
        self.session.counter(self.purpose).fetch_sub(1, Ordering::SeqCst);
    }
}
