//! The flags that every command with a service in it shares.

use std::path::PathBuf;

use crate::config::Layers;
use crate::{Config, ConfigError};

#[derive(clap::Args)]
#[group(id = "settings")]
pub(super) struct SettingFlags {
    /// A TOML file of settings. Flags and FDI_OPCUA_* variables override it
    #[arg(long, value_name = "FILE", env = "FDI_OPCUA_CONFIG", global = true)]
    config: Option<PathBuf>,
    /// Where keys, certificates and trust are kept [default: ~/.local/state/fdi-opcua]
    #[arg(long, value_name = "DIR", global = true)]
    state_dir: Option<String>,
    /// strict, or first-use to trust the first certificate that a host shows [default: strict]
    #[arg(long, value_name = "MODE", global = true)]
    trust: Option<String>,
}

impl SettingFlags {
    pub fn any_given(&self) -> bool {
        self.state_dir.is_some() || self.trust.is_some()
    }

    /// The settings with `flags` on top, and the variables that are no setting.
    pub fn load(
        &self,
        flags: Vec<(&str, Option<String>)>,
    ) -> Result<(Config, Vec<String>), ConfigError> {
        let mut layers =
            self.config.as_deref().map(Layers::from_file).transpose()?.unwrap_or_default();
        let variables = std::env::vars_os()
            .map(|(name, text)| (name.to_string_lossy().into(), text.to_string_lossy().into()));
        let unknown = layers.add_environment(variables)?;
        for (key, text) in [("state_dir", self.state_dir.clone()), ("trust", self.trust.clone())]
            .into_iter()
            .chain(flags)
        {
            if let Some(text) = text {
                layers.set(key, &text, &format!("--{}", key.replace(['_', '.'], "-")))?;
            }
        }
        let config = layers.finish()?;
        let unknown = unknown
            .into_iter()
            .filter(|name| !config.settings.secret_variables().any(|secret| secret == name))
            .collect();
        Ok((config, unknown))
    }
}
