//! Whether a device's certificate may be relied on, when a session opens and while it lasts.

use std::sync::Arc;

use tracing::warn;

use super::chain::Presented;
use super::marks::Mark;
use super::trust_list::TrustList;
use super::{Certificate, Choice, Offer, Security, paths};
use crate::failure::{Reason, Refusal};
use crate::profile::ServerUrl;
use crate::ua::channel::PeerCertificate;

/// The trust folders as they were at one moment.
#[derive(Default)]
pub(crate) struct TrustView(Arc<TrustList>);

impl Security {
    /// `offers` are all those at the host and port.
    pub(super) fn trusted(
        &self,
        offer: &Offer,
        offers: &[Offer],
        url: &ServerUrl,
        may_pin: bool,
    ) -> Result<(Arc<Presented>, Arc<PeerCertificate>), Refusal> {
        let invalid = |failure: crate::failure::Failure| failure.on(Reason::CertificateRejected);
        let presented =
            Presented::parse(&offer.endpoint, url, self.exceptions(url)).map_err(invalid)?;
        let peer = PeerCertificate::parse(&presented.leaf.der).map_err(invalid)?;
        let list = self.trust.list();
        let accepted = self.trust.judge(&presented, &list, false).or_else(|refusal| {
            if !may_pin || refusal.reason != Reason::CertificateUntrusted {
                return Err(refusal);
            }
            let record = (self.reserve_pin_record)()?;
            let accepted = self.trust.judge(&presented, &list, true)?;
            if accepted.is_newly_pinned {
                record(url, &presented.leaf);
            }
            Ok(accepted)
        });
        self.note_sighting(&presented, accepted.is_ok(), offers, &list);
        let accepted = accepted?;
        if accepted.replaces_pin {
            let certificate = &presented.leaf.fingerprint;
            warn!(device = %url, "accepted {certificate} in place of the pinned certificate");
        }
        accepted
            .waived
            .iter()
            .for_each(|fault| warn!(device = %url, "accepted by an exception: {fault}"));
        self.trust.marks.set(Mark::Known, url);
        Ok((Arc::new(presented), Arc::new(peer)))
    }

    fn note_sighting(
        &self,
        presented: &Presented,
        is_accepted: bool,
        offers: &[Offer],
        list: &TrustList,
    ) {
        let Presented { leaf, url, .. } = presented;
        let shows_it =
            |offer: &Offer| offer.endpoint.server_certificate.as_ref().starts_with(&leaf.der);
        // At once, since the device may yet refuse us, and an impostor with only None come next.
        if offers.iter().any(|offer| offer.is_secure() && shows_it(offer)) {
            let mark = if is_accepted { Mark::Secured } else { Mark::Refused(leaf) };
            self.trust.marks.set(mark, url);
        }
        if !is_accepted {
            self.trust.note_rejected(presented, list);
        }
        if self.trust.is_pinned(presented, list) {
            // A server at another path is there beside the pinned one, and not in its place.
            let is_beside = |fingerprint: &str| {
                let mut shown =
                    offers.iter().filter_map(|it| Presented::parse(&it.endpoint, url, &[]).ok());
                shown.any(|it| it.leaf.fingerprint == fingerprint)
            };
            self.trust.marks.end_claims(url, is_beside);
        }
    }

    /// Blocks. Writes the marks for which the state directory had no room.
    pub fn store_pending_marks(&self) {
        self.trust.marks.store_pending();
    }

    /// Blocks. The certificate that a scan met, and whether it is trusted there.
    pub fn appraise(&self, url: &ServerUrl, offers: &[Offer]) -> Option<(Certificate, bool)> {
        let presented =
            (paths::at_callers_path(offers, url).as_deref().unwrap_or(offers)).iter().find_map(
                |offer| Presented::parse(&offer.endpoint, url, self.exceptions(url)).ok(),
            )?;
        let list = self.trust.list();
        let is_trusted = self.trust.judge(&presented, &list, false).is_ok();
        self.note_sighting(&presented, is_trusted, offers, &list);
        Some((presented.leaf, is_trusted))
    }

    /// Blocks. Brings `view` up to date, and says whether that changed it.
    pub fn refresh(&self, view: &mut TrustView) -> bool {
        let now = self.trust.list();
        !Arc::ptr_eq(&std::mem::replace(&mut view.0, now), &view.0)
    }

    /// Whether a session may go on.
    pub fn reconsider(&self, choice: &Choice, view: &TrustView) -> Result<(), Refusal> {
        choice
            .trusted_certificate
            .as_ref()
            .map_or(Ok(()), |presented| self.trust.judge(presented, &view.0, false).map(drop))
    }
}
