//! One OPC UA server of the plant.

use std::net::SocketAddr;
use std::sync::Arc;

use opcua::types::{BuildInfo, MessageSecurityMode, UserTokenType};
use secrecy::ExposeSecret;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::security::{fingerprint, issue, new_key};
use crate::socket::bind_tcp;
use crate::ua::channel::KeyPair;
use crate::ua::server::{
    AddressSpace, Admission, Application, Endpoint, Limits, Login, Notifier, Server, User,
};

pub(super) const MANUFACTURER: &str = "Example Instruments";
pub(super) const PRODUCT_URI: &str = "urn:fdi-opcua:simulator";

/// The one user, whose password is the same.
const USER: &str = "operator";

/// Roomy, since it stands for a whole plant.
pub(super) const LIMITS: Limits = Limits {
    connections: 4_000,
    connections_without_session: 2_000,
    sessions: 2_000,
    monitored_items: 1_000_000,
};

/// One key in PEM for all servers of the plant, since making one takes a while.
pub(super) struct Key(String);

impl Key {
    pub fn new() -> Result<Self, String> {
        new_key().map(Self)
    }
}

/// It trusts every client, and lets everyone write.
pub(super) struct OpenDoor;

impl Admission for OpenDoor {
    fn admits(&self, _: &[u8], _: SocketAddr) -> bool {
        true
    }

    fn log_in(&self, login: &Login, _: &[u8], _: SocketAddr) -> Option<User> {
        let name = match login {
            Login::Anonymous => None,
            Login::Password { user, password }
                if user == USER && password.expose_secret() == USER.as_bytes() =>
            {
                Some(user.clone())
            }
            _ => return None,
        };
        Some(User { name, may_write: true })
    }
}

fn endpoints() -> Vec<Endpoint> {
    let logins = [UserTokenType::Anonymous, UserTokenType::UserName];
    let secure = [MessageSecurityMode::Sign, MessageSecurityMode::SignAndEncrypt]
        .map(|mode| Endpoint::all_of(mode, &logins));
    [Endpoint::all_of(MessageSecurityMode::None, &logins[..1]), secure.concat()].concat()
}

/// Dropping it stops it.
pub(super) struct Host {
    pub name: &'static str,
    pub url: String,
    pub fingerprint: String,
    pub stopped: CancellationToken,
    _stop: DropGuard,
}

pub(super) fn application_uri(name: &str) -> String {
    format!("{PRODUCT_URI}:{}", name.to_lowercase())
}

pub(super) fn application(
    name: &str,
    address: SocketAddr,
    Key(key): &Key,
) -> Result<Application, String> {
    let (url, uri) = (format!("opc.tcp://{address}"), application_uri(name));
    let certificate = issue(key, name, &uri, &address.ip().to_string())?;
    let key = opcua::crypto::PrivateKey::from_pem(key.as_bytes())
        .map_err(|error| format!("cannot read the new key: {error}"))?;
    Ok(Application {
        uri,
        name: name.to_owned(),
        build: BuildInfo {
            product_uri: PRODUCT_URI.into(),
            manufacturer_name: MANUFACTURER.into(),
            product_name: name.into(),
            software_version: env!("CARGO_PKG_VERSION").into(),
            ..Default::default()
        },
        url,
        own: Arc::new(KeyPair::new(certificate, &[], key.into())),
        endpoints: endpoints(),
        locales: vec!["en".to_owned()],
        limits: LIMITS,
    })
}

impl Host {
    pub fn start(
        name: &'static str,
        address: SocketAddr,
        key: &Key,
        space: Arc<dyn AddressSpace>,
        notifier: Arc<Notifier>,
    ) -> Result<Self, String> {
        let listening =
            bind_tcp(address).and_then(|listener| Ok((listener.local_addr()?, listener)));
        let (mut address, listener) = listening.map_err(|error| {
            format!("cannot listen on {address}: {error}; choose another address")
        })?;
        if address.ip().is_unspecified() {
            address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        let application = application(name, address, key)?;
        let (url, fingerprint) =
            (application.url.clone(), fingerprint(&application.own.certificate));
        let (server, stopped) = (
            Server::new(application, space, Arc::new(OpenDoor), notifier)?,
            CancellationToken::new(),
        );
        tokio::spawn(server.serve(listener, stopped.clone(), stopped.clone()));
        Ok(Self { name, url, fingerprint, _stop: stopped.clone().drop_guard(), stopped })
    }
}
