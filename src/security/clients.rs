//! Which applications may open a secure channel to our own server. Everything here blocks on files.
//!
//! They have a trust list of their own, since trusting a device must not let it in as a client.

use super::chain::{Check, certificates_in};
use super::material::name;
use super::trust_list::TrustList;
use super::{Certificate, Security};
use crate::failure::{Failure, Reason, Refusal, fail};
use crate::text::{quoted, shell_word};

/// Anyone who reaches the port can leave a certificate here, so the oldest give way.
const MAX_REJECTED: usize = 100;

impl Security {
    /// For each chain, a refusal that says how to admit it. One look at the folders serves all.
    pub fn judge_clients(&self, chains: &[Vec<u8>]) -> Vec<Result<(), Refusal>> {
        let list = self.clients.list();
        let judged = chains.iter().map(|chain| self.judge_client(&certificates_in(chain), &list));
        let reason = |failure: Failure| match failure.status {
            opcua::types::StatusCode::BadCertificateUntrusted => {
                failure.on(Reason::CertificateUntrusted)
            }
            _ => failure.on(Reason::CertificateRejected),
        };
        judged.map(|judged| judged.map_err(reason)).collect()
    }

    fn judge_client(&self, chain: &[Certificate], list: &TrustList) -> Result<(), Failure> {
        let Some((leaf, issuers)) = chain.split_first() else {
            fail!(
                BadCertificateInvalid,
                "the client's certificate is not valid DER; give it a new one"
            );
        };
        let mut check = Check::of_client(leaf, issuers, list);
        let place = format!(
            "the client {} (its trust list is {})",
            quoted(&leaf.subject),
            name(self.clients.state.root())
        );
        if list.is_trusted(leaf) {
            return check.own_faults().map_err(|failure| failure.at(place));
        } else if !check.is_withdrawn()? && check.anchor().is_some() {
            return check
                .own_faults()
                .and_then(|()| check.chain_faults())
                .map_err(|failure| failure.at(place));
        }
        let fault =
            list.faults().next().map(|fault| format!(" Note: {fault}.")).unwrap_or_default();
        fail!(
            BadCertificateUntrusted,
            "the client {} is not trusted.{fault} Compare its SHA-256 fingerprint with the client's, then run: \
             fdi-opcua trust add {} --clients --state-dir {}",
            quoted(&leaf.subject),
            leaf.fingerprint,
            shell_word(&name(self.trust.state.root()))
        )
    }

    /// Keeps a refused certificate, so that its fingerprint is enough to trust it.
    pub fn note_refused_client(&self, certificate: &Certificate) {
        let (state, path) =
            (&self.clients.state, self.clients.stored_path("rejected", certificate));
        let stored = state.writer(&path).and_then(|writer| {
            let files = path
                .parent()
                .and_then(|folder| folder.read_dir().ok())
                .into_iter()
                .flatten()
                .flatten();
            let mut files = Vec::from_iter(
                files.map(|file| (file.metadata().and_then(|it| it.modified()).ok(), file.path())),
            );
            files.sort();
            files
                .iter()
                .rev()
                .skip(MAX_REJECTED - 1)
                .try_for_each(|(_, old)| writer.remove(old))?;
            writer.write(&path, &certificate.der)
        });
        if stored.is_err() {
            let mut unstored = self.clients.unstored_rejections.lock();
            if unstored.len() >= MAX_REJECTED {
                unstored.clear();
            }
            unstored.insert(certificate.fingerprint.clone(), certificate.clone());
        }
    }
}
