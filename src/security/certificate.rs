//! What people and checks need to know of one certificate.

use std::net::IpAddr;

use chrono::{DateTime, Utc};
use sha1::Sha1;
use sha2::{Digest, Sha256};
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};

use crate::text::truncated;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Certificate {
    pub der: Vec<u8>,
    /// SHA-256, in lower-case hex.
    pub fingerprint: String,
    pub subject: String,
    pub issuer: String,
    pub common_names: Vec<String>,
    pub uris: Vec<String>,
    /// Its DNS names and IP addresses.
    pub hosts: Vec<String>,
    pub not_before: DateTime<Utc>,
    pub not_after: DateTime<Utc>,
}

pub(crate) fn fingerprint(der: &[u8]) -> String {
    format!("{:x}", Sha256::digest(der))
}

impl Certificate {
    /// The first certificate in `der`.
    pub fn parse(der: &[u8]) -> Option<Self> {
        let (rest, parsed) = X509Certificate::from_der(der).ok()?;
        let der = &der[..der.len() - rest.len()];
        let (mut uris, mut hosts) = (Vec::new(), Vec::new());
        for name in parsed
            .subject_alternative_name()
            .ok()
            .flatten()
            .iter()
            .flat_map(|names| &names.value.general_names)
        {
            match name {
                GeneralName::URI(uri) => uris.push((*uri).to_owned()),
                GeneralName::DNSName(host) => hosts.push(host.to_ascii_lowercase()),
                GeneralName::IPAddress(bytes) => {
                    let ip = <[u8; 4]>::try_from(*bytes)
                        .map(IpAddr::from)
                        .or_else(|_| <[u8; 16]>::try_from(*bytes).map(IpAddr::from));
                    hosts.extend(ip.ok().map(|ip| ip.to_string()));
                }
                _ => {}
            }
        }
        let time =
            |time: x509_parser::time::ASN1Time| DateTime::from_timestamp(time.timestamp(), 0);
        Some(Self {
            der: der.to_vec(),
            fingerprint: fingerprint(der),
            subject: truncated(&parsed.subject().to_string(), 512).to_owned(),
            issuer: truncated(&parsed.issuer().to_string(), 512).to_owned(),
            common_names: parsed
                .subject()
                .iter_common_name()
                .filter_map(|name| name.as_str().ok().map(str::to_owned))
                .collect(),
            uris,
            hosts,
            not_before: time(parsed.validity().not_before)?,
            not_after: time(parsed.validity().not_after)?,
        })
    }

    /// SHA-1, in lower-case hex: what most devices display.
    pub fn thumbprint(&self) -> String {
        format!("{:x}", Sha1::digest(&self.der))
    }

    pub fn is_current(&self) -> bool {
        (self.not_before..=self.not_after).contains(&Utc::now())
    }

    pub(super) fn validity(&self) -> String {
        format!(
            "from {} to {}",
            self.not_before.format("%F %R"),
            self.not_after.format("%F %R UTC")
        )
    }
}
