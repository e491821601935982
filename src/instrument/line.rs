//! The way from an instrument to its device.

use std::collections::HashMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use fdi_opcua_eddl::Path;
use futures::future::BoxFuture;
use opcua::types::StatusCode;
use tokio::time::Instant;

use crate::edd::{Exchange, Part};
use crate::failure::{Delivery, Failure, Refusal};
use crate::gate::{Call, Device, Gate, Held, Via};
use crate::transfer::{Batch, Command, Data, Order};
use crate::ua::client::Cutoff;
use crate::value::Kind;
use crate::value::edd::{self, Item};

/// A transaction with the bytes of its REQUEST.
pub(crate) struct Message {
    pub exchange: Arc<Exchange>,
    pub data: Vec<u8>,
}

pub(crate) struct Reply {
    /// Its message is empty unless it is Bad.
    pub status: Failure,
    pub delivery: Delivery,
    pub data: Vec<u8>,
    pub source_time: Option<DateTime<Utc>>,
}

pub(crate) trait Line: Send + Sync {
    /// Any number of Reads, or one Write or call. A refusal means that none was sent.
    fn send(
        &self,
        messages: Vec<Message>,
        cutoff: Cutoff,
    ) -> BoxFuture<'_, Result<Vec<Reply>, Refusal>>;
}

/// Gives the device that an instrument is bound to, and identifies it if that has not been done.
pub(super) trait Binding: Send + Sync {
    fn device(&self, deadline: Instant) -> BoxFuture<'_, Result<Held, Refusal>>;
}

impl Binding for Held {
    fn device(&self, _: Instant) -> BoxFuture<'_, Result<Held, Refusal>> {
        Box::pin(std::future::ready(Ok(self.clone())))
    }
}

/// Through the gate, in a caller's name.
pub(super) struct GateLine {
    pub gate: Arc<Gate>,
    pub call: Call,
    pub binding: Arc<dyn Binding>,
}

fn items(parts: &[Part]) -> Vec<Item> {
    parts.iter().map(|part| part.item).collect()
}

fn command(Message { exchange, data }: &Message) -> Result<Command, Failure> {
    let request = items(&exchange.request);
    let data = match request.is_empty() {
        true => Data::None,
        false => edd::unpack(&request, data).map(|values| Data::Items(request, values))?,
    };
    Command::new(exchange.header.parsed.clone(), data, items(&exchange.reply))
}

impl Line for GateLine {
    fn send(
        &self,
        messages: Vec<Message>,
        cutoff: Cutoff,
    ) -> BoxFuture<'_, Result<Vec<Reply>, Refusal>> {
        Box::pin(async move {
            let held = self.binding.device(cutoff.deadline).await?;
            let mut replies = Vec::with_capacity(messages.len());
            for part in messages.chunks(self.gate.limits().batch_commands) {
                let batch =
                    Batch { commands: part.iter().map(command).collect(), order: Order::AsGiven };
                let device = Ok(Device { via: Via::Held(held.clone()), start: None });
                let sending = self.gate.transfer(self.call.clone(), device, batch, cutoff.clone());
                replies.extend(sending.await?.into_iter().map(|outcome| Reply {
                    status: Failure::new(outcome.status, outcome.message),
                    delivery: outcome.delivery,
                    data: outcome.response_data,
                    source_time: outcome.source_time,
                }));
            }
            Ok(replies)
        })
    }
}

pub(super) fn good() -> Failure {
    Failure::new(StatusCode::Good, "")
}

/// The values of a REPLY, by their paths.
pub(super) fn unpack(exchange: &Exchange, reply: &Reply) -> Result<HashMap<Path, Kind>, Failure> {
    if reply.status.status.is_bad() {
        return Err(reply.status.clone());
    }
    let values = edd::unpack(&items(&exchange.reply), &reply.data)?;
    let named = exchange
        .reply
        .iter()
        .zip(values)
        .filter_map(|(part, value)| Some((part.content.as_ref().ok()?.clone(), value.kind)));
    Ok(named.collect())
}
