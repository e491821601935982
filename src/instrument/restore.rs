//! Writes a saved configuration to the device: plan, write what differs, and read back.

use std::collections::{HashMap, HashSet};

use fdi_opcua_eddl::Path;
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio::sync::mpsc::UnboundedSender;
use tokio_util::sync::CancellationToken;

use super::bond::Nameplate;
use super::describe::Shown;
use super::line::good;
use super::rules::{Given, scale};
use super::snapshot::{Difference, Place, Snapshot, Taken};
use super::visit::Visit;
use super::work::{Attempt, Work};
use super::write::{Written, abandoned};
use crate::failure::{Failure, Reason, Refusal, failure, refuse};
use crate::gate::Held;
use crate::profile::Service;
use crate::text::{brief, listed};

pub(crate) struct Restore {
    pub source: Place,
    pub is_dry_run: bool,
    /// That of the plan which the user has seen.
    pub plan_id: Option<String>,
    pub takes_any_model: bool,
}

/// A restore's progress.
pub(crate) enum Restoring {
    Plan(Box<Plan>),
    Step(Written),
    End { is_complete: bool, differences: Vec<Difference>, attempts: Vec<Attempt> },
}

pub(crate) struct Plan {
    pub id: String,
    pub device: Nameplate,
    pub replaces_device: bool,
    /// In the order of writing, with the device's value first.
    pub changes: Vec<Difference>,
    pub equal: usize,
    pub notes: Vec<String>,
}

/// The values that go together.
type Step = Vec<(Path, Given)>;

/// An error where the set is not for this device, and otherwise what the user should know.
fn check_model(
    restore: &Restore,
    wanted: &Snapshot,
    present: &Snapshot,
) -> Result<Vec<String>, Refusal> {
    let conflict =
        |(key, theirs, ours)| format!("the set is for the {key} {theirs}, and this is {ours}");
    let mut doubts = Vec::from_iter(wanted.conflicts(present).into_iter().map(conflict));
    let missing = ["model", "revision"].into_iter().find(|key| !wanted.about.contains_key(*key));
    match (missing, &restore.source) {
        (Some(key), Place::File(_)) => doubts.push(format!("the file has no row about:{key}")),
        (Some(_), _) if doubts.is_empty() => {
            return Ok(vec![
                "the set was not saved from a device, so it has no model to check".to_owned(),
            ]);
        }
        _ => {}
    }
    if !doubts.is_empty() && !restore.takes_any_model {
        refuse!(
            NotPossible,
            BadTypeMismatch,
            "{}; check the device and the set, or allow any model",
            doubts.join(", and ")
        );
    }
    Ok(doubts)
}

