//! How a command names a whole configuration.

use std::path::PathBuf;

use crate::api::{self, parameter_set};
use crate::cli::process::Exit;
use crate::files::read_file;
use crate::text::brief;

/// What a request may have, with room for two.
const MAX_FILE_BYTES: u64 = 8_000_000;

#[derive(PartialEq)]
pub(super) enum Place {
    Device,
    Offline,
    Saved(String),
    File(PathBuf),
}

impl Place {
    pub fn of(word: &str) -> Self {
        match (word, word.strip_prefix("saved:")) {
            ("device" | "online", _) => Self::Device,
            ("offline", _) => Self::Offline,
            (_, Some(name)) => Self::Saved(name.to_owned()),
            _ => Self::File(word.into()),
        }
    }

    /// The words after the tag, with the offline set for --offline.
    pub fn all(words: &[String], is_offline: bool) -> Vec<Self> {
        is_offline
            .then_some(Self::Offline)
            .into_iter()
            .chain(words.iter().map(|word| Self::of(word)))
            .collect()
    }

    /// With a file's content.
    pub fn source(&self) -> Result<Option<api::ParameterSet>, Exit> {
        let Self::File(path) = self else { return Ok(self.target()) };
        let content = read_file(path, MAX_FILE_BYTES).map_err(|error| {
            Exit::usage(format!(
                "cannot read {self}: {error}; give a file, device, offline or saved:NAME"
            ))
        })?;
        Ok(Some(api::ParameterSet { place: Some(parameter_set::Place::File(content)) }))
    }

    pub fn target(&self) -> Option<api::ParameterSet> {
        let place = match self {
            Self::Device => parameter_set::Place::Device(true),
            Self::Offline => parameter_set::Place::Offline(true),
            Self::Saved(name) => parameter_set::Place::Saved(name.clone()),
            Self::File(_) => parameter_set::Place::File(Vec::new()),
        };
        Some(api::ParameterSet { place: Some(place) })
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Device => f.write_str("device"),
            Self::Offline => f.write_str("offline"),
            Self::Saved(name) => write!(f, "saved:{}", brief(name)),
            Self::File(path) => f.write_str(&brief(path.display())),
        }
    }
}
