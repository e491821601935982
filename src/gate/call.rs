//! What is known of a call whatever its port, and the record of its refusal.

use std::net::SocketAddr;
use std::sync::Arc;

use super::{Caller, Gate};
use crate::audit::{Actor, Audit};
use crate::failure::{Reason, Refusal};
use crate::profile::{Address, UserToken};
use crate::security::Security;

/// An authenticated call. Nothing passes the gate without one.
#[derive(Clone)]
pub(crate) struct Call {
    pub caller: Arc<Caller>,
    /// The RPC or method, as the audit trail names it.
    pub operation: &'static str,
    pub peer: Option<SocketAddr>,
    pub traceparent: Option<Box<str>>,
    /// The OPC UA session, which has relations of its own.
    pub session: Option<u32>,
    /// The id of the lock that it says it holds.
    pub lock: Option<Box<str>>,
}

/// A device as the audit trail names it.
pub(super) struct Subject {
    device: String,
    user: Option<String>,
}

impl Subject {
    pub fn of(address: &Address, security: &Security) -> Self {
        Self { device: address.to_string(), user: security.user_name(address) }
    }

    /// Once the device has taken the address's `user:password`, its start is known to be a user.
    /// Until then it may be the start of a password that was given alone.
    pub fn logged_in(&mut self, address: &Address) {
        let data = address.identity_data.as_ref().filter(|_| address.token == UserToken::UserName);
        let typed = data.and_then(|data| data.expose().split_once(':'));
        self.user = self.user.take().or_else(|| typed.map(|(user, _)| user.to_owned()));
    }
}

impl Call {
    /// Whose relations it uses. No caller's name can pass for a session's.
    pub(super) fn owner(&self) -> String {
        format!("{}:{}", self.session.unwrap_or(0), self.caller.name)
    }

    pub(super) fn actor<'a>(&'a self, subject: Option<&'a Subject>) -> Actor<'a> {
        Actor {
            caller: Some(&self.caller.name),
            peer: self.peer,
            traceparent: self.traceparent.as_deref(),
            rpc: Some(self.operation),
            device: subject.map(|subject| subject.device.as_str()),
            user: subject.and_then(|subject| subject.user.as_deref()),
        }
    }
}

/// A device that is off or busy has refused nothing, and would fill the trail.
fn is_recorded(refusal: &Refusal) -> bool {
    !matches!(refusal.reason, Reason::Unreachable | Reason::Overloaded | Reason::ShuttingDown)
}

impl Gate {
    pub(super) fn subject(&self, address: &Address) -> Subject {
        Subject::of(address, &self.pool.dialer.security)
    }

    pub(super) fn record(&self, call: &Call, address: Option<&Address>, refusal: &Refusal) {
        if is_recorded(refusal) {
            let subject = address.map(|address| self.subject(address));
            self.audit.note(Audit::refusal(call.actor(subject.as_ref()), refusal));
        }
    }

    /// For `inspect_err`, where no device is known.
    pub fn recorder<'a>(&'a self, call: &'a Call) -> impl FnOnce(&Refusal) {
        |refusal| self.record(call, None, refusal)
    }

    /// Records the refusal of a request that was not read as far as its operation's handler.
    pub fn record_unread(&self, call: &Call, operation: &str, refusal: &Refusal) {
        if is_recorded(refusal) {
            self.audit
                .note(Audit::refusal(Actor { rpc: Some(operation), ..call.actor(None) }, refusal));
        }
    }

    /// Records the refusal of someone who is no caller.
    pub fn record_stranger(&self, peer: Option<SocketAddr>, operation: &str, refusal: &Refusal) {
        let actor = Actor { peer, rpc: Some(operation), ..Actor::default() };
        self.audit.note(Audit::refusal(actor, refusal));
    }
}
