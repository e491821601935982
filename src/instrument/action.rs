//! The methods that an EDD runs around a read, a write or an edit of a variable.

use std::collections::BTreeMap;

use fdi_opcua_eddl::{self as eddl, Ending, Known, Machine, Name, Path, Rights, Scope};
use futures::future::BoxFuture;
use tokio::time::Instant;

use super::run::Run;
use super::work::Work;
use crate::edd::convert::{from_eddl, to_eddl};
use crate::failure::{Failure, fail, failure};
use crate::text::brief;
use crate::value::Kind;

/// An action may send a command whose variables have actions of their own.
const MAX_NESTING: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    PreRead,
    PostRead,
    Refresh,
    PreWrite,
    PostWrite,
    PreEdit,
    PostEdit,
}

impl Stage {
    fn keyword(self) -> &'static str {
        match self {
            Self::PreRead => "PRE_READ_ACTIONS",
            Self::PostRead => "POST_READ_ACTIONS",
            Self::Refresh => "REFRESH_ACTIONS",
            Self::PreWrite => "PRE_WRITE_ACTIONS",
            Self::PostWrite => "POST_WRITE_ACTIONS",
            Self::PreEdit => "PRE_EDIT_ACTIONS",
            Self::PostEdit => "POST_EDIT_ACTIONS",
        }
    }
}

/// What actions leave.
#[derive(Default)]
pub(super) struct Acted {
    /// The value in transit.
    pub value: Option<Kind>,
    /// What they assigned to other variables, and did not send.
    pub others: BTreeMap<Path, eddl::Value>,
}

pub(super) fn actions(scope: &Scope, path: &Path, stage: Stage) -> Known<Vec<Name>> {
    let variable = scope.item_at(path)?;
    if variable.attribute_span(stage.keyword()).is_none() {
        return Ok(Vec::new());
    }
    let rows = scope.rows(variable, stage.keyword())?;
    Ok(rows.into_iter().filter_map(|row| Some(row.path?.item)).collect())
}

impl Work {
    /// Runs the actions that hold now, and gives the value as they leave it.
    pub async fn pass(&mut self, path: &Path, stage: Stage, value: Kind) -> Result<Kind, Failure> {
        let methods = self.one(|scope| actions(scope, path, stage)).await?;
        Ok(self.act(path, stage, &methods, Some(value)).await?.unwrap_or_default())
    }

    pub async fn prepare_read(&mut self, path: &Path) -> Result<(), Failure> {
        let methods = self.one(|scope| actions(scope, path, Stage::PreRead)).await?;
        self.act(path, Stage::PreRead, &methods, None)
            .await
            .map(drop)
            .map_err(|failure| failure.at(brief(path)))
    }

    pub(super) async fn act(
        &mut self,
        path: &Path,
        stage: Stage,
        methods: &[Name],
        value: Option<Kind>,
    ) -> Result<Option<Kind>, Failure> {
        match methods {
            [] => Ok(value),
            _ => Ok(self.act_fully(path, stage, methods, value).await?.value),
        }
    }

    pub(super) fn act_fully<'a>(
        &'a mut self,
        path: &'a Path,
        stage: Stage,
        methods: &'a [Name],
        value: Option<Kind>,
    ) -> BoxFuture<'a, Result<Acted, Failure>> {
        Box::pin(async move {
            if self.acting.len() == MAX_NESTING || self.acting.contains(path) {
                fail!(
                    BadConfigurationError,
                    "its actions lead back to themselves, or nest too deep; break the cycle in the EDD"
                );
            }
            // No user can end an action, so each has a deadline.
            let outer = self.deadline;
            self.deadline = outer.or(Some(Instant::now() + self.timeout));
            self.acting.push(path.clone());
            let mut acted = Ok(Acted { value, ..Acted::default() });
            for method in methods {
                let Ok(so_far) = acted else { break };
                let place = format!("{} {}", stage.keyword(), brief(method));
                acted =
                    self.run_action(path, stage, method, so_far).await.map_err(|it| it.at(place));
            }
            self.acting.pop();
            self.deadline = outer;
            acted
        })
    }

    async fn run_action(
        &mut self,
        path: &Path,
        stage: Stage,
        method: &str,
        mut acted: Acted,
    ) -> Result<Acted, Failure> {
        let (template, is_write) =
            (self.template.clone(), matches!(stage, Stage::PreWrite | Stage::PostWrite));
        let rights =
            Rights { may_write: is_write, may_prompt: false, is_offline: self.line.is_none() };
        let machine =
            Machine::new(template.edd.clone(), method, Vec::new(), rights, &self.language);
        let mut machine = machine.map_err(|problem| template.fault(&problem))?;
        let before = acted.value.as_ref().map(to_eddl);
        before.iter().for_each(|value| machine.set_action_value(value.clone()));
        let run = Run {
            in_transit: before.clone().map(|value| (path.clone(), value)),
            may_store: is_write,
            ..Run::default()
        };
        let mut outcome = self.drive(machine, run).await;
        if let Ending::Aborted(problem) = &outcome.ending {
            return Err(failure!(BadOperationAbandoned, "{}", template.placed(problem)));
        }
        // An action may change the value by fsetval and its kin, or by assigning the variable.
        let is_new = |value: &eddl::Value| {
            before.as_ref().is_some_and(|old| format!("{old:?}") != format!("{value:?}"))
        };
        let after = match (
            outcome.action_value.filter(is_new),
            outcome.changes.remove(path).filter(is_new),
        ) {
            (Some(set), Some(assigned)) if set != assigned => {
                fail!(
                    BadConfigurationError,
                    "it gives the variable two values; assign it or use setval, not both"
                )
            }
            (set, assigned) => set.or(assigned),
        };
        if let Some(after) = after {
            let item = self.one(|scope| template.item_of(scope, path)).await?;
            acted.value = Some(from_eddl(item, &after)?);
        }
        acted.others.extend(outcome.changes);
        Ok(acted)
    }
}
