//! From an address to an activated session.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use opcua::types::{EndpointDescription, Identifier, StatusCode};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::Connection;
use super::connection::FAREWELL;
use crate::failure::{Delivery, Failure, Ground, Refusal, refuse, status_name, without_flags};
use crate::link::{Link, LinkError, Route, SessionGrant};
use crate::metrics::Metrics;
use crate::profile::{Address, ServerUrl, UserToken};
use crate::security::{Choice, Intent, Mark, Security};

/// The only way to a device, for the pool and for scans alike.
pub(crate) struct Dialer {
    pub security: Arc<Security>,
    pub metrics: Arc<Metrics>,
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
        let mut route = Route {
            url: url.clone(),
            addresses: addresses?,
            max_in_flight: memory.max_in_flight.clone(),
            metrics: self.metrics.clone(),
        };
        let link = Link::open(&route, None, deadline)
            .await
            .map_err(|failure| self.judged(failure, None))?;
        let endpoints = link
            .get_endpoints(url, deadline)
            .await
            .map_err(|failure| self.judged(failure, None))?;
        // A second channel must reach the server whose endpoints these are.
        route.addresses = vec![link.peer];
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
        // A wrong credential needs no word to the device.
        let checked = address.clone();
        if address.token != UserToken::Anonymous {
            self.security.blocking(move |security| security.check_user(&checked)).await?;
        }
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
        let (Contact { link, endpoints, route }, wanted) = (contact, address.clone());
        let preparing = async {
            let started = Instant::now();
            let choice = self
                .security
                .blocking(move |security| security.choose(&wanted, endpoints, intent))
                .await?;
            let turn = self.security.logins.turn(link.peer, &choice.applicant.credentials).await?;
            // Making our key, or waiting for another login, is not the device's time.
            Ok((choice, turn, deadline + started.elapsed()))
        };
        let (choice, turn, deadline) = unless_stopped(stop, preparing).await?;
        let mut attempt = Attempt { dialer: self, address, choice, route, link, deadline };
        let connection = match unless_stopped(stop, attempt.open_channel(memory)).await {
            Ok(()) => attempt.log_in(memory).await,
            Err(refusal) => Err(refusal),
        };
        match &connection {
            Ok(_) => turn.accepted(),
            Err(refusal) => {
                if refusal.ground == Ground::LoginRefused {
                    turn.refused(&refusal.failure);
                }
                if attempt.link.close_session(Instant::now() + FAREWELL).await == Some(true) {
                    memory.orphan = None;
                }
                attempt.link.close().await;
            }
        }
        connection
    }

    /// Decides who must act on a failure to connect.
    fn judged(&self, failure: Failure, choice: Option<&Choice>) -> Refusal {
        let (status, name) = (without_flags(failure.status), status_name(failure.status));
        let own = self
            .security
            .own
            .existing()
            .filter(|_| choice.is_some_and(|choice| choice.offer.is_secure()));
        let is_about_us =
            status == StatusCode::BadSecurityChecksFailed || name.starts_with("BadCertificate");
        match (status, own) {
            (_, Some(own)) if is_about_us && failure.is_from_device => {
                let message = format!(
                    "it refused our certificate with {name}; trust the thumbprint {} on the device (fdi-opcua trust own shows it), and check its clock",
                    own.certificate.thumbprint()
                );
                Failure::new(status, message).on(Ground::OwnCertificateRefused)
            }
            (StatusCode::BadSecurityChecksFailed, _) => failure.on(Ground::CertificateRejected),
            (StatusCode::BadTooManySessions, _) => failure.on(Ground::Overloaded),
            (StatusCode::BadSecurityPolicyRejected | StatusCode::BadSecurityModeRejected, _) => {
                failure.on(Ground::NoEndpoint)
            }
            _ => failure.on(Ground::Unreachable),
        }
    }
}

struct Attempt<'a> {
    dialer: &'a Dialer,
    address: &'a Address,
    choice: Choice,
    route: Route,
    link: Link,
    deadline: Instant,
}

