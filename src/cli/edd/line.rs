//! Lets `edd run` read and act as an instrument does, through Transfer.

use futures::future::BoxFuture;
use opcua::types::StatusCode;

use crate::api;
use crate::cli::client::Client;
use crate::cli::device::Device;
use crate::edd::Part;
use crate::failure::{Delivery, Failure, Reason, Refusal};
use crate::instrument::{Line, Message, Reply};
use crate::profile::Service;
use crate::ua::client::Cutoff;

pub(super) struct TransferLine {
    pub client: Client,
    pub device: Device,
}

fn command(Message { exchange, data }: Message) -> api::Command {
    let info = |part: &Part| api::EddDataTypeInfo {
        r#type: part.item.edd_type as i32,
        size: part.item.size as u32,
    };
    api::Command {
        header: exchange.header.text.clone(),
        request_data: data,
        request_data_types: exchange.request.iter().map(info).collect(),
        response_data_types: exchange.reply.iter().map(info).collect(),
        year_base: exchange
            .request
            .iter()
            .chain(&exchange.reply)
            .next()
            .map_or(0, |own| own.item.year_base as u32),
        ..Default::default()
    }
}

fn reply(result: api::CommandResult) -> Reply {
    let delivery = match result.delivery() {
        api::Delivery::Answered => Delivery::Answered,
        api::Delivery::NotSent => Delivery::NotSent,
        _ => Delivery::Unknown,
    };
    let unknown = || Failure::new(StatusCode::BadUnknownResponse, "the answer has no status");
    let status =
        result.status.map_or_else(unknown, |own| Failure::new(own.code.into(), own.message));
    Reply { status, delivery, data: result.response_data, source_time: None }
}

impl Line for TransferLine {
    fn send(
        &self,
        messages: Vec<Message>,
        _: Cutoff,
    ) -> BoxFuture<'_, Result<Vec<Reply>, Refusal>> {
        Box::pin(async move {
            let is_read = messages.iter().all(|own| own.exchange.service() == Service::Read);
            let mut commands = Vec::from_iter(messages.into_iter().map(command));
            let failure = |exit| Failure::new(StatusCode::BadCommunicationError, format!("{exit}"));
            if is_read {
                let results = self.client.read_all(&self.device, &commands).await;
                return Ok(results
                    .map_err(|exit| failure(exit).on(Reason::NotPossible))?
                    .into_iter()
                    .map(reply)
                    .collect());
            }
            // Whether a call that failed as a whole was sent is not known here.
            Ok(vec![match self
                .client
                .transfer(&self.device, commands.pop().unwrap_or_default())
                .await
            {
                Ok(answer) => reply(answer.result.unwrap_or_default()),
                Err(exit) => Reply {
                    status: failure(exit),
                    delivery: Delivery::Unknown,
                    data: Vec::new(),
                    source_time: None,
                },
            }])
        })
    }
}
