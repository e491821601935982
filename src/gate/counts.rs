//! Counts what became of a call's commands.

use tokio::time::Instant;

use crate::failure::{Delivery, Failure};
use crate::metrics::{Fate, Metrics, Work};
use crate::profile::Service;
use crate::transfer::{Batch, Command, Outcome};

/// With no `outcomes`, the whole call was refused.
pub(super) fn count(
    metrics: &Metrics,
    batch: &Batch,
    outcomes: Option<&[Outcome]>,
    started: Instant,
) {
    for (at, command) in batch.commands.iter().enumerate() {
        metrics
            .count(work(command), outcomes.and_then(|all| all.get(at)).map_or(Fate::Refused, fate));
    }
    let single = batch.commands.first().filter(|_| batch.commands.len() == 1);
    metrics.time(single.map(work), started.elapsed());
}

fn work(command: &Result<Command, Failure>) -> Work {
    match command.as_ref().map(Command::service) {
        Ok(Service::Read) => Work::Read,
        Ok(Service::Write) => Work::Write,
        Ok(Service::MethodCall) => Work::Call,
        Err(_) => Work::Malformed,
    }
}

fn fate(outcome: &Outcome) -> Fate {
    match outcome.delivery {
        Delivery::NotSent => Fate::NotSent,
        Delivery::Unknown => Fate::Unknown,
        Delivery::Answered if outcome.status.is_good() => Fate::Good,
        Delivery::Answered if outcome.status.is_uncertain() => Fate::Uncertain,
        Delivery::Answered => Fate::Bad,
    }
}
