//! What the server knows of each connection, and which one gives way when there are too many.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use opcua::crypto::SecurityPolicy;
use opcua::types::{MessageSecurityMode, StatusCode};
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::budget::Account;
use crate::ua::channel::Protection;

pub(super) struct Peer {
    /// Also the id of its secure channel.
    pub id: u32,
    pub address: SocketAddr,
    pub account: Account,
    /// Unset under the policy None. With it, the client's certificate as it came.
    pub security: OnceLock<(Protection, Vec<u8>)>,
    pub activated_sessions: AtomicUsize,
    pub last_heard: Mutex<Instant>,
    /// How many steps of its handshake it has taken, and when the last.
    progress: Mutex<(u8, Instant)>,
    /// Held during RSA, so that a connection has one place in the line for that.
    pub handshake: tokio::sync::Mutex<()>,
    pub closed: CancellationToken,
    why_closed: OnceLock<StatusCode>,
}

impl Peer {
    pub fn new(id: u32, address: SocketAddr, account: Account, closed: CancellationToken) -> Self {
        let (security, activated_sessions, handshake, why_closed) = Default::default();
        let (last_heard, progress) = (Mutex::new(Instant::now()), Mutex::new((0, Instant::now())));
        Self {
            id,
            address,
            account,
            security,
            activated_sessions,
            last_heard,
            progress,
            handshake,
            closed,
            why_closed,
        }
    }

    pub fn protection(&self) -> Option<&Protection> {
        self.security.get().map(|(protection, _)| protection)
    }

    /// Empty under the policy None.
    pub fn chain(&self) -> &[u8] {
        self.security.get().map_or(&[], |(_, chain)| chain)
    }

    pub fn policy_and_mode(&self) -> (SecurityPolicy, MessageSecurityMode) {
        let unsecured = (SecurityPolicy::None, MessageSecurityMode::None);
        self.protection().map_or(unsecured, |protection| (protection.policy, protection.mode()))
    }

    /// Only so many steps count, or a stranger could keep its place by repeating one.
    pub fn note_progress(&self) {
        const STEPS: u8 = 6;
        let mut progress = self.progress.lock();
        if progress.0 < STEPS {
            *progress = (progress.0 + 1, Instant::now());
        }
    }

    pub fn progressed(&self) -> Instant {
        self.progress.lock().1
    }

    pub fn has_session(&self) -> bool {
        self.activated_sessions.load(Ordering::Relaxed) > 0
    }

    pub fn close(&self, why: StatusCode) {
        let _ = self.why_closed.set(why);
        self.closed.cancel();
    }

    pub fn why_closed(&self) -> StatusCode {
        self.why_closed.get().copied().unwrap_or(StatusCode::BadServerHalted)
    }
}

/// One machine may have a whole IPv6 network to itself.
pub(super) fn origin(address: SocketAddr) -> IpAddr {
    match address.ip().to_canonical() {
        IpAddr::V6(ip) => IpAddr::V6((ip.to_bits() & !u128::from(u64::MAX)).into()),
        ip => ip,
    }
}

#[derive(Default)]
pub(super) struct Peers(Mutex<HashMap<u32, Arc<Peer>>>);

impl Peers {
    pub fn insert(&self, peer: Arc<Peer>) {
        self.0.lock().insert(peer.id, peer);
    }

    pub fn remove(&self, peer: &Peer) {
        self.0.lock().remove(&peer.id);
    }

    pub fn all(&self) -> Vec<Arc<Peer>> {
        self.0.lock().values().cloned().collect()
    }

    pub fn count(&self) -> usize {
        self.0.lock().len()
    }

    /// If `limit` or more have no session: the longest stalled from the address that has most of them, so
    /// that a flood displaces its own connections first.
    pub fn first_to_give_way(&self, limit: usize) -> Option<Arc<Peer>> {
        let all = self.0.lock();
        if all.len() < limit {
            return None;
        }
        let strangers = Vec::from_iter(all.values().filter(|peer| !peer.has_session()));
        let mut counts: HashMap<IpAddr, usize> = HashMap::new();
        strangers.iter().for_each(|peer| *counts.entry(origin(peer.address)).or_default() += 1);
        let rank = |peer: &&&Arc<Peer>| {
            (counts.get(&origin(peer.address)), std::cmp::Reverse(peer.progressed()))
        };
        strangers
            .iter()
            .max_by_key(rank)
            .filter(|_| strangers.len() >= limit)
            .map(|peer| (*peer).clone())
    }
}
