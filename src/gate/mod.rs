//! The only way from a caller to a device: who may, relations, the audit trail and the counts.
//!
//! A front turns its request into a [`Call`] and commands. No type of its protocol comes in here.

mod call;
mod callers;
mod clients;
mod counts;
mod held;
mod locks;
mod relations;
mod scan;
mod streams;
mod target;
mod transfer;
mod trust;

pub(crate) use call::Call;
pub(crate) use callers::{Caller, Callers, Shown};
pub(crate) use held::{Held, Permit};
pub(crate) use locks::{Lock, LockedDevice};
pub(crate) use relations::RelationHold;
pub(crate) use scan::{ScanEvent, ScanRequest, ScannedDevice};
pub(crate) use target::{Device, Via};
pub(crate) use trust::{TrustChange, TrustList};

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use crate::audit::Audit;
use crate::config::{Limits, ScanSources, Settings};
use crate::session::{Pool, Relations, SessionReport};
use crate::value::edd::YearBase;

/// Each scan may have hundreds of sockets open.
pub(crate) const MAX_SCANS: usize = 4;
/// The commands of all Subscribe streams together.
pub(crate) const MAX_SUBSCRIBED: usize = 1_000_000;

pub(crate) struct Gate {
    pub callers: Callers,
    pub year_base: YearBase,
    /// Cancelled when the service takes no more calls, which ends streams.
    pub draining: CancellationToken,
    /// Cancelled when calls that are under way must give up.
    pub abandon: CancellationToken,
    pool: Arc<Pool>,
    audit: Arc<Audit>,
    relations: Relations,
    locks: locks::Locks,
    scan_sources: ScanSources,
    scans: Arc<Semaphore>,
    subscribed: Arc<Semaphore>,
    refused_clients: clients::Refused,
}

impl Gate {
    pub fn new(settings: &Settings, callers: Callers, pool: Arc<Pool>, audit: Arc<Audit>) -> Self {
        Self {
            callers,
            year_base: settings.year_base,
            draining: CancellationToken::new(),
            abandon: CancellationToken::new(),
            relations: Relations::new(pool.limits.relations),
            locks: locks::Locks::default(),
            pool,
            audit,
            scan_sources: settings.scan.clone(),
            scans: Arc::new(Semaphore::new(MAX_SCANS)),
            subscribed: Arc::new(Semaphore::new(MAX_SUBSCRIBED)),
            refused_clients: clients::Refused::default(),
        }
    }

    pub fn limits(&self) -> &Limits {
        &self.pool.limits
    }

    /// For a call that names no deadline.
    pub fn call_timeout(&self) -> Duration {
        self.pool.timeouts.call
    }

    pub fn application_uri(&self) -> &str {
        self.pool.dialer.security.own.application_uri()
    }

    /// The pooled sessions with devices that the caller may reach.
    pub fn sessions(&self, call: &Call) -> Vec<SessionReport> {
        let mut sessions = self.pool.report();
        sessions.retain(|session| call.caller.may_see(&session.address.url));
        sessions
    }
}
