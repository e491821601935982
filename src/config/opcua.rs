//! The settings of the OPC UA port.

use std::net::SocketAddr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::Listen;
use super::deserialize::{count, parsed_list};
use crate::profile::{Address, SecurityMode, ServerUrl};
use crate::text::quoted;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct OpcUaSettings {
    /// The port is off without it.
    #[serde(deserialize_with = "listen")]
    pub listen: Option<SocketAddr>,
    /// Left out, they follow from where it listens.
    #[serde(deserialize_with = "modes")]
    pub modes: Option<Vec<SecurityMode>>,
    /// The discovery servers to register at.
    #[serde(deserialize_with = "parsed_list")]
    pub register: Vec<Address>,
    /// What they are told, where that is not this machine's name and this port.
    #[serde(deserialize_with = "url")]
    pub url: Option<ServerUrl>,
    #[serde(deserialize_with = "count")]
    pub connections: usize,
    #[serde(deserialize_with = "count")]
    pub sessions: usize,
    #[serde(deserialize_with = "count")]
    pub monitored_items: usize,
}

impl Default for OpcUaSettings {
    fn default() -> Self {
        let (listen, modes, register, url) = Default::default();
        Self {
            listen,
            modes,
            register,
            url,
            connections: 500,
            sessions: 200,
            monitored_items: 1_000_000,
        }
    }
}

/// People paste the URL that their client shows.
fn listen<'de, D: Deserializer<'de>>(input: D) -> Result<Option<SocketAddr>, D::Error> {
    let text = String::deserialize(input).unwrap_or_default().trim().to_ascii_lowercase();
    match text.strip_prefix("opc.tcp://").unwrap_or(&text).trim_end_matches('/').parse() {
        Ok(Listen::Tcp(address)) => Ok(Some(address)),
        _ => Err(Error::custom(
            "expected an IP address and a port, such as \"127.0.0.1:4850\" or \"0.0.0.0:4850\"",
        )),
    }
}

fn modes<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<SecurityMode>>, D::Error> {
    let mode = |text: &String| {
        SecurityMode::from_text(&text.trim().replace(['-', '_', ' '], "")).ok_or_else(|| {
            Error::custom(format!(
                "{} is no security mode; use None, Sign or SignAndEncrypt",
                quoted(text)
            ))
        })
    };
    let mut modes =
        parsed_list::<D, String>(input)?.iter().map(mode).collect::<Result<Vec<_>, _>>()?;
    modes.sort();
    modes.dedup();
    match modes.is_empty() {
        true => Err(Error::custom("no client could connect; name None, Sign or SignAndEncrypt")),
        false => Ok(Some(modes)),
    }
}

fn url<'de, D: Deserializer<'de>>(input: D) -> Result<Option<ServerUrl>, D::Error> {
    String::deserialize(input)?.parse().map(Some).map_err(Error::custom)
}
