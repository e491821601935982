//! One attempt at a session on a chosen endpoint: the channel, CreateSession and the login.

use std::net::SocketAddr;

use opcua::types::StatusCode;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::connection::FAREWELL;
use super::dialer::{Contact, unless_stopped};
use super::orphans::Orphans;
use super::{Connection, Dialer};
use crate::failure::{Failure, Reason, Refusal, status_name, without_flags};
use crate::profile::{Address, UserToken};
use crate::security::{Choice, StrongerOffers, Turn};
use crate::ua::client::{Applicant, Link, Route};

pub(super) struct Attempt<'a> {
    dialer: &'a Dialer,
    address: &'a Address,
    pub choice: Choice,
    route: Route,
    /// The channel of discovery, while it can serve the session too.
    open_link: Option<Link>,
    /// The same applicant at the other path, until that is tried.
    other_path: Option<Applicant>,
    /// The most telling refusal so far.
    refusal: Option<Refusal>,
    has_sent_login: bool,
    pub deadline: Instant,
    stop: &'a CancellationToken,
}

/// An activated session.
pub(super) struct Opened {
    pub connection: Connection,
    pub stronger: StrongerOffers,
}

impl<'a> Attempt<'a> {
    pub fn new(
        dialer: &'a Dialer,
        address: &'a Address,
        choice: Choice,
        Contact { link, route, .. }: Contact,
        deadline: Instant,
        stop: &'a CancellationToken,
    ) -> Self {
        let other_path =
            choice.other_url.clone().map(|url| Applicant { url, ..choice.applicant.clone() });
        Self {
            dialer,
            address,
            choice,
            route,
            open_link: Some(link),
            other_path,
            refusal: None,
            has_sent_login: false,
            deadline,
            stop,
        }
    }

    /// The address that answered, in one form.
    pub fn server(&self) -> Option<SocketAddr> {
        let peer = *self.route.addresses.first()?;
        let ip = peer.ip().to_canonical();
        Some(if ip.is_ipv4() { SocketAddr::new(ip, peer.port()) } else { peer })
    }

    /// Waits for something of ours, which does not count as the device's time.
    pub async fn wait_for<T>(&mut self, ours: impl Future<Output = T>) -> Result<T, Refusal> {
        let started = Instant::now();
        let done = self.stop.run_until_cancelled(ours).await.ok_or_else(Refusal::stopping);
        self.deadline += started.elapsed();
        done
    }

    /// Turns to the other path after a refusal, or gives the refusal to report.
    pub fn try_other_path(&mut self, refusal: Refusal) -> Result<(), Refusal> {
        let may_help = !self.has_sent_login && self.may_depend_on_form(&refusal);
        let refusal = self.more_telling(refusal);
        self.choice.applicant = self.other_path.take().filter(|_| may_help).ok_or(refusal)?;
        Ok(())
    }

    fn may_depend_on_form(&self, refusal: &Refusal) -> bool {
        Instant::now() < self.deadline
            && !matches!(refusal.reason, Reason::Overloaded | Reason::ShuttingDown)
            && (self.has_sent_login || refusal.reason != Reason::LoginRefused)
    }

    /// That of the try that got further, or else the first that names more than a broken link.
    fn more_telling(&mut self, latest: Refusal) -> Refusal {
        let is_further = self.has_sent_login || latest.reason == Reason::Overloaded;
        let earlier = self.refusal.take().filter(|earlier| {
            !is_further
                && (earlier.reason != Reason::Unreachable || latest.reason == Reason::Unreachable)
        });
        self.refusal.insert(earlier.unwrap_or(latest)).clone()
    }

    /// Must be awaited to its end, or a session may stay open on the device. `stop` ends it early
    /// while that is safe.
    pub async fn log_in(&mut self, orphans: &Orphans) -> Result<Opened, Refusal> {
        let (logins, server) = (&self.dialer.security.logins, self.server());
        let (uri, credentials) = (
            self.choice.offer.endpoint.server.application_uri.to_string(),
            self.choice.applicant.credentials.clone(),
        );
        let mut turn = self.wait_for(logins.turn((server, &uri), &credentials)).await??;
        // A secret goes to a new session first, whose endpoints are current and whose answer is about
        // the secret alone. Only a device without room gets it for an old session before that.
        let mut frees_room_first = self.address.token == UserToken::Anonymous;
        loop {
            self.has_sent_login = false;
            let refusal = match self.open(orphans, frees_room_first, &mut turn).await {
                Ok(opened) if frees_room_first => return Ok(opened),
                Ok(opened) => {
                    self.close_aside(orphans).await;
                    return Ok(opened);
                }
                Err(refusal) => refusal,
            };
            let may_be_full = refusal.failure.is_from_device
                && matches!(refusal.reason, Reason::Overloaded | Reason::Unreachable);
            if may_be_full && !frees_room_first && orphans.can_be_closed_by(&self.choice) {
                frees_room_first = true;
            } else if self.may_depend_on_form(&refusal) && self.leave_out_issuers() {
                self.more_telling(refusal);
            } else {
                if refusal.reason == Reason::LoginRefused {
                    turn.refused(&refusal.failure);
                }
                return Err(refusal);
            }
        }
    }

