//! Sets values for a caller: in turn, with a record, and with what they change read again.

use std::collections::{BTreeSet, HashSet};

use fdi_opcua_eddl::Path;
use serde_json::json;

use super::describe::Shown;
use super::look::View;
use super::rules::Given;
use super::visit::Visit;
use super::work::{Attempt, Work};
use super::write::{Written, abandoned};
use crate::audit::Stored;
use crate::failure::{Delivery, Failure, Reason, Refusal, failure, refuse};
use crate::value::Kind;
use crate::value::edd::EddType;

#[derive(Default)]
pub(crate) struct Changed {
    pub results: Vec<Written>,
    /// What was written and what depends on it, as it is now.
    pub values: Vec<Shown>,
    pub attempts: Vec<Attempt>,
}

/// Each value has its own failure, or else says that another had one.
pub(super) fn refused(paths: Vec<Path>, failures: Vec<Option<Failure>>) -> Option<Changed> {
    let culprit = paths.get(failures.iter().position(Option::is_some)?)?;
    let unsent = |(path, own): (&Path, Option<Failure>)| {
        Written::unsent(path, own.unwrap_or_else(|| abandoned(culprit)))
    };
    Some(Changed {
        results: paths.iter().zip(failures).map(unsent).collect(),
        ..Changed::default()
    })
}

impl Work {
    /// An error unless each name is a variable of its own.
    pub(super) async fn given(
        &mut self,
        assignments: Vec<(String, Result<Kind, Failure>)>,
    ) -> Result<Vec<(Path, Given)>, Changed> {
        let (mut paths, mut failures, mut given, mut seen) =
            (Vec::new(), Vec::new(), Vec::new(), HashSet::new());
        for (name, value) in assignments {
            let resolved =
                self.resolve(std::slice::from_ref(&name), paths.len() < 100).await.swap_remove(0);
            let path = resolved.and_then(|all| match <[_; 1]>::try_from(all) {
                Ok([path]) if seen.insert(path.clone()) => Ok(path),
                Ok(_) => Err(failure!(BadInvalidArgument, "it is given twice; keep one")),
                Err(_) => Err(failure!(
                    BadInvalidArgument,
                    "it has several values; set each by its own name"
                )),
            });
            paths.push(path.clone().unwrap_or_else(|_| Path::from(&*crate::text::brief(&name))));
            let own = path.and_then(|path| Ok((path, Given::Shown(value?))));
            failures.push(own.map(|own| given.push(own)).err());
        }
        refused(paths, failures).map_or(Ok(given), Err)
    }

    /// For the audit trail, which gets no password.
    pub(super) fn records(&self, results: &[Written]) -> Vec<Stored> {
        let is_plain = |path| {
            self.evaluate(|scope| self.template.item_of(scope, path))
                .is_ok_and(|item| item.edd_type != EddType::Password)
        };
        let stored = |own: &Written| Stored {
            name: own.path.to_string(),
            value: None,
            status: own.status.status,
        };
        let value = |own: &'_ Written, is_plain: bool| {
            own.value.clone().filter(|_| is_plain).map(Into::into)
        };
        results
            .iter()
            .map(|own| Stored { value: value(own, is_plain(&own.path)), ..stored(own) })
            .collect()
    }

    /// The caller has the turn. A refusal means that nothing was sent or stored.
    pub(super) async fn change(&mut self, given: &[(Path, Given)]) -> (Changed, Option<Refusal>) {
        let results = self.set(given).await;
        let attempts = std::mem::take(&mut self.attempts);
        let mut deliveries =
            results.iter().map(|own| own.delivery).chain(attempts.iter().map(|own| own.delivery));
        let refusal =
            self.refusal.clone().filter(|_| deliveries.all(|own| own == Delivery::NotSent));
        self.forget();
        let written = Vec::from_iter(
            results.iter().filter(|own| own.delivery != Delivery::NotSent).map(|own| &own.path),
        );
        let values = self.read_again(&written).await;
        (Changed { results, values, attempts }, refusal)
    }

    /// These and their dependents, as far as they can be shown.
    pub(super) async fn read_again(&mut self, written: &[&Path]) -> Vec<Shown> {
        if written.is_empty() {
            return Vec::new();
        }
        let relations = self.relations().await.unwrap_or_default();
        let mut dependents =
            BTreeSet::from_iter(written.iter().flat_map(|path| relations.dependents(path)));
        written.iter().for_each(|path| _ = dependents.remove(path));
        let paths = Vec::from_iter(written.iter().copied().chain(dependents).cloned());
        let open = self
            .obstacles(&paths)
            .await
            .into_iter()
            .zip(paths)
            .filter(|(obstacle, _)| obstacle.is_none());
        let paths = Vec::from_iter(open.map(|(_, path)| path));
        self.get(&paths).await
    }
}

impl Visit {
    pub async fn set(
        self,
        view: View,
        assignments: Vec<(String, Result<Kind, Failure>)>,
    ) -> Result<Changed, Refusal> {
        let most = self.gate().limits().batch_commands;
        if assignments.is_empty() {
            refuse!(
                MalformedRequest,
                BadNothingToDo,
                "there is nothing to set; give a name and a value"
            );
        } else if assignments.len() > most {
            refuse!(
                PastLimit,
                BadTooManyOperations,
                "the values pass the limit batch_commands of {most}; set fewer at a time"
            );
        }
        let is_offline = match &view {
            View::Edit(id) => return self.edit(id, assignments).await,
            view => matches!(view, View::Offline),
        };
        let permit = self.permit()?;
        self.detached(move |visit, gone| async move {
            let mut work = visit.work(is_offline);
            work.gone = Some(gone);
            let _turn = work.take_turn().await.map_err(|failure| failure.on(Reason::Overloaded))?;
            let (changed, refusal) = match work.given(assignments).await {
                Ok(given) => work.change(&given).await,
                Err(refused) => (refused, work.refusal.clone()),
            };
            visit
                .conclude(
                    permit,
                    "set",
                    json!({ "offline": is_offline }),
                    &work.records(&changed.results),
                )
                .await;
            refusal.map_or(Ok(changed), Err)
        })
        .await
    }
}
