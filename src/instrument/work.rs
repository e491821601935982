//! One caller's piece of work on an instrument: the values that it has read, and evaluation that
//! reads whatever else it needs. Nothing that it has read outlives it.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use fdi_opcua_eddl::{self as eddl, Known, Path, Scope, Unknown, Values};
use opcua::types::StatusCode;
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::line::{Line, Message, Reply, good};
use super::relations::Relations;
use super::store::{Rows, Store};
use super::template::Template;
use crate::edd::convert::to_eddl;
use crate::failure::{Delivery, Failure, Reason, Refusal, failure, status_name};
use crate::profile::Service;
use crate::text::{brief, listed};
use crate::ua::client::Cutoff;
use crate::value::Kind;

/// A branch that one value chooses may need another. Real files stay far below this.
pub(super) const MAX_ROUNDS: usize = 64;
/// How long evaluation may keep the thread.
const SLICE: Duration = Duration::from_millis(1);

/// A value as the device or the host gave it, after its read actions and before any scaling.
#[derive(Debug, Clone)]
pub(crate) struct Reading {
    /// `None` if the status is Bad.
    pub value: Option<Kind>,
    pub status: Failure,
    pub source_time: Option<DateTime<Utc>>,
    /// Nobody has set it.
    pub is_default: bool,
}

impl Reading {
    pub fn of(value: Result<Kind, Failure>) -> Self {
        let (value, status) = value.map_or_else(|failure| (None, failure), |it| (Some(it), good()));
        Self { value, status, source_time: None, is_default: false }
    }

    /// An Uncertain value decides nothing, and is never sent.
    pub fn good(&self) -> Result<&Kind, Failure> {
        match &self.value {
            Some(value) if self.status.status.is_good() => Ok(value),
            Some(_) => Err(failure!(
                BadWaitingForInitialData,
                "the device answered {}; try again when it is sure",
                status_name(self.status.status)
            )),
            None => Err(self.status.clone()),
        }
    }
}

/// Where an instrument keeps what is not in its device. The default keeps nothing for long.
#[derive(Clone, Default)]
pub(crate) struct Keeper {
    pub(super) store: Option<Arc<Store>>,
    pub(super) tag: Arc<str>,
    /// Those that live in the host. They never reach the disk.
    pub(super) passwords: Arc<Mutex<HashMap<Path, Kind>>>,
    /// Changes to one instrument take turns.
    pub(super) turn: Arc<tokio::sync::Mutex<()>>,
}

/// A Write or call that was tried.
#[derive(Debug, Clone)]
pub(crate) struct Attempt {
    pub command: String,
    pub status: Failure,
    pub delivery: Delivery,
}

pub(crate) struct Work {
    pub(super) template: Arc<Template>,
    pub(super) language: String,
    /// `None` offline.
    pub(super) line: Option<Arc<dyn Line>>,
    pub(super) keeper: Keeper,
    /// For all of it. With none, each request has `timeout`.
    pub(super) deadline: Option<Instant>,
    pub(super) timeout: Duration,
    /// Cancelled when the caller goes.
    pub(super) gone: Option<CancellationToken>,
    /// Values that are about to be written. Evaluation takes them for the present ones.
    pub(super) coming: BTreeMap<Path, Kind>,
    /// Values that a coming one will change, so that what is read now says nothing.
    pub(super) stale: HashSet<Path>,
    /// What a method has given to values that live in the host.
    pub(super) assigned: HashMap<Path, Kind>,
    pub(super) readings: HashMap<Path, Reading>,
    pub(super) stored: Option<Result<Rows, Failure>>,
    /// The variables whose actions are running, outermost first.
    pub(super) acting: Vec<Path>,
    pub(super) depth: usize,
    pub(super) has_turn: bool,
    /// Why the device or the store cannot be reached. It is not tried again until `forget`.
    pub refusal: Option<Refusal>,
    /// Every Write and call, those of actions too, until someone takes them.
    pub attempts: Vec<Attempt>,
    /// Those that may have taken effect, by command and bytes. None is sent again.
    in_doubt: Vec<(eddl::Name, Vec<u8>)>,
}

