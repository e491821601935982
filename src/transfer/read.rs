//! The Read service.

use opcua::types::{NodeId, NumericRange, ReadValueId, StatusCode, Variant};

use super::locate::Located;
use super::target::Scope;
use super::{Command, Outcome};
use crate::failure::{Delivery, Failure, fail};
use crate::session::{MAX_BROWSE_RESULTS, Recency};
use crate::ua::client::{LinkError, Reading};
use crate::value::{Catalog, MAX_MESSAGE_BYTES, Value, edd, from_ua, is_larger_than, slice};

/// A command's nodes, and who applies its INDEXRANGE.
pub(super) struct ReadPlan {
    pub located: Located,
    slices_here: bool,
}

impl ReadPlan {
    pub fn nodes<'a>(&'a self, command: &'a Command) -> impl Iterator<Item = ReadValueId> + 'a {
        let range = command.header.index_range.as_ref().filter(|_| !self.slices_here);
        self.located.nodes().iter().map(move |node| ReadValueId {
            node_id: node.clone(),
            attribute_id: command.header.attribute.id(),
            index_range: range.map_or(NumericRange::None, |range| range.to_numeric_range()),
            ..Default::default()
        })
    }

    pub fn has_targets(&self, command: &Command) -> bool {
        self.located.nodes().len() != 1
            || command.header.path.as_ref().is_some_and(|path| path.ends_without_name())
    }
}