impl Attempt<'_> {
    fn judged(&self, failure: Failure) -> Refusal {
        self.dialer.judged(failure, Some(&self.choice))
    }

    /// Devices word a wrong password in many ways, so any lasting answer counts as one.
    fn judged_login(&self, error: LinkError) -> Refusal {
        let status = without_flags(error.failure.status);
        let is_about_session = matches!(
            status,
            StatusCode::BadSessionIdInvalid
                | StatusCode::BadSessionClosed
                | StatusCode::BadShutdown
        );

        let is_lasting = error.delivery == Delivery::Answered
            && !error.failure.is_transient()
            && !is_about_session;
        if !(is_denial(status) || is_lasting) || status == StatusCode::BadTooManySessions {
            return self.judged(error.failure);
        }
        let message = format!(
            "it refused the login with {}; check the user and the password or certificate",
            status_name(status)
        );
        Failure::new(status, message).on(Ground::LoginRefused)
    }

    async fn reopen(&mut self) -> Result<(), Refusal> {
        // First, since a small device takes few connections.
        self.link.close().await;
        let opened =
            Link::open(&self.route, self.choice.applicant.protection.clone(), self.deadline).await;
        self.link = opened.map_err(|failure| self.judged(failure))?;
        Ok(())
    }

    async fn open_channel(&mut self, memory: &mut Memory) -> Result<(), Refusal> {
        if self.choice.applicant.protection.is_some() || self.link.is_retired() {
            self.reopen().await?;
        }
        let Some(mut orphan) = memory.orphan.take() else { return Ok(()) };
        // A session can be closed only over the channel on which it was last activated.
        let deadline = self.deadline.min(Instant::now() + FAREWELL);
        match self.link.activate_session(&mut orphan, &self.choice.applicant, deadline).await {
            Ok(()) => drop(self.link.close_session(deadline).await),
            // The device has counted this as a failed login, so there must be no second one.
            Err(error)
                if is_denial(error.failure.status)
                    && self.address.token != UserToken::Anonymous =>
            {
                return Err(self.judged_login(error));
            }
            Err(error) => {
                self.link.forget_session();
                memory.orphan = (error.delivery != Delivery::Answered).then_some(orphan);
            }
        }
        if self.link.is_retired() { self.reopen().await } else { Ok(()) }
    }

    async fn log_in(&self, memory: &mut Memory) -> Result<Connection, Refusal> {
        let (link, applicant, security) =
            (&self.link, &self.choice.applicant, &self.dialer.security);
        let mut grant = link
            .create_session(applicant, self.deadline)
            .await
            .map_err(|failure| self.judged(failure))?;
        security.confirm(self.address, &self.choice, std::mem::take(&mut grant.endpoints))?;
        link.activate_session(&mut grant, applicant, self.deadline)
            .await
            .map_err(|error| self.judged_login(error))?;
        memory.remember_orphan(&grant);
        if self.choice.offer.is_secure() {
            let url = applicant.url.clone();
            security
                .blocking(move |security| {
                    security.trust.mark(Mark::Secured, &url);
                    Ok(())
                })
                .await?;
        }
        let connection =
            Connection::start(link.clone(), self.choice.clone(), grant, self.deadline).await;
        let connection = connection.map_err(|failure| self.judged(failure))?;
        memory.orphan = None;
        Ok(connection)
    }
}

fn is_denial(status: StatusCode) -> bool {
    matches!(
        without_flags(status),
        StatusCode::BadUserAccessDenied
            | StatusCode::BadIdentityTokenRejected
            | StatusCode::BadIdentityTokenInvalid
    )
}

async fn unless_stopped<T>(
    stop: &CancellationToken,
    step: impl Future<Output = Result<T, Refusal>>,
) -> Result<T, Refusal> {
    match stop.run_until_cancelled(step).await {
        Some(done) => done,
        None => Err(Refusal::stopping()),
    }
}
