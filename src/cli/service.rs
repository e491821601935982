//! How a client command reaches the API: a running service, or one in this process.

use std::time::Duration;

use futures::future::OptionFuture;
use hyper_util::rt::TokioIo;
use tokio_util::sync::CancellationToken;
use tonic::transport::Endpoint;

use super::client::Client;
use super::process::{Exit, INTERRUPTED, stop_signal};
use super::remote::RemoteFlags;
use super::settings::SettingFlags;
use crate::Server;
use crate::config::{Listen, Settings};

#[derive(clap::Args)]
#[command(next_help_heading = "Service")]
pub(super) struct ServiceFlags {
    /// A running service: HOST:PORT, https://HOST:PORT or unix:PATH. Or set FDI_OPCUA_SERVER.
    /// With neither, one runs in this process
    #[arg(long, value_name = "ADDRESS", global = true)]
    server: Option<String>,
    #[command(flatten)]
    remote: RemoteFlags,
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

pub(super) fn language_code(text: &str) -> Result<String, &'static str> {
    let is_code = regex::regex!("^[A-Za-z]{2}([-_ ][A-Za-z]{2})?$").is_match(text);
    is_code.then(|| text.to_owned()).ok_or("expected two letters, such as de or de-CH")
}

impl ServiceFlags {
    /// The flags of a service in this process override the variable, so that a `trust add` that a
    /// refusal names can be pasted into any shell.
    fn server(&self) -> Option<String> {
        let variable = std::env::var("FDI_OPCUA_SERVER").ok();
        self.server
            .clone()
            .or(variable.filter(|text| !text.trim().is_empty() && !self.settings.any_given()))
    }

    /// Runs `work` until it ends or Ctrl-C. A service in this process then closes its sessions.
    pub async fn with_client(
        &self,
        work: impl AsyncFnOnce(&Client) -> Result<(), Exit>,
    ) -> Result<(), Exit> {
        self.with_instruments(false, |settings| settings.instruments.clear(), work).await
    }

    /// `choose` leaves the instruments that a service in this process is to have. With `is_own`,
    /// no other service will do.
    pub async fn with_instruments(
        &self,
        is_own: bool,
        choose: impl FnOnce(&mut Settings),
        work: impl AsyncFnOnce(&Client) -> Result<(), Exit>,
    ) -> Result<(), Exit> {
        if is_own && self.server.is_some() {
            return Err(Exit::usage(
                "a running service has its own instruments; give a tag in place of --edd and --address, or leave out --server",
            ));
        }
        let (signal, stop) = (stop_signal()?, CancellationToken::new());
        let remote = self.server().filter(|_| !is_own);
        let (pipe, server) = match &remote {
            Some(_) if self.settings.any_given() => {
                return Err(Exit::usage(
                    "--state-dir and --trust are for a service in this process; leave them out, or --server",
                ));
            }
            Some(_) => (None, None),
            None if self.remote.any_given() => {
                return Err(Exit::usage(
                    "--token-file and the --tls flags are for a running service; add --server",
                ));
            }
            None => {
                let mut config = self.settings.load(Vec::new())?.0;
                choose(&mut config.settings);
                let (server, pipe) = Server::in_process(config).await?;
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
                None => self.connect(&remote.unwrap_or_default()).await?,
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

    pub async fn connect(&self, server: &str) -> Result<Client, Exit> {
        self.remote.connect(server, self.timeout).await
    }

    /// --server, or else where the settings make a service listen. A Unix socket needs no TLS.
    pub fn running_server(&self) -> Result<String, Exit> {
        if let Some(server) = self.server() {
            return Ok(server);
        }
        let settings = self.settings.load(Vec::new())?.0.settings;
        match settings.listen.iter().min_by_key(|listen| matches!(listen, Listen::Tcp(_))) {
            Some(Listen::Tcp(_))
                if settings.tls.certificate.is_some() && self.remote.tls_ca.is_none() =>
            {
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
}
