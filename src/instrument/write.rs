//! Writes checked values: each step by what is read for it, with its actions, and never twice.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use fdi_opcua_eddl::{Known, Path, Scope};
use tokio::sync::OwnedMutexGuard;

use super::action::{Stage, actions};
use super::line::{Message, Reply, good};
use super::relations::Relations;
use super::rules::{Given, default_of};
use super::template::Template;
use super::work::Work;
use crate::edd::Exchange;
use crate::edd::convert::is_same;
use crate::failure::{Delivery, Failure, fail, failure};
use crate::profile::Service;
use crate::text::brief;
use crate::value::Kind;
use crate::value::edd::{EddType, pack_one};

/// What became of one value.
#[derive(Debug, Clone)]
pub(crate) struct Written {
    pub path: Path,
    /// As it was understood, before any scaling and actions.
    pub value: Option<Kind>,
    pub status: Failure,
    /// `Answered` also where the host stored it.
    pub delivery: Delivery,
    /// What went wrong after it was written.
    pub aftermath: Option<Failure>,
}

impl Written {
    pub(super) fn unsent(path: &Path, status: Failure) -> Self {
        Self {
            path: path.clone(),
            value: None,
            status,
            delivery: Delivery::NotSent,
            aftermath: None,
        }
    }

    /// Whether what comes after it may be written.
    pub fn is_sound(&self) -> bool {
        self.status.status.is_good() && self.aftermath.is_none()
    }
}

pub(super) fn abandoned(culprit: &Path) -> Failure {
    failure!(
        BadOperationAbandoned,
        "it was not sent, since {} failed; mend that, and send it again",
        brief(culprit)
    )
}

impl Template {
    /// The transactions that write a value and those that go as one with it. None if it lives in the host.
    pub(super) fn writers(
        &self,
        scope: &Scope,
        relations: &Relations,
        path: &Path,
    ) -> Known<Result<Vec<Arc<Exchange>>, Failure>> {
        let mut all = Vec::new();
        for path in [path].into_iter().chain(relations.companions(path)) {
            match self.lives_in_host(scope, path)? {
                true if all.is_empty() => return Ok(Ok(Vec::new())),
                true => {}
                false => all.push(path.clone()),
            }
        }
        if let Some(whole) = self.choose(scope, &all, Service::Write, false)? {
            return Ok(Ok(vec![whole]));
        }
        let mut exchanges: Vec<Arc<Exchange>> = Vec::new();
        for path in &all {
            if !exchanges.iter().any(|own| own.sent().any(|sent| sent == path)) {
                match self.choose(scope, std::slice::from_ref(path), Service::Write, false)? {
                    Some(own) => exchanges.push(own),
                    None => {
                        let name = brief(path);
                        return Ok(Err(failure!(
                            BadNotWritable,
                            "no WRITE command has {name} in its REQUEST; add one to the EDD"
                        )));
                    }
                }
            }
        }
        Ok(Ok(exchanges))
    }
}

impl Work {
    /// `None` if this work has the turn already.
    pub(super) async fn take_turn(&mut self) -> Result<Option<OwnedMutexGuard<()>>, Failure> {
        if self.has_turn {
            return Ok(None);
        }
        let cutoff = self.cutoff();
        let waiting =
            tokio::time::timeout_at(cutoff.deadline, self.keeper.turn.clone().lock_owned());
        let Some(Ok(turn)) = cutoff.gone.unwrap_or_default().run_until_cancelled(waiting).await
        else {
            fail!(
                BadServerTooBusy,
                "another change of the instrument is still under way; try again"
            );
        };
        self.has_turn = true;
        self.forget();
        Ok(Some(turn))
    }

    pub(super) fn end_turn(&mut self, turn: Option<OwnedMutexGuard<()>>) {
        self.has_turn &= turn.is_none();
    }