impl Work {
    /// What differs, and what may change with that, in an order that the EDD allows.
    async fn steps(&mut self, wanted: &Snapshot, present: &Snapshot) -> Result<Vec<Step>, Refusal> {
        let relations = self.relations().await.map_err(|failure| self.refusal_for(failure))?;
        let has = present.by_path();
        let differing = Vec::from_iter(
            wanted
                .values
                .iter()
                .filter(|own| !has.get(&own.path).is_some_and(|it| it.is_same(own))),
        );
        let mut touched = HashSet::<&Path>::from_iter(differing.iter().map(|own| &own.path));
        touched.extend(differing.iter().flat_map(|own| relations.dependents(&own.path)));
        // A value that is equal now may be scaled or kept differently once another is restored.
        let (template, mut decided) = (self.template.clone(), HashMap::<Path, Vec<&Path>>::new());
        for Taken { path, .. } in &wanted.values {
            let deciding = self.consulted(|scope| {
                drop(template.item_of(scope, path).and_then(|item| scale(scope, path, item)));
                drop(template.choose(scope, std::slice::from_ref(path), Service::Read, false));
            });
            deciding.into_iter().for_each(|own| decided.entry(own).or_default().push(path));
        }
        let mut waiting = Vec::from_iter(touched.iter().copied());
        while let Some(path) = waiting.pop() {
            waiting
                .extend(decided.get(path).into_iter().flatten().filter(|own| touched.insert(own)));
        }
        let given = wanted.values.iter().filter(|own| touched.contains(&own.path));
        let given =
            Vec::from_iter(given.map(|own| (own.path.clone(), Given::Raw(own.raw.clone()))));
        let steps = self.rehearse(&given).await;
        self.coming.clear();
        self.stale.clear();
        let steps = steps.map_err(|failures| {
            let mut failures = Vec::from_iter(failures);
            // Those that only wait for another say nothing new.
            failures.sort_by_key(|(at, own)| {
                (own.status == opcua::types::StatusCode::BadOperationAbandoned, *at)
            });
            let others = failures
                .iter()
                .skip(1)
                .filter(|(_, own)| own.status != opcua::types::StatusCode::BadOperationAbandoned);
            let others = Vec::from_iter(others.map(|(at, _)| &given[*at].0));
            let (at, first) = failures.swap_remove(0);
            let more = if others.is_empty() {
                String::new()
            } else {
                format!(". These fail too: {}", listed(others))
            };
            let name = given.get(at).map(|(path, _)| brief(path)).unwrap_or_default();
            self.refusal_for(Failure::new(
                first.status,
                format!("nothing was written: {name}: {first}{more}"),
            ))
        })?;
        Ok(steps
            .into_iter()
            .map(|step| step.into_iter().map(|at| given[at].clone()).collect())
            .collect())
    }

    /// A change of unit may have brought a value about already.
    async fn restore_step(&mut self, step: &Step) -> Vec<Written> {
        self.forget();
        match self.has_already(step).await {
            Ok(false) => self.write_step(step).await,
            had => {
                let status = had.err().unwrap_or_else(good);
                step.iter().map(|(path, _)| Written::unsent(path, status.clone())).collect()
            }
        }
    }

    /// What the device does not have of the set now, or cannot tell.
    async fn read_back(&mut self, held: &Held, wanted: &Snapshot) -> Vec<Difference> {
        self.forget();
        let paths = Vec::from_iter(wanted.values.iter().map(|own| own.path.clone()));
        let present = self.device_snapshot(held, &paths).await.unwrap_or_else(|refusal| {
            let unknown = paths.iter().map(|path| (path.to_string(), refusal.failure.clone()));
            Snapshot { left_out: unknown.collect(), ..Snapshot::default() }
        });
        present.differences(wanted).0
    }
}

fn plan(held: &Held, steps: &[Step], wanted: &Snapshot, present: &Snapshot) -> Plan {
    let (theirs, mut ours) = (wanted.by_path(), present.shown());
    let change = |(path, _): &(Path, Given)| {
        let name = path.to_string();
        Difference {
            first: ours.remove(&name),
            second: theirs.get(path).map(|own| own.shown.clone()),
            name,
        }
    };
    let changes = Vec::from_iter(steps.iter().flatten().map(change));
    let state =
        |own: &Option<Shown>| own.as_ref().map(|own| (own.text.clone(), own.value.is_some()));
    let units: HashMap<_, _> =
        wanted.values.iter().map(|Taken { shown, unit, .. }| (&shown.name, unit)).collect();
    let content = Vec::from_iter(
        changes
            .iter()
            .map(|own| (&own.name, state(&own.first), state(&own.second), units.get(&own.name))),
    );
    let digest = Sha256::digest(format!("{:?}", (&present.about, content)));
    let mut notes = Vec::new();
    let absent = Vec::from_iter(
        present.values.iter().map(|own| &own.path).filter(|path| !theirs.contains_key(path)),
    );
    if !absent.is_empty() {
        notes.push(format!(
            "the set has no value for {}, which will not be written",
            listed(absent)
        ));
    }
    Plan {
        id: digest[..16].iter().map(|byte| format!("{byte:02x}")).collect(),
        device: Nameplate::of(held),
        replaces_device: false,
        equal: wanted.values.len() - changes.len(),
        changes,
        notes,
    }
}

