//! One OPC UA server of the plant.

use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::time::Duration;

use opcua::crypto::SecurityPolicy;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::NodeManagerBuilder;
use opcua::server::{
    ANONYMOUS_USER_TOKEN_ID, ServerBuilder, ServerEndpoint, ServerHandle, ServerUserToken,
};
use opcua::types::{BuildInfo, MessageSecurityMode};
use tempfile::TempDir;

use crate::security::{issue, new_key};
use crate::socket::bind_tcp;

pub(super) const MANUFACTURER: &str = "Example Instruments";

/// The one user, whose password is the same.
const USER: &str = "operator";

/// One key for all servers of the plant, since making one takes a while.
pub(super) struct Certificates {
    directory: TempDir,
    key: String,
}

impl Certificates {
    pub fn new() -> Result<Self, String> {
        let directory = TempDir::new()
            .map_err(|error| format!("cannot make a temporary directory: {error}"))?;
        Ok(Self { directory, key: new_key()? })
    }
}

fn with_endpoints(builder: ServerBuilder) -> ServerBuilder {
    let users = [ANONYMOUS_USER_TOKEN_ID.to_owned(), USER.to_owned()];
    let mut builder = builder
        .add_user_token(USER, ServerUserToken::user_pass(USER, USER))
        .add_endpoint("None", ServerEndpoint::new_none("/", &users[..1]));
    for policy in [
        SecurityPolicy::Basic256Sha256,
        SecurityPolicy::Aes128Sha256RsaOaep,
        SecurityPolicy::Aes256Sha256RsaPss,
    ] {
        for mode in [MessageSecurityMode::Sign, MessageSecurityMode::SignAndEncrypt] {
            builder = builder.add_endpoint(
                format!("{policy:?} {mode:?}"),
                ServerEndpoint::new("/", policy, mode, &users),
            );
        }
    }
    builder
}

pub(super) struct Host {
    pub url: String,
    pub fingerprint: String,
    pub handle: ServerHandle,
}

pub(super) fn application_uri(name: &str) -> String {
    format!("urn:fdi-opcua:simulator:{}", name.to_lowercase())
}

pub(super) fn namespace(uri: &str, index: u16) -> NamespaceMetadata {
    NamespaceMetadata {
        namespace_uri: uri.to_owned(),
        namespace_index: index,
        ..Default::default()
    }
}

impl Host {
    pub async fn start(
        name: &str,
        address: SocketAddr,
        certificates: &Certificates,
        nodes: impl NodeManagerBuilder + 'static,
    ) -> Result<Self, String> {
        let listening =
            bind_tcp(address).and_then(|listener| Ok((listener.local_addr()?, listener)));
        let (mut address, listener) = listening.map_err(|error| {
            format!("cannot listen on {address}: {error}; choose another address")
        })?;
        if address.ip().is_unspecified() {
            address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        let url = format!("opc.tcp://{address}");
        let (pki, host) = (certificates.directory.path().join(name), address.ip().to_string());
        let certificate = issue(&certificates.key, name, &application_uri(name), &host)?;
        let fingerprint = crate::security::fingerprint(&certificate);
        let stored = std::fs::create_dir(&pki)
            .and_then(|()| std::fs::write(pki.join("own.der"), certificate))
            .and_then(|()| std::fs::write(pki.join("own.pem"), &certificates.key));
        stored.map_err(|error| format!("cannot write to {}: {error}", pki.display()))?;
        let mut builder = with_endpoints(ServerBuilder::new())
            .application_name(name)
            .certificate_path("own.der")
            .private_key_path("own.pem")
            .trust_client_certs(true)
            .application_uri(application_uri(name))
            .product_uri("urn:fdi-opcua:simulator")
            .build_info(BuildInfo {
                manufacturer_name: MANUFACTURER.into(),
                product_name: name.into(),
                software_version: env!("CARGO_PKG_VERSION").into(),
                ..Default::default()
            })
            .host(address.to_string().rsplit_once(':').unwrap_or_default().0)
            .port(address.port())
            .discovery_urls(vec![url.clone()])
            .pki_dir(pki)
            .max_sessions(2_000)
            .max_array_length(100_000)
            .max_message_size(crate::value::MAX_MESSAGE_BYTES)
            .max_chunk_count(0)
            .with_node_manager(nodes);
        let limits = builder.limits_mut();
        limits.operational.max_nodes_per_translate_browse_paths_to_node_ids = 10_000;
        limits.subscriptions.max_monitored_items_per_sub = 10_000;
        let (server, handle) = builder.build()?;
        let running = tokio::spawn(server.run_with(listener));
        // The port is set once the nodes are ready.
        while handle.info().port.load(Ordering::Relaxed) == 0 && !running.is_finished() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        match running.is_finished() {
            true => Err(format!("the simulated server {name} did not start")),
            false => Ok(Self { url, fingerprint, handle }),
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.handle.cancel();
    }
}
