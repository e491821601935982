//! Puts the service together: bind, serve, drain.

mod listener;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::future::try_join_all;
use tokio::time::timeout;
use tonic_health::ServingStatus;
use tracing::{info, warn};

use crate::config::{Config, Listen};
use crate::grpc::{Communication, Services};
use crate::security::Security;
use crate::session::{Dialer, Pool};
use listener::Listener;
#[cfg(feature = "simulator")]
pub(crate) use listener::bind_tcp;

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
    services: Services,
    communication: Arc<Communication>,
}

/// Why the service cannot start or go on. The text names the cause and the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ServerError(pub(crate) String);

impl Server {
    /// Checks the settings and takes the addresses. Callers may connect from here on.
    pub async fn bind(config: Config) -> Result<Self, ServerError> {
        let settings = &config.settings;
        if settings.listen.is_empty() {
            return Err(ServerError(
                "the setting listen is empty; give an address such as 127.0.0.1:50051".into(),
            ));
        }
        let security = Arc::new(Security::new(&config));
        let dialer = Dialer { security, requests_in_flight: settings.limits.requests_in_flight };
        let pool = Pool::new(dialer, settings.limits, settings.timeouts);
        let communication = Arc::new(Communication::new(pool, settings.scan.clone()));
        let services = Services::new(communication.clone()).await;
        let services =
            services.map_err(|error| ServerError(format!("cannot describe the API: {error}")))?;
        let listeners = settings.listen.iter().map(Listener::bind).collect::<Result<_, _>>()?;
        Ok(Self { listeners, services, communication })
    }

    /// The first TCP address, with the port that was chosen where the settings say 0.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.listeners.iter().find_map(|listener| match listener.address {
            Listen::Tcp(address) => Some(address),
            Listen::Unix(_) => None,
        })
    }

    /// Serves until `shutdown`. Then it finishes the calls under way, and closes every session.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) -> Result<(), ServerError> {
        let Self { listeners, services, communication } = self;
        let (pool, draining) = (&communication.pool, &communication.draining);
        let serving = try_join_all(listeners.into_iter().map(|listener| {
            info!(address = %listener.address, "listening");
            listener.serve(services.clone(), draining.clone())
        }));
        tokio::pin!(serving);
        let ended = tokio::select! {
            served = &mut serving => served.map(drop),
            () = communication.relations.end_idle(pool.timeouts.relation_idle) => Ok(()),
            () = shutdown => {
                info!("stopping");
                services.set_health(ServingStatus::NotServing).await;
                draining.cancel();
                if timeout(pool.timeouts.shutdown, &mut serving).await.is_err() {
                    warn!("calls are still under way after timeouts.shutdown, and are given up");
                    communication.abandon.cancel();
                    let _ = timeout(LAST_WORDS, &mut serving).await;
                }
                Ok(())
            }
        };
        communication.abandon.cancel();
        pool.shut_down().await;
        ended
    }
}
