//! Puts the service together: bind, serve, drain.

mod admin;
#[cfg(unix)]
mod authority;
mod gauges;
mod listener;
mod opcua;
mod registration;
mod tls;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::future::try_join_all;
use tokio::io::DuplexStream;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;
use tracing::{info, warn};

use self::opcua::OpcUaPort;
use crate::audit::{Actor, Audit};
use crate::config::{Config, Listen, Settings};
use crate::front::grpc::Services;
use crate::gate::{Callers, Gate};
use crate::instrument::Instruments;
use crate::profile::ServerUrl;
use crate::security::{Certificate, PinRecords, Security, StateDir};
use crate::session::{Dialer, Pool};
use admin::{Admin, Pages};
use listener::Listener;
use tls::Tls;

/// How long abandoned calls have to hand over their results.
const LAST_WORDS: Duration = Duration::from_secs(1);

/// The service, bound to its addresses.
///
/// ```no_run
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// let config = fdi_opcua::Config::from_toml("listen = '127.0.0.1:50051'")?;
/// let server = fdi_opcua::Server::bind(config).await?;
/// server.serve(async { drop(tokio::signal::ctrl_c().await) }).await?;
/// # Ok(())
/// # }
/// ```
pub struct Server {
    listeners: Vec<Listener>,
    admin: Option<Admin>,
    opcua: Option<OpcUaPort>,
    services: Services,
    instruments: Arc<Instruments>,
    gate: Arc<Gate>,
    pool: Arc<Pool>,
    audit: Arc<Audit>,
}

/// Why the service cannot start or go on. The text names the cause and the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ServerError(pub(crate) String);

impl Server {
    /// Checks the settings and takes the addresses. Callers may connect from here on.
    pub async fn bind(config: Config) -> Result<Self, ServerError> {
        let settings = &config.settings;
        let tls = Tls::open(&settings.tls).map_err(ServerError)?;
        check_exposure(settings, tls.is_some()).map_err(ServerError)?;
        let modes = self::opcua::checked_modes(settings).map_err(ServerError)?;
        let mut server = Self::assemble(settings).await.map_err(ServerError)?;
        server.listeners = settings
            .listen
            .iter()
            .map(|address| Listener::bind(address, tls.clone()))
            .collect::<Result<_, _>>()?;
        if let Some(listen) = settings.opcua.listen {
            let port = OpcUaPort::bind(
                &settings.opcua,
                listen,
                &modes,
                (&server.gate, &server.pool),
                tls.clone(),
            );
            server.opcua = Some(port.await?);
        }
        let opcua = server.opcua.as_ref().map(|port| port.server.clone());
        let pages =
            Pages { pool: server.pool.clone(), tls, opcua, draining: server.gate.draining.clone() };
        server.admin =
            settings.admin_listen.map(|address| Admin::bind(address, pages)).transpose()?;
        Ok(server)
    }

    /// For the command line: it listens nowhere, and its only caller has the other end of the pipe.
    pub(crate) async fn in_process(config: Config) -> Result<(Self, DuplexStream), ServerError> {
        let mut settings =
            Settings { callers: Default::default(), tls: Default::default(), ..config.settings };
        // Standard output is for the command's results.
        if settings.audit.file.is_none() {
            let state = StateDir::open(settings.state_dir.clone()).map_err(ServerError)?;
            (settings.audit.file, settings.audit.is_made_on_need) =
                (Some(state.root().join("audit.jsonl")), true);
        }
        let mut server = Self::assemble(&settings).await.map_err(ServerError)?;
        let (theirs, ours) = tokio::io::duplex(256 * 1024);
        server.listeners.push(Listener::in_process(ours));
        Ok((server, theirs))
    }

    async fn assemble(settings: &Settings) -> Result<Self, String> {
        let (callers, audit) = (Callers::new(settings)?, Arc::new(Audit::open(&settings.audit)?));
        let security = Arc::new(Security::new(settings, pin_records(audit.clone()))?);
        let dialer = Dialer {
            security,
            metrics: Arc::default(),
            requests_in_flight: settings.limits.requests_in_flight,
        };
        let pool = Pool::new(dialer, settings.limits, settings.timeouts);
        let gate = Arc::new(Gate::new(settings, callers, pool.clone(), audit.clone()));
        let instruments =
            Instruments::new(gate.clone(), StateDir::open(settings.state_dir.clone())?);
        instruments.load(settings).await?;
        let services = Services::new(gate.clone(), instruments.clone()).await;
        let services = services.map_err(|error| format!("cannot describe the API: {error}"))?;
        Ok(Self {
            listeners: Vec::new(),
            admin: None,
            opcua: None,
            services,
            instruments,
            gate,
            pool,
            audit,
        })
    }

