//! Decides whether a device is trusted, and changes that. Everything here blocks on files.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::{error, warn};

use super::certificate::fingerprint;
use super::chain::{Check, Presented};
use super::material::{self, Material, name};
use super::state_dir::{Writer, unusable};
use super::trust_list::{Standing, TrustList};
use super::{Certificate, StateDir};
use crate::failure::{Failure, Ground, Refusal, failure, refuse};
use crate::profile::ServerUrl;
use crate::text::{quoted, shell_word};

/// So that devices cannot fill the disk or the memory with certificates.
const MAX_REJECTED: usize = 10_000;
const MAX_UNSTORED: usize = 500;

pub(crate) struct TrustStore {
    state: Arc<StateDir>,
    list: Mutex<Arc<TrustList>>,
    /// What could not be stored, as in a directory that is mounted read-only.
    unstored_rejections: Mutex<HashMap<String, Certificate>>,
    unstored_marks: Mutex<HashSet<PathBuf>>,
}

/// What is remembered of a host and port.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Mark {
    /// A certificate was trusted there, so there is no first use.
    Known,
    /// A secure channel was used there, so a URL alone never means None.
    Secured,
}

impl Mark {
    fn folder(self) -> &'static str {
        match self {
            Self::Known => "known",
            Self::Secured => "secured",
        }
    }
}

/// A certificate that was accepted.
pub(super) struct Accepted {
    pub is_newly_pinned: bool,
    pub waived: Vec<String>,
}

/// `lt101_4840`, or a hash for a name that no file system takes.
fn host_file(folder: &str, url: &ServerUrl) -> PathBuf {
    let host = url.host().trim_end_matches('.').replace(':', "+");
    let host = if host.len() > 200 { fingerprint(host.as_bytes()) } else { host };
    Path::new(folder).join(format!("{host}_{}", url.port()))
}

impl TrustStore {
    pub(super) fn new(state: Arc<StateDir>) -> Self {
        Self {
            state,
            list: Mutex::default(),
            unstored_rejections: Mutex::default(),
            unstored_marks: Mutex::default(),
        }
    }

    /// As the folders are now. It is the same `Arc` for as long as nothing changes.
    pub(super) fn list(&self) -> Arc<TrustList> {
        let mut list = self.list.lock();
        let now = list.reread(&self.state);
        if !now.is_same_as(&list) {
            now.faults()
                .filter(|fault| !list.faults().any(|known| known == *fault))
                .for_each(|fault| error!("{fault}"));
            *list = Arc::new(now);
        }
        list.clone()
    }

    pub(super) fn has(&self, mark: Mark, url: &ServerUrl) -> bool {
        let path = self.state.path(host_file(mark.folder(), url));
        path.exists() || self.unstored_marks.lock().contains(&path)
    }

    pub fn mark(&self, mark: Mark, url: &ServerUrl) {
        let path = self.state.path(host_file(mark.folder(), url));
        if !self.has(mark, url)
            && let Err(refusal) =
                self.state.writer(&path).and_then(|writer| writer.write(&path, b""))
        {
            warn!("a restart will forget what was trusted at {}: {refusal}", url.authority());
            self.unstored_marks.lock().insert(path);
        }
    }

    fn was_trusted(&self, url: &ServerUrl) -> bool {
        self.has(Mark::Known, url) || self.state.path(host_file("pinned", url)).exists()
    }

