//! Gives the scanner its connections: outside the pool, and through the same dialer.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use fdi_opcua_scanner::{self as scanner, Problem};
use opcua::types::{ApplicationDescription, EndpointDescription, ServerOnNetwork};
use tokio::sync::oneshot;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::dialer::Contact;
use super::visit::Visit;
use super::{Connection, Pool};
use crate::config::Pattern;
use crate::failure::{Failure, Reason, Refusal, failure};
use crate::profile::{Address, SecurityMode, ServerUrl};
use crate::security::Intent;

/// Hears of each refused login, and each server that may not be dialled.
pub(crate) type Witness = Arc<dyn Fn(&Address, &Refusal) + Send + Sync>;

fn witnessed(witness: &Witness, address: &Address, refusal: Refusal) -> Problem {
    if matches!(refusal.reason, Reason::LoginRefused | Reason::NotAllowed) {
        witness(address, &refusal);
    }
    refusal.failure.into()
}

/// The network as one scan sees it.
pub(crate) struct ScanNetwork {
    pool: Arc<Pool>,
    /// The addresses in the request, by host and port. Their identity data goes nowhere else.
    named: HashMap<String, Address>,
    /// The servers that the caller is limited to.
    permitted: Option<Vec<Pattern>>,
    witness: Witness,
}

pub(crate) struct ScannedServer {
    pool: Arc<Pool>,
    address: Address,
    is_named: bool,
    contact: Contact,
    witness: Witness,
}

impl ScanNetwork {
    pub fn new(
        pool: Arc<Pool>,
        named: impl Iterator<Item = Address>,
        permitted: Option<Vec<Pattern>>,
        witness: Witness,
    ) -> Self {
        let mut by_authority: HashMap<String, Address> = HashMap::new();
        for address in named {
            // A whole address says more than a URL for the same server.
            if address != Address::from(address.url.clone())
                || !by_authority.contains_key(&address.url.authority())
            {
                by_authority.insert(address.url.authority(), address);
            }
        }
        Self { pool, named: by_authority, permitted, witness }
    }
}

impl scanner::Network for ScanNetwork {
    type Server = ScannedServer;

    fn normalize(&self, url: &str) -> Result<String, Problem> {
        Ok(url.parse::<ServerUrl>().map_err(Failure::from)?.to_string())
    }

    async fn contact(&self, url: &str, deadline: Instant) -> Result<ScannedServer, Problem> {
        let url: ServerUrl = url.parse().map_err(Failure::from)?;
        if !Pattern::permit(self.permitted.as_deref(), &url) {
            let denied = failure!(
                BadUserAccessDenied,
                "this caller may not reach it; add it to the caller's devices"
            );
            return Err(witnessed(&self.witness, &url.into(), denied.on(Reason::NotAllowed)));
        }
        let dialer = &self.pool.dialer;
        let contact = dialer.contact(&url, dialer.max_in_flight(), deadline).await;
        let contact =
            contact.map_err(|refusal| witnessed(&self.witness, &url.clone().into(), refusal))?;
        let named = self.named.get(&url.authority());
        let address = named.map_or_else(
            || url.clone().into(),
            |named| Address { url: url.clone(), ..named.clone() },
        );
        Ok(ScannedServer {
            pool: self.pool.clone(),
            address,
            is_named: named.is_some(),
            contact,
            witness: self.witness.clone(),
        })
    }
}

impl scanner::Server for ScannedServer {
    type Session = Visit;

    fn peer(&self) -> SocketAddr {
        self.contact.link.peer
    }

    fn endpoints(&self) -> &[EndpointDescription] {
        &self.contact.endpoints
    }

    async fn find_servers(
        &self,
        deadline: Instant,
    ) -> Result<Vec<ApplicationDescription>, Problem> {
        Ok(self.contact.link.find_servers(&self.address.url, deadline).await?)
    }

    async fn find_servers_on_network(
        &self,
        record_id: u32,
        deadline: Instant,
    ) -> Result<(opcua::types::DateTime, Vec<ServerOnNetwork>), Problem> {
        Ok(self.contact.link.find_servers_on_network(record_id, deadline).await?)
    }

    /// A task owns the session, so that it is closed whenever the scan lets go of it.
    async fn open(self, deadline: Instant) -> Result<Visit, Problem> {
        let (done, (opened, answer)) = (self.pool.stop.child_token(), oneshot::channel());
        let (release, tasks) = (done.clone().drop_guard(), self.pool.tasks.clone());
        let owner = tasks.spawn(async move {
            let (witness, address) = (self.witness.clone(), self.address.clone());
            let connection = self
                .connect(deadline, &done)
                .await
                .map(Arc::new)
                .map_err(|refusal| witnessed(&witness, &address, refusal));
            let _ = opened.send(connection.clone());
            if let Ok(connection) = connection {
                done.cancelled().await;
                connection.close(failure!(BadSessionClosed, "the scan is over")).await;
            }
        });
        let connection = answer.await.map_err(|_| Failure::stopping())?;
        Ok(Visit { connection: connection?, deadline, owner: Some((release, owner)) })
    }
}

impl ScannedServer {
    async fn connect(
        self,
        deadline: Instant,
        stop: &CancellationToken,
    ) -> Result<Connection, Refusal> {
        let Self { pool, address, is_named, contact, .. } = self;
        let (dialer, intent) = (&pool.dialer, Intent::Scan { is_named });
        match dialer.open(contact, &address, intent, deadline, stop).await {
            // A device that does not trust us yet may still say who it is.
            Err(refusal)
                if refusal.reason == Reason::OwnCertificateRefused
                    && address == address.url.clone().into() =>
            {
                let open = Address { mode: Some(SecurityMode::None), ..address };
                let contact = dialer.contact(&open.url, dialer.max_in_flight(), deadline).await?;
                dialer.open(contact, &open, intent, deadline, stop).await.map_err(|_| refusal)
            }
            connection => connection,
        }
    }
}
