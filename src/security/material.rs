//! Certificates, revocation lists and keys as files hold them: DER or PEM, in any text encoding.

use std::path::Path;

use opcua::crypto::{self, KeySize, SecurityPolicy};
use pem::Pem;
use x509_parser::prelude::{CertificateRevocationList, FromDer, X509Certificate};

use crate::files::{decode_file, read_file};
use crate::text::printable;
use crate::ua::channel::{KeyPair, PeerCertificate, PrivateKey};

/// A revocation list can be large.
const MAX_FILE_BYTES: u64 = 16 * 1024 * 1024;
/// The tag with which every DER structure here begins.
const SEQUENCE: u8 = 0x30;

/// What one file holds, each part as DER.
#[derive(Debug, Default, Clone)]
pub(crate) struct Material {
    pub certificates: Vec<Vec<u8>>,
    pub revocation_lists: Vec<Vec<u8>>,
}

pub(crate) fn name(path: &Path) -> String {
    printable(&path.display().to_string()).into_owned()
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>, String> {
    read_file(path, MAX_FILE_BYTES).map_err(|error| format!("cannot read {}: {error}", name(path)))
}

/// The blocks of a PEM file; `None` for a file that is not PEM.
pub(super) fn pem_blocks(content: &[u8]) -> Option<Result<Vec<Pem>, String>> {
    let text = decode_file(content);
    let begun = text.matches("-----BEGIN ").count();
    let is_der =
        content.first() == Some(&SEQUENCE) && content.get(1).is_some_and(|length| *length > 0x80);
    (begun > 0 && !is_der).then(|| {
        pem::parse_many(text)
            .ok()
            .filter(|blocks| blocks.len() == begun)
            .ok_or_else(|| "its PEM is damaged".to_owned())
    })
}

/// The certificates that follow each other in `der`, up to the first that is none.
pub(super) fn split_certificates(mut der: &[u8]) -> (Vec<Vec<u8>>, &[u8]) {
    let mut certificates = Vec::new();
    while let Ok((rest, _)) = X509Certificate::from_der(der) {
        certificates.push(der[..der.len() - rest.len()].to_vec());
        der = rest;
    }
    (certificates, der)
}

impl Material {
    pub fn parse(content: &[u8]) -> Result<Self, String> {
        let parts = match pem_blocks(content).transpose()? {
            Some(blocks) => blocks
                .into_iter()
                .filter(|block| !block.tag().contains("KEY"))
                .map(Pem::into_contents)
                .collect(),
            None => vec![content.to_vec()],
        };
        let mut material = Self::default();
        for der in parts {
            if der.is_empty() || material.take_all(&der).is_none() {
                return Err("it is no certificate or revocation list in DER or PEM".to_owned());
            }
        }
        Ok(material)
    }

    /// `None` if some part is neither a certificate nor a revocation list.
    fn take_all(&mut self, mut der: &[u8]) -> Option<()> {
        // Some tools end a list's file with a line break, or pad it.
        let is_filler = |byte: &u8| byte.is_ascii_whitespace() || *byte == 0;
        while !der.is_empty() {
            let (kind, rest) = match X509Certificate::from_der(der) {
                Ok((rest, _)) => (&mut self.certificates, rest),
                Err(_) if !self.revocation_lists.is_empty() && der.iter().all(is_filler) => break,
                Err(_) => {
                    (&mut self.revocation_lists, CertificateRevocationList::from_der(der).ok()?.0)
                }
            };
            kind.push(der[..der.len() - rest.len()].to_vec());
            der = rest;
        }
        Some(())
    }

    pub fn load(path: &Path) -> Result<Self, String> {
        Self::parse(&read(path)?)
            .map_err(|cause| format!("cannot use {}: {cause}; restore or remove it", name(path)))
    }
}

/// At least one; the holder's own comes first.
pub(crate) fn certificates(path: &Path) -> Result<Vec<Vec<u8>>, String> {
    let found =
        Some(Material::load(path)?.certificates).filter(|certificates| !certificates.is_empty());
    found.ok_or_else(|| format!("{} holds no certificate; name the file that does", name(path)))
}

/// A private key of any kind, as DER.
pub(crate) fn key_der(path: &Path) -> Result<Vec<u8>, String> {
    let content = read(path)?;
    let Some(blocks) = pem_blocks(&content) else { return Ok(content) };
    let key =
        blocks.unwrap_or_default().into_iter().find(|block| block.tag().ends_with("PRIVATE KEY"));
    match key {
        Some(key)
            if key.tag().starts_with("ENCRYPTED") || key.headers().get("DEK-Info").is_some() =>
        {
            Err(format!(
                "the key in {} has a passphrase; remove that with openssl pkey",
                name(path)
            ))
        }
        Some(key) => Ok(key.into_contents()),
        None => Err(format!(
            "{} holds no private key; restore it, or name the file that does",
            name(path)
        )),
    }
}

pub(crate) fn pem_text(tag: &str, der: &[u8]) -> String {
    pem::encode_config(
        &Pem::new(tag, der),
        pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF),
    )
}

pub(super) fn rsa_key(path: &Path) -> Result<PrivateKey, String> {
    let der = key_der(path)?;
    let key = ["PRIVATE KEY", "RSA PRIVATE KEY"]
        .into_iter()
        .find_map(|tag| crypto::PrivateKey::from_pem(pem_text(tag, &der).as_bytes()).ok());
    let key = key.filter(|key| (256..=512).contains(&key.size())).map(PrivateKey::from);
    key.ok_or_else(|| {
        format!("{} is no RSA key of 2048 to 4096 bits; restore it, or supply one", name(path))
    })
}

pub(super) fn key_pair(certificate_path: &Path, key_path: &Path) -> Result<KeyPair, String> {
    let mut issuers = certificates(certificate_path)?;
    let (certificate, key) = (issuers.remove(0), rsa_key(key_path)?);
    let public = PeerCertificate::parse(&certificate)
        .map_err(|failure| format!("{}: {failure}", name(certificate_path)))?;
    let policy = SecurityPolicy::Basic256Sha256;
    let signature = key.sign(policy, &certificate).unwrap_or_default();
    if !public.has_signed(policy, &certificate, &signature) {
        return Err(format!(
            "{} is not the key of {}; supply a matching pair",
            name(key_path),
            name(certificate_path)
        ));
    }
    Ok(KeyPair::new(certificate, &issuers, key))
}
