//! The fault test's batches through the OPC UA port, with their results in the terms of gRPC.

use std::time::Duration;

use fdi_opcua::api::{self, Delivery, value::Kind};

use crate::support::UaClient;
use crate::support::ua_requests::{Outputs, outputs, transfer};

pub const RELATION: &str = "r";

/// After `cancel_after` it sends Cancel. The answer must then still say what became of each command.
pub async fn run_over_opcua(
    host: &UaClient,
    commands: &[api::Command],
    cancel_after: Duration,
) -> Vec<api::CommandResult> {
    let answer = outputs(
        host.call_all(commands.iter().map(|command| transfer(RELATION, command)).collect()),
    );
    let (handle, mut answer) = (host.last_handle(), Box::pin(answer));
    let results = match tokio::time::timeout(cancel_after, &mut answer).await {
        Ok(results) => results,
        Err(_) => tokio::join!(answer, host.cancel(handle)).0,
    };
    let result = |outputs: Outputs| {
        let delivery = match outputs.error {
            0 => Delivery::Answered,
            -7 => Delivery::Unknown,
            _ => Delivery::NotSent,
        };
        assert!(outputs.error == 0 || outputs.code() != 0, "{outputs:?}");
        let number =
            outputs.data().try_into().ok().map(|bytes| Kind::IntValue(i64::from_be_bytes(bytes)));
        let name = if outputs.code() == 0 { "Good" } else { "Bad" }.to_owned();
        api::CommandResult {
            response_code: outputs.code(),
            status: Some(api::Status { name, message: outputs.explanation, ..Default::default() }),
            delivery: delivery.into(),
            value: Some(api::Value { kind: number, ..Default::default() }),
            ..Default::default()
        }
    };
    results.unwrap().into_iter().map(result).collect()
}
