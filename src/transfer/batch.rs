//! Runs the commands of one call in their order, and decides what may be tried again.

use opcua::types::StatusCode;

use super::target::Scope;
use super::{Command, Outcome, Target};
use crate::failure::{Delivery, Failure, Refusal, failure, without_flags};
use crate::profile::Service;
use crate::session::Recency;
use crate::ua::client::Cutoff;
use crate::value::MAX_MESSAGE_BYTES;

/// How often a Read, or a command that was not sent, is tried within one call.
const MAX_ATTEMPTS: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    AsGiven,
    /// In order, and with no Write or call after a Bad result.
    StopOnError,
    Unordered,
}

/// The commands of one call; a malformed one is there with its failure.
pub(crate) struct Batch {
    pub commands: Vec<Result<Command, Failure>>,
    pub order: Order,
}

/// Commands of one service that may share requests, each with its place in the batch.
type Group<'a> = Vec<(usize, &'a Command)>;

impl Batch {
    pub fn well_formed(&self) -> impl Iterator<Item = &Command> {
        self.commands.iter().flatten()
    }

    /// The outcomes before anything is sent: final for the malformed commands.
    pub fn unsent(&self) -> Vec<Outcome> {
        let unsent = |command: &Result<Command, Failure>| match command {
            Ok(_) => Outcome::not_sent(Failure::new(StatusCode::Good, String::new())),
            Err(failure) => Outcome::not_sent(failure.clone()),
        };
        self.commands.iter().map(unsent).collect()
    }

    fn groups(&self) -> Vec<Group<'_>> {
        let mut commands: Group = (self.commands.iter().enumerate())
            .filter_map(|(at, c)| Some((at, c.as_ref().ok()?)))
            .collect();
        let is_unordered = self.order == Order::Unordered;
        if is_unordered {
            commands.sort_by_key(|(_, command)| command.service() as u8);
        }
        let shares =
            |service| service == Service::Read || (service == Service::Write && is_unordered);
        commands
            .chunk_by(|(_, a), (_, b)| a.service() == b.service() && shares(a.service()))
            .map(Vec::from)
            .collect()
    }

    /// A refusal means that no command was sent.
    pub async fn run(&self, target: &Target, cutoff: &Cutoff) -> Result<Vec<Outcome>, Refusal> {
        let mut run = Run {
            target,
            scope: target.scope(cutoff).await?,
            outcomes: self.unsent(),
            budget: MAX_MESSAGE_BYTES,
            has_sent: false,
        };
        if self.well_formed().any(|command| !command.is_read())
            && let Err(refusal) = Box::pin(run.scope.verify_for_change()).await
            && !run.scope.connection.link.is_retired()
        {
            return Err(refusal);
        }
        let groups = self.groups();
        if groups.len() > 1 {
            let _ = Box::pin(run.scope.unless_gone(run.warm_caches(self))).await;
        }
        // After this place no Write or call is sent, and why.
        let first_malformed = self.commands.iter().position(Result::is_err);
        let mut halt =
            first_malformed.filter(|_| self.order == Order::StopOnError).map(after_error);
        for group in groups {
            if let Some((place, why)) = &halt
                && group[0].0 > *place
                && !group[0].1.is_read()
            {
                group.iter().for_each(|(at, _)| run.outcomes[*at] = Outcome::not_sent(why.clone()));
                continue;
            }
            run.group(group.clone()).await?;
            let found = group
                .iter()
                .find_map(|(at, command)| self.halt_after(*at, command, &run.outcomes[*at]));
            halt = halt.into_iter().chain(found).min_by_key(|(place, _)| *place);
        }
        Ok(run.outcomes)
    }

    fn halt_after(
        &self,
        at: usize,
        command: &Command,
        outcome: &Outcome,
    ) -> Option<(usize, Failure)> {
        match self.order {
            Order::StopOnError if outcome.status.is_bad() => Some(after_error(at)),
            // It may still be on its way, and a later command must not overtake it.
            Order::AsGiven if !command.is_read() && outcome.delivery == Delivery::Unknown => {
                let number = at + 1;
                let why = failure!(
                    BadOperationAbandoned,
                    "command {number} may still take effect, so the order could not be kept; check the device, and send this again"
                );
                Some((at, why))
            }
            _ => None,
        }
    }
}

