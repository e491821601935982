//! A caller at one instrument: admission, locks, and the work that is done in its name.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value as Json, json};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::bond::{Nameplate, Pinned};
use super::line::{Binding, GateLine, Line};
use super::registry::{Instrument, Instruments};
use super::work::Work;
use crate::audit::Stored;
use crate::failure::{Reason, Refusal, failure, refuse};
use crate::gate::{Call, Gate, Held, Lock, LockedDevice, Permit};
use crate::profile::Address;
use crate::text::{brief, truncated};

const USUAL_LOCK: Duration = Duration::from_secs(600);
const LONGEST_LOCK: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub(crate) struct Visit {
    pub(super) all: Arc<Instruments>,
    pub(super) instrument: Arc<Instrument>,
    pub(super) call: Call,
    pub(super) language: String,
    /// A stream uses it for its start only.
    pub(super) deadline: Instant,
}

impl Instruments {
    /// `language` may be empty.
    pub fn visit(
        self: &Arc<Self>,
        call: Call,
        tag: &str,
        language: &str,
        deadline: Instant,
    ) -> Result<Visit, Refusal> {
        let language = if language.trim().is_empty() { "en" } else { language.trim() };
        let instrument = match self.get(tag.trim()) {
            None => Err(self.unknown(&call, tag)),
            Some(_) if !regex::regex!("^[A-Za-z]{2}([-_ ][A-Za-z]{2})?$").is_match(language) => {
                let why = failure!(
                    BadInvalidArgument,
                    "{} is no language; give two letters, such as de or de-CH",
                    brief(language)
                );
                Err(why.on(Reason::MalformedRequest))
            }
            Some(instrument) => Ok(instrument),
        };
        let instrument = instrument.inspect_err(self.gate.recorder(&call))?;
        self.gate.may_read(&call, &instrument.bond.address)?;
        Ok(Visit { all: self.clone(), instrument, call, language: language.to_owned(), deadline })
    }

    fn unknown(&self, call: &Call, tag: &str) -> Refusal {
        let visible =
            self.all().into_iter().filter(|own| self.gate.is_in_reach(call, &own.bond.address));
        let wanted = truncated(tag, 64).to_lowercase();
        let nearest = visible
            .map(|own| (strsim::osa_distance(&wanted, &own.tag.to_lowercase()), own.tag.clone()))
            .min();
        let remedy = match nearest {
            Some((..=2, near)) => format!("did you mean {near}?"),
            Some(_) => "see instrument list".to_owned(),
            None => "add an [instruments.TAG] to the settings".to_owned(),
        };
        failure!(BadNotFound, "there is no instrument {}; {remedy}", brief(tag))
            .on(Reason::UnknownInstrument)
    }
}

impl Visit {
    pub(super) fn gate(&self) -> &Arc<Gate> {
        &self.all.gate
    }

    fn place(&self) -> (&str, &Address) {
        (&self.instrument.tag, &self.instrument.bond.address)
    }

    /// Within the caller's deadline.
    pub(super) fn work(&self, is_offline: bool) -> Work {
        let pinned = || Arc::new(Pinned::new(self.instrument.bond.clone())) as Arc<dyn Binding>;
        self.work_on((!is_offline).then(pinned))
    }

    pub(super) fn work_on(&self, binding: Option<Arc<dyn Binding>>) -> Work {
        let line = |binding| {
            Arc::new(GateLine { gate: self.gate().clone(), call: self.call.clone(), binding })
                as Arc<dyn Line>
        };
        let Instrument { template, keeper, .. } = &*self.instrument;
        let mut work = Work::new(
            template.clone(),
            binding.map(line),
            keeper.clone(),
            &self.language,
            self.gate().call_timeout(),
        );
        work.deadline = Some(self.deadline);
        work
    }

    pub(super) fn permit(&self) -> Result<Permit, Refusal> {
        let (tag, address) = self.place();
        self.gate().may_change(&self.call, tag, address)
    }

    /// `details` is an object.
    pub(super) async fn conclude(
        &self,
        permit: Permit,
        event: &str,
        mut details: Json,
        values: &[Stored],
    ) {
        let (tag, address) = self.place();
        details["instrument"] = tag.into();
        self.gate().conclude(permit, (&self.call, address), event, details, values).await;
    }

    /// Runs a change to its end and its record, whatever becomes of the caller. Its token is
    /// cancelled when the caller drops the future.
    pub(super) fn detached<T: Send + 'static, F>(
        self,
        change: impl FnOnce(Self, CancellationToken) -> F,
    ) -> impl Future<Output = Result<T, Refusal>> + 'static
    where
        F: Future<Output = Result<T, Refusal>> + Send + 'static,
    {
        let (gone, tasks) = (self.gate().abandon.child_token(), self.all.tasks.clone());
        let (is_waiting, task) = (gone.clone().drop_guard(), tasks.spawn(change(self, gone)));
        async move {
            let _is_waiting = is_waiting;
            task.await.unwrap_or_else(|_| Err(Refusal::stopping()))
        }
    }

    /// Takes the lock, or renews it.
    pub async fn lock(&self, purpose: &str, time: Option<Duration>) -> Result<Lock, Refusal> {
        if time.is_some_and(|time| time > LONGEST_LOCK) {
            refuse!(
                PastLimit,
                BadOutOfRange,
                "a lock lasts up to one hour; ask for less, and renew it"
            );
        }
        let held = self.instrument.bond.device(self.deadline).await?;
        // A new lock would keep a running method from its abort methods.
        let calm = self.instrument.method.try_acquire();
        if calm.is_err() && self.gate().lock_of(&self.instrument.tag).is_none() {
            refuse!(
                NotPossible,
                BadInvalidState,
                "a method is running on {}; wait for it to end",
                self.instrument.tag
            );
        }
        let device = LockedDevice { held, changes: self.instrument.template.changes.clone() };
        let purpose = truncated(purpose, 200).to_owned();
        self.gate()
            .lock(&self.call, self.place(), device, purpose, time.unwrap_or(USUAL_LOCK))
            .await
    }

    /// False if it was not locked.
    pub async fn unlock(&self, is_breaking: bool) -> Result<bool, Refusal> {
        self.gate().unlock(&self.call, self.place(), is_breaking).await
    }

    /// Binds the instrument to the device that answers now.
    pub async fn accept(&self) -> Result<Nameplate, Refusal> {
        let permit = self.permit()?;
        let held = self.instrument.bond.identify(self.deadline).await?;
        let mut work = self.work(false);
        let _turn = work.take_turn().await.map_err(|failure| failure.on(Reason::Overloaded))?;
        Ok(self.adopt(permit, held).await)
    }

    pub(super) async fn adopt(&self, permit: Permit, held: Held) -> Nameplate {
        let (instrument, new) = (&self.instrument, Nameplate::of(&held));
        let old = instrument.bond.held().map(|own| Nameplate::of(&own).serial_number);
        instrument.bond.replace(held);
        self.gate().move_lock(&instrument.tag, instrument.locked_device());
        let details =
            json!({ "model": new.model, "serial_number": new.serial_number, "replaces": old });
        self.conclude(permit, "accept", details, &[]).await;
        new
    }
}
