//! Connecting to a running service: its address, TLS and the caller's token.

use std::path::PathBuf;
use std::time::Duration;

use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use super::client::Client;
use super::process::{Exit, causes};
use crate::config::read_optional_secret;
use crate::security::material::{self, pem_text};
use crate::text::brief;

const TOKEN_VARIABLE: &str = "FDI_OPCUA_TOKEN";

#[derive(clap::Args)]
pub(super) struct RemoteFlags {
    /// A file with the bearer token for --server. Or set FDI_OPCUA_TOKEN
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
    /// The authority that signed the TLS certificate of --server
    #[arg(long, value_name = "FILE", global = true)]
    pub tls_ca: Option<PathBuf>,
    /// A client certificate for --server
    #[arg(long, value_name = "FILE", requires_all = ["tls_key", "tls_ca"], global = true)]
    tls_certificate: Option<PathBuf>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE", requires = "tls_certificate", global = true)]
    tls_key: Option<PathBuf>,
}

impl RemoteFlags {
    pub fn any_given(&self) -> bool {
        self.token_file.is_some() || self.tls_ca.is_some()
    }

    pub async fn connect(&self, server: &str, timeout: Duration) -> Result<Client, Exit> {
        let server = server.trim();
        let uri = match server {
            _ if server.starts_with("opc.") => {
                return Err(Exit::usage("--server takes the service's address, not a device's"));
            }
            _ if server.starts_with("unix:") || server.starts_with("https://") => server.to_owned(),
            _ => format!(
                "{}://{}",
                if self.tls_ca.is_some() { "https" } else { "http" },
                server.trim_start_matches("http://")
            ),
        };
        let is_tls = uri.starts_with("https://");
        let malformed =
            |_| Exit::usage("--server is no address; write it like 127.0.0.1:50051 or unix:PATH");
        let mut endpoint = Endpoint::from_shared(uri).map_err(malformed)?.connect_timeout(timeout);
        if is_tls {
            endpoint = endpoint.tls_config(self.tls().map_err(Exit::usage)?).map_err(|error| {
                Exit::usage(explained(&causes(&error), "check the --tls flags"))
            })?;
        }
        let token = self.token().map_err(Exit::usage)?;
        let channel = tokio::time::timeout(timeout, endpoint.connect())
            .await
            .map_err(|_| "no answer".to_owned());
        let channel = channel.and_then(|connected| connected.map_err(|error| causes(&error)));
        let channel = channel.map_err(|why| {
            Exit::failed(format!(
                "cannot reach the service at {}: {}",
                brief(server),
                explained(&why, "start it, or check --server")
            ))
        })?;
        Ok(Client { channel, token, timeout })
    }

    fn token(&self) -> Result<Option<MetadataValue<Ascii>>, String> {
        let Some(token) = read_optional_secret(self.token_file.as_ref(), TOKEN_VARIABLE)? else {
            return Ok(None);
        };
        let mut value: MetadataValue<Ascii> = format!("Bearer {}", token.expose().trim())
            .parse()
            .map_err(|_| "the token is not ASCII")?;
        value.set_sensitive(true);
        Ok(Some(value))
    }

    fn tls(&self) -> Result<ClientTlsConfig, String> {
        let pem = |path| {
            material::certificates(path)
                .map(|all| all.iter().map(|der| pem_text("CERTIFICATE", der)).collect::<String>())
        };
        let authority = self
            .tls_ca
            .as_ref()
            .ok_or("https needs --tls-ca, the authority that signed the service's certificate")?;
        let config = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem(authority)?));
        let (Some(certificate), Some(key)) = (&self.tls_certificate, &self.tls_key) else {
            return Ok(config);
        };
        let key = material::key_der(key)?;
        let tag = match PrivateKeyDer::try_from(&key[..]) {
            Ok(PrivateKeyDer::Pkcs1(_)) => "RSA PRIVATE KEY",
            Ok(PrivateKeyDer::Sec1(_)) => "EC PRIVATE KEY",
            _ => "PRIVATE KEY",
        };
        Ok(config.identity(Identity::from_pem(pem(certificate)?, pem_text(tag, &key))))
    }
}

/// The TLS library names some faults of a certificate only by their codes.
fn explained(cause: &str, remedy: &str) -> String {
    match cause {
        _ if cause.contains("CaUsedAsEndEntity") => {
            "a TLS certificate is an authority's; issue one with CA:FALSE".to_owned()
        }
        _ if cause.contains("UnsupportedCertVersion") => {
            "a TLS certificate is not X.509 version 3; issue it with extensions".to_owned()
        }
        _ if cause.contains("peer certificate") => {
            format!("{cause}; check --tls-ca, and use a name from the certificate in --server")
        }
        _ => format!("{cause}; {remedy}"),
    }
}
