//! Keeps the OPC UA port registered at a discovery server, and takes it off as the service stops.

use std::time::Duration;

use opcua::types::{ApplicationType, LocalizedText, MdnsDiscoveryConfiguration, RegisteredServer};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::profile::Address;
use crate::session::Pool;
use crate::text::truncated;
use crate::ua::server::Application;

/// A discovery server that restarts has forgotten us, and some forget after a minute anyway.
const RENEWAL: Duration = Duration::from_secs(30);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const FAREWELL: Duration = Duration::from_secs(2);
/// That of an FDI Communication Server (OPC UA Part 12, Annex D).
const CAPABILITY: &str = "FDIC";

#[derive(Clone)]
pub(super) struct Registration {
    server: RegisteredServer,
    announcement: MdnsDiscoveryConfiguration,
}

impl Registration {
    pub fn of(application: &Application) -> Self {
        let server = RegisteredServer {
            server_uri: application.uri.as_str().into(),
            product_uri: application.build.product_uri.clone(),
            server_names: Some(vec![LocalizedText::new("en", &application.name)]),
            server_type: ApplicationType::Server,
            discovery_urls: Some(vec![application.url.as_str().into()]),
            is_online: true,
            ..Default::default()
        };
        // It must be unique on the network, and fit one label of DNS.
        let name = format!(
            "fdi-opcua {}",
            application.url.trim_start_matches("opc.tcp://").replace(['.', ':'], "-")
        );
        let (mdns_server_name, server_capabilities) =
            (truncated(&name, 63).into(), Some(vec![CAPABILITY.into()]));
        Self {
            server,
            announcement: MdnsDiscoveryConfiguration { mdns_server_name, server_capabilities },
        }
    }

    /// Each change of the outcome is logged once.
    pub async fn keep(mut self, pool: &Pool, at: &Address, stop: &CancellationToken) {
        let (mut last, mut retry, mut may_be_listed) = (None, FIRST_RETRY, false);
        let renewing = async {
            loop {
                let deadline = Instant::now() + pool.timeouts.connect;
                let was_listed = std::mem::replace(&mut may_be_listed, true);
                let outcome =
                    pool.dialer.register(at, &self.server, &self.announcement, deadline).await;
                may_be_listed = was_listed || outcome.is_ok();
                match &outcome {
                    _ if last.as_ref() == Some(&outcome) => {}
                    Ok(()) => info!(lds = %at, "registered at the discovery server"),
                    Err(refusal) => {
                        warn!(lds = %at, "cannot register at the discovery server: {refusal}")
                    }
                }
                sleep(if outcome.is_ok() { RENEWAL } else { retry }).await;
                retry = if outcome.is_ok() { FIRST_RETRY } else { RENEWAL.min(2 * retry) };
                last = Some(outcome);
            }
        };
        stop.run_until_cancelled(renewing).await;
        if may_be_listed {
            self.server.is_online = false;
            let _ = pool
                .dialer
                .register(at, &self.server, &self.announcement, Instant::now() + FAREWELL)
                .await;
        }
    }
}
