//! Settings: from flags, then `FDI_OPCUA_*` variables, then a TOML file.

mod deserialize;
mod instruments;
mod keys;
mod listen;
mod locale;
mod opcua;
mod pattern;
mod secret;
mod security;
mod settings;
#[cfg(test)]
mod tests;

pub(crate) use self::opcua::OpcUaSettings;
pub(crate) use instruments::{EddSettings, InstrumentSettings, Tag};
pub(crate) use listen::Listen;
pub(crate) use locale::Locale;
pub(crate) use pattern::Pattern;
pub(crate) use secret::{read_optional_secret, read_secret};
pub(crate) use security::{
    AuditSettings, Authority, CallerSettings, Credential, DeviceSettings, Exception, IdentityFiles,
    Role, Tls, TrustMode,
};
pub(crate) use settings::{Limits, LogFormat, ScanSources, Settings, Timeouts};

use std::path::Path;

use toml::{Table, Value};

use crate::files::{decode_file, read_file};
use crate::text::{brief, printable};

const MAX_FILE_BYTES: u64 = 16 * 1024 * 1024;

/// The settings of a [`Server`](crate::Server). The default needs no file and listens on loopback.
#[derive(Debug, Clone, Default)]
pub struct Config {
    pub(crate) settings: Settings,
}

/// A setting that is unknown or wrong. The text names it, and where it was given.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(crate) String);

impl Config {
    /// Parses the text of a configuration file.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Layers::from_toml(text, "the configuration")?.finish()
    }

    /// Reads a configuration file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Layers::from_file(path.as_ref())?.finish()
    }
}

/// Settings as they are laid over each other. Each layer is checked alone, so that an error names
/// its source.
#[derive(Default)]
pub(crate) struct Layers(Table);

impl Layers {
    pub fn from_file(path: &Path) -> Result<Self, ConfigError> {
        let name = brief(path.display());
        let bytes = read_file(path, MAX_FILE_BYTES)
            .map_err(|error| ConfigError(format!("cannot read {name}: {error}")))?;
        Self::from_toml(&decode_file(&bytes), &name)
    }

    fn from_toml(text: &str, name: &str) -> Result<Self, ConfigError> {
        let text = &text.replace("\r\n", "\n").replace('\r', "\n");
        // The parser's own message quotes the line, which may hold a secret.
        let placed = |error: toml::de::Error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            let line = before.matches('\n').count() + 1;
            let is_pasted = |text: &str| text.contains(['\u{A0}', '“', '”', '„', '‘', '’']);
            let hint = match text.lines().nth(line - 1).is_some_and(is_pasted) {
                true => "; the line has a no-break space or a typographic quote, so type it anew",
                false => "",
            };
            ConfigError(format!("{name}, line {line}: {}{hint}", without_values(&error)))
        };
        toml::from_str::<Settings>(text).map_err(placed)?;
        text.parse().map(Self).map_err(placed)
    }

    /// Takes the `FDI_OPCUA_*` variables, and returns the names of those that are no setting.
    pub fn add_environment(
        &mut self,
        variables: impl Iterator<Item = (String, String)>,
    ) -> Result<Vec<String>, ConfigError> {
        let mut unknown = Vec::new();
        for (name, text) in variables.filter(|(name, _)| name.starts_with(keys::PREFIX)) {
            match keys::of_variable(&name) {
                // An empty variable is how templates leave a setting out.
                Some(_) if text.trim().is_empty() => {}
                Some(key) => self.set(key, &text, &name)?,
                None if keys::is_for_command_line(&name) => {}
                None => unknown.push(name),
            }
        }
        Ok(unknown)
    }

    /// Sets one key from its text, as `source` gave it.
    pub fn set(&mut self, key: &str, text: &str, source: &str) -> Result<(), ConfigError> {
        let value = keys::value(key, text.trim());
        let mut alone = Table::new();
        insert(&mut alone, key, value.clone());
        if let Err(error) = alone.try_into::<Settings>() {
            return Err(ConfigError(format!("{source}: {}", without_values(&error))));
        }
        insert(&mut self.0, key, value);
        Ok(())
    }

    pub fn finish(self) -> Result<Config, ConfigError> {
        let settings = self
            .0
            .try_into()
            .map_err(|error: toml::de::Error| ConfigError(brief(error.message())))?;
        Ok(Config { settings })
    }
}

fn insert(table: &mut Table, key: &str, value: Value) {
    match key.split_once('.') {
        Some((section, key)) => {
            if let Value::Table(section) =
                table.entry(section).or_insert_with(|| Table::new().into())
            {
                insert(section, key, value);
            }
        }
        None => drop(table.insert(key.to_owned(), value)),
    }
}

/// serde quotes a text of the wrong type, and that may be a secret in the wrong place.
fn without_values(error: &toml::de::Error) -> String {
    printable(
        &regex::regex!(r#"(?s)string ".*", expected"#).replace(error.message(), "text, expected"),
    )
    .into_owned()
}
