use tracing::{error, info, warn};

use super::logging;
use super::process::{Exit, Hangups, block_on, stop_signal};
use super::settings::SettingFlags;
use crate::Server;
use crate::text::{brief, printable};

/// Run the service
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua serve --listen unix:/run/fdi-opcua/api.sock")]
pub(super) struct Arguments {
    /// Where to listen: IP:PORT or unix:PATH. May be repeated [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDRESS")]
    listen: Vec<String>,
    /// Serve /metrics, /livez and /readyz over plain HTTP [default: off]
    #[arg(long, value_name = "IP:PORT")]
    admin_listen: Option<String>,
    /// Also serve OPC UA, as an FDI Communication Server [default: off]
    #[arg(long, value_name = "IP:PORT")]
    opcua_listen: Option<String>,
    #[command(flatten)]
    settings: SettingFlags,
    /// Refuse every Write and method call
    #[arg(long)]
    read_only: bool,
    /// Allow listening beyond loopback without TLS and authentication
    #[arg(long)]
    insecure: bool,
    /// error, warn, info, debug or trace [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<String>,
    /// text or json [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<String>,
}

pub(super) fn run(arguments: Arguments) -> Result<(), Exit> {
    let switch = |is_on: bool| is_on.then(|| "true".to_owned());
    let flags = vec![
        ("listen", (!arguments.listen.is_empty()).then(|| arguments.listen.join(","))),
        ("admin_listen", arguments.admin_listen),
        ("opcua.listen", arguments.opcua_listen),
        ("read_only", switch(arguments.read_only)),
        ("insecure", switch(arguments.insecure)),
        ("log_level", arguments.log_level),
        ("log_format", arguments.log_format),
    ];
    let (config, unknown) = arguments.settings.load(flags.clone())?;
    logging::start(config.settings.log_level, config.settings.log_format);
    // Kubernetes sets variables with this prefix for a service of this name.
    for name in unknown {
        warn!("the variable {} is no setting, and is ignored", brief(name));
    }
    block_on(Some(config.settings.threads), async {
        let (stop, mut hangups) = (stop_signal()?, Hangups::listen()?);
        let server = Server::bind(config).await?;
        let instruments = server.instruments();
        let reloading = async {
            loop {
                hangups.next().await;
                let loaded = match arguments.settings.load(flags.clone()) {
                    Ok((config, _)) => instruments.load(&config.settings).await,
                    Err(error) => Err(error.to_string()),
                };
                match loaded {
                    Ok(count) => {
                        info!(instruments = count, "reloaded the instruments and their EDDs")
                    }
                    Err(why) => error!("the old instruments stay in force: {}", printable(&why)),
                }
            }
        };
        tokio::select! {
            served = server.serve(stop) => Ok(served?),
            never = reloading => never,
        }
    })
}
