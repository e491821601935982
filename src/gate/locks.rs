//! Locks on instruments. While one is held, no other caller's Write or call reaches its device.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::json;
use tokio::time::Instant;

use super::{Call, Gate, Held};
use crate::failure::{Failure, Reason, Refusal, failure, refuse};
use crate::profile::{Address, Header};
use crate::text::{brief, quoted};
use crate::transfer::{Addressee, Batch, Route, Target};
use crate::ua::client::Cutoff;

#[derive(Clone)]
pub(crate) struct Lock {
    pub id: String,
    /// The caller's name.
    pub holder: String,
    /// What it is locked for, in the holder's words.
    pub purpose: String,
    pub until: Instant,
    /// With no callers in the settings, only the id tells the holder from others.
    needs_id: bool,
    device: LockedDevice,
}

/// What a lock covers.
#[derive(Clone)]
pub(crate) struct LockedDevice {
    pub held: Held,
    /// The EDD's Writes and calls, whose nodes may lie anywhere in the server.
    pub changes: Arc<[Header]>,
}

/// By the instrument's tag. One ends by Unlock, by its time, or when its instrument is removed.
#[derive(Default)]
pub(super) struct Locks(Mutex<HashMap<String, Lock>>);

impl Lock {
    fn keeps_out(&self, call: &Call) -> bool {
        let has_id = !self.needs_id || call.lock.as_deref() == Some(&self.id);
        self.until > Instant::now() && !(has_id && call.caller.name == self.holder)
    }

    fn failure(&self, tag: &str) -> Failure {
        let purpose = match self.purpose.is_empty() {
            true => String::new(),
            false => format!(" for {}", quoted(&self.purpose)),
        };
        failure!(
            BadLocked,
            "{} is locked by {}{purpose}, for {} s unless that is renewed; wait, or have an admin unlock it",
            brief(tag),
            brief(&self.holder),
            self.until.saturating_duration_since(Instant::now()).as_secs() + 1
        )
    }
}

fn check(all: &HashMap<String, Lock>, call: &Call, tag: &str) -> Result<(), Refusal> {
    let lock = all.get(tag).filter(|lock| lock.keeps_out(call));
    lock.map_or(Ok(()), |lock| Err(lock.failure(tag).on(Reason::Locked)))
}

impl Locks {
    pub fn check(&self, call: &Call, tag: &str) -> Result<(), Refusal> {
        check(&self.0.lock(), call, tag)
    }

    fn against(&self, call: &Call) -> Vec<(String, Lock)> {
        let mut all = self.0.lock();
        all.retain(|_, lock| lock.until > Instant::now());
        let others = all.iter().filter(|(_, lock)| lock.keeps_out(call));
        others.map(|(tag, lock)| (tag.clone(), lock.clone())).collect()
    }
}

impl Gate {
    /// Takes the lock, or renews it for its holder.
    pub async fn lock(
        &self,
        call: &Call,
        (tag, address): (&str, &Address),
        device: LockedDevice,
        purpose: String,
        time: Duration,
    ) -> Result<Lock, Refusal> {
        let permit = self.may_change(call, tag, address)?;
        let lock = {
            let mut all = self.locks.0.lock();
            check(&all, call, tag)?;
            let held = all.get(tag).filter(|lock| lock.until > Instant::now());
            let lock = Lock {
                id: held.map_or_else(|| uuid::Uuid::new_v4().to_string(), |lock| lock.id.clone()),
                holder: call.caller.name.clone(),
                purpose,
                until: Instant::now() + time,
                needs_id: self.callers.anyone().is_some(),
                device,
            };
            all.insert(tag.to_owned(), lock.clone());
            lock
        };
        let details =
            json!({ "instrument": tag, "purpose": lock.purpose, "seconds": time.as_secs() });
        self.conclude(permit, (call, address), "lock", details, &[]).await;
        Ok(lock)
    }

    /// An admin may break another's lock. False if there was none.
    pub async fn unlock(
        &self,
        call: &Call,
        (tag, address): (&str, &Address),
        is_breaking: bool,
    ) -> Result<bool, Refusal> {
        let permit = self.permit(call, address, || {
            if is_breaking && !call.caller.is_admin() {
                refuse!(NotAllowed, BadUserAccessDenied, "breaking a lock needs the role admin");
            }
            Ok(())
        })?;
        let removed = {
            let mut all = self.locks.0.lock();
            if !is_breaking {
                check(&all, call, tag).inspect_err(|it| self.record(call, Some(address), it))?;
            }
            all.remove(tag).filter(|lock| lock.until > Instant::now())
        };
        let Some(lock) = removed else { return Ok(false) };
        let details = json!({ "instrument": tag, "holder": lock.holder });
        self.conclude(permit, (call, address), "unlock", details, &[]).await;
        Ok(true)
    }

    pub fn lock_of(&self, tag: &str) -> Option<Lock> {
        self.locks.0.lock().get(tag).filter(|lock| lock.until > Instant::now()).cloned()
    }

    /// After a reload or a replacement. `None` ends the lock.
    pub fn move_lock(&self, tag: &str, device: Option<LockedDevice>) {
        let mut all = self.locks.0.lock();
        match (device, all.get_mut(tag)) {
            (Some(device), Some(lock)) => lock.device = device,
            _ => drop(all.remove(tag)),
        }
    }

    /// Refuses the whole batch if one of its Writes or calls may reach a device that another has locked.
    pub(super) async fn respect_locks(
        &self,
        call: &Call,
        target: &Target,
        batch: &Batch,
        cutoff: &Cutoff,
    ) -> Result<(), Refusal> {
        for (tag, lock) in self.locks.against(call) {
            let changes = Vec::from_iter(batch.well_formed().filter(|command| !command.is_read()));
            let LockedDevice { held: Held { relation, .. }, changes: own } = &lock.device;
            let theirs = Addressee { route: Route::Relation(relation.clone()), start: None };
            let reached =
                target.reaches(&changes, relation, || theirs.target(&self.pool), own, cutoff);
            if Box::pin(reached).await? {
                return Err(lock.failure(&tag).on(Reason::Locked));
            }
        }
        Ok(())
    }
}