    /// Some devices cannot read a certificate that has its issuers' appended.
    fn leave_out_issuers(&mut self) -> bool {
        match self.has_sent_login {
            true => self.choice.applicant.leave_out_user_issuers(),
            false => self.choice.applicant.leave_out_own_issuers(),
        }
    }

    async fn channel(&mut self) -> Result<Link, Refusal> {
        let Applicant { url, protection, .. } = &self.choice.applicant;
        if let Some(link) = self.open_link.take() {
            if protection.is_none() && *url == self.route.url && !link.is_retired() {
                return Ok(link);
            }
            // First, since a small device takes few connections.
            link.close().await;
        }
        let route = Route { url: url.clone(), ..self.route.clone() };
        let opening = async {
            let opened = Link::open(&route, protection.clone(), self.deadline).await;
            opened.map_err(|failure| self.judged(failure))
        };
        unless_stopped(self.stop, opening).await
    }

    /// Over a channel of their own, since some devices keep only one session on each.
    async fn close_aside(&mut self, orphans: &Orphans) {
        self.deadline = Instant::now() + FAREWELL;
        if orphans.can_be_closed_by(&self.choice)
            && let Ok(link) = self.channel().await
        {
            orphans.close(&link, &self.choice).await;
            link.close().await;
        }
    }

    async fn open(
        &mut self,
        orphans: &Orphans,
        frees_room_first: bool,
        turn: &mut Turn,
    ) -> Result<Opened, Refusal> {
        let mut link = self.channel().await?;
        if frees_room_first && orphans.can_be_closed_by(&self.choice) {
            orphans.close(&link, &self.choice).await;
            if link.is_retired() {
                link.close().await;
                link = self.channel().await?;
            }
        }
        let mut activated = None;
        let opening = async {
            let (applicant, security) = (&self.choice.applicant, &self.dialer.security);
            let created = link.create_session(applicant, self.deadline).await;
            let mut grant = created.map_err(|failure| self.judged(failure))?;
            let endpoints = std::mem::take(&mut grant.endpoints);
            let stronger = security.confirm(self.address, &self.choice, endpoints)?;
            self.has_sent_login = true;
            let login = link.activate_session(&mut grant, applicant, self.deadline).await;
            login.map_err(|error| self.judged_login(error.failure))?;
            turn.accepted();
            activated = Some(grant.clone());
            let started =
                Connection::start(link.clone(), self.choice.clone(), grant, self.deadline).await;
            Ok(Opened { connection: started.map_err(|failure| self.judged(failure))?, stronger })
        };
        let opened = opening.await;
        if opened.is_err() {
            let is_closed = link.close_session(Instant::now() + FAREWELL).await == Some(true);
            if let Some(grant) = activated.filter(|_| !is_closed) {
                orphans.remember(&grant, &self.choice);
            }
            link.close().await;
        }
        opened
    }

    fn judged(&self, failure: Failure) -> Refusal {
        self.dialer.judged(failure, Some(&self.choice))
    }

    /// Only what can mean nothing but the credentials counts as their refusal, which is remembered.
    fn judged_login(&self, failure: Failure) -> Refusal {
        let (status, name) = (without_flags(failure.status), status_name(failure.status));
        let is_denial = matches!(
            status,
            StatusCode::BadUserAccessDenied
                | StatusCode::BadIdentityTokenRejected
                | StatusCode::BadIdentityTokenInvalid
                | StatusCode::BadUserSignatureInvalid
        );
        let is_about_user_certificate =
            self.address.token == UserToken::Certificate && name.starts_with("BadCertificate");
        if !is_denial && !is_about_user_certificate {
            return self.judged(failure);
        }
        let message = format!(
            "it refused the login with {name}; check the user and the password or certificate"
        );
        Failure::new(status, message).on(Reason::LoginRefused)
    }
}