impl Scope<'_> {
    pub async fn plan_reads(&self, commands: &[&Command]) -> Vec<Result<ReadPlan, Failure>> {
        let located = self.locate(commands.iter().map(|command| &command.header)).await;
        let mut plans = Vec::with_capacity(commands.len());
        let mut nodes = 0;
        for (command, located) in commands.iter().zip(located) {
            plans.push(self.plan_read(command, located, &mut nodes).await);
        }
        plans
    }

    async fn plan_read(
        &self,
        command: &Command,
        located: Result<Located, Failure>,
        nodes: &mut usize,
    ) -> Result<ReadPlan, Failure> {
        let located = located?;
        if *nodes + located.nodes().len() > MAX_BROWSE_RESULTS {
            fail!(
                BadTooManyMatches,
                "the paths together pass the limit browse_results; ask for less at a time"
            );
        }
        *nodes += located.nodes().len();
        // In doubt the whole value is read, which is right on any device.
        let slices_here = command.header.index_range.is_some()
            && Box::pin(self.connection.honours_ranges(self.deadline())).await != Ok(true);
        Ok(ReadPlan { located, slices_here })
    }

    /// `budget` is the memory that the results of the whole call may still take.
    pub async fn read(&self, commands: &[&Command], budget: &mut usize) -> Vec<Outcome> {
        let plans = self.plan_reads(commands).await;
        let planned = plans
            .iter()
            .zip(commands)
            .filter_map(|(plan, command)| Some(plan.as_ref().ok()?.nodes(command)));
        let nodes: Vec<ReadValueId> = planned.flatten().collect();
        let mut readings = match self.may_share {
            true => self.connection.read(&nodes, self.deadline()).await.into_iter(),
            false => {
                Box::pin(self.connection.read_alone(&nodes, self.deadline())).await.into_iter()
            }
        };
        let mut outcomes = Vec::with_capacity(commands.len());
        for (command, plan) in commands.iter().zip(plans) {
            outcomes.push(match plan {
                Ok(plan) => self.conclude_read(command, &plan, &mut readings, budget).await,
                Err(failure) => Outcome::not_sent(failure),
            });
        }
        outcomes
    }

    /// Takes one reading for each node of the plan.
    pub async fn conclude_read(
        &self,
        command: &Command,
        plan: &ReadPlan,
        readings: &mut impl Iterator<Item = Result<Reading, LinkError>>,
        budget: &mut usize,
    ) -> Outcome {
        let has_targets = plan.has_targets(command);
        let mut outcome = Outcome::answered(StatusCode::Good);
        for (node, reading) in plan.located.nodes().iter().zip(readings) {
            let read = match reading {
                Ok(reading) => self.converted(command, plan, node, reading, budget).await,
                Err(error) => error.into(),
            };
            match has_targets {
                true => outcome.targets.push(read.at(node.clone())),
                false => outcome = read.at(node.clone()),
            }
        }
        if let Some(unanswered) =
            outcome.targets.iter().find(|target| target.delivery != Delivery::Answered)
        {
            outcome = Outcome { node: None, ..unanswered.clone() };
        }
        if !command.reply.is_empty()
            && !outcome.status.is_bad()
            && let Err(failure) = add_reply(command, &mut outcome, budget)
        {
            outcome =
                Outcome { node: outcome.node, ..Outcome::failed(failure, Delivery::Answered) };
        }
        outcome.warnings.extend(plan.located.warnings());
        outcome
    }

    async fn converted(
        &self,
        command: &Command,
        plan: &ReadPlan,
        node: &NodeId,
        reading: Reading,
        budget: &mut usize,
    ) -> Outcome {
        let mut outcome = Outcome::answered(reading.status());
        let Reading { value, flaw, weight } = reading;
        (outcome.source_time, outcome.server_time) =
            (value.source_timestamp.map(Into::into), value.server_timestamp.map(Into::into));
        self.connection.caches.notice(node, outcome.status);
        if outcome.status.is_bad() {
            return outcome;
        }
        let converted = async {
            flaw.map_or(Ok(()), Err)?;
            let mut variant = value.value.unwrap_or_default();
            if let Some(range) = &command.header.index_range
                && (plan.slices_here || is_larger_than(&variant, range))
            {
                variant = slice(variant, range)?;
            }
            let (value, decoded_weight, warning) =
                self.decoded(&variant, Some(node), *budget).await?;
            // The bytes and the elements of a value count once, whichever weigh more.
            spend(budget, weight.max(decoded_weight))?;
            Ok((value, warning))
        };
        match converted.await {
            Ok((value, warning)) => {
                Outcome { value: Some(value), warnings: Vec::from_iter(warning), ..outcome }
            }
            Err(failure) => Outcome::failed(failure, Delivery::Answered),
        }
    }

    /// The value as callers see it, with its weight and any warning.
    pub async fn decoded(
        &self,
        variant: &Variant,
        variable: Option<&NodeId>,
        budget: usize,
    ) -> Result<(Value, usize, Option<String>), Failure> {
        let convert = |catalog: &Catalog| {
            let mut left = budget;
            from_ua(variant, catalog, &mut left).map(|value| (value, budget - left))
        };
        let recency = Recency::FOR_DECODING;
        match self.connection.with_types(variable, recency, self.deadline(), convert).await {
            Ok((value, weight)) => Ok((value, weight, None)),
            // It may never say, and the bytes are true in any case.
            Err(why)
                if why.is_from_device
                    && !why.is_transient()
                    && !self.connection.link.is_retired() =>
            {
                let (value, weight) = convert(&Catalog::closed()).map_err(|_| why.clone())?;
                Ok((
                    value,
                    weight,
                    Some(format!(
                        "a structure comes as bytes, since its definition is not known: {why}"
                    )),
                ))
            }
            Err(why) => Err(why),
        }
    }
}

pub(super) fn spend(budget: &mut usize, bytes: usize) -> Result<(), Failure> {
    match budget.checked_sub(bytes) {
        Some(left) => *budget = left,
        None => fail!(
            BadResponseTooLarge,
            "the results together pass the limit message_bytes of {MAX_MESSAGE_BYTES}; ask for \
             less at a time"
        ),
    }
    Ok(())
}

/// With several targets, their values fill the items in order.
fn add_reply(command: &Command, outcome: &mut Outcome, budget: &mut usize) -> Result<(), Failure> {
    if let Some(bad) = outcome.targets.iter().find(|target| target.status.is_bad()) {
        return Err(Failure::new(bad.status, bad.message.clone()));
    }
    spend(budget, edd::total_size(&command.reply))?;
    let of_targets: Vec<_> =
        outcome.targets.iter().filter_map(|target| target.value.clone()).collect();
    let values = outcome.value.as_ref().map_or(&of_targets[..], std::slice::from_ref);
    outcome.response_data =
        edd::pack(&command.reply, values).map_err(|failure| failure.at("REPLY"))?;
    // A host sees only the response code, so a doubtful target must show in it.
    if let Some(doubtful) = outcome.targets.iter().find(|target| target.status.is_uncertain()) {
        outcome.status = doubtful.status;
    }
    Ok(())
}