impl Visit {
    /// A refusal comes before anything is written. It stops between two steps if the caller goes.
    pub async fn restore(
        self,
        restore: Restore,
        out: UnboundedSender<Restoring>,
    ) -> Result<(), Refusal> {
        self.detached(move |visit, gone| async move {
            Box::pin(visit.restore_to_end(restore, out, gone)).await
        })
        .await
    }

    async fn restore_to_end(
        &self,
        restore: Restore,
        out: UnboundedSender<Restoring>,
        gone: CancellationToken,
    ) -> Result<(), Refusal> {
        let permit = (!restore.is_dry_run).then(|| self.permit()).transpose()?;
        let (mut work, held) = self.fresh_work(true).await?;
        let held = held.ok_or_else(Refusal::stopping)?;
        (work.deadline, work.gone) = (None, Some(gone));
        let replaces_device = self.is_replaced().await?;
        let _turn = work.take_turn().await.map_err(|failure| failure.on(Reason::Overloaded))?;
        let mut wanted = work.configuration_in(&restore.source, None).await?;
        let unknown = Vec::from_iter(
            wanted
                .left_out
                .extract_if(.., |(_, why)| why.status == opcua::types::StatusCode::BadNoMatch),
        );
        if let Some((name, failure)) = wanted.left_out.pop() {
            return Err(failure.at(name).on(Reason::NotPossible));
        } else if wanted.values.is_empty() {
            refuse!(
                NotPossible,
                BadNothingToDo,
                "the set has no value to write; save or set some first"
            );
        }
        let mut paths = work.configuration().await?;
        let known = HashSet::<Path>::from_iter(paths.iter().cloned());
        paths.extend(
            wanted.values.iter().map(|own| own.path.clone()).filter(|path| !known.contains(path)),
        );
        let present = work.device_snapshot(&held, &paths).await?;
        let mut notes = check_model(&restore, &wanted, &present)?;
        notes.extend(unknown.into_iter().map(|(name, why)| format!("{}: {why}", brief(name))));
        work.check_units(&wanted.values).await?;
        let steps = work.steps(&wanted, &present).await?;
        let mut plan = Plan { replaces_device, ..plan(&held, &steps, &wanted, &present) };
        plan.notes.extend(notes);
        match &restore.plan_id {
            Some(id) if *id != plan.id => refuse!(
                NotPossible,
                BadInvalidState,
                "the device or the set has changed since the plan was made; look at the new plan"
            ),
            None if replaces_device && permit.is_some() => {
                refuse!(
                    DeviceChanged,
                    BadInvalidState,
                    "another device has taken the place of {}; give the plan_id of a dry run to accept it",
                    self.instrument.tag
                )
            }
            _ => {}
        }
        if replaces_device && permit.is_some() {
            self.adopt(self.permit()?, held.clone()).await;
        }
        let _ = out.send(Restoring::Plan(plan.into()));
        let Some(permit) = permit else { return Ok(()) };
        let (mut results, mut halt) = (Vec::new(), None::<Failure>);
        for step in &steps {
            if self.gate().draining.is_cancelled() {
                halt.get_or_insert(failure!(
                    BadShutdown,
                    "it was not sent, since the service is stopping; restore again"
                ));
            }
            let written = match &halt {
                Some(why) => {
                    step.iter().map(|(path, _)| Written::unsent(path, why.clone())).collect()
                }
                None => work.restore_step(step).await,
            };
            halt =
                halt.or(written.iter().find(|own| !own.is_sound()).map(|own| abandoned(&own.path)));
            written.iter().for_each(|own| drop(out.send(Restoring::Step(own.clone()))));
            results.extend(written);
        }
        let differences = work.read_back(&held, &wanted).await;
        let is_complete = halt.is_none() && differences.is_empty();
        let details = json!({ "source": restore.source.name(), "complete": is_complete });
        self.conclude(permit, "restore", details, &work.records(&results)).await;
        let _ = out.send(Restoring::End { is_complete, differences, attempts: work.attempts });
        Ok(())
    }
}
