//! Decides whether a device is trusted. Everything here blocks on files.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::{error, warn};

use super::certificate::fingerprint;
use super::chain::{Check, Presented};
use super::material::{self, name};

use super::trust_list::TrustList;
use super::{Certificate, StateDir};
use crate::failure::{Failure, Ground, Refusal, failure};
use crate::profile::ServerUrl;
use crate::text::{quoted, shell_word};

/// So that devices cannot fill the disk or the memory with certificates.
const MAX_REJECTED: usize = 10_000;
const MAX_UNSTORED: usize = 500;

pub(crate) struct TrustStore {
    pub(super) state: Arc<StateDir>,
    list: Mutex<Arc<TrustList>>,
    /// What could not be stored, as in a directory that is mounted read-only.
    pub(super) unstored_rejections: Mutex<HashMap<String, Certificate>>,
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
    pub(super) fn folder(self) -> &'static str {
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

    pub(super) fn stored_path(&self, folder: &str, certificate: &Certificate) -> PathBuf {
        self.state.path(format!("{folder}/certs/{}.der", certificate.fingerprint))
    }
}

fn rejected(failure: Failure) -> Refusal {
    failure.on(Ground::CertificateRejected)
}
