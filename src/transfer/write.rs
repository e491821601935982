//! The Write service.

use std::sync::atomic::Ordering;

use opcua::types::{BinaryEncodable, NodeId, StatusCode, WriteValue};
use tokio::time::Instant;

use super::locate::Located;
use super::target::Scope;
use super::write_value::{Prepared, needs_declaration};
use super::{Command, Outcome};
use crate::failure::{Delivery, Failure, without_flags};
use crate::session::Recency;
use crate::ua::client::LinkError;
use crate::value::{Slot, codec_context};

impl Scope<'_> {
    /// Sends each Write once, in as few requests as the device allows.
    pub async fn write(&self, commands: &[&Command]) -> Vec<Outcome> {
        let started = Instant::now();
        let prepared = match self.prepare(|| self.prepare_writes(commands, started)).await {
            Ok(prepared) => prepared,
            Err(failure) => return vec![Outcome::not_sent(failure); commands.len()],
        };
        let mut values = Vec::new();
        let mut set_aside = |Prepared { value, sent }| {
            values.push(value);
            sent
        };
        let unsent: Vec<_> = prepared
            .into_iter()
            .map(|(write, located)| (write.map(&mut set_aside), located))
            .collect();
        let mut answers = self.send_writes(&values).await.into_iter();
        let outcomes = unsent.into_iter().map(|(prepared, located)| {
            let mut outcome = match prepared {
                Ok(sent) => {
                    let answer = answers.next().unwrap_or(Ok(StatusCode::BadUnknownResponse));
                    Outcome { sent, ..Outcome::of_mutation(answer) }
                }
                Err(failure) => Outcome::not_sent(failure),
            };
            outcome.node = located.as_ref().and_then(|located| located.only_node().ok()).cloned();
            outcome.warnings = located.map(|located| located.warnings()).unwrap_or_default();
            outcome.node.iter().for_each(|node| self.learn_from_write(node, &outcome));
            outcome
        });
        outcomes.collect()
    }

    fn learn_from_write(&self, node: &NodeId, outcome: &Outcome) {
        let caches = &self.connection.caches;
        match (outcome.delivery, without_flags(outcome.status)) {
            (Delivery::Answered, StatusCode::BadTypeMismatch) => caches.forget(),
            // We refused it by the node's type, and the next Write should ask for that again.
            (Delivery::NotSent, StatusCode::BadTypeMismatch | StatusCode::BadOutOfRange) => {
                caches.model().slots.remove(node)
            }
            _ => caches.notice(node, outcome.status),
        }
    }

    async fn send_writes(&self, mut values: &[WriteValue]) -> Vec<Result<StatusCode, LinkError>> {
        let (link, limit) = (&self.connection.link, &self.connection.limits.write);
        let mut answers = Vec::with_capacity(values.len());
        let context = codec_context(0);
        while !values.is_empty() {
            let mut bytes = 4;
            let fitting = values.iter().take(limit.load(Ordering::Relaxed)).take_while(|value| {
                bytes += value.byte_len(&context);
                bytes <= link.max_request_bytes()
            });
            let (part, rest) = values.split_at(fitting.count().max(1));
            match link.write(part, self.cutoff).await {
                Ok(statuses) => answers.extend(statuses.into_iter().map(Ok)),
                Err(error) => {
                    let is_too_many = matches!(
                        error.failure.status,
                        StatusCode::BadTooManyOperations | StatusCode::BadRequestTooLarge
                    );
                    if is_too_many
                        && !error.was_crowded
                        && error.delivery == Delivery::Answered
                        && part.len() > 1
                    {
                        limit.fetch_min(part.len() / 2, Ordering::Relaxed);
                    }
                    answers.extend(std::iter::repeat_n(Err(error), part.len()));
                }
            }
            values = rest;
        }
        answers
    }

    /// The declared types of those commands' nodes that need them, in one request.
    pub async fn declared_slots(
        &self,
        commands: &[&Command],
        located: &[Result<Located, Failure>],
        recency: impl Fn(&Command) -> Recency,
    ) -> Vec<Option<Result<Slot, Failure>>> {
        let nodes: Vec<Option<(&NodeId, Recency)>> = (commands.iter().zip(located))
            .map(|(command, located)| {
                let located = located.as_ref().ok().filter(|_| needs_declaration(command))?;
                Some((located.only_node().ok()?, recency(command)))
            })
            .collect();
        let wanted: Vec<_> = nodes.iter().flatten().copied().collect();
        let mut slots = self.connection.slots(&wanted, self.deadline()).await.into_iter();
        nodes.iter().map(|node| node.and_then(|_| slots.next())).collect()
    }

    async fn prepare_writes(
        &self,
        commands: &[&Command],
        started: Instant,
    ) -> Vec<(Result<Prepared, Failure>, Option<Located>)> {
        let recency = |command: &Command| command.data.recency(started);
        let located = self.locate(commands.iter().map(|command| &command.header)).await;
        let slots = self.declared_slots(commands, &located, recency).await;
        let mut prepared = Vec::with_capacity(commands.len());
        for ((command, located), slot) in commands.iter().zip(located).zip(slots) {
            let write = match located.as_ref().map_err(Clone::clone).and_then(Located::only_node) {
                Ok(node) => self.prepare_write(command, node, slot, recency(command)).await,
                Err(failure) => Err(failure),
            };
            prepared.push((write, located.ok()));
        }
        prepared
    }
}