struct View<'a> {
    work: &'a Work,
    consulted: Option<&'a RefCell<BTreeSet<Path>>>,
}

impl Values for View<'_> {
    fn value(&self, path: &Path) -> Option<eddl::Value> {
        self.consulted.iter().for_each(|all| _ = all.borrow_mut().insert(path.clone()));
        self.work.known(path).map(to_eddl)
    }
}

impl Work {
    pub fn new(
        template: Arc<Template>,
        line: Option<Arc<dyn Line>>,
        keeper: Keeper,
        language: &str,
        timeout: Duration,
    ) -> Self {
        let (coming, stale, assigned, readings, acting, attempts, in_doubt) = Default::default();
        Self {
            template,
            language: language.to_owned(),
            line,
            keeper,
            deadline: None,
            timeout,
            gone: None,
            coming,
            stale,
            assigned,
            readings,
            stored: None,
            acting,
            depth: 0,
            has_turn: false,
            refusal: None,
            attempts,
            in_doubt,
        }
    }

    /// From here on, every value is read anew.
    pub fn forget(&mut self) {
        self.readings.clear();
        (self.stored, self.refusal) = (None, None);
    }

    pub(super) fn cutoff(&self) -> Cutoff {
        let deadline = self.deadline.unwrap_or_else(|| Instant::now() + self.timeout);
        Cutoff { deadline, gone: self.gone.clone() }
    }

