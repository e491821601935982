//! The tables `[edd]` and `[instruments.TAG]`.

use std::path::PathBuf;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::deserialize::{expanded, parsed_list};
use crate::profile::{Address, NodeRef};
use crate::text::quoted;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct EddSettings {
    /// Folders with EDDs, and with their includes, imports and dictionaries.
    #[serde(deserialize_with = "folders")]
    pub path: Vec<PathBuf>,
    /// Macros, each `NAME` or `NAME=VALUE`.
    #[serde(deserialize_with = "parsed_list")]
    pub defines: Vec<String>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct InstrumentSettings {
    #[serde(deserialize_with = "address")]
    pub address: Address,
    #[serde(default, deserialize_with = "start_node")]
    pub start_node: Option<NodeRef>,
    #[serde(deserialize_with = "file")]
    pub edd: PathBuf,
}

/// An instrument's name in the plant, such as `PT-300`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Tag(pub String);

impl TryFrom<String> for Tag {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match regex::regex!(r"^[\p{L}\p{N}][\p{L}\p{N}_-]{0,63}$").is_match(&text) {
            true => Ok(Self(text)),
            false => Err(format!(
                "{} is no tag; use up to 64 letters, digits, - and _, as in PT-300",
                quoted(text)
            )),
        }
    }
}

fn folders<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<PathBuf>, D::Error> {
    parsed_list::<_, PathBuf>(input)?.into_iter().map(expanded).collect()
}

fn file<'de, D: Deserializer<'de>>(input: D) -> Result<PathBuf, D::Error> {
    expanded(PathBuf::deserialize(input)?)
}

fn address<'de, D: Deserializer<'de>>(input: D) -> Result<Address, D::Error> {
    String::deserialize(input)?.parse().map_err(Error::custom)
}

fn start_node<'de, D: Deserializer<'de>>(input: D) -> Result<Option<NodeRef>, D::Error> {
    let text = String::deserialize(input)?;
    let given = Some(text).filter(|text| !text.trim().is_empty());
    given.map(|text| NodeRef::parse_start_node(&text).map_err(Error::custom)).transpose()
}
