//! Remembers refused logins, so that a host that polls with a stale password locks no account.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::Instant;

use crate::failure::{Failure, Reason, Refusal, refuse};
use crate::ua::client::Credentials;

const FIRST_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_PAUSE: Duration = Duration::from_secs(24 * 3600);
const MAX_REMEMBERED: usize = 10_000;

#[derive(Default)]
pub(crate) struct Logins {
    /// By a keyed hash of the server and the secret, so that no password is kept here.
    records: parking_lot::Mutex<HashMap<u64, Arc<Mutex<Option<Refused>>>>>,
    hasher: RandomState,
}

struct Refused {
    failure: Failure,
    pause: Duration,
    until: Instant,
}

/// The turn to try one login. Others with the same secret wait for its result.
pub(crate) struct Turn(Option<OwnedMutexGuard<Option<Refused>>>);

impl Logins {
    /// `server` is what tells one device from another, whichever name and endpoint are used.
    pub async fn turn(
        &self,
        server: impl Hash,
        credentials: &Credentials,
    ) -> Result<Turn, Refusal> {
        let key = match credentials {
            Credentials::Anonymous => return Ok(Turn(None)),
            Credentials::Password { user, password, .. } => {
                self.hasher.hash_one((server, user, password))
            }
            Credentials::Certificate { user, .. } => {
                self.hasher.hash_one((server, &user.certificate))
            }
        };
        let record = self.record(key)?.lock_owned().await;
        if let Some(Refused { failure, until, .. }) =
            record.as_ref().filter(|refused| Instant::now() < refused.until)
        {
            let seconds = until.duration_since(Instant::now()).as_secs().next_multiple_of(60);
            let message =
                format!("{failure}. The same login is not tried again for up to {seconds} s");
            return Err(Failure::new(failure.status, message).on(Reason::LoginRefused));
        }
        Ok(Turn(Some(record)))
    }

    fn record(&self, key: u64) -> Result<Arc<Mutex<Option<Refused>>>, Refusal> {
        let mut records = self.records.lock();
        if records.len() >= MAX_REMEMBERED && !records.contains_key(&key) {
            let is_over = |refused: &Option<Refused>| {
                refused.as_ref().is_none_or(|refused| refused.until < Instant::now())
            };
            records.retain(|_, record| {
                Arc::strong_count(record) > 1
                    || !record.try_lock().is_ok_and(|refused| is_over(&refused))
            });
            if records.len() >= MAX_REMEMBERED {
                refuse!(
                    Overloaded,
                    BadTooManyOperations,
                    "{MAX_REMEMBERED} logins were refused of late; find who tries them"
                );
            }
        }
        Ok(records.entry(key).or_default().clone())
    }
}

impl Turn {
    pub fn accepted(&mut self) {
        if let Some(record) = &mut self.0 {
            **record = None;
        }
    }

    pub fn refused(self, failure: &Failure) {
        if let Some(mut record) = self.0 {
            let pause =
                record.as_ref().map_or(FIRST_PAUSE, |earlier| LONGEST_PAUSE.min(earlier.pause * 2));
            *record =
                Some(Refused { failure: failure.clone(), pause, until: Instant::now() + pause });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::Secret;

    #[tokio::test(start_paused = true)]
    async fn a_refusal_is_remembered_for_a_minute_and_then_twice_as_long() {
        let (logins, server) = (Logins::default(), "192.0.2.1:4840");
        let login = |password| Credentials::Password {
            user: "op".into(),
            password: Secret::new(password),
            encryption: None,
        };
        for seconds in [60, 120, 240] {
            logins
                .turn(server, &login("stale"))
                .await
                .unwrap()
                .refused(&opcua::types::StatusCode::BadUserAccessDenied.into());
            tokio::time::advance(Duration::from_secs(seconds - 1)).await;
            assert!(logins.turn(server, &login("stale")).await.is_err());
            assert!(logins.turn(server, &login("new")).await.is_ok());
            tokio::time::advance(Duration::from_secs(1)).await;
        }
    }
}
