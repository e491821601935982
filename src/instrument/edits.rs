//! Edits: values that are checked and held, and later written together.

use std::collections::BTreeMap;

use fdi_opcua_eddl::Path;
use opcua::types::StatusCode;
use serde_json::json;

use super::action::{Stage, actions};
use super::change::{Changed, refused};
use super::contexts::{Context, Edited};
use super::rules::Given;
use super::visit::Visit;
use super::work::Work;
use super::write::Written;
use crate::edd::convert::{fitted, from_eddl, is_same};
use crate::failure::{Delivery, Failure, Reason, Refusal, fail};
use crate::text::brief;
use crate::value::Kind;

impl Work {
    /// From here on it sees these values, and none that they change.
    async fn hold(&mut self, values: impl Iterator<Item = (Path, Kind)>) -> Result<(), Failure> {
        self.coming.extend(values);
        // Offline, nothing converts a value when its unit changes.
        if self.line.is_some() {
            let relations = self.relations().await?;
            self.stale
                .extend(self.coming.keys().flat_map(|path| relations.dependents(path)).cloned());
        }
        Ok(())
    }

    /// The values that dominate it, as they will be.
    async fn under(&mut self, path: &Path) -> Result<Vec<(Path, Kind)>, Failure> {
        let relations = self.relations().await?;
        let dominants =
            relations.dominants().filter(|own| relations.dependents(own).contains(path));
        // Values that refresh each other, as the ends of a range do, give each other no meaning.
        let dominants = Vec::from_iter(
            dominants.filter(|own| !relations.dependents(path).contains(own)).cloned(),
        );
        let mut all = Vec::new();
        for (reading, dominant) in self.read(&dominants).await.into_iter().zip(dominants) {
            match reading.good() {
                Ok(value) => all.push((dominant, value.clone())),
                Err(failure) if relations.unit_of(path) == Some(&dominant) => {
                    return Err(failure.at(format!("its unit {}", brief(dominant))));
                }
                Err(_) => {}
            }
        }
        Ok(all)
    }

    /// Runs its edit actions, and gives it with whatever else they assign.
    pub(super) async fn edit_one(
        &mut self,
        path: &Path,
        before: Option<Kind>,
        value: Kind,
    ) -> Result<Vec<(Path, Kind)>, Failure> {
        let (template, mut others, mut value) = (self.template.clone(), BTreeMap::new(), value);
        for stage in [Stage::PreEdit, Stage::PostEdit] {
            let methods = self.one(|scope| actions(scope, path, stage)).await?;
            let in_transit =
                if stage == Stage::PreEdit { before.clone() } else { Some(value.clone()) };
            let acted = self.act_fully(path, stage, &methods, in_transit).await?;
            value = acted.value.filter(|_| stage == Stage::PostEdit).unwrap_or(value);
            others.extend(acted.others);
        }
        let item = self.one(|scope| template.item_of(scope, path)).await?;
        let mut all = vec![(path.clone(), fitted(item, &value)?)];
        for (other, value) in others {
            // An axis or a list has state that is no variable.
            if let Ok(item) = self.evaluate(|scope| template.item_of(scope, &other)) {
                let value = from_eddl(item, &value).and_then(|own| fitted(item, &own));
                all.push((other.clone(), value.map_err(|failure| failure.at(brief(other)))?));
            }
        }
        Ok(all)
    }

    async fn edit(&mut self, given: &[(Path, Given)]) -> Vec<Result<Vec<(Path, Edited)>, Failure>> {
        let paths = Vec::from_iter(given.iter().map(|(path, _)| path.clone()));
        let (before, now) = (self.read(&paths).await, self.check_access(&paths).await);
        let values = self.assume(given).await;
        let held = self.hold(std::iter::empty()).await;
        let then = self.check_access(&paths).await;
        let mut all = Vec::new();
        for (at, path) in paths.iter().enumerate() {
            let edit = async {
                held.clone().and(now[at].clone().or(then[at].clone()))?;
                let own =
                    self.edit_one(path, before[at].value.clone(), values[at].clone()?).await?;
                self.hold(own.iter().cloned()).await?;
                // What depends on a value that is about to change is checked when it is applied.
                let is_final = |own: &Failure| own.status != StatusCode::BadDependentValueChanged;
                self.check_limits(&own)
                    .await
                    .into_iter()
                    .filter_map(Result::err)
                    .find(is_final)
                    .map_or(Ok(()), Err)?;
                let mut edited = Vec::new();
                for (path, raw) in own {
                    edited.push((path.clone(), Edited { raw, under: self.under(&path).await? }));
                }
                Ok(edited)
            };
            all.push(edit.await);
        }
        all
    }

