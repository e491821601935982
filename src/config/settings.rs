//! Every setting with its default. `docs/configuration.md` describes them.

use std::collections::{BTreeMap, HashMap};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use tracing::level_filters::LevelFilter;

use super::deserialize::{count, optional_list, parsed_list, path};
use super::{
    AuditSettings, Authority, CallerSettings, Credential, DeviceSettings, EddSettings,
    IdentityFiles, InstrumentSettings, Listen, Locale, OpcUaSettings, Pattern, Tag, Tls, TrustMode,
};
use crate::profile::Address;
use crate::text::quoted;
use crate::value::edd::YearBase;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    #[serde(deserialize_with = "parsed_list")]
    pub listen: Vec<Listen>,
    #[serde(deserialize_with = "tcp_address")]
    pub admin_listen: Option<SocketAddr>,
    #[serde(default, deserialize_with = "path")]
    pub state_dir: Option<PathBuf>,
    pub application_uri: Option<String>,
    pub trust: TrustMode,
    pub read_only: bool,
    pub insecure: bool,
    #[serde(deserialize_with = "optional_list")]
    pub allow: Option<Vec<Pattern>>,
    #[serde(deserialize_with = "level")]
    pub log_level: LevelFilter,
    pub log_format: LogFormat,
    #[serde(deserialize_with = "threads")]
    pub threads: usize,
    /// The languages in which devices are asked for their texts, best first.
    #[serde(deserialize_with = "parsed_list")]
    pub locales: Vec<Locale>,
    #[serde(deserialize_with = "year_base")]
    pub year_base: YearBase,
    pub limits: Limits,
    pub timeouts: Timeouts,
    pub scan: ScanSources,
    pub opcua: OpcUaSettings,
    pub identity: IdentityFiles,
    pub tls: Tls,
    pub audit: AuditSettings,
    pub credentials: BTreeMap<String, Credential>,
    pub devices: HashMap<Authority, DeviceSettings>,
    pub callers: BTreeMap<String, CallerSettings>,
    pub edd: EddSettings,
    pub instruments: BTreeMap<Tag, InstrumentSettings>,
}

impl Settings {
    /// The names of the variables that hold secrets.
    pub fn secret_variables(&self) -> impl Iterator<Item = &String> {
        let of_callers = self.callers.values().flat_map(|caller| &caller.token_env);
        self.credentials.values().flat_map(|credential| &credential.password_env).chain(of_callers)
    }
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
    pub calls_per_session: usize,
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
            admin_listen: None,
            state_dir: None,
            application_uri: None,
            trust: TrustMode::Strict,
            read_only: false,
            insecure: false,
            allow: None,
            log_level: LevelFilter::INFO,
            log_format: LogFormat::Text,
            threads: 1,
            locales: Vec::new(),
            year_base: YearBase::default(),
            limits: Limits::default(),
            timeouts: Timeouts::default(),
            scan: ScanSources::default(),
            opcua: OpcUaSettings::default(),
            identity: IdentityFiles::default(),
            tls: Tls::default(),
            audit: AuditSettings::default(),
            credentials: BTreeMap::new(),
            devices: HashMap::new(),
            callers: BTreeMap::new(),
            edd: EddSettings::default(),
            instruments: BTreeMap::new(),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            sessions: 2_000,
            relations: 10_000,
            calls_per_session: 4_096,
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

fn threads<'de, D: Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    let threads = count(input).ok().filter(|threads| *threads <= 256);
    threads.ok_or_else(|| Error::custom("expected a whole number from 1 to 256"))
}

fn year_base<'de, D: Deserializer<'de>>(input: D) -> Result<YearBase, D::Error> {
    let base = u32::deserialize(input).ok().and_then(YearBase::of_year);
    base.ok_or_else(|| Error::custom(format!("year_base is the number {}", YearBase::CHOICES)))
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

fn tcp_address<'de, D: Deserializer<'de>>(input: D) -> Result<Option<SocketAddr>, D::Error> {
    match String::deserialize(input).map(|text| text.parse()) {
        Ok(Ok(Listen::Tcp(address))) => Ok(Some(address)),
        _ => Err(Error::custom(
            "expected an IP address and a port, such as \"127.0.0.1:9464\" or \"0.0.0.0:9464\"",
        )),
    }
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
