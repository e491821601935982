//! How a client command reaches the API: a running service, or one in this process.

use std::path::PathBuf;
use std::time::Duration;

use futures::future::OptionFuture;
use hyper_util::rt::TokioIo;
use tokio_util::sync::CancellationToken;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use super::client::Client;
use super::process::{Exit, INTERRUPTED, stop_signal};
use super::settings::SettingFlags;
use crate::Server;
use crate::config::{Listen, read_secret};
use crate::security::material::{self, pem_text};
use crate::text::brief;

const TOKEN_VARIABLE: &str = "FDI_OPCUA_TOKEN";

#[derive(clap::Args)]
#[command(next_help_heading = "Service")]
pub(super) struct ServiceFlags {
    /// A running service: HOST:PORT, https://HOST:PORT or unix:PATH. Without it, one runs in this process
    #[arg(
        long,
        value_name = "ADDRESS",
        env = "FDI_OPCUA_SERVER",
        hide_env_values = true,
        global = true
    )]
    server: Option<String>,
    /// A file with the bearer token for --server. Or set FDI_OPCUA_TOKEN
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
    /// The authority that signed the TLS certificate of --server
    #[arg(long, value_name = "FILE", global = true)]
    tls_ca: Option<PathBuf>,
    /// A client certificate for --server
    #[arg(long, value_name = "FILE", requires_all = ["tls_key", "tls_ca"], global = true)]
    tls_certificate: Option<PathBuf>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE", requires = "tls_certificate", global = true)]
    tls_key: Option<PathBuf>,
    /// How long one call may take
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = duration, global = true)]
    timeout: Duration,
    #[command(flatten)]
    settings: SettingFlags,
}

pub(super) fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration = humantime::parse_duration(text)
        .ok()
        .filter(|duration| !duration.is_zero() && duration.as_secs() <= 3600);
    duration.ok_or("expected a time with its unit, such as 500ms or 10s, up to 1h")
}

impl ServiceFlags {
    /// Runs `work` until it ends or Ctrl-C. A service in this process then closes its sessions.
    pub async fn with_client(
        &self,
        work: impl AsyncFnOnce(&Client) -> Result<(), Exit>,
    ) -> Result<(), Exit> {
        let (signal, stop) = (stop_signal()?, CancellationToken::new());
        let (pipe, server) = match &self.server {
            Some(_) if self.settings.any_given() => {
                return Err(Exit::usage(
                    "--state-dir and --trust are for a service in this process; leave them out, or --server",
                ));
            }
            Some(_) => (None, None),
            None => {
                let (server, pipe) = Server::in_process(self.settings.load(Vec::new())?.0).await?;
                (Some(pipe), Some(server))
            }
        };
        // Tasks of their own, since this one blocks while a reader leaves its output unread.
        let (stopped, closed) = (stop.clone().cancelled_owned(), CancellationToken::new());
        let is_serving = closed.clone().drop_guard();
        let serving = tokio::spawn(async move {
            let _is_serving = is_serving;
            OptionFuture::from(server.map(|server| server.serve(stopped))).await
        });
        let interruption = stop.clone();
        tokio::spawn(async move {
            signal.await;
            interruption.cancel();
            closed.cancelled().await;
            tokio::time::sleep(Duration::from_secs(1)).await;
            std::process::exit(INTERRUPTED.into());
        });
        let working = async {
            let client = match pipe {
                Some(pipe) => self.through(pipe).await?,
                None => self.connect(self.server.as_deref().unwrap_or_default()).await?,
            };
            work(&client).await
        };
        let done = tokio::select! {
            biased;
            () = stop.cancelled() => Err(Exit::interrupted()),
            done = working => done,
        };
        stop.cancel();
        let served = serving.await.map_err(Exit::failed)?;
        done.and(served.unwrap_or(Ok(())).map_err(Exit::from))
    }

    async fn through(&self, pipe: tokio::io::DuplexStream) -> Result<Client, Exit> {
        let mut pipe = Some(TokioIo::new(pipe));
        let connector = tower::service_fn(move |_| {
            std::future::ready(pipe.take().ok_or("the service has ended"))
        });
        let channel =
            Endpoint::from_static("http://in-process").connect_with_connector(connector).await;
        Ok(Client { channel: channel.map_err(Exit::failed)?, token: None, timeout: self.timeout })
    }

    /// --server, or else where the settings make a service listen. A Unix socket needs no TLS.
    pub fn running_server(&self) -> Result<String, Exit> {
        if let Some(server) = &self.server {
            return Ok(server.clone());
        }
        let settings = self.settings.load(Vec::new())?.0.settings;
        match settings.listen.iter().min_by_key(|listen| matches!(listen, Listen::Tcp(_))) {
            Some(Listen::Tcp(_)) if settings.tls.certificate.is_some() && self.tls_ca.is_none() => {
                Err(Exit::usage(
                    "the service listens only with TLS; give --tls-ca, or add a unix: address to listen",
                ))
            }
            Some(Listen::Tcp(any)) if any.ip().is_unspecified() => {
                Ok(format!("{}:{}", if any.is_ipv4() { "127.0.0.1" } else { "[::1]" }, any.port()))
            }
            Some(listen) => Ok(listen.to_string()),
            None => Err(Exit::usage("the setting listen is empty; give --server")),
        }
    }

    pub async fn connect(&self, server: &str) -> Result<Client, Exit> {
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
        let mut endpoint =
            Endpoint::from_shared(uri).map_err(malformed)?.connect_timeout(self.timeout);
        if is_tls {
            endpoint = endpoint
                .tls_config(self.tls().map_err(Exit::usage)?)
                .map_err(|error| Exit::usage(causes(&error)))?;
        }
        let token = self.token().map_err(Exit::usage)?;
        let channel = tokio::time::timeout(self.timeout, endpoint.connect())
            .await
            .map_err(|_| "no answer".to_owned());
        let channel = channel.and_then(|connected| connected.map_err(|error| causes(&error)));
        let channel = channel.map_err(|why| {
            Exit::failed(format!(
                "cannot reach the service at {}: {why}; start it, or check --server",
                brief(server)
            ))
        })?;
        Ok(Client { channel, token, timeout: self.timeout })
    }

    fn token(&self) -> Result<Option<MetadataValue<Ascii>>, String> {
        let variable = Some(TOKEN_VARIABLE)
            .filter(|name| self.token_file.is_none() && std::env::var_os(name).is_some());
        let Some(token) = read_secret(self.token_file.as_ref(), variable)? else { return Ok(None) };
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
        let tag = match tokio_rustls::rustls::pki_types::PrivateKeyDer::try_from(&key[..]) {
            Ok(tokio_rustls::rustls::pki_types::PrivateKeyDer::Pkcs1(_)) => "RSA PRIVATE KEY",
            Ok(tokio_rustls::rustls::pki_types::PrivateKeyDer::Sec1(_)) => "EC PRIVATE KEY",
            _ => "PRIVATE KEY",
        };
        Ok(config.identity(Identity::from_pem(pem(certificate)?, pem_text(tag, &key))))
    }
}

/// The innermost cause; the outer ones say only "transport error".
fn causes(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), causes)
}
