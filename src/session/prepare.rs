//! From an address to an attempt at the endpoint and the login that it means.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::attempt::Attempt;
use super::dialer::{Contact, unless_stopped};
use super::orphans::Orphans;
use super::{Connection, Dialer};
use crate::failure::Refusal;
use crate::profile::{Address, UserToken};
use crate::security::Intent;

impl Dialer {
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
}
