//! Puts the OPC UA port together.

use std::net::SocketAddr;
use std::sync::Arc;

use futures::future::join_all;
use opcua::types::{BuildInfo, MessageSecurityMode};
use tokio::net::TcpListener;
use tracing::{info, warn};

use super::ServerError;
use super::listener::cannot_listen;
use super::registration::Registration;
use super::tls::Tls;
use crate::config::{OpcUaSettings, Settings};
use crate::front::opcua::{Logins, Space};
use crate::gate::Gate;
use crate::profile::{Address, SecurityMode, UserToken};
use crate::security::host_name;
use crate::session::Pool;
use crate::socket::bind_tcp;
use crate::ua::server::{Application, Endpoint, Limits, Notifier, Server};

pub(super) struct OpcUaPort {
    pub address: SocketAddr,
    pub server: Arc<Server>,
    listener: TcpListener,
    registration: Registration,
    discovery_servers: Vec<Address>,
}

/// The modes to offer. Whoever reaches the port can move a valve.
pub(super) fn checked_modes(settings: &Settings) -> Result<Vec<SecurityMode>, String> {
    let OpcUaSettings { listen, modes, register, .. } = &settings.opcua;
    let Some(address) = listen else {
        return match register.is_empty() {
            true => Ok(Vec::new()),
            false => {
                Err("opcua.register is set and the OPC UA port is off; set opcua.listen too"
                    .to_owned())
            }
        };
    };
    if register.iter().any(|address| address.token != UserToken::Anonymous) {
        return Err("opcua.register names a user, and registering needs none; give the URL alone"
            .to_owned());
    }
    let (is_local, has_callers) =
        (address.ip().to_canonical().is_loopback(), !settings.callers.is_empty());
    let modes =
        modes.clone().unwrap_or_else(|| match is_local || (settings.insecure && !has_callers) {
            true => vec![SecurityMode::None, SecurityMode::Sign, SecurityMode::SignAndEncrypt],
            false => vec![SecurityMode::SignAndEncrypt],
        });
    let missing = match (modes == [SecurityMode::SignAndEncrypt], has_callers) {
        _ if is_local => return Ok(modes),
        (true, true) => return Ok(modes),
        (true, false) => "authentication ([callers])",
        (false, true) => "encryption (only SignAndEncrypt in opcua.modes)",
        (false, false) => {
            "encryption (only SignAndEncrypt in opcua.modes) and authentication ([callers])"
        }
    };
    if !settings.insecure {
        return Err(format!(
            "the OPC UA port {address} is open to the network; set up {missing}, listen on loopback, or give --insecure"
        ));
    }
    warn!("the OPC UA port {address} is open to the network without {missing}");
    Ok(modes)
}

impl OpcUaPort {
    /// Makes our certificate if there is none, since every endpoint shows it.
    pub async fn bind(
        settings: &OpcUaSettings,
        listen: SocketAddr,
        modes: &[SecurityMode],
        (gate, pool): (&Arc<Gate>, &Pool),
        tls: Option<Arc<Tls>>,
    ) -> Result<Self, ServerError> {
        let bound = bind_tcp(listen).and_then(|listener| Ok((listener.local_addr()?, listener)));
        let (address, listener) =
            bound.map_err(|error| cannot_listen(format!("{listen} (opcua.listen)"), &error))?;
        let own = pool
            .dialer
            .security
            .blocking(|security| Ok(security.own.identity()?.pair.clone()))
            .await;
        let own = own.map_err(|refusal| {
            ServerError(format!("the OPC UA port needs our certificate: {refusal}"))
        })?;
        let client_ca =
            Box::new(move |chain: &[_]| tls.as_ref().is_some_and(|tls| tls.verifies(chain)));
        let logins = Logins { gate: gate.clone(), client_ca };
        let on_wire = |mode: &SecurityMode| {
            MessageSecurityMode::try_from(*mode as i32).unwrap_or(MessageSecurityMode::Invalid)
        };
        let url = match &settings.url {
            Some(url) => url.to_string(),
            None if address.ip().is_unspecified() => {
                format!("opc.tcp://{}:{}", host_name(), address.port())
            }
            None => format!("opc.tcp://{address}"),
        };
        let OpcUaSettings { connections, sessions, monitored_items, .. } = *settings;
        let application = Application {
            uri: gate.application_uri().to_owned(),
            name: "fdi-opcua".to_owned(),
            build: BuildInfo {
                product_uri: "urn:fdi-opcua".into(),
                manufacturer_name: "fdi-opcua".into(),
                product_name: "FDI Communication Server for OPC UA".into(),
                software_version: env!("CARGO_PKG_VERSION").into(),
                build_number: env!("CARGO_PKG_VERSION").into(),
                ..Default::default()
            },
            url,
            own,
            endpoints: modes
                .iter()
                .flat_map(|mode| Endpoint::all_of(on_wire(mode), &logins.kinds()))
                .collect(),
            locales: vec!["en".to_owned()],
            limits: Limits {
                connections,
                connections_without_session: (connections / 10).max(10),
                sessions,
                monitored_items,
            },
        };
        let (registration, space) =
            (Registration::of(&application), Space::new(gate.clone()).map_err(ServerError)?);
        let server = Server::new(
            application,
            Arc::new(space),
            Arc::new(logins),
            Notifier::new(monitored_items),
        );
        Ok(Self {
            address,
            server: server.map_err(ServerError)?,
            listener,
            registration,
            discovery_servers: settings.register.clone(),
        })
    }

    /// Serves until the gate drains, and then until the calls under way have ended.
    pub async fn serve(self, gate: &Gate, pool: &Pool) {
        info!(opcua = %self.address, "serving OPC UA");
        let registered = self
            .discovery_servers
            .iter()
            .map(|at| self.registration.clone().keep(pool, at, &gate.draining));
        let serving = self.server.serve(self.listener, gate.draining.clone(), gate.abandon.clone());
        tokio::join!(serving, join_all(registered));
    }
}