fn after_error(at: usize) -> (usize, Failure) {
    let number = at + 1;
    (
        at,
        failure!(
            BadOperationAbandoned,
            "command {number} failed and stop_on_error is set; mend it, and send this again"
        ),
    )
}

struct Run<'a> {
    target: &'a Target,
    scope: Scope<'a>,
    outcomes: Vec<Outcome>,
    budget: usize,
    has_sent: bool,
}

impl Run<'_> {
    /// Looks up in bulk what the groups would look up one by one.
    async fn warm_caches(&self, batch: &Batch) {
        let commands: Vec<&Command> = batch.well_formed().collect();
        let located = self.scope.locate(commands.iter().map(|command| &command.header)).await;
        self.scope.declared_slots(&commands, &located, |_| Recency::FOR_CHANGE).await;
    }

    async fn group(&mut self, mut group: Group<'_>) -> Result<(), Refusal> {
        for attempt in 1..=MAX_ATTEMPTS {
            if self.scope.connection.link.is_retired() {
                match Box::pin(self.target.scope(self.scope.cutoff)).await {
                    Ok(scope) => self.scope = scope,
                    Err(refusal) if !self.has_sent => return Err(refusal),
                    Err(refusal) => {
                        for (at, _) in group {
                            self.outcomes[at] = Outcome::failed(
                                refusal.failure.clone(),
                                self.outcomes[at].delivery,
                            );
                        }
                        return Ok(());
                    }
                }
            }
            self.scope.may_share = attempt == 1;
            let model_version = self.scope.connection.caches.model_version();
            self.attempt(&group).await;

            let is_stale =
                |outcome: &Outcome| without_flags(outcome.status) == StatusCode::BadNodeIdUnknown;
            if attempt == 1 && group.iter().any(|(at, _)| is_stale(&self.outcomes[*at])) {
                Box::pin(self.refresh(&group, is_stale)).await;
            }
            let connection = &self.scope.connection;
            let (is_lost, is_refreshed) =
                (connection.link.is_retired(), connection.caches.model_version() != model_version);
            group.retain(|(at, command)| {
                let outcome = &self.outcomes[*at];
                let is_repeatable = command.is_read() || outcome.delivery == Delivery::NotSent;
                is_repeatable
                    && outcome.status.is_bad()
                    && (is_lost
                        || (is_refreshed
                            && attempt == 1
                            && is_stale(outcome)
                            && command.is_looked_up()))
            });
            if group.is_empty() || self.scope.cutoff.is_over(tokio::time::Instant::now()) {
                break;
            }
        }
        Ok(())
    }

    /// An unknown node may mean that the device has renumbered its nodes or added a namespace.
    async fn refresh(&self, group: &Group<'_>, is_stale: impl Fn(&Outcome) -> bool) {
        if group.iter().any(|(at, command)| is_stale(&self.outcomes[*at]) && command.is_looked_up())
        {
            self.scope.connection.caches.forget();
        }
        let (scope, now) = (&self.scope, Recency::Since(tokio::time::Instant::now()));
        let _ = scope.unless_gone(scope.connection.confirm_namespaces(now, scope.deadline())).await;
    }

    async fn attempt(&mut self, group: &Group<'_>) {
        let commands: Vec<&Command> = group.iter().map(|(_, command)| *command).collect();
        let outcomes = match commands[0].service() {
            Service::Read => {
                // Passed by value it would take its room twice, in a future that is moved often.
                let read = std::pin::pin!(self.scope.read(&commands, &mut self.budget));
                self.scope.unless_gone(read).await.unwrap_or_else(|gone| {
                    vec![Outcome::failed(gone, Delivery::Unknown); group.len()]
                })
            }
            Service::Write => Box::pin(self.scope.write(&commands)).await,
            Service::MethodCall => {
                vec![Box::pin(self.scope.call(commands[0], &mut self.budget)).await]
            }
        };
        for ((at, _), mut outcome) in group.iter().zip(outcomes) {
            self.has_sent |= outcome.delivery != Delivery::NotSent;
            // A repeat that was not sent does not undo the first attempt.
            if outcome.delivery == Delivery::NotSent {
                outcome.delivery = self.outcomes[*at].delivery;
            }
            self.outcomes[*at] = outcome;
        }
    }
}
