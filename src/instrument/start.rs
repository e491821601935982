//! Starts a method for a user, and records how it ended.

use fdi_opcua_eddl::{self as eddl, Ending, Machine, Path, Rights};
use serde_json::json;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::dialogue::{Dialogue, plain_kind, plain_value};
use super::line::good;
use super::registry::MAX_METHODS;
use super::run::Run;
use super::visit::Visit;
use super::work::Work;
use crate::failure::{Failure, Reason, Refusal, failure, refuse};
use crate::text::{brief, listed};
use crate::value::Kind;

pub(crate) struct MethodEnd {
    pub status: Failure,
    pub result: Option<Kind>,
    pub arguments: Vec<Kind>,
}

impl Work {
    async fn machine(&mut self, name: &str, arguments: &[String]) -> Result<Machine, Refusal> {
        let template = self.template.clone();
        let Some(method) = template.edd.item(name).filter(|item| item.kind == "METHOD") else {
            let remedy = template.edd.suggestion(
                crate::text::truncated(name, 200),
                &["METHOD"],
                "see instrument show for its methods",
            );
            refuse!(
                UnknownItem,
                BadMethodInvalid,
                "the EDD has no METHOD {}; {remedy}",
                brief(name)
            );
        };
        let parameters = Vec::from_iter(method.parameters());
        if parameters.len() != arguments.len() {
            let names = if parameters.is_empty() {
                "no argument".to_owned()
            } else {
                listed(parameters.iter().map(|(name, _)| name))
            };
            refuse!(
                MalformedRequest,
                BadArgumentsMissing,
                "{name} takes {names}, and got {}",
                arguments.len()
            );
        }
        let value = |((name, is_text), text): (&(&str, bool), &String)| match is_text {
            true => Ok(eddl::Value::Text(text.clone())),
            false => plain_value(text, Some(&eddl::Value::Number(eddl::Number::Whole(0))))
                .or_else(|_| plain_value(text, None))
                .map_err(|it| it.at(name).on(Reason::MalformedRequest)),
        };
        let values = parameters.iter().zip(arguments).map(value).collect::<Result<_, _>>()?;
        let path = Path::from(name);
        let is_valid = self.one(|scope| scope.is_valid(scope.item_at(&path)?)).await;
        if !is_valid.map_err(|failure| self.refusal_for(failure.at(name)))? {
            refuse!(
                NotPossible,
                BadInvalidState,
                "the VALIDITY of {name} is false now; change what that depends on first"
            );
        }
        let rights = Rights { may_write: true, may_prompt: true, is_offline: self.line.is_none() };
        let machine = Machine::new(template.edd.clone(), name, values, rights, &self.language);
        machine.map_err(|problem| template.fault(&problem).on(Reason::NotPossible))
    }
}

impl Visit {
    fn room(&self, is_offline: bool) -> Result<[Option<OwnedSemaphorePermit>; 2], Refusal> {
        let Ok(among_all) = self.all.methods.clone().try_acquire_owned() else {
            refuse!(
                Overloaded,
                BadTooManyOperations,
                "{MAX_METHODS} methods are running; wait for one to end"
            );
        };
        match (!is_offline).then(|| self.instrument.method.clone().try_acquire_owned()).transpose()
        {
            Ok(own) => Ok([Some(among_all), own]),
            Err(_) => refuse!(
                NotPossible,
                BadInvalidState,
                "another method is running on {}; wait for it to end",
                self.instrument.tag
            ),
        }
    }

    /// It is aborted when `abort` is cancelled, when the future is dropped, and when the service stops.
    pub async fn run_method(
        self,
        (name, arguments): (String, Vec<String>),
        is_offline: bool,
        mut user: Dialogue,
        abort: CancellationToken,
    ) -> Result<MethodEnd, Refusal> {
        // The room comes first, so that no lock is taken after the permit.
        let room = self.room(is_offline);
        let (permit, room, mut work) = (self.permit()?, room?, self.work(is_offline));
        let machine = work.machine(&name, &arguments).await?;
        self.detached(move |visit, gone| async move {
            (work.deadline, work.gone) = (None, Some(gone.clone()));
            let stopping = async {
                visit.gate().draining.run_until_cancelled(abort.cancelled()).await;
                gone.cancel();
                std::future::pending().await
            };
            let mut run = Run { user: Some(&mut user), may_store: true, ..Run::default() };
            if !is_offline {
                work.note_units(&mut run).await;
            }
            let outcome = tokio::select! {
                outcome = work.drive(machine, run) => outcome,
                never = stopping => never,
            };
            drop(room);
            let (status, result) = match outcome.ending {
                Ending::Returned(result) => (good(), result),
                Ending::Aborted(problem) => {
                    (failure!(BadOperationAbandoned, "{}", work.template.placed(&problem)), None)
                }
            };
            let details =
                json!({ "method": name, "offline": is_offline, "aborted": status.status.is_bad() });
            visit.conclude(permit, "method", details, &[]).await;
            let arguments = outcome
                .parameters
                .iter()
                .map(|own| own.as_ref().map(plain_kind).unwrap_or_default());
            Ok(MethodEnd {
                status,
                result: result.as_ref().map(plain_kind),
                arguments: arguments.collect(),
            })
        })
        .await
    }
}
