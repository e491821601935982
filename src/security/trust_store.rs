//! Decides whether a device is trusted. Everything here blocks on files.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::error;

use super::chain::{Check, Presented};
use super::marks::{Mark, Marks, host_file};
use super::material::{self, name};
use super::state_dir::{is_present, unusable};
use super::trust_list::{Standing, TrustList};
use super::{Certificate, StateDir};
use crate::failure::{Failure, Reason, Refusal, failure};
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
    pub(super) marks: Marks,
}

/// A certificate that was accepted.
pub(super) struct Accepted {
    pub is_newly_pinned: bool,
    pub waived: Vec<String>,
}

impl TrustStore {
    pub(super) fn new(state: Arc<StateDir>) -> Self {
        Self {
            marks: Marks::new(state.clone()),
            state,
            list: Mutex::default(),
            unstored_rejections: Mutex::default(),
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

    fn pin_path(&self, url: &ServerUrl) -> PathBuf {
        self.state.path("pinned").join(host_file(url))
    }

    fn was_trusted(&self, url: &ServerUrl) -> Result<bool, Refusal> {
        Ok(self.marks.has(Mark::Known, url)?
            || is_present(&self.pin_path(url)).map_err(unusable)?)
    }

    /// Whether its address has a pin, readable or not, that is not this certificate.
    fn contradicts_pin(&self, presented: &Presented, list: &TrustList) -> bool {
        list.pin(&self.pin_path(&presented.url))
            .is_some_and(|pin| !pin.certificates.contains(&presented.leaf))
    }

    /// With `may_pin`, an unknown certificate is trusted at a host that has never shown one.
    pub(super) fn judge(
        &self,
        presented: &Presented,
        list: &TrustList,
        may_pin: bool,
    ) -> Result<Accepted, Refusal> {
        let Presented { leaf, url, .. } = presented;
        let pin_path = self.pin_path(url);
        let is_trusted_here = match list.pin(&pin_path) {
            Some(pin) if pin.certificates.contains(leaf) => true,
            // Trust that was given for another device does not replace a pin.
            Some(_) => list.is_trusted(leaf) && self.marks.has(Mark::Successor(leaf), url)?,
            None => list.is_trusted(leaf),
        };
        let mut check = Check::new(presented, list);
        let mut is_newly_pinned = false;
        if is_trusted_here {
            check.own_faults().map_err(rejected)?;
        } else if check.is_withdrawn().map_err(rejected)? {
            return Err(self.untrusted(presented, list));
        } else if check.anchor().is_some() {
            check.own_faults().and_then(|()| check.chain_faults()).map_err(rejected)?;
        } else if may_pin && !self.contradicts_pin(presented, list) {
            check.own_faults().map_err(rejected)?;
            let writer = self.state.writer(&pin_path)?;
            // Another caller may have pinned this one or another in the meantime.
            is_newly_pinned = !self.was_trusted(url)?;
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
        let novelty = match self.was_trusted(&presented.url) {
            _ if list.is_trusted(&presented.leaf) => " there, since another is pinned",
            Ok(true) => ", though one was trusted there before",
            _ => "",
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
        failure.on(Reason::CertificateUntrusted)
    }

    /// Keeps a certificate that was not accepted, so that its fingerprint is enough to trust it.
    pub(super) fn note_rejected(&self, presented: &Presented, list: &TrustList) {
        let Presented { leaf: certificate, url, .. } = presented;
        if self.contradicts_pin(presented, list) {
            let may_be_trusted = list.is_trusted(certificate)
                || list.fault_about(Standing::Trusted, certificate).is_some();
            let mark = if may_be_trusted { Mark::Contested } else { Mark::Successor };
            self.marks.set(mark(certificate), url);
        }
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
    failure.on(Reason::CertificateRejected)
}
