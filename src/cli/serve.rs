use std::path::PathBuf;

use tracing::warn;

use super::logging;
use super::process::{Exit, stop_signal};
use crate::config::Layers;
use crate::text::brief;
use crate::{Config, ConfigError, Server};

/// Run the service
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua serve --listen unix:/run/fdi-opcua/api.sock")]
pub(super) struct Arguments {
    /// Where to listen: IP:PORT or unix:PATH. May be repeated [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDRESS")]
    listen: Vec<String>,
    /// A TOML file of settings. Flags and FDI_OPCUA_* variables override it
    #[arg(long, value_name = "FILE", env = "FDI_OPCUA_CONFIG")]
    config: Option<PathBuf>,
    /// error, warn, info, debug or trace [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<String>,
    /// text or json [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<String>,
}

impl Arguments {
    /// The settings, and the variables that are none.
    fn config(self) -> Result<(Config, Vec<String>), ConfigError> {
        let mut layers =
            self.config.as_deref().map(Layers::from_file).transpose()?.unwrap_or_default();
        let variables = std::env::vars_os()
            .map(|(name, text)| (name.to_string_lossy().into(), text.to_string_lossy().into()));
        let unknown = layers.add_environment(variables)?;
        let flags = [
            ("listen", (!self.listen.is_empty()).then(|| self.listen.join(","))),
            ("log_level", self.log_level),
            ("log_format", self.log_format),
        ];
        for (key, text) in flags {
            if let Some(text) = text {
                layers.set(key, &text, &format!("--{}", key.replace('_', "-")))?;
            }
        }
        Ok((layers.finish()?, unknown))
    }
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let (config, unknown) = arguments.config()?;
    logging::start(config.settings.log_level, config.settings.log_format);
    // Kubernetes sets variables with this prefix for a service of this name.
    for name in unknown {
        warn!("the variable {} is no setting, and is ignored", brief(name));
    }
    let stop = stop_signal()?;
    Ok(Server::bind(config).await?.serve(stop).await?)
}