    /// Checks all, and then writes them step by step, until one fails. The caller has the turn.
    pub(super) async fn set(&mut self, given: &[(Path, Given)]) -> Vec<Written> {
        let steps = match self.order(given).await {
            Ok(steps) => steps,
            Err(refused) => return refused,
        };
        let (mut all, mut culprit) = (HashMap::new(), None);
        for (step, number) in steps.iter().zip(0..) {
            let own = Vec::from_iter(step.iter().map(|at| given[*at].clone()));
            let written = match &culprit {
                Some(culprit) => {
                    own.iter().map(|(path, _)| Written::unsent(path, abandoned(culprit))).collect()
                }
                None => {
                    // What the order was worked out with is fresh enough for the first step.
                    if number > 0 {
                        self.forget();
                    }
                    self.write_step(&own).await
                }
            };
            culprit =
                culprit.or(written.iter().find(|own| !own.is_sound()).map(|own| own.path.clone()));
            all.extend(step.iter().copied().zip(written));
        }
        (0..given.len()).filter_map(|at| all.remove(&at)).collect()
    }

    /// Values that go together. All are checked before one is sent.
    pub(super) async fn write_step(&mut self, given: &[(Path, Given)]) -> Vec<Written> {
        let written = self.check_and_write(given).await;
        self.coming.clear();
        written
    }

    async fn check_and_write(&mut self, given: &[(Path, Given)]) -> Vec<Written> {
        let paths = Vec::from_iter(given.iter().map(|(path, _)| path.clone()));
        let (exchanges, checked) = self.check_step(given).await;
        if let Some(culprit) = checked.iter().position(Result::is_err) {
            let unsent = |(path, own): (&Path, Result<Kind, _>)| {
                Written::unsent(path, own.err().unwrap_or_else(|| abandoned(&paths[culprit])))
            };
            return paths.iter().zip(checked).map(unsent).collect();
        }
        let unsent = |(path, value): (&Path, Result<Kind, _>)| Written {
            value: value.ok(),
            ..Written::unsent(path, good())
        };
        let mut all = Vec::from_iter(paths.iter().zip(checked).map(unsent));
        if exchanges.is_empty() {
            let (status, delivery) = match self.keep_coming(&paths).await {
                Ok(()) => (good(), Delivery::Answered),
                Err(failure) => (failure, Delivery::NotSent),
            };
            all.iter_mut().for_each(|own| (own.status, own.delivery) = (status.clone(), delivery));
            return all;
        }
        let mut halt: Option<Failure> = None;
        for exchange in &exchanges {
            let sent = match &halt {
                Some(why) => Err(why.clone()),
                None => self.deliver(exchange).await,
            };
            let (status, delivery, aftermath) = match sent {
                Ok((reply, aftermath)) => (reply.status, reply.delivery, aftermath.err()),
                Err(failure) => (failure, Delivery::NotSent, None),
            };
            let problem =
                aftermath.clone().or(Some(status.clone()).filter(|it| !it.status.is_good()));
            let carried = BTreeSet::from_iter(exchange.sent());
            for own in &mut all {
                let is_written = own.delivery != Delivery::NotSent;
                if carried.contains(&own.path) && !is_written {
                    (own.status, own.delivery, own.aftermath) =
                        (status.clone(), delivery, aftermath.clone());
                } else if is_written && halt.is_none() {
                    // It was to go as one with what has just failed.
                    own.aftermath = problem.clone().map(|it| it.at(exchange.title()));
                }
            }
            halt = halt.or(problem.map(|it| {
                failure!(
                    BadOperationAbandoned,
                    "it was not sent, since {} failed: {it}",
                    exchange.title()
                )
            }));
        }
        all
    }