    /// An error once the caller has gone, or its time is up.
    pub(super) fn may_go_on(&self) -> Result<(), Failure> {
        if self.gone.as_ref().is_some_and(CancellationToken::is_cancelled) {
            Err(failure!(BadRequestCancelledByClient, "the call was cancelled"))
        } else if self.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            Err(failure!(BadTimeout, "the time of the call is up; allow more"))
        } else {
            Ok(())
        }
    }

    fn known(&self, path: &Path) -> Option<&Kind> {
        let read = || self.readings.get(path).filter(|_| !self.stale.contains(path))?.good().ok();
        self.coming.get(path).or_else(read)
    }

    /// After it was fetched.
    pub(super) fn reading(&self, path: &Path) -> Reading {
        match (self.coming.get(path), self.readings.get(path)) {
            (Some(value), _) => Reading::of(Ok(value.clone())),
            _ if self.stale.contains(path) => Reading::of(Err(failure!(
                BadDependentValueChanged,
                "it changes with another value that is being set; set that first"
            ))),
            (_, Some(reading)) => reading.clone(),
            _ => Reading::of(Err(failure!(
                BadConfigurationError,
                "reading it depends on itself, or on too much else; break the cycle in the EDD"
            ))),
        }
    }

    /// With the values at hand alone.
    pub(super) fn evaluate<T>(&self, question: impl FnOnce(&Scope) -> T) -> T {
        question(&Scope::new(
            &self.template.edd,
            &View { work: self, consulted: None },
            &self.language,
        ))
    }

    /// The values that an answer looks at.
    pub(super) fn consulted(&self, question: impl FnOnce(&Scope)) -> BTreeSet<Path> {
        let all = RefCell::default();
        let view = View { work: self, consulted: Some(&all) };
        question(&Scope::new(&self.template.edd, &view, &self.language));
        all.into_inner()
    }

    pub(super) fn is_untried(&self, path: &Path) -> bool {
        !self.readings.contains_key(path)
            && !self.stale.contains(path)
            && !self.acting.contains(path)
    }

    /// Why there is no answer, when nothing more can be read for it.
    pub(super) fn explain(&self, unknown: &Unknown) -> Failure {
        match unknown {
            Unknown::Fault(problem) => self.template.fault(problem),
            Unknown::Needs(paths) => {
                let failures =
                    paths.iter().filter_map(|path| Some((path, self.reading(path).good().err()?)));
                let is_passing =
                    |failure: &Failure| failure.status == StatusCode::BadDependentValueChanged;
                match failures.min_by_key(|(_, failure)| !is_passing(failure)) {
                    Some((path, failure)) => failure.at(format!("it depends on {}", brief(path))),
                    None => failure!(
                        BadConfigurationError,
                        "it depends on {}, and on too much else; simplify the EDD",
                        listed(paths)
                    ),
                }
            }
        }
    }

    /// Answers a question for each input. What they need is read together, round by round.
    pub(super) async fn each<I: Sync, T: Send>(
        &mut self,
        inputs: &[I],
        question: impl Fn(&Scope, &I) -> Known<T> + Send + Sync,
    ) -> Vec<Result<T, Failure>> {
        let mut answers = Vec::from_iter(inputs.iter().map(|_| None));
        let mut started = Instant::now();
        for round in 1..=MAX_ROUNDS {
            let mut needed = Vec::new();
            for (input, answer) in inputs.iter().zip(&mut answers) {
                if answer.is_some() {
                    continue;
                } else if started.elapsed() > SLICE {
                    tokio::task::yield_now().await;
                    if let Err(over) = self.may_go_on() {
                        *answer = Some(Err(over));
                        continue;
                    }
                    started = Instant::now();
                }
                match self.evaluate(|scope| question(scope, input)) {
                    Err(Unknown::Needs(paths))
                        if round < MAX_ROUNDS && paths.iter().any(|path| self.is_untried(path)) =>
                    {
                        needed.extend(paths)
                    }
                    known => *answer = Some(known.map_err(|unknown| self.explain(&unknown))),
                }
            }
            if needed.is_empty() {
                break;
            }
            self.fetch(needed).await;
            started = Instant::now();
        }
        answers.into_iter().flatten().collect()
    }

    pub(super) async fn one<T: Send>(
        &mut self,
        question: impl Fn(&Scope) -> Known<T> + Send + Sync,
    ) -> Result<T, Failure> {
        self.each(&[()], |scope, _| question(scope)).await.swap_remove(0)
    }

    pub(super) async fn relations(&mut self) -> Result<Arc<Relations>, Failure> {
        match self.template.relations.clone() {
            Some(fixed) => Ok(fixed),
            None => self
                .one(|scope| Relations::of(scope).map(Arc::new))
                .await
                .map_err(|it| it.at("a relation")),
        }
    }

    /// One reply for each message, whatever happens.
    pub(super) async fn send(&mut self, messages: Vec<Message>) -> Vec<Reply> {
        let change = messages.first().filter(|own| own.exchange.service() != Service::Read);
        let change = change.map(|own| (own.exchange.command.clone(), own.data.clone()));
        let count = messages.len();
        let replies = self.try_to_send(messages, change.as_ref()).await.unwrap_or_else(|status| {
            let unsent = |_| Reply {
                status: status.clone(),
                delivery: Delivery::NotSent,
                data: Vec::new(),
                source_time: None,
            };
            (0..count).map(unsent).collect()
        });
        if let (Some(change), [Reply { status, delivery, .. }]) = (change, &replies[..]) {
            let (command, status) = (change.0.to_string(), status.clone());
            self.attempts.push(Attempt { command, status, delivery: *delivery });
            self.in_doubt.extend((*delivery == Delivery::Unknown).then_some(change));
            // A change may alter any value.
            self.readings.clear();
        }
        replies
    }

    async fn try_to_send(
        &mut self,
        messages: Vec<Message>,
        change: Option<&(eddl::Name, Vec<u8>)>,
    ) -> Result<Vec<Reply>, Failure> {
        self.may_go_on()?;
        match (&self.refusal, self.line.clone()) {
            (Some(refusal), _) => Err(refusal.failure.clone()),
            (_, None) => Err(failure!(BadInvalidState, "no command is sent offline")),
            _ if change.is_some_and(|change| self.in_doubt.contains(change)) => Err(failure!(
                BadOperationAbandoned,
                "it was sent before and may have taken effect, so it is not repeated; read the device"
            )),
            (_, Some(line)) => {
                line.send(messages, self.cutoff()).await.map_err(|it| self.refused(it))
            }
        }
    }

    /// For a failure that ends the whole call.
    pub(super) fn refusal_for(&self, failure: Failure) -> Refusal {
        self.refusal.clone().unwrap_or_else(|| failure.on(Reason::NotPossible))
    }

    pub(super) fn refused(&mut self, refusal: Refusal) -> Failure {
        self.refusal.insert(refusal).failure.clone()
    }
}