    /// With `may_pin`, an unknown certificate is trusted at a host that has never shown one.
    pub(super) fn judge(
        &self,
        presented: &Presented,
        list: &TrustList,
        may_pin: bool,
    ) -> Result<Accepted, Refusal> {
        let (leaf, pin_path) =
            (&presented.leaf, self.state.path(host_file("pinned", &presented.url)));
        let is_pinned =
            list.files.get(&pin_path).is_some_and(|pin| pin.certificates.contains(leaf));
        let mut check = Check::new(presented, list);
        let mut is_newly_pinned = false;
        if is_pinned || list.is_trusted(leaf) {
            check.own_faults().map_err(rejected)?;
        } else if check.is_withdrawn() {
            return Err(self.untrusted(presented, list));
        } else if check.anchor().is_some() {
            check.own_faults().and_then(|()| check.chain_faults()).map_err(rejected)?;
        } else if may_pin {
            check.own_faults().map_err(rejected)?;
            let writer = self.state.writer(&pin_path)?;
            // Another caller may have pinned this one or another in the meantime.
            is_newly_pinned = !self.was_trusted(&presented.url);
            if is_newly_pinned {
                writer.write(&pin_path, &leaf.der)?;
            } else if material::read(&pin_path).as_ref() != Ok(&leaf.der) {
                return Err(self.untrusted(presented, list));
            }
        } else {
            return Err(self.untrusted(presented, list));
        }
        Ok(Accepted { is_newly_pinned, waived: check.waived })
    }

    fn untrusted(&self, presented: &Presented, list: &TrustList) -> Refusal {
        let Certificate { subject, fingerprint, .. } = &presented.leaf;
        let novelty = if self.was_trusted(&presented.url) {
            ", though one was trusted there before"
        } else {
            ""
        };
        let fault =
            list.faults().next().map(|fault| format!(" Note: {fault}.")).unwrap_or_default();
        let failure = failure!(
            BadCertificateUntrusted,
            "its certificate {} is not trusted{novelty}.{fault} Compare its SHA-256 fingerprint with the device's, then run: \
             fdi-opcua trust add {fingerprint} --state-dir {}",
            quoted(subject),
            shell_word(&name(self.state.root()))
        );
        failure.on(Ground::CertificateUntrusted)
    }

    /// Keeps a certificate that was not accepted, so that its fingerprint is enough to trust it.
    pub(super) fn note_rejected(&self, certificate: &Certificate) {
        let path = self.stored_path("rejected", certificate);
        let has_room = || {
            path.parent().and_then(|folder| folder.read_dir().ok()).map_or(0, Iterator::count)
                < MAX_REJECTED
        };
        let is_stored = path.exists()
            || (has_room()
                && self.state.writer(&path).and_then(|w| w.write(&path, &certificate.der)).is_ok());
        if !is_stored {
            let mut unstored = self.unstored_rejections.lock();
            if unstored.len() >= MAX_UNSTORED {
                unstored.clear();
            }
            unstored.insert(certificate.fingerprint.clone(), certificate.clone());
        }
    }

    fn stored_path(&self, folder: &str, certificate: &Certificate) -> PathBuf {
        self.state.path(format!("{folder}/certs/{}.der", certificate.fingerprint))
    }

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
                "a fingerprint has 64 hex digits, and a thumbprint 40; copy all of it"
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
                "no certificate {hex} has been met; scan its device first, or give its file"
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
                .on(Ground::MalformedRequest)
        })
    }

    pub fn add(&self, certificate: &Certificate) -> Result<(), Refusal> {
        let path = self.stored_path("trusted", certificate);
        let writer = self.state.writer(&path)?;
        if !self.list().is_trusted(certificate) {
            if path.exists() {
                return Err(unusable(format!(
                    "{} holds something else than its name says; remove it",
                    name(&path)
                )));
            }
            writer.write(&path, &certificate.der)?;
        }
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
        let list = self.list();
        let gives_trust = |standing| matches!(standing, Standing::Trusted | Standing::Pinned);
        for (path, file) in list.files.iter().filter(|(_, file)| {
            gives_trust(file.standing) && file.certificates.contains(certificate)
        }) {
            // Or else first use would pin any other certificate there.
            if let Some(host) = path.file_name().filter(|_| file.standing == Standing::Pinned) {
                writer.write(&self.state.path(Mark::Known.folder()).join(host), b"")?;
            }
            remove_from(&writer, path, certificate)?;
        }
        Ok(())
    }
}

fn rejected(failure: Failure) -> Refusal {
    failure.on(Ground::CertificateRejected)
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
        None => material::split_certificates(&content)
            .0
            .into_iter()
            .filter(|der| *der != certificate.der)
            .flatten()
            .collect(),
    };
    if rest.is_empty() { writer.remove(path) } else { writer.write(path, &rest) }
}
