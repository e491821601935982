//! Decides whether a device is trusted. Everything here blocks on files.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::error;

use super::chain::{Check, Presented};
use super::host_file::{as_spelt, host_file};
use super::marks::{Mark, Marks};
use super::material::{self, name};
use super::state_dir::{is_present, unusable};
use super::trust_list::{Standing, StoredFile, TrustList};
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
    pub replaces_pin: bool,
    pub waived: Vec<String>,
}

/// What is pinned at an address, seen from one certificate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Pin {
    Absent,
    This,
    /// This one was, until its trust was withdrawn.
    FormerlyThis,
    /// Another is or was, or the pin cannot be read.
    Other,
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

    fn pin(&self, presented: &Presented, list: &TrustList) -> Result<Pin, Refusal> {
        let Presented { leaf, url, .. } = presented;
        let holds_it = |pin: &StoredFile| pin.certificates.contains(leaf);
        // The first release may have pinned another certificate under each literal of an address.
        let own = list.pin(&self.state.path("pinned").join(as_spelt(url)));
        if own.is_some_and(holds_it) {
            return Ok(Pin::This);
        }
        let former = self.marks.former_pins(url)?;
        Ok(match list.pins_of(&host_file(url)) {
            _ if own.is_some() => Pin::Other,
            _ if former.contains(&leaf.fingerprint) => Pin::FormerlyThis,
            _ if !former.is_empty() => Pin::Other,
            [] => Pin::Absent,
            pins if pins.iter().all(|pin| holds_it(pin)) => Pin::This,
            _ => Pin::Other,
        })
    }

    pub(super) fn is_pinned(&self, presented: &Presented, list: &TrustList) -> bool {
        matches!(self.pin(presented, list), Ok(Pin::This | Pin::FormerlyThis))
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
        let pin = self.pin(presented, list);
        let is_trusted_here = match &pin {
            Ok(Pin::This) => true,
            _ if !list.is_trusted(leaf) => false,
            Ok(Pin::Absent | Pin::FormerlyThis) => true,
            // Trust that was given for another device does not replace a pin.
            Ok(Pin::Other) => self.marks.has(Mark::Successor(leaf), url)?,
            Err(unreadable) => return Err(unreadable.clone()),
        };
        let mut check = Check::new(presented, list);
        let mut is_newly_pinned = false;
        if is_trusted_here {
            check.own_faults().map_err(rejected)?;
        } else if check.is_withdrawn().map_err(rejected)? {
            return Err(self.untrusted(presented, list));
        } else if check.anchor().is_some() {
            check.own_faults().and_then(|()| check.chain_faults()).map_err(rejected)?;
        } else if may_pin && pin == Ok(Pin::Absent) {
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
        let replaces_pin = is_trusted_here && pin == Ok(Pin::Other);
        Ok(Accepted { is_newly_pinned, replaces_pin, waived: check.waived })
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
        if self.pin(presented, list) == Ok(Pin::Other) {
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
