//! The addresses in use, each with the state of its session. Several may share one on the device.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::sharing::Slots;
use super::{Connection, Dialer};
use crate::config::{Limits, Timeouts};
use crate::failure::{Failure, Refusal};
use crate::profile::{Address, ServerUrl};
use crate::security::Choice;

pub(crate) struct Pool {
    /// The secret is part of the key, so a wrong password never rides on another's session.
    pub(super) sessions: Mutex<HashMap<Address, Arc<Session>>>,
    pub(super) slots: Slots,
    pub dialer: Dialer,
    pub limits: Limits,
    pub timeouts: Timeouts,
    /// Every task that has a session to close.
    pub tasks: TaskTracker,
    pub stop: CancellationToken,
}

pub(super) struct Session {
    pub address: Address,
    pub status: watch::Sender<Status>,
    /// Tells the owner that a caller wants a connection.
    pub demand: Notify,
    pub calls: AtomicUsize,
    pub relations: AtomicUsize,
    pub last_used: Mutex<Instant>,
    pub max_calls: usize,
}

pub(super) struct Status {
    pub phase: Phase,
    pub since: SystemTime,
    pub last_error: Option<Failure>,
}

pub(super) enum Phase {
    Connecting,
    /// With this address's own choice. That of the connection may be another's.
    Connected(Arc<Connection>, Arc<Choice>),
    BackingOff {
        refusal: Refusal,
        retry_at: Instant,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SessionState {
    Connecting,
    Connected,
    BackingOff,
}

pub(crate) struct SessionReport {
    pub address: Address,
    pub state: SessionState,
    pub since: SystemTime,
    pub relations: usize,
    /// Calls and streams under way.
    pub calls: usize,
    /// Of the certificate that the session relies on.
    pub expiry: Option<DateTime<Utc>>,
    pub last_error: Option<Failure>,
}

impl Pool {
    pub fn new(dialer: Dialer, limits: Limits, timeouts: Timeouts) -> Arc<Self> {
        let (sessions, slots, tasks, stop) = Default::default();
        Arc::new(Self { sessions, slots, dialer, limits, timeouts, tasks, stop })
    }

    /// True if the session was idle for long enough, and is out of the pool.
    pub(super) fn remove_if_idle(&self, session: &Session) -> bool {
        let is_idle = || {
            !session.is_leased() && session.last_used.lock().elapsed() >= self.timeouts.session_idle
        };
        is_idle() && {
            let mut sessions = self.sessions.lock();
            is_idle() && sessions.remove(&session.address).is_some()
        }
    }

    pub(super) fn all(&self) -> Vec<Arc<Session>> {
        self.sessions.lock().values().cloned().collect()
    }

    /// Each session once for every host name that reaches it, since callers are limited by name.
    pub fn report(&self) -> Vec<SessionReport> {
        self.report_by(ServerUrl::authority)
    }

    /// Addresses that share a session and a `group` make one report, under the first in text order.
    pub fn report_by<G: Eq + Hash>(&self, group: impl Fn(&ServerUrl) -> G) -> Vec<SessionReport> {
        let (mut reports, mut connected) = (Vec::new(), HashMap::new());
        for session in self.all() {
            let (mut report, connection) = session.report();
            match connection.map(|it| connected.entry((it, group(&report.address.url)))) {
                None => reports.push(report),
                Some(Entry::Vacant(place)) => drop(place.insert_entry(report)),
                Some(Entry::Occupied(mut place)) => {
                    let kept = place.get_mut();
                    if report.address.to_string() < kept.address.to_string() {
                        std::mem::swap(kept, &mut report);
                    }
                    kept.since = kept.since.min(report.since);
                    kept.relations += report.relations;
                    kept.calls += report.calls;
                }
            }
        }
        reports.extend(connected.into_values());
        reports
    }

    /// Closes every session, and waits for that.
    pub async fn shut_down(&self) {
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}

impl Session {
    pub fn is_leased(&self) -> bool {
        self.calls.load(Ordering::SeqCst) + self.relations.load(Ordering::SeqCst) > 0
    }

    pub fn enter(&self, phase: Phase, error: Option<Failure>) {
        self.status.send_modify(|status| {
            let last_error = error.or(status.last_error.take());
            *status = Status { phase, since: SystemTime::now(), last_error };
        });
    }

    /// With the generation of its connection, if it has one.
    fn report(&self) -> (SessionReport, Option<u64>) {
        let status = self.status.borrow();
        let connection = match &status.phase {
            Phase::Connected(connection, _) => Some(connection),
            _ => None,
        };
        let report = SessionReport {
            address: Address { identity_data: None, ..self.address.clone() },
            state: match status.phase {
                Phase::Connecting => SessionState::Connecting,
                Phase::Connected(..) => SessionState::Connected,
                Phase::BackingOff { .. } => SessionState::BackingOff,
            },
            since: status.since,
            relations: self.relations.load(Ordering::Relaxed),
            calls: self.calls.load(Ordering::Relaxed),
            expiry: connection.and_then(|connection| connection.choice.expiry()),
            last_error: status.last_error.clone(),
        };
        (report, connection.map(|connection| connection.generation))
    }
}
