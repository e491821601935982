//! From an address to an activated session.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use opcua::types::{EndpointDescription, Identifier, StatusCode};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::Connection;
use super::connection::FAREWELL;
use crate::failure::{Failure, Ground, Refusal, failure, refuse, without_flags};
use crate::link::{Link, Route, SessionGrant};
use crate::profile::{Address, ServerUrl};
use crate::security::{Choice, Intent, Security};

/// The only way to a device, for the pool and for scans alike.
pub(crate) struct Dialer {
    pub security: Arc<Security>,
    pub requests_in_flight: usize,
}

/// What carries over from one connection of a session to the next.
pub(crate) struct Memory {
    max_in_flight: Arc<AtomicUsize>,
    /// A session that could not be closed, and still takes one of the device's places.
    orphan: Option<SessionGrant>,
}

impl Memory {
    pub(super) fn remember_orphan(&mut self, grant: &SessionGrant) {
        // After a restart, a token that is a mere number may be another client's.
        let is_unique = match &grant.token.identifier {
            Identifier::ByteString(bytes) => bytes.len() >= 16,
            Identifier::Guid(_) => true,
            _ => false,
        };
        self.orphan = is_unique.then(|| grant.clone());
    }
}

/// An unsecured channel to a device, and the endpoints that it listed there.
pub(crate) struct Contact {
    pub link: Link,
    pub endpoints: Vec<EndpointDescription>,
    route: Route,
}

impl Dialer {
    pub fn memory(&self) -> Memory {
        Memory { max_in_flight: Arc::new(self.requests_in_flight.into()), orphan: None }
    }

    /// Asks afresh every time, since a device's certificate can change.
    pub async fn contact(
        &self,
        url: &ServerUrl,
        memory: &Memory,
        deadline: Instant,
    ) -> Result<Contact, Refusal> {
        let Ok(addresses) = timeout_at(deadline, self.security.resolve(url)).await else {
            refuse!(Unreachable, BadTimeout, "its name was not resolved in time; check DNS");
        };
        let route = Route {
            url: url.clone(),
            addresses: addresses?,
            max_in_flight: memory.max_in_flight.clone(),
        };
        let link = Link::open(&route, None, deadline).await.map_err(judged)?;
        let endpoints = link.get_endpoints(url, deadline).await.map_err(judged)?;
        Ok(Contact { link, endpoints, route })
    }

    /// `contact` and `open`, for a caller's commands.
    pub async fn connect(
        &self,
        address: &Address,
        memory: &mut Memory,
        deadline: Instant,
        stop: &CancellationToken,
    ) -> Result<Connection, Refusal> {
        let contact = unless_stopped(stop, self.contact(&address.url, memory, deadline)).await?;
        self.open(contact, address, Intent::Commands, memory, deadline, stop).await
    }

    /// Must be awaited to its end, or a session may stay open on the device. `stop` ends it early
    /// while that is safe.
    pub async fn open(
        &self,
        contact: Contact,
        address: &Address,
        intent: Intent,
        memory: &mut Memory,
        deadline: Instant,
        stop: &CancellationToken,
    ) -> Result<Connection, Refusal> {
        let opening = async {
            let choice = self.security.choose(address, contact.endpoints, intent).await?;
            let open = || Link::open(&contact.route, choice.applicant.protection.clone(), deadline);
            let mut link = contact.link;
            if choice.applicant.protection.is_some() || link.is_retired() {
                link.close().await;
                link = open().await.map_err(judged)?;
            }
            if let Some(orphan) = memory.orphan.take() {
                close_orphan(&link, orphan, &choice, deadline).await;
                if link.is_retired() {
                    link = open().await.map_err(judged)?;
                }
            }
            Ok::<_, Refusal>((link, choice))
        };
        let (link, choice) = unless_stopped(stop, opening).await?;
        let connection = self.log_in(&link, choice, memory, deadline).await;
        if connection.is_err() {
            if link.close_session(Instant::now() + FAREWELL).await {
                memory.orphan = None;
            }
            link.close().await;
        }
        connection
    }

    async fn log_in(
        &self,
        link: &Link,
        choice: Choice,
        memory: &mut Memory,
        deadline: Instant,
    ) -> Result<Connection, Refusal> {
        let mut grant = link.create_session(&choice.applicant, deadline).await.map_err(judged)?;
        grant.endpoints = Vec::new();
        link.activate_session(&mut grant, &choice.applicant, deadline)
            .await
            .map_err(|e| judged(e.failure))?;
        memory.remember_orphan(&grant);
        let connection =
            Connection::start(link.clone(), choice, grant, deadline).await.map_err(judged)?;
        memory.orphan = None;
        Ok(connection)
    }
}

async fn unless_stopped<T>(
    stop: &CancellationToken,
    step: impl Future<Output = Result<T, Refusal>>,
) -> Result<T, Refusal> {
    match stop.run_until_cancelled(step).await {
        Some(done) => done,
        None => refuse!(ShuttingDown, BadShutdown, "the service is stopping; try again"),
    }
}

/// A session can be closed only over the channel on which it was last activated.
async fn close_orphan(link: &Link, mut orphan: SessionGrant, choice: &Choice, deadline: Instant) {
    let deadline = deadline.min(Instant::now() + FAREWELL);
    if link.activate_session(&mut orphan, &choice.applicant, deadline).await.is_ok() {
        link.close_session(deadline).await;
    }
    link.forget_session();
}

/// Decides who must act on a failure to connect.
fn judged(failure: Failure) -> Refusal {
    match without_flags(failure.status) {
        StatusCode::BadTooManySessions => failure.on(Ground::Overloaded),
        StatusCode::BadUserAccessDenied
        | StatusCode::BadIdentityTokenRejected
        | StatusCode::BadIdentityTokenInvalid
        | StatusCode::BadUserSignatureInvalid => {
            let refused = failure!(
                BadUserAccessDenied,
                "it refused the login; check the user and the password"
            );
            Failure { status: failure.status, ..refused }.on(Ground::LoginRefused)
        }
        StatusCode::BadSecurityPolicyRejected | StatusCode::BadSecurityModeRejected => {
            failure.on(Ground::NoEndpoint)
        }
        _ => failure.on(Ground::Unreachable),
    }
}
