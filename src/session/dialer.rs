//! From an address to the endpoint and the login that it means.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use opcua::types::{EndpointDescription, StatusCode};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::Connection;
use super::attempt::Attempt;
use super::orphans::Orphans;
use crate::failure::{Failure, Reason, Refusal, refuse, status_name, without_flags};
use crate::metrics::Metrics;
use crate::profile::{Address, ServerUrl, UserToken};
use crate::security::{Choice, Intent, Security};
use crate::ua::client::{Link, Route};

/// The only way to a device, for the pool and for scans alike.
pub(crate) struct Dialer {
    pub security: Arc<Security>,
    pub metrics: Arc<Metrics>,
    pub requests_in_flight: usize,
}

/// An unsecured channel to a device, and the endpoints that it listed there.
pub(crate) struct Contact {
    pub link: Link,
    pub endpoints: Vec<EndpointDescription>,
    pub(super) route: Route,
}

impl Dialer {
    /// A device's cap on requests in flight, before anything is learnt of it.
    pub fn max_in_flight(&self) -> Arc<AtomicUsize> {
        Arc::new(self.requests_in_flight.into())
    }

    /// Asks afresh every time, since a device's certificate can change.
    pub async fn contact(
        &self,
        url: &ServerUrl,
        max_in_flight: Arc<AtomicUsize>,
        deadline: Instant,
    ) -> Result<Contact, Refusal> {
        let Ok(addresses) = timeout_at(deadline, self.security.resolve(url)).await else {
            refuse!(Unreachable, BadTimeout, "its name was not resolved in time; check DNS");
        };
        let mut route = Route {
            url: url.clone(),
            addresses: addresses?,
            max_in_flight,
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

    /// Passes every guard of a caller's address, and chooses its endpoint.
    pub(super) async fn prepare<'a>(
        &'a self,
        address: &'a Address,
        max_in_flight: Arc<AtomicUsize>,
        deadline: Instant,
        stop: &'a CancellationToken,
    ) -> Result<Attempt<'a>, Refusal> {
        // A wrong credential needs no word to the device.
        let checked = address.clone();
        if address.token != UserToken::Anonymous {
            self.security.blocking(move |security| security.check_user(&checked)).await?;
        }
        let contact =
            unless_stopped(stop, self.contact(&address.url, max_in_flight, deadline)).await?;
        self.choose(contact, address, Intent::Commands, deadline, stop).await
    }

    /// A session outside the pool. Must be awaited to its end, or that may stay open on the device.
    /// `stop` ends it early while that is safe.
    pub async fn open(
        &self,
        contact: Contact,
        address: &Address,
        intent: Intent,
        deadline: Instant,
        stop: &CancellationToken,
    ) -> Result<Connection, Refusal> {
        let mut attempt = self.choose(contact, address, intent, deadline, stop).await?;
        loop {
            match attempt.log_in(&Orphans::default()).await {
                Ok(opened) => return Ok(opened.connection),
                Err(refusal) => attempt.try_other_path(refusal)?,
            }
        }
    }

    async fn choose<'a>(
        &'a self,
        mut contact: Contact,
        address: &'a Address,
        intent: Intent,
        deadline: Instant,
        stop: &'a CancellationToken,
    ) -> Result<Attempt<'a>, Refusal> {
        let (started, wanted) = (Instant::now(), address.clone());
        let endpoints = std::mem::take(&mut contact.endpoints);
        let choosing =
            self.security.blocking(move |security| security.choose(&wanted, endpoints, intent));
        let choice = unless_stopped(stop, choosing).await?;
        // Making our key is not the device's time.
        Ok(Attempt::new(self, address, choice, contact, deadline + started.elapsed(), stop))
    }

    /// Decides who must act on a failure to connect.
    pub(super) fn judged(&self, failure: Failure, choice: Option<&Choice>) -> Refusal {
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
                Failure::new(status, message).on(Reason::OwnCertificateRefused)
            }
            (StatusCode::BadSecurityChecksFailed, _) => failure.on(Reason::CertificateRejected),
            (StatusCode::BadTooManySessions | StatusCode::BadMaxConnectionsReached, _) => {
                failure.on(Reason::Overloaded)
            }
            (StatusCode::BadSecurityPolicyRejected | StatusCode::BadSecurityModeRejected, _) => {
                failure.on(Reason::NoEndpoint)
            }
            _ => failure.on(Reason::Unreachable),
        }
    }
}

pub(super) async fn unless_stopped<T>(
    stop: &CancellationToken,
    step: impl Future<Output = Result<T, Refusal>>,
) -> Result<T, Refusal> {
    match stop.run_until_cancelled(step).await {
        Some(done) => done,
        None => Err(Refusal::stopping()),
    }
}
