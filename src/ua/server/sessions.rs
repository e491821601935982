//! The sessions, and the channel that each is bound to (OPC UA Part 4, 5.7). No I/O.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use opcua::types::{BrowseDescription, NodeId, StatusCode};
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::Client;
use super::limits::STALL_TIMEOUT;
use super::peer::Peer;

pub(super) struct Session {
    pub number: u32,
    pub token: NodeId,
    pub timeout: Duration,
    pub max_response_bytes: usize,
    pub application_uri: String,
    pub state: Mutex<State>,
}

pub(super) struct State {
    pub peer: Arc<Peer>,
    /// `None` until it is activated.
    pub client: Option<Arc<Client>>,
    /// What the next ActivateSession must sign.
    pub nonce: [u8; 32],
    pub last_used: Instant,
    pub is_ended: bool,
    /// Cancelled as it ends, or leaves this channel or user. Each request's token is its child.
    pub binding: CancellationToken,
    pub running: HashMap<u32, Running>,
    /// The oldest first.
    pub continuations: VecDeque<Continuation>,
}

/// A request that takes time.
pub(super) struct Running {
    pub handle: u32,
    pub is_change: bool,
    pub cancel: CancellationToken,
}

/// Where a Browse goes on.
pub(super) struct Continuation {
    pub id: [u8; 16],
    pub description: BrowseDescription,
    pub page_size: usize,
    /// Among the node's references.
    pub position: usize,
}

impl State {
    pub fn new(peer: Arc<Peer>) -> Self {
        Self {
            binding: peer.closed.child_token(),
            peer,
            client: None,
            nonce: rand::random(),
            last_used: Instant::now(),
            is_ended: false,
            running: HashMap::new(),
            continuations: VecDeque::new(),
        }
    }

    /// Gives the client that it had.
    pub fn bind(&mut self, peer: &Arc<Peer>, client: Option<Arc<Client>>) -> Option<Arc<Client>> {
        let user = |client: &Option<Arc<Client>>| client.as_ref().map(|it| it.user.clone());
        // A Write from the old channel must not be sent after one from the new.
        if peer.id != self.peer.id || user(&client) != user(&self.client) {
            std::mem::replace(&mut self.binding, peer.closed.child_token()).cancel();
        }
        peer.activated_sessions.fetch_add(client.iter().count(), Ordering::Relaxed);
        self.peer.activated_sessions.fetch_sub(self.client.iter().count(), Ordering::Relaxed);
        self.peer = peer.clone();
        std::mem::replace(&mut self.client, client)
    }
}

impl Session {
    pub fn has_expired(&self, now: Instant) -> bool {
        let state = self.state.lock();
        let timeout =
            if state.client.is_some() { self.timeout } else { self.timeout.min(STALL_TIMEOUT) };
        state.running.is_empty() && now > state.last_used + timeout
    }

    /// For a request on this channel: the client, and what cancels the request.
    pub fn enter(
        &self,
        peer: &Peer,
        now: Instant,
    ) -> Result<(Arc<Client>, CancellationToken), StatusCode> {
        let mut state = self.state.lock();
        if state.peer.id != peer.id {
            return Err(StatusCode::BadSecureChannelIdInvalid);
        }
        let client = state.client.clone().ok_or(StatusCode::BadSessionNotActivated)?;
        state.last_used = now;
        Ok((client, state.binding.child_token()))
    }
}

#[derive(Default)]
pub(super) struct Sessions(Mutex<HashMap<NodeId, Arc<Session>>>);

impl Sessions {
    pub fn get(&self, token: &NodeId) -> Result<Arc<Session>, StatusCode> {
        self.0.lock().get(token).cloned().ok_or(StatusCode::BadSessionIdInvalid)
    }

    pub fn all(&self) -> Vec<Arc<Session>> {
        self.0.lock().values().cloned().collect()
    }

    /// At the limit, a session that was never activated gives way: one whose channel has gone, or
    /// else the oldest of the channel that has most, so that a flood displaces itself.
    pub fn insert(&self, session: Arc<Session>, limit: usize) -> Result<(), StatusCode> {
        let mut all = self.0.lock();
        if all.len() >= limit {
            let unused = Vec::from_iter(all.values().filter_map(|other| {
                let state = other.state.lock();
                state.client.is_none().then(|| (state.peer.clone(), state.last_used, other.clone()))
            }));
            let mut counts: HashMap<u32, usize> = HashMap::new();
            unused.iter().for_each(|(peer, ..)| *counts.entry(peer.id).or_default() += 1);
            let first = unused.into_iter().max_by_key(|(peer, made, _)| {
                (peer.closed.is_cancelled(), counts.get(&peer.id), std::cmp::Reverse(*made))
            });
            let (.., oldest) = first.ok_or(StatusCode::BadTooManySessions)?;
            let mut state = oldest.state.lock();
            // It may have been activated since we looked.
            if state.client.is_some() {
                return Err(StatusCode::BadTooManySessions);
            }
            state.is_ended = true;
            all.remove(&oldest.token);
        }
        all.insert(session.token.clone(), session);
        Ok(())
    }

    /// Gives its client, if it was activated and has not ended before.
    pub fn remove(&self, session: &Session) -> Option<Arc<Client>> {
        self.0.lock().remove(&session.token);
        let mut state = session.state.lock();
        let peer = state.peer.clone();
        state.is_ended = true;
        state.bind(&peer, None)
    }
}
