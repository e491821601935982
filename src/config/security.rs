//! The settings that decide who may reach what. None holds a secret, only where one is.

use std::path::PathBuf;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::deserialize::{optional_list, parsed_list, path};
use super::{Locale, Pattern};
use crate::profile::ServerUrl;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TrustMode {
    #[default]
    Strict,
    #[serde(alias = "first_use")]
    FirstUse,
}

/// Our own certificate, where the operator supplies it.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IdentityFiles {
    #[serde(default, deserialize_with = "path")]
    pub certificate: Option<PathBuf>,
    #[serde(default, deserialize_with = "path")]
    pub key: Option<PathBuf>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Tls {
    #[serde(default, deserialize_with = "path")]
    pub certificate: Option<PathBuf>,
    #[serde(default, deserialize_with = "path")]
    pub key: Option<PathBuf>,
    #[serde(default, deserialize_with = "path")]
    pub client_ca: Option<PathBuf>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AuditSettings {
    /// Standard output when absent.
    #[serde(default, deserialize_with = "path")]
    pub file: Option<PathBuf>,
    pub record_text: bool,
    /// For the command line, most of whose commands record nothing.
    #[serde(skip)]
    pub is_made_on_need: bool,
}

/// A user on devices, named in an address as `@name`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Credential {
    pub user: Option<String>,
    #[serde(default, deserialize_with = "path")]
    pub password_file: Option<PathBuf>,
    pub password_env: Option<String>,
    #[serde(default, deserialize_with = "path")]
    pub certificate: Option<PathBuf>,
    #[serde(default, deserialize_with = "path")]
    pub key: Option<PathBuf>,
    #[serde(deserialize_with = "parsed_list")]
    pub servers: Vec<Pattern>,
}

/// What holds for one server.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DeviceSettings {
    /// With it, the identity data of an address is the password alone.
    pub user: Option<String>,
    /// Used when an address has no identity data.
    pub credential: Option<String>,
    pub exceptions: Vec<Exception>,
    /// In place of the setting `locales`.
    #[serde(deserialize_with = "optional_list")]
    pub locales: Option<Vec<Locale>>,
}

/// A rule that is waived for one server.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Exception {
    DeprecatedPolicies,
    PlainPassword,
    ExpiredCertificate,
    WeakCertificate,
    WrongUri,
    NoCrl,
}

impl Exception {
    pub fn name(self) -> &'static str {
        match self {
            Self::DeprecatedPolicies => "deprecated-policies",
            Self::PlainPassword => "plain-password",
            Self::ExpiredCertificate => "expired-certificate",
            Self::WeakCertificate => "weak-certificate",
            Self::WrongUri => "wrong-uri",
            Self::NoCrl => "no-crl",
        }
    }

    /// The end of a message that says how to waive it.
    pub fn remedy(self, url: &ServerUrl) -> String {
        format!("set exceptions = [\"{}\"] under [devices.\"{}\"]", self.name(), url.authority())
    }
}

/// `host:port`, from a host with or without a port, or from a URL.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Authority(pub String);

impl<'de> Deserialize<'de> for Authority {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input)?;
        let url = if text.contains("://") { text } else { format!("opc.tcp://{}", text.trim()) };
        let url = url
            .parse::<ServerUrl>()
            .map_err(|_| Error::custom("expected one server, such as \"lt101:4840\""))?;
        Ok(Self(url.authority()))
    }
}

/// Each includes the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Read,
    Write,
    Admin,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CallerSettings {
    pub role: Role,
    #[serde(default, deserialize_with = "path")]
    pub token_file: Option<PathBuf>,
    pub token_env: Option<String>,
    /// The common name, or a DNS or URI name, in its client certificate.
    pub certificate_name: Option<String>,
    /// The very certificate that it shows as a user on the OPC UA port, which needs no authority.
    #[serde(default, deserialize_with = "path")]
    pub certificate_file: Option<PathBuf>,
    #[serde(default, deserialize_with = "optional_list")]
    pub devices: Option<Vec<Pattern>>,
    pub credentials: Option<Vec<String>>,
}