    /// Leaves the values as coming ones, with the other items of their REQUESTs.
    pub(super) async fn check_step(
        &mut self,
        given: &[(Path, Given)],
    ) -> (Vec<Arc<Exchange>>, Vec<Result<Kind, Failure>>) {
        let paths = Vec::from_iter(given.iter().map(|(path, _)| path.clone()));
        // Whether a value may be written depends on the device as it is, and its limits on the
        // device as it will be.
        let mut allowed = self.check_access(&paths).await;
        let mut exchanges: Vec<Arc<Exchange>> = Vec::new();
        for (writers, allowed) in self.writers(&paths).await.into_iter().zip(&mut allowed) {
            match writers {
                Ok(own) => exchanges.extend(Vec::from_iter(
                    own.into_iter().filter(|it| !exchanges.iter().any(|other| other.is_same(it))),
                )),
                Err(failure) => *allowed = allowed.clone().and(Err(failure)),
            }
        }
        // One that carries more of the step's values makes another needless.
        let is_covered = |own: &Exchange, other: &Exchange| {
            other.request.len() > own.request.len()
                && own.sent().all(|path| other.sent().any(|it| it == path))
        };
        let all = exchanges.clone();
        exchanges.retain(|own| !all.iter().any(|other| is_covered(own, other)));
        let values = self.assume(given).await;
        if self.line.is_none() {
            // Offline, all change at once, so a value may come with the mode that allows it.
            let then = self.check_access(&paths).await;
            allowed = allowed.into_iter().zip(then).map(|(now, then)| now.or(then)).collect();
        }
        let mut checked = Vec::from_iter(
            allowed.into_iter().zip(values).map(|(allowed, value)| allowed.and(value)),
        );
        let pairs = Vec::from_iter(
            paths
                .iter()
                .zip(&checked)
                .map(|(path, own)| (path.clone(), own.clone().unwrap_or_default())),
        );
        for (own, within) in checked.iter_mut().zip(self.check_limits(&pairs).await) {
            *own = own.clone().and_then(|value| within.map(|()| value));
        }
        if checked.iter().all(Result::is_ok)
            && let Err(failure) = self.complete(&exchanges, false).await
        {
            checked.fill(Err(failure));
        }
        (exchanges, checked)
    }

    pub(super) async fn writers(
        &mut self,
        paths: &[Path],
    ) -> Vec<Result<Vec<Arc<Exchange>>, Failure>> {
        let template = self.template.clone();
        match self.relations().await {
            _ if self.line.is_none() => vec![Ok(Vec::new()); paths.len()],
            Err(failure) => vec![Err(failure); paths.len()],
            Ok(relations) => {
                let all =
                    self.each(paths, |scope, path| template.writers(scope, &relations, path)).await;
                all.into_iter().map(Result::flatten).collect()
            }
        }
    }

    /// Reads the items of the REQUESTs that are not coming yet, and holds all to their limits.
    pub(super) async fn complete(
        &mut self,
        exchanges: &[Arc<Exchange>],
        takes_defaults: bool,
    ) -> Result<(), Failure> {
        let parts = Vec::from_iter(
            exchanges
                .iter()
                .flat_map(|own| &own.request)
                .filter_map(|part| Some((part.content.clone().ok()?, part.item))),
        );
        let (template, mut others) = (self.template.clone(), parts.clone());
        others.retain(|(path, _)| !self.coming.contains_key(path));
        let too = |path: &Path, failure: Failure| {
            failure.at(format!("the command also sends {}", brief(path)))
        };
        for (path, _) in others.iter().filter(|(_, item)| item.edd_type == EddType::Password) {
            // A device may answer with stars.
            if !self.one(|scope| template.lives_in_host(scope, path)).await? {
                return Err(too(
                    path,
                    failure!(
                        BadArgumentsMissing,
                        "a password is not read from the device; give it too"
                    ),
                ));
            }
        }
        let paths = Vec::from_iter(others.into_iter().map(|(path, _)| path));
        let readings = self.read(&paths).await;
        if !paths.is_empty() {
            let sent = Vec::from_iter(parts.iter().map(|(path, _)| path));
            self.check_filled_units(&paths, &sent).await?;
        }
        for (reading, path) in readings.into_iter().zip(paths) {
            let has_default = |scope: &Scope| Ok(default_of(scope, &path)?.is_some());
            if reading.is_default && !(takes_defaults && self.one(has_default).await?) {
                return Err(too(
                    &path,
                    failure!(BadArgumentsMissing, "a default is never sent unasked; set it first"),
                ));
            }
            let value = reading.good().map_err(|failure| too(&path, failure))?.clone();
            self.coming.insert(path, value);
        }
        let values = Vec::from_iter(
            parts
                .into_iter()
                .filter_map(|(path, _)| Some((path.clone(), self.coming.get(&path)?.clone()))),
        );
        let mut checked = self.check_limits(&values).await.into_iter().zip(&values);
        checked.try_for_each(|(own, (path, _))| {
            own.map_err(|failure| failure.at(format!("{} is in the REQUEST", brief(path))))
        })
    }

