//! Every setting with its default. `docs/configuration.md` describes them.

use std::fmt::Display;
use std::net::Ipv4Addr;
use std::str::FromStr;
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use tracing::level_filters::LevelFilter;

use super::Listen;
use crate::profile::Address;
use crate::text::quoted;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    #[serde(deserialize_with = "parsed_list")]
    pub listen: Vec<Listen>,
    pub application_uri: String,
    #[serde(deserialize_with = "level")]
    pub log_level: LevelFilter,
    pub log_format: LogFormat,
    pub limits: Limits,
    pub timeouts: Timeouts,
    pub scan: ScanSources,
}

/// What a scan asks when its request names no source.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ScanSources {
    #[serde(deserialize_with = "parsed_list")]
    pub gds: Vec<Address>,
    #[serde(deserialize_with = "parsed_list")]
    pub urls: Vec<Address>,
    pub mdns: bool,
}

impl ScanSources {
    pub fn is_empty(&self) -> bool {
        self.gds.is_empty() && self.urls.is_empty() && !self.mdns
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    #[serde(deserialize_with = "count")]
    pub sessions: usize,
    #[serde(deserialize_with = "count")]
    pub relations: usize,
    #[serde(deserialize_with = "count")]
    pub calls_per_device: usize,
    #[serde(deserialize_with = "count")]
    pub requests_in_flight: usize,
    #[serde(deserialize_with = "count")]
    pub batch_commands: usize,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Timeouts {
    /// For a unary call that has no deadline.
    #[serde(deserialize_with = "duration")]
    pub call: Duration,
    #[serde(deserialize_with = "duration")]
    pub connect: Duration,
    #[serde(deserialize_with = "duration")]
    pub session_idle: Duration,
    #[serde(deserialize_with = "duration")]
    pub relation_idle: Duration,
    /// How long calls that are under way may go on after SIGTERM.
    #[serde(deserialize_with = "duration")]
    pub shutdown: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: vec![Listen::Tcp((Ipv4Addr::LOCALHOST, 50051).into())],
            application_uri: "urn:fdi-opcua".into(),
            log_level: LevelFilter::INFO,
            log_format: LogFormat::Text,
            limits: Limits::default(),
            timeouts: Timeouts::default(),
            scan: ScanSources::default(),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            sessions: 2_000,
            relations: 10_000,
            calls_per_device: 4_096,
            requests_in_flight: 2,
            batch_commands: 10_000,
        }
    }
}

impl Default for Timeouts {
    fn default() -> Self {
        let [call, connect, session_idle, relation_idle, shutdown] =
            [10, 8, 60, 3600, 20].map(Duration::from_secs);
        Self { call, connect, session_idle, relation_idle, shutdown }
    }
}

pub(super) fn count<'de, D: Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    let count = usize::deserialize(input).ok().filter(|count| (1..=1_000_000).contains(count));
    count.ok_or_else(|| Error::custom("expected a whole number from 1 to 1000000"))
}

fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    let duration =
        String::deserialize(input).ok().and_then(|text| humantime::parse_duration(&text).ok());
    let allowed = Duration::from_millis(1)..=Duration::from_secs(366 * 86_400);
    duration.filter(|duration| allowed.contains(duration)).ok_or_else(|| {
        Error::custom(
            "expected a time with its unit, such as \"500ms\", \"10s\" or \"1h\", up to a year",
        )
    })
}

fn level<'de, D: Deserializer<'de>>(input: D) -> Result<LevelFilter, D::Error> {
    let text = String::deserialize(input)?;
    text.parse().map_err(|_| {
        Error::custom(format!(
            "{} is no log level; use error, warn, info, debug or trace",
            quoted(&text)
        ))
    })
}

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