    /// For a reload while it serves.
    pub(crate) fn instruments(&self) -> Arc<Instruments> {
        self.instruments.clone()
    }

    /// The first TCP address, with the port that was chosen where the settings say 0.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.listeners.iter().find_map(|listener| match listener.address {
            Some(Listen::Tcp(address)) => Some(address),
            _ => None,
        })
    }

    /// That of the OPC UA port, if the settings open it.
    pub fn opcua_addr(&self) -> Option<SocketAddr> {
        self.opcua.as_ref().map(|port| port.address)
    }

    /// Serves until `shutdown`. Then it finishes the calls under way, and closes every session.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) -> Result<(), ServerError> {
        let Self { listeners, admin, opcua, services, instruments, gate, pool, audit } = self;
        // A command identifies only the device that it works on.
        let is_lasting = listeners.iter().any(|listener| listener.address.is_some());
        // To the very end, so that a service that is stopping is unready and not dead.
        let _admin = admin.map(|admin| AbortOnDropHandle::new(tokio::spawn(admin.serve())));
        let draining = &gate.draining;
        let grpc = try_join_all(listeners.into_iter().map(|listener| {
            listener.address.iter().for_each(|address| info!(%address, "listening"));
            listener.serve(services.clone(), draining.clone())
        }));
        let opcua = async {
            if let Some(port) = opcua {
                Box::pin(port.serve(&gate, &pool)).await;
            }
            Ok(())
        };
        let serving = futures::future::try_join(grpc, opcua);
        tokio::pin!(serving);
        let ended = tokio::select! {
            served = &mut serving => served.map(drop),
            () = gate.end_idle_relations() => Ok(()),
            () = pool.watch_trust() => Ok(()),
            () = instruments.bind_devices(), if is_lasting => Ok(()),
            () = shutdown => {
                info!("stopping");
                services.stop_serving().await;
                draining.cancel();
                // A method whose user has gone is no call, and may still be making its device safe.
                let mut ending = std::pin::pin!(async { (serving.as_mut().await, instruments.settled().await) });
                if timeout(pool.timeouts.shutdown, &mut ending).await.is_err() {
                    warn!("calls are still under way after timeouts.shutdown, and are given up");
                    gate.abandon.cancel();
                    let _ = timeout(LAST_WORDS, &mut ending).await;
                }
                Ok(())
            }
        };
        gate.abandon.cancel();
        pool.shut_down().await;
        audit.flush().await;
        ended
    }
}

/// Whoever reaches the service can move a valve.
fn check_exposure(settings: &Settings, has_tls: bool) -> Result<(), String> {
    if settings.listen.is_empty() {
        return Err(
            "the setting listen is empty; give an address such as 127.0.0.1:50051".to_owned()
        );
    }
    let is_exposed = |listen: &&Listen| matches!(listen, Listen::Tcp(address) if !address.ip().to_canonical().is_loopback());
    let missing = match (has_tls, settings.callers.is_empty()) {
        (true, false) => return Ok(()),
        (true, true) => "authentication ([callers])",
        (false, false) => "TLS ([tls])",
        (false, true) => "TLS ([tls]) and authentication ([callers])",
    };
    match settings.listen.iter().find(is_exposed) {
        Some(address) if settings.insecure => {
            warn!("{address} is open to the network without {missing}")
        }
        Some(address) => {
            return Err(format!(
                "{address} is open to the network; set up {missing}, listen on loopback, or give --insecure"
            ));
        }
        None => {}
    }
    Ok(())
}

fn pin_records(audit: Arc<Audit>) -> PinRecords {
    Box::new(move || {
        let slot = audit.reserve()?;
        Ok(Box::new(move |url: &ServerUrl, certificate: &Certificate| {
            let device = url.to_string();
            info!(
                device,
                fingerprint = certificate.fingerprint,
                "trusted a certificate on first use"
            );
            slot.post(Audit::trust_change(
                "pin",
                Actor { device: Some(&device), ..Actor::default() },
                certificate,
            ));
        }))
    })
}
