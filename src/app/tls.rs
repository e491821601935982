//! TLS towards callers. The files are read for each connection, so new ones need no restart.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};
use tokio_rustls::server::TlsStream;
use tracing::{error, info};

use crate::config;
use crate::security::Certificate;
use crate::security::material::{self, name};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// Of each file, if it can be read.
type Contents = Vec<Option<Vec<u8>>>;

pub(super) struct Tls {
    files: Files,
    /// With the content that it was last tried with.
    current: Mutex<(Contents, Loaded)>,
}

#[derive(Clone)]
struct Loaded {
    config: Arc<ServerConfig>,
    /// `None` without tls.client_ca.
    verifier: Option<Arc<dyn ClientCertVerifier>>,
    expiry: Option<DateTime<Utc>>,
}

struct Files {
    certificate: PathBuf,
    key: PathBuf,
    client_ca: Option<PathBuf>,
}

impl Files {
    fn contents(&self) -> Contents {
        [&self.certificate, &self.key]
            .into_iter()
            .chain(&self.client_ca)
            .map(|path| material::read(path).ok())
            .collect()
    }

    fn load(&self) -> Result<Loaded, String> {
        let provider = Arc::new(aws_lc_rs::default_provider());
        let verifier = match &self.client_ca {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => {
                let unusable = |error: &dyn std::fmt::Display| {
                    format!("cannot use {} as tls.client_ca: {error}", name(path))
                };
                let mut roots = RootCertStore::empty();
                material::certificates(path)?
                    .into_iter()
                    .try_for_each(|der| roots.add(der.into()))
                    .map_err(|error| unusable(&error))?;
                // Health checks and callers with a token show no certificate. The access layer decides.
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                        .allow_unauthenticated();
                verifier.build().map_err(|error| unusable(&error))?
            }
        };
        let chain = material::certificates(&self.certificate)?;
        let expiry =
            chain.first().and_then(|der| Certificate::parse(der)).map(|leaf| leaf.not_after);
        let chain = chain.into_iter().map(Into::into).collect();
        let key = PrivateKeyDer::try_from(material::key_der(&self.key)?);
        let key = key.map_err(|_| {
            format!("{} is no private key in DER or PEM; check tls.key", name(&self.key))
        })?;
        let builder =
            ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let mut config = builder
            .and_then(|builder| {
                builder.with_client_cert_verifier(verifier.clone()).with_single_cert(chain, key)
            })
            .map_err(|error| {
                format!(
                    "cannot use {} with {}: {error}; supply a matching pair",
                    name(&self.certificate),
                    name(&self.key)
                )
            })?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok(Loaded {
            config: Arc::new(config),
            verifier: self.client_ca.as_ref().map(|_| verifier),
            expiry,
        })
    }
}

impl Tls {
    pub fn open(settings: &config::Tls) -> Result<Option<Arc<Self>>, String> {
        let files = match settings.clone() {
            config::Tls { certificate: None, key: None, client_ca: None } => return Ok(None),
            config::Tls { certificate: Some(certificate), key: Some(key), client_ca } => {
                Files { certificate, key, client_ca }
            }
            _ => return Err("TLS needs both tls.certificate and tls.key; set them".to_owned()),
        };
        let current = Mutex::new((files.contents(), files.load()?));
        Ok(Some(Arc::new(Self { files, current })))
    }

    /// While the files do not go together, as in the middle of a renewal, the last good ones serve.
    fn refreshed(&self) -> Loaded {
        let (tried, config) = &mut *self.current.lock();
        let contents = self.files.contents();
        if contents != *tried {
            *tried = contents;
            match self.files.load() {
                Ok(loaded) => {
                    *config = loaded;
                    info!("loaded the changed TLS files");
                }
                Err(why) => error!("{why}; the TLS files from before stay in use"),
            }
        }
        config.clone()
    }

    /// Of the certificate that the next caller gets. Blocks.
    pub fn expiry(&self) -> Option<DateTime<Utc>> {
        self.refreshed().expiry
    }

    /// Whether tls.client_ca has issued the first of these for a client, as TLS would judge it. Blocks.
    pub fn verifies(&self, chain: &[Certificate]) -> bool {
        let chain = Vec::from_iter(chain.iter().map(|it| CertificateDer::from(&it.der[..])));
        let judged = self.refreshed().verifier.zip(chain.split_first());
        judged.is_some_and(|(verifier, (own, issuers))| {
            verifier.verify_client_cert(own, issuers, UnixTime::now()).is_ok()
        })
    }

    pub async fn accept(self: Arc<Self>, socket: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let config = tokio::task::spawn_blocking(move || self.refreshed().config).await?;
        tokio::time::timeout(HANDSHAKE_TIMEOUT, TlsAcceptor::from(config).accept(socket)).await?
    }
}
