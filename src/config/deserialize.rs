//! Reads the lists and paths that several tables of settings have.

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

/// One text, or a list of them.
pub(super) fn parsed_list<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    input: D,
) -> Result<Vec<T>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a text in quotes, or a list of them")]
    enum Texts {
        One(String),
        Several(Vec<String>),
    }
    let texts = match Texts::deserialize(input)? {
        Texts::One(text) => vec![text],
        Texts::Several(texts) => texts,
    };
    texts.iter().map(|text| text.parse().map_err(Error::custom)).collect()
}

pub(super) fn optional_list<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    input: D,
) -> Result<Option<Vec<T>>, D::Error> {
    parsed_list(input).map(Some)
}

pub(super) fn path<'de, D: Deserializer<'de>>(input: D) -> Result<Option<PathBuf>, D::Error> {
    expanded(PathBuf::deserialize(input)?).map(Some)
}

/// No shell expands a `~` in a file or a quoted variable.
pub(super) fn expanded<E: Error>(path: PathBuf) -> Result<PathBuf, E> {
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => Ok(home.join(rest)),
        (Ok(_), None) => Err(Error::custom("~ stands for no folder here; give the whole path")),
        (Err(_), _) => Ok(path),
    }
}

pub(super) fn count<'de, D: Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    let count = usize::deserialize(input).ok().filter(|count| (1..=1_000_000).contains(count));
    count.ok_or_else(|| Error::custom("expected a whole number from 1 to 1000000"))
}