    /// Sends the coming values of a REQUEST, with their actions. An error means that it was not
    /// sent. The second part says whether all went well afterwards.
    pub(super) async fn deliver(
        &mut self,
        exchange: &Arc<Exchange>,
    ) -> Result<(Reply, Result<(), Failure>), Failure> {
        let (mut data, mut sent) = (Vec::new(), Vec::new());
        for part in &exchange.request {
            let path = match &part.content {
                Ok(path) => path,
                Err(constant) => {
                    data.extend(pack_one(part.item, constant)?);
                    continue;
                }
            };
            let prepared = async {
                let value = self.reading(path).good()?.clone();
                let after = self.one(|scope| actions(scope, path, Stage::PostWrite)).await?;
                let value = self.pass(path, Stage::PreWrite, value).await?;
                data.extend(pack_one(part.item, &value)?);
                Ok::<_, Failure>((path, after, value))
            };
            sent.push(prepared.await.map_err(|failure| failure.at(brief(path)))?);
        }
        let reply =
            self.send(vec![Message { exchange: exchange.clone(), data }]).await.swap_remove(0);
        if reply.delivery != Delivery::Answered || !reply.status.status.is_good() {
            return Ok((reply, Ok(())));
        }
        // These may commit what was written, so they run although the caller has gone.
        let outer = (self.deadline.take(), self.gone.take());
        let mut aftermath = Ok(());
        for (path, methods, value) in sent {
            let acted = self.act(path, Stage::PostWrite, &methods, Some(value)).await;
            aftermath = aftermath.and(acted.map(drop).map_err(|failure| failure.at(brief(path))));
        }
        (self.deadline, self.gone) = outer;
        Ok((reply, aftermath))
    }

    async fn keep_coming(&mut self, paths: &[Path]) -> Result<(), Failure> {
        let template = self.template.clone();
        let items = self.each(paths, |scope, path| template.item_of(scope, path)).await;
        let typed = |(path, item): (&Path, Result<_, Failure>)| {
            Ok((path.clone(), item?, self.reading(path).good()?.clone()))
        };
        let values: Vec<_> = paths.iter().zip(items).map(typed).collect::<Result<_, Failure>>()?;
        self.may_go_on()?;
        self.keep(&values).await
    }

    /// Whether the device has these values already. An error where it may tell later.
    pub(super) async fn has_already(&mut self, given: &[(Path, Given)]) -> Result<bool, Failure> {
        let wanted = self.assume(given).await;
        self.coming.clear();
        let paths = Vec::from_iter(given.iter().map(|(path, _)| path.clone()));
        let mut has_all = true;
        for (reading, wanted) in self.read(&paths).await.into_iter().zip(wanted) {
            has_all &= match (reading.good(), wanted) {
                (Ok(present), Ok(wanted)) => is_same(present, &wanted),
                (Err(failure), _) if failure.is_transient() || self.refusal.is_some() => {
                    return Err(failure.at("cannot read it first"));
                }
                _ => false,
            };
        }
        Ok(has_all)
    }
}
