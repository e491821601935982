//! Whether an OPC UA application may open a secure channel. Everything here blocks on files.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tracing::warn;

use super::Gate;
use crate::security::certificates_in;

const REPEAT_AFTER: Duration = Duration::from_secs(60);
const MAX_TOLD: usize = 200;

/// The certificates that were refused lately. Clients retry every few seconds, and strangers can
/// make up any number, so each is told of once a minute, and only so many are.
#[derive(Default)]
pub(super) struct Refused(Mutex<(Option<Instant>, HashSet<String>)>);

impl Refused {
    fn is_news(&self, fingerprint: &str) -> bool {
        let (since, told) = &mut *self.0.lock();
        if since.is_none_or(|since| since.elapsed() > REPEAT_AFTER) {
            (*since, *told) = (Some(Instant::now()), HashSet::new());
        }
        told.len() < MAX_TOLD && told.insert(fingerprint.to_owned())
    }
}

impl Gate {
    /// A refusal is logged with the command that admits the client.
    pub fn admits_client(&self, chain: &[u8], peer: SocketAddr) -> bool {
        let security = &self.pool.dialer.security;
        let Some(judged) = security.judge_clients(&[chain.to_vec()]).pop() else { return false };
        let Err(refusal) = judged else { return true };
        let own = certificates_in(chain).into_iter().next();
        if self.refused_clients.is_news(own.as_ref().map_or("", |it| &it.fingerprint)) {
            own.iter().for_each(|own| security.note_refused_client(own));
            warn!(%peer, "refused an OPC UA client: {refusal}");
            self.record_stranger(Some(peer), "OpenSecureChannel", &refusal);
        }
        false
    }

    /// Those of the chains that are no longer trusted.
    pub fn withdrawn_clients(&self, chains: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let judged = self.pool.dialer.security.judge_clients(&chains);
        let lost = chains
            .into_iter()
            .zip(judged)
            .filter_map(|(chain, judged)| Some((chain, judged.err()?)));
        lost.map(|(chain, refusal)| {
            warn!("ended an OPC UA client's sessions: {refusal}");
            chain
        })
        .collect()
    }
}
