//! The first contact with a device, and who must act when connecting fails.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use opcua::types::{EndpointDescription, StatusCode};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use crate::failure::{Failure, Reason, Refusal, refuse, status_name, without_flags};
use crate::metrics::Metrics;
use crate::profile::ServerUrl;
use crate::security::{Choice, Security};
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
