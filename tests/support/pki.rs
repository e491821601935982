//! Certificates, authorities and revocation lists, made afresh for each run.

use std::sync::LazyLock;

use opcua::crypto::PrivateKey;
use opcua::types::{MessageSecurityMode as Mode, UserTokenType};
use rcgen::*;
use sha2::{Digest, Sha256};

use super::Device;
use super::device::{Identity, anonymous, endpoint, token};

/// One RSA key serves every device and user, since making one is slow.
pub static RSA_KEY: LazyLock<String> = LazyLock::new(|| key_pem(&PrivateKey::new(2048).unwrap()));

pub fn key_pem(key: &PrivateKey) -> String {
    pem_of("PRIVATE KEY", key.to_der().unwrap().as_bytes())
}

pub fn pem_of(tag: &str, der: &[u8]) -> String {
    pem::encode(&pem::Pem::new(tag, der))
}

pub fn fingerprint(der: &[u8]) -> String {
    format!("{:x}", Sha256::digest(der))
}

pub fn rsa_key() -> KeyPair {
    KeyPair::from_pkcs8_pem_and_sign_algo(&RSA_KEY, &PKCS_RSA_SHA256).unwrap()
}

/// For an application at 127.0.0.1. Its host comes before its URI, as on some devices.
pub fn application(name: &str, uri: &str) -> CertificateParams {
    let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    params.subject_alt_names.push(SanType::URI(uri.try_into().unwrap()));
    params.distinguished_name.push(DnType::CommonName, name);
    params.serial_number = Some(u64::from(rand::random::<u32>()).into());
    params
}

pub fn expired(mut params: CertificateParams) -> CertificateParams {
    (params.not_before, params.not_after) = (date_time_ymd(2001, 1, 1), date_time_ymd(2002, 2, 3));
    params
}

pub fn self_signed(params: &CertificateParams) -> Vec<u8> {
    params.self_signed(&rsa_key()).unwrap().der().to_vec()
}

pub struct Authority {
    pub der: Vec<u8>,
    pub params: CertificateParams,
    key: KeyPair,
}

impl Authority {
    pub fn params(name: &str) -> CertificateParams {
        let mut params = application(name, "urn:test:ca");
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params
    }

    pub fn root(name: &str) -> Self {
        let (params, key) = (Self::params(name), KeyPair::generate().unwrap());
        Self { der: params.self_signed(&key).unwrap().der().to_vec(), params, key }
    }

    pub fn below(&self, params: CertificateParams) -> Self {
        let key = KeyPair::generate().unwrap();
        Self { der: params.signed_by(&key, &self.issuer()).unwrap().der().to_vec(), params, key }
    }

    fn issuer(&self) -> Issuer<'_, &KeyPair> {
        Issuer::from_params(&self.params, &self.key)
    }

    /// A certificate for the shared RSA key.
    pub fn issue(&self, params: &CertificateParams) -> Vec<u8> {
        params.signed_by(&rsa_key(), &self.issuer()).unwrap().der().to_vec()
    }

    pub fn crl(&self, until_year: i32, revoked: &[&CertificateParams]) -> Vec<u8> {
        self.crl_of_part(until_year, revoked, None)
    }

    pub fn crl_of_part(
        &self,
        until_year: i32,
        revoked: &[&CertificateParams],
        issuing_distribution_point: Option<CrlIssuingDistributionPoint>,
    ) -> Vec<u8> {
        self.crl_of_years(2001..until_year, revoked, issuing_distribution_point)
    }

    pub fn crl_of_years(
        &self,
        years: std::ops::Range<i32>,
        revoked: &[&CertificateParams],
        issuing_distribution_point: Option<CrlIssuingDistributionPoint>,
    ) -> Vec<u8> {
        let this_update = date_time_ymd(years.start, 1, 1);
        let entry = |params: &&CertificateParams| RevokedCertParams {
            serial_number: params.serial_number.clone().unwrap(),
            revocation_time: this_update,
            reason_code: None,
            invalidity_date: None,
        };
        let params = CertificateRevocationListParams {
            this_update,
            next_update: date_time_ymd(years.end, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point,
            revoked_certs: revoked.iter().map(entry).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        params.signed_by(&self.issuer()).unwrap().der().to_vec()
    }
}

impl Device {
    /// What a certificate for this device says.
    pub fn certificate_params(&self) -> CertificateParams {
        application("Test device", self.record().application_uri.as_ref())
    }

    pub fn show(&self, certificate: &[u8], issuers: &[u8]) {
        self.state().identity = Some(Identity {
            certificate: certificate.to_vec(),
            issuers: issuers.to_vec(),
            key: RSA_KEY.clone(),
        });
    }

    /// Gives it a new self-signed certificate, and endpoints with and without security.
    pub fn secure(&self) -> Vec<u8> {
        let certificate = self_signed(&self.certificate_params());
        self.show(&certificate, &[]);
        let users = |policy| {
            vec![
                anonymous(),
                token("password", UserTokenType::UserName, policy),
                token("x509", UserTokenType::Certificate, policy),
            ]
        };
        self.state().endpoints = vec![
            endpoint("None", Mode::None, users("Basic256Sha256")),
            endpoint("Basic256", Mode::SignAndEncrypt, users("")),
            endpoint("Basic256Sha256", Mode::Sign, users("")),
            endpoint("Basic256Sha256", Mode::SignAndEncrypt, users("")),
        ];
        certificate
    }

    /// Requires that it was asked for nothing but its endpoints.
    #[track_caller]
    pub fn assert_untouched(&self) {
        let state = self.state();
        let mut asked = state.requests.keys().map(String::as_str);
        assert!(
            asked.all(|name| matches!(
                name,
                "OpenSecureChannel" | "GetEndpoints" | "FindServers" | "FindServersOnNetwork"
            )),
            "{:?}",
            state.requests
        );
    }
}
