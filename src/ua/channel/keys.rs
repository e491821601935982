//! Our certificates and a peer's, each with its key.

use opcua::crypto::{KeySize, PublicKey, SecurityPolicy, X509};
use opcua::types::SignatureData;
use sha1::{Digest, Sha1};
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};

use super::PrivateKey;
use crate::failure::{Failure, fail, failure};

/// A longer chain would not fit an OPN chunk of 8 KiB, so its top is left out (Part 6, 6.7.2.3).
const MAX_CHAIN_BYTES: usize = 6 * 1024;

/// A certificate of ours, with its key.
#[derive(Debug)]
pub(crate) struct KeyPair {
    pub certificate: Vec<u8>,
    pub key: PrivateKey,
    chain: Vec<u8>,
}

impl KeyPair {
    pub fn new(certificate: Vec<u8>, issuers: &[Vec<u8>], key: PrivateKey) -> Self {
        let mut chain = certificate.clone();
        for issuer in issuers {
            if chain.len() + issuer.len() > MAX_CHAIN_BYTES {
                break;
            }
            chain.extend(issuer);
        }
        Self { certificate, key, chain }
    }

    /// The certificate in the form in which a peer gets it: followed by its issuers'.
    pub fn as_sent(&self) -> &[u8] {
        &self.chain
    }

    pub fn thumbprint(&self) -> Vec<u8> {
        Sha1::digest(&self.certificate).to_vec()
    }

    /// Proves to a peer that we hold the key, by signing its certificate and its nonce. Slow.
    pub fn proof(
        &self,
        policy: SecurityPolicy,
        certificate: &[u8],
        nonce: &[u8],
    ) -> Result<SignatureData, Failure> {
        Ok(SignatureData {
            algorithm: policy.asymmetric_signature_algorithm().into(),
            signature: self.key.sign(policy, &[certificate, nonce].concat())?.into(),
        })
    }

    /// Whether a peer has signed our certificate and our nonce.
    pub fn is_proved_to(
        &self,
        peer: &PeerCertificate,
        policy: SecurityPolicy,
        nonce: &[u8],
        proof: &SignatureData,
    ) -> bool {
        let covers = |ours: &[u8]| {
            peer.has_signed(policy, &[ours, nonce].concat(), proof.signature.as_ref())
        };
        // It is to cover our certificate alone, and older stacks sign all that they got.
        covers(&self.certificate) || covers(self.as_sent())
    }

    /// `None` if it is sent without them already.
    pub fn without_issuers(&self) -> Option<Self> {
        (self.chain != self.certificate)
            .then(|| Self::new(self.certificate.clone(), &[], self.key.clone()))
    }
}

/// A peer's own certificate, without its issuers'.
#[derive(Debug, Clone)]
pub(crate) struct PeerCertificate {
    /// The bytes that came, which thumbprints and signatures cover.
    pub der: Vec<u8>,
    pub key: PublicKey,
    uris: Vec<String>,
    /// The same key, for what the library does only with a certificate.
    pub(crate) key_holder: X509,
}

impl PeerCertificate {
    pub fn parse(der: &[u8]) -> Result<Self, Failure> {
        let has_padded_length = matches!(der, [_, 0x81..=0xFF, 0, ..]);
        let parsed = X509Certificate::from_der(der).ok().filter(|_| !has_padded_length);
        let Some((_, parsed)) = parsed else {
            fail!(
                BadCertificateInvalid,
                "its certificate is not strict DER; give it a new one, or use the security mode 1 (None)"
            );
        };
        let held = key_holder(&parsed.public_key().subject_public_key.data)
            .and_then(|holder| Some((holder.public_key().ok()?, holder)));
        // Below this, a block has no room for its padding.
        let (key, key_holder) =
            held.filter(|(key, _)| (128..=512).contains(&key.size())).ok_or_else(|| {
                failure!(
                    BadCertificatePolicyCheckFailed,
                    "its certificate has no RSA key of 1024 to 4096 bits; give it one that has"
                )
            })?;
        let names = parsed.subject_alternative_name().ok().flatten();
        let uris =
            names.iter().flat_map(|names| &names.value.general_names).filter_map(
                |name| match name {
                    GeneralName::URI(uri) => Some((*uri).to_owned()),
                    _ => None,
                },
            );
        Ok(Self { der: der.to_vec(), key, uris: uris.collect(), key_holder })
    }

    /// The holder's own, which its issuers' may follow.
    pub fn first_of(chain: &[u8]) -> Result<Self, Failure> {
        let rest = X509Certificate::from_der(chain).map_or(0, |(rest, _)| rest.len());
        Self::parse(&chain[..chain.len() - rest])
    }

    /// Some tools encode the spaces of a URI in the certificate only.
    pub fn is_for(&self, application_uri: &str) -> bool {
        self.uris.iter().any(|uri| uri.replace("%20", " ") == application_uri.replace("%20", " "))
    }

    pub fn has_signed(&self, policy: SecurityPolicy, data: &[u8], signature: &[u8]) -> bool {
        signature.len() == self.key.size()
            && policy.asymmetric_verify_signature(&self.key, data, signature).is_ok()
    }

    pub fn thumbprint(&self) -> Vec<u8> {
        Sha1::digest(&self.der).to_vec()
    }
}

/// An otherwise blank certificate around an RSA key in PKCS #1. The library takes a key only from a
/// certificate, and refuses many that devices have, such as one that is valid from before 1970.
fn key_holder(key: &[u8]) -> Option<X509> {
    const RSA_ENCRYPTION: &[u8] = b"\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x01\x01\x05\x00";
    const SERIAL_NUMBER: &[u8] = b"\x02\x01\x01";
    const TIME: &[u8] = b"\x17\x0D000101000000Z";
    let sequence = |parts: &[&[u8]]| der_element(0x30, &parts.concat());
    let bit_string = |bytes: &[u8]| der_element(0x03, &[&[0], bytes].concat());
    let (algorithm, name) = (sequence(&[RSA_ENCRYPTION]), sequence(&[]));
    let (validity, key) = (sequence(&[TIME, TIME]), sequence(&[&algorithm, &bit_string(key)]));
    let body = sequence(&[SERIAL_NUMBER, &algorithm, &name, &validity, &name, &key]);
    X509::from_der(&sequence(&[&body, &algorithm, &bit_string(&[])])).ok()
}

fn der_element(tag: u8, content: &[u8]) -> Vec<u8> {
    let length = Vec::from_iter(content.len().to_be_bytes().into_iter().skip_while(|it| *it == 0));
    match content.len() {
        short @ ..0x80 => [&[tag, short as u8], content].concat(),
        _ => [&[tag, 0x80 | length.len() as u8], &length[..], content].concat(),
    }
}
