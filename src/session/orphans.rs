//! Sessions that could not be closed, and still take the device's places.

use opcua::types::Identifier;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::connection::FAREWELL;
use crate::failure::Delivery;
use crate::security::{Choice, TokenTerms};
use crate::ua::client::{Credentials, Link, SessionGrant};

/// Older ones are left to their timeout.
const MAX_ORPHANS: usize = 4;

struct Orphan {
    grant: SessionGrant,
    /// As its own signed endpoints confirmed them.
    terms: TokenTerms,
}

/// Of one endpoint and one user.
#[derive(Default)]
pub(super) struct Orphans(Mutex<Vec<Orphan>>);

impl Orphans {
    pub fn remember(&self, grant: &SessionGrant, choice: &Choice) {
        // After a restart, a token that is a mere number may be another client's.
        let is_unique = match &grant.token.identifier {
            Identifier::ByteString(bytes) => bytes.len() >= 16,
            Identifier::Guid(_) => true,
            _ => false,
        };
        if is_unique {
            let mut orphans = self.0.lock();
            orphans.insert(0, Orphan { grant: grant.clone(), terms: choice.token_terms.clone() });
            orphans.truncate(MAX_ORPHANS);
        }
    }

    pub fn can_be_closed_by(&self, choice: &Choice) -> bool {
        self.0.lock().iter().any(|orphan| orphan.terms == choice.token_terms)
    }

    fn take(&self, choice: &Choice) -> Option<SessionGrant> {
        let mut orphans = self.0.lock();
        let at = orphans.iter().position(|orphan| orphan.terms == choice.token_terms)?;
        Some(orphans.remove(at).grant)
    }

    /// Logs in to each over this link, since only its present channel can close a session. A refusal
    /// says nothing of the credentials: a device may just not let a session move.
    pub async fn close(&self, link: &Link, choice: &Choice) {
        let is_anonymous = matches!(choice.applicant.credentials, Credentials::Anonymous);
        let deadline = Instant::now() + FAREWELL;
        while let Some(mut grant) = self.take(choice) {
            let is_left = match link.activate_session(&mut grant, &choice.applicant, deadline).await
            {
                Ok(()) => link.close_session(deadline).await == Some(false),
                Err(error) if error.delivery == Delivery::NotSent => true,
                Err(error) if is_anonymous => {
                    error.delivery == Delivery::Unknown || error.failure.is_transient()
                }
                // Its nonce may have changed unseen, or the password. The device would count each
                // further try as a failed login.
                Err(_) => {
                    self.0.lock().clear();
                    false
                }
            };
            link.forget_session();
            if is_left {
                return self.remember(&grant, choice);
            }
        }
    }
}
