//! The certificate that we show to devices and to OPC UA clients.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use chrono::{Datelike, Days, Utc};
use rcgen::{CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, KeyUsagePurpose, SanType};
use tracing::{info, warn};

use super::material::{self, name};
use super::state_dir::{is_present, unusable};
use super::{Certificate, StateDir};
use crate::config::Settings;
use crate::failure::Refusal;
use crate::text::brief;
use crate::ua::channel::{KeyPair, PrivateKey};

const CERTIFICATE: &str = "own/certs/fdi-opcua.der";
const KEY: &str = "own/private/fdi-opcua.pem";
const LIFETIME: Days = Days::new(3653);
const WARNING_DAYS: i64 = 60;

pub(crate) struct Identity {
    pub pair: Arc<KeyPair>,
    pub certificate: Certificate,
}

pub(crate) struct Own {
    state: Arc<StateDir>,
    /// For a certificate that is yet to be made.
    planned_uri: String,
    identity: OnceLock<Identity>,
    /// So that many first callers wait here, and not for the directory's lock.
    making: parking_lot::Mutex<()>,
}

fn load(certificate_path: &Path, key_path: &Path) -> Result<Identity, String> {
    let pair = material::key_pair(certificate_path, key_path)?;
    let certificate =
        Certificate::parse(&pair.certificate).filter(|certificate| !certificate.uris.is_empty());
    let certificate = certificate.ok_or_else(|| {
        format!("{} has no URI among its subject alternative names, which OPC UA needs; issue it with one", name(certificate_path))
    })?;
    Ok(Identity { pair: Arc::new(pair), certificate })
}

pub(crate) fn host_name() -> String {
    let name = opcua::crypto::hostname().ok().filter(|name| !name.is_empty() && name.is_ascii());
    name.unwrap_or_else(|| "localhost".to_owned())
}

impl Own {
    pub(super) fn open(state: Arc<StateDir>, settings: &Settings) -> Result<Self, String> {
        let identity = match (&settings.identity.certificate, &settings.identity.key) {
            (Some(certificate), Some(key)) => Some(load(certificate, key)?),
            (None, None) if is_present(&state.path(CERTIFICATE)) == Ok(true) => {
                Some(load(&state.path(CERTIFICATE), &state.path(KEY))?)
            }
            (None, None) => None,
            _ => {
                return Err(
                    "identity.certificate and identity.key go together; set both".to_owned()
                );
            }
        };
        if let (Some(identity), Some(uri)) = (&identity, &settings.application_uri)
            && !identity.certificate.uris.contains(uri)
        {
            let certified = brief(&identity.certificate.uris[0]);
            return Err(format!(
                "application_uri differs from {certified} in our certificate; leave the setting out"
            ));
        }
        let planned_uri = settings
            .application_uri
            .clone()
            .unwrap_or_else(|| format!("urn:{}:fdi-opcua", host_name()));
        Ok(Self {
            state,
            planned_uri,
            identity: identity.map(OnceLock::from).unwrap_or_default(),
            making: Default::default(),
        })
    }

    pub fn application_uri(&self) -> &str {
        self.existing().map_or(&self.planned_uri, |identity| &identity.certificate.uris[0])
    }

    pub fn existing(&self) -> Option<&Identity> {
        self.identity.get()
    }

    /// Made on first need. Blocks.
    pub fn identity(&self) -> Result<&Identity, Refusal> {
        let _turn = self.making.lock();
        if let Some(identity) = self.existing() {
            return Ok(identity);
        }
        let (certificate_path, key_path) = (self.state.path(CERTIFICATE), self.state.path(KEY));
        let writer = self.state.writer(&key_path)?;
        // Another process may have been first. The key is stored first, and is never replaced.
        if !is_present(&certificate_path).map_err(unusable)? {
            if !is_present(&key_path).map_err(unusable)? {
                writer.write(&key_path, new_key().map_err(unusable)?.as_bytes())?;
            }
            let key = material::rsa_key(&key_path)
                .and_then(|key| key_text(key.to_der()))
                .map_err(unusable)?;
            writer.write(
                &certificate_path,
                &issue(&key, "fdi-opcua", &self.planned_uri, &host_name()).map_err(unusable)?,
            )?;
            info!(file = name(&certificate_path), "made our certificate");
        }
        let identity = load(&certificate_path, &key_path).map_err(unusable)?;
        Ok(self.identity.get_or_init(|| identity))
    }

    pub fn warn_of_expiry(&self) {
        let Some(not_after) = self.existing().map(|identity| identity.certificate.not_after) else {
            return;
        };
        if (not_after - Utc::now()).num_days() < WARNING_DAYS {
            warn!(
                "our certificate expires on {}; replace it, or remove {CERTIFICATE} to have one made, and trust the new one on each device",
                not_after.format("%F")
            );
        }
    }
}

fn key_text(der: Option<Vec<u8>>) -> Result<String, String> {
    Ok(material::pem_text("PRIVATE KEY", &der.ok_or("cannot make or encode our key")?))
}

/// RSA with 2048 bits, which every policy takes, as PKCS #8 in PEM.
pub(crate) fn new_key() -> Result<String, String> {
    key_text(PrivateKey::generate())
}

/// A self-signed application instance certificate (OPC UA Part 6, 6.2.2), as DER.
pub(crate) fn issue(
    key: &str,
    common_name: &str,
    uri: &str,
    host: &str,
) -> Result<Vec<u8>, String> {
    let issued = || {
        let mut params = CertificateParams::new([host.to_owned()])?;
        // Some stacks take the first name for the URI.
        params.subject_alt_names.insert(0, SanType::URI(uri.try_into()?));
        params.distinguished_name.push(DnType::CommonName, common_name);
        params.distinguished_name.push(DnType::OrganizationName, "fdi-opcua");
        let mut serial: [u8; 16] = rand::random();
        // Positive, and of full length.
        serial[0] = serial[0] & 0x3F | 0x40;
        params.serial_number = Some(serial.to_vec().into());
        // From before today, for devices whose clocks are behind.
        let day = |date: chrono::DateTime<Utc>| {
            rcgen::date_time_ymd(date.year(), date.month() as u8, date.day() as u8)
        };
        (params.not_before, params.not_after) =
            (day(Utc::now() - Days::new(2)), day(Utc::now() + LIFETIME));
        params.is_ca = IsCa::ExplicitNoCa;
        params.use_authority_key_identifier_extension = true;
        params.key_usages = vec![
            KeyUsagePurpose::DigitalSignature,
            KeyUsagePurpose::ContentCommitment,
            KeyUsagePurpose::KeyEncipherment,
            KeyUsagePurpose::DataEncipherment,
            KeyUsagePurpose::KeyCertSign,
        ];
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ClientAuth, ExtendedKeyUsagePurpose::ServerAuth];
        params.self_signed(&rcgen::KeyPair::from_pkcs8_pem_and_sign_algo(
            key,
            &rcgen::PKCS_RSA_SHA256,
        )?)
    };
    issued()
        .map(|certificate| certificate.der().to_vec())
        .map_err(|error| format!("cannot make a certificate: {error}; check application_uri"))
}
