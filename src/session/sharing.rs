//! One session on the device for all addresses that come to the same endpoint and user.
//!
//! Each address passes its own guards and makes its own choice first, at every reconnection too.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;
use tracing::{info, warn};

use super::Connection;
use super::attempt::{Attempt, Opened};
use super::connection::FAREWELL;
use super::keep_alive::until_silent;
use super::orphans::Orphans;
use crate::failure::{Failure, Refusal};
use crate::profile::Address;
use crate::security::{Security, SessionKey, StrongerOffers};

/// How long a new session waits for the last to be closed. A slow method may still be running there.
const CLOSING_TIME: Duration = FAREWELL.saturating_add(Duration::from_millis(100));

type Key = (Option<SocketAddr>, SessionKey);

#[derive(Default)]
pub(super) struct Slots(Mutex<HashMap<Key, Weak<Slot>>>);

/// The place of one endpoint and user, through one session after another.
#[derive(Default)]
pub(super) struct Slot {
    /// Locked while a session is opened, so that addresses that arrive together open one.
    occupant: tokio::sync::Mutex<Option<Occupant>>,
    orphans: Orphans,
}

struct Occupant {
    session: Weak<SharedSession>,
    vacated: CancellationToken,
}

/// Dropping the last one closes the session.
pub(super) struct SharedSession {
    pub connection: Arc<Connection>,
    /// Cancelled once the session is closed, or has had its time for that.
    pub vacated: CancellationToken,
    stronger: StrongerOffers,
    _in_use: DropGuard,
}

impl Slots {
    /// It lasts while a session or an address holds it.
    pub fn of(&self, attempt: &Attempt) -> Arc<Slot> {
        let (key, mut slots) = ((attempt.server(), attempt.choice.session_key()), self.0.lock());
        if let Some(slot) = slots.get(&key).and_then(Weak::upgrade) {
            return slot;
        }
        let slot = Arc::default();
        slots.insert(key, Arc::downgrade(&slot));
        slot
    }

    /// Their keys hold passwords, which are not to outlive their use.
    pub fn forget_unused(&self) {
        self.0.lock().retain(|_, slot| slot.strong_count() > 0);
    }
}

impl Slot {
    /// The session that is there, or else a new one; and whether it is new.
    pub async fn enter(
        self: &Arc<Self>,
        security: &Security,
        tasks: &TaskTracker,
        address: &Address,
        attempt: &mut Attempt<'_>,
    ) -> Result<(Arc<SharedSession>, bool), Refusal> {
        let mut occupant = attempt.wait_for(self.occupant.lock()).await?;
        if let Some(Occupant { session, vacated }) = &*occupant {
            if let Some(session) = session.upgrade().filter(|it| !it.connection.link.is_retired()) {
                security.confirm_strongest(address, &session.stronger)?;
                return Ok((session, false));
            }
            attempt.wait_for(vacated.cancelled()).await?;
        }
        let Opened { connection, stronger } = attempt.log_in(&self.orphans).await?;
        let (connection, unused, vacated) =
            (Arc::new(connection), CancellationToken::new(), CancellationToken::new());
        let session = Arc::new(SharedSession {
            connection: connection.clone(),
            vacated: vacated.clone(),
            stronger,
            _in_use: unused.clone().drop_guard(),
        });
        *occupant = Some(Occupant { session: Arc::downgrade(&session), vacated: vacated.clone() });
        let device = address.to_string();
        info!(device, "connected");
        tasks.spawn(self.clone().keep(connection, device, unused, vacated));
        Ok((session, true))
    }

    /// Keeps a session alive while it is used, and then closes it.
    async fn keep(
        self: Arc<Self>,
        connection: Arc<Connection>,
        device: String,
        unused: CancellationToken,
        vacated: CancellationToken,
    ) {
        let _vacate = vacated.clone().drop_guard();
        let loss = tokio::select! {
            biased;
            why = connection.link.retired() => Some(why),
            () = unused.cancelled() => None,
            why = until_silent(&connection) => Some(why),
        };
        if let Some(why) = &loss {
            warn!(device, "lost the session: {why}");
        }
        let mut closing =
            Box::pin(connection.close(loss.clone().unwrap_or_else(Failure::stopping)));
        let is_closed = match tokio::time::timeout(CLOSING_TIME, &mut closing).await {
            Ok(is_closed) => is_closed,
            Err(_) => {
                vacated.cancel();
                closing.await
            }
        };
        if !is_closed {
            self.orphans.remember(&connection.grant, &connection.choice);
        } else if loss.is_none() {
            info!(device, "closed the session");
        }
    }
}
