//! Lists and changes what is trusted, for an operator. Everything here blocks on files.

use std::collections::BTreeMap;
use std::path::Path;

use super::marks::Mark;
use super::material::{self, Material, name};
use super::state_dir::{Writer, unusable};
use super::trust_list::{Standing, TrustList};
use super::{Certificate, TrustStore};
use crate::failure::{Reason, Refusal, failure, refuse};

impl TrustStore {
    /// Each certificate with whether it is trusted, and the files that cannot be read.
    pub fn certificates(&self) -> (Vec<(Certificate, bool)>, Vec<String>) {
        let (list, rejected) = (self.list(), TrustList::rejected(&self.state));
        let unstored = self.unstored_rejections.lock().clone();
        let others = unstored
            .values()
            .chain(rejected.certificates(Standing::Rejected))
            .chain(list.certificates(Standing::Issuer))
            .chain(list.certificates(Standing::Withdrawn));
        let trusted =
            list.certificates(Standing::Trusted).chain(list.certificates(Standing::Pinned));
        let all = others
            .map(|certificate| (certificate, false))
            .chain(trusted.map(|certificate| (certificate, true)));
        let by_fingerprint: BTreeMap<_, _> =
            all.map(|(c, is_trusted)| (&c.fingerprint, (c.clone(), is_trusted))).collect();
        (
            by_fingerprint.into_values().collect(),
            list.faults().chain(rejected.faults()).map(str::to_owned).collect(),
        )
    }

    /// By its SHA-256 fingerprint or SHA-1 thumbprint, however it is grouped.
    pub fn find(&self, written: &str) -> Result<Certificate, Refusal> {
        // Windows puts an invisible mark before a thumbprint that is copied from its dialogue.
        let is_filler =
            |c: char| c.is_whitespace() || matches!(c, ':' | '-' | '\u{200E}' | '\u{FEFF}');
        let hex = written.replace(is_filler, "").to_ascii_lowercase();
        if !matches!(hex.len(), 40 | 64) || !hex.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            refuse!(
                MalformedRequest,
                BadInvalidArgument,
                "a fingerprint has 64 hex digits, and a thumbprint 40; copy all of it from fdi-opcua trust list"
            );
        }
        let mut known = self.certificates().0.into_iter().map(|(certificate, _)| certificate);
        match known
            .find(|certificate| certificate.fingerprint == hex || certificate.thumbprint() == hex)
        {
            Some(certificate) => Ok(certificate),
            None => refuse!(
                UnknownCertificate,
                BadNotFound,
                "no certificate {hex} has been met; scan its device or let its client try first, or give its file"
            ),
        }
    }

    /// The certificate in a file's content. Of a chain, only the first.
    pub fn parse(content: &[u8]) -> Result<Certificate, Refusal> {
        let first = Material::parse(content)
            .ok()
            .and_then(|material| Certificate::parse(material.certificates.first()?));
        first.ok_or_else(|| {
            failure!(BadCertificateInvalid, "the content is no certificate in DER or PEM")
                .on(Reason::MalformedRequest)
        })
    }

    pub fn add(&self, certificate: &Certificate) -> Result<(), Refusal> {
        let path = self.stored_path("trusted", certificate);
        let writer = self.state.writer(&path)?;
        let is_new = !self.list().is_trusted(certificate);
        if is_new {
            if path.exists() {
                return Err(unusable(format!(
                    "{} holds something else than its name says; remove it",
                    name(&path)
                )));
            }
            writer.write(&path, &certificate.der)?;
        }
        self.marks.admit(&writer, certificate, is_new)?;
        // It is trusted from here on, and a copy in these folders changes nothing.
        for folder in ["rejected", "withdrawn"] {
            let _ = writer.remove(&self.stored_path(folder, certificate));
        }
        Ok(())
    }

    /// From here on, neither an authority nor first use makes it trusted.
    pub fn withdraw(&self, certificate: &Certificate) -> Result<(), Refusal> {
        let kept = self.stored_path("withdrawn", certificate);
        let writer = self.state.writer(&kept)?;
        writer.write(&kept, &certificate.der)?;
        self.marks.clear(&writer, Mark::Successor(certificate))?;
        self.marks.clear(&writer, Mark::Contested(certificate))?;
        let list = self.list();
        let gives_trust = |standing| matches!(standing, Standing::Trusted | Standing::Pinned);
        for (path, file) in list.files.iter().filter(|(_, file)| {
            gives_trust(file.standing) && file.certificates.contains(certificate)
        }) {
            // Or else first use, or trust given for elsewhere, would let another device in there.
            if let Some(host) = path.file_name().filter(|_| file.standing == Standing::Pinned) {
                self.marks.add_former_pin(&writer, host, certificate)?;
            }
            remove_from(&writer, path, certificate)?;
        }
        Ok(())
    }
}

/// A file that was put there by hand may hold more than this certificate.
fn remove_from(writer: &Writer, path: &Path, certificate: &Certificate) -> Result<(), Refusal> {
    let content = material::read(path).map_err(unusable)?;
    let rest: Vec<u8> = match material::pem_blocks(&content) {
        Some(blocks) => {
            let others = blocks
                .map_err(unusable)?
                .into_iter()
                .filter(|block| block.contents() != certificate.der);
            pem::encode_many(&others.collect::<Vec<_>>()).into()
        }
        None => {
            let Material { mut certificates, revocation_lists } =
                Material::parse(&content).map_err(unusable)?;
            certificates.retain(|der| *der != certificate.der);
            [certificates, revocation_lists].concat().concat()
        }
    };
    if rest.is_empty() { writer.remove(path) } else { writer.write(path, &rest) }
}