    /// A value that was given in metres must not be written as millimetres.
    async fn check_under(&mut self, edited: &Edited) -> Result<(), Failure> {
        for (dominant, then) in &edited.under {
            let now = self.read(std::slice::from_ref(dominant)).await.swap_remove(0);
            if !is_same(now.good().map_err(|failure| failure.at(brief(dominant)))?, then) {
                fail!(
                    BadDominantValueChanged,
                    "{} has changed since it was edited; give it again",
                    brief(dominant)
                );
            }
        }
        Ok(())
    }

    async fn apply(&mut self, context: &Context) -> (Changed, Option<Refusal>) {
        self.coming
            .extend(context.values.iter().map(|(path, own)| (path.clone(), own.raw.clone())));
        let mut failures = Vec::new();
        for edited in context.values.values() {
            failures.push(self.check_under(edited).await.err());
        }
        let given =
            std::mem::take(&mut self.coming).into_iter().map(|(path, raw)| (path, Given::Raw(raw)));
        match refused(context.values.keys().cloned().collect(), failures) {
            Some(refused) => (refused, self.refusal.clone()),
            None => self.change(&Vec::from_iter(given)).await,
        }
    }
}

impl Visit {
    pub fn open_edit(&self, is_offline: bool) -> Result<String, Refusal> {
        self.call.caller.may_change_devices().inspect_err(self.gate().recorder(&self.call))?;
        self.instrument.edits.open(&self.call, is_offline)
    }

    pub fn discard_edit(&self, id: &str) -> Result<(), Refusal> {
        self.instrument.edits.with(&self.call, id, |own| *own = None)
    }

    pub(super) async fn edited_work(&self, id: &str) -> Result<Work, Refusal> {
        let context = self.instrument.edits.with(&self.call, id, |own| own.clone())?;
        let mut work = self.work(context.as_ref().is_some_and(|own| own.is_offline));
        let values =
            context.into_iter().flat_map(|own| own.values).map(|(path, own)| (path, own.raw));
        let held = work.hold(values).await;
        held.map_err(|failure| work.refusal_for(failure))?;
        Ok(work)
    }

    /// All values go into the context, or none.
    pub(super) async fn edit(
        &self,
        id: &str,
        assignments: Vec<(String, Result<Kind, Failure>)>,
    ) -> Result<Changed, Refusal> {
        let mut work = self.edited_work(id).await?;
        let given = match work.given(assignments).await {
            Ok(given) => given,
            Err(refused) => return work.refusal.map_or(Ok(refused), Err),
        };
        let (edited, paths) =
            (work.edit(&given).await, Vec::from_iter(given.into_iter().map(|(path, _)| path)));
        if let Some(refused) =
            refused(paths.clone(), edited.iter().map(|own| own.as_ref().err().cloned()).collect())
        {
            return work.refusal.map_or(Ok(refused), Err);
        }
        let edited = BTreeMap::from_iter(edited.into_iter().flatten().flatten());
        let mut values = work.read_again(&Vec::from_iter(edited.keys())).await;
        work.mark_edited(&mut values);
        self.instrument
            .edits
            .with(&self.call, id, |own| own.as_mut().map(|own| own.values.extend(edited)))?;
        let results = paths
            .iter()
            .map(|path| Written::unsent(path, Failure::new(StatusCode::GoodEdited, "")))
            .collect();
        Ok(Changed { results, values, attempts: Vec::new() })
    }

    /// The context is taken for this time, so a repeated request finds none, and writes nothing.
    pub async fn apply_edit(self, id: String) -> Result<Changed, Refusal> {
        let permit = self.permit()?;
        let context = self.instrument.edits.with(&self.call, &id, Option::take)?;
        let Some(mut context) = context.filter(|own| !own.values.is_empty()) else {
            return Ok(Changed::default());
        };
        self.detached(move |visit, gone| async move {
            let mut work = visit.work(context.is_offline);
            work.gone = Some(gone);
            let (changed, refusal) = match work.take_turn().await {
                Ok(_turn) => work.apply(&context).await,
                Err(failure) => (Changed::default(), Some(failure.on(Reason::Overloaded))),
            };
            let details = json!({ "offline": context.is_offline });
            for own in changed.results.iter().filter(|own| own.delivery != Delivery::NotSent) {
                context.values.remove(&own.path);
            }
            if !context.values.is_empty() {
                visit.instrument.edits.put_back(id, context);
            }
            visit.conclude(permit, "set", details, &work.records(&changed.results)).await;
            refusal.map_or(Ok(changed), Err)
        })
        .await
    }
}
