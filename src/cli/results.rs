//! What the commands that transfer share: sending, and showing what came of it.

use tonic_types::StatusExt;

use super::client::Client;
use super::device::Device;
use super::process::{Exit, warn};
use super::table::{Cell, Tone};
use crate::api;
use crate::value::Value;

const IN_DOUBT: &str = "It may have taken effect: read the device before you repeat it";

pub(super) fn is_bad(status: Option<&api::Status>) -> bool {
    status.is_none_or(|status| status.code >> 31 == 1)
}

pub(super) fn status_cell(status: Option<&api::Status>) -> Cell {
    let tone = match status.map(|status| status.code >> 30) {
        Some(0) => Tone::Good,
        Some(1) => Tone::Doubtful,
        _ => Tone::Bad,
    };
    Cell::new(status.map_or("", |status| &status.name), tone)
}

pub(super) fn shown(value: Option<&api::Value>) -> String {
    let value = value.cloned().and_then(|value| Value::try_from(value).ok());
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A row for the node, or one for each of its targets.
pub(super) fn rows<'a>(
    node: &'a str,
    result: &'a api::CommandResult,
) -> Vec<(&'a str, &'a api::CommandResult)> {
    match result.targets.is_empty() {
        true => vec![(node, result)],
        false => result.targets.iter().map(|target| (target.node_id.as_str(), target)).collect(),
    }
}

/// Prints its warnings and errors, each after `prefix`. False if it failed.
pub(super) fn explain(prefix: &str, result: &api::CommandResult) -> bool {
    result.warnings.iter().for_each(|warning| warn(format!("warning: {prefix}{warning}")));
    let failures = Vec::from_iter(
        [result].into_iter().chain(&result.targets).filter(|each| is_bad(each.status.as_ref())),
    );
    for status in failures.iter().flat_map(|failed| &failed.status) {
        warn(format!("error: {prefix}{}", status.message));
    }
    failures.is_empty()
}

pub(super) fn verdict(is_good: bool) -> Result<(), Exit> {
    if is_good { Ok(()) } else { Err(Exit::quietly(1)) }
}

/// Says so if it is dropped while a Write or a call is under way, as on Ctrl-C.
struct InDoubt(bool);

impl Drop for InDoubt {
    fn drop(&mut self) {
        if self.0 {
            warn(format!("warning: no answer came. {IN_DOUBT}"));
        }
    }
}

impl Client {
    pub async fn transfer(
        &self,
        device: &Device,
        command: api::Command,
    ) -> Result<api::TransferResponse, Exit> {
        let header = command.header.parse::<crate::profile::Header>();
        let mut doubt =
            InDoubt(header.is_ok_and(|header| header.service != crate::profile::Service::Read));
        let request = api::TransferRequest { device: device.wire(), command: Some(command) };
        let answer = self.communication().transfer(self.unary_for(device, request)).await;
        // Only an error with ErrorInfo says that nothing was sent.
        doubt.0 &= answer.as_ref().is_err_and(|status| status.get_details_error_info().is_none());
        Ok(answer?.into_inner())
    }

    /// In as many calls as it takes, so that each has the whole timeout.
    pub async fn read_all(
        &self,
        device: &Device,
        reads: &[api::Command],
    ) -> Result<Vec<api::CommandResult>, Exit> {
        let mut results = Vec::new();
        for part in reads.chunks(self.part_size().await?) {
            let request = api::TransferBatchRequest {
                device: device.wire(),
                commands: part.to_vec(),
                ..Default::default()
            };
            results.extend(
                self.communication()
                    .transfer_batch(self.unary_for(device, request))
                    .await?
                    .into_inner()
                    .results,
            );
        }
        Ok(results)
    }

    pub async fn describe(
        &self,
        device: &Device,
        commands: &[api::Command],
    ) -> Result<Vec<api::NodeDescription>, Exit> {
        let mut nodes = Vec::new();
        for part in commands.chunks(self.part_size().await?) {
            let request = api::DescribeRequest { device: device.wire(), commands: part.to_vec() };
            nodes.extend(
                self.communication()
                    .describe(self.unary_for(device, request))
                    .await?
                    .into_inner()
                    .nodes,
            );
        }
        Ok(nodes)
    }

    async fn part_size(&self) -> Result<usize, Exit> {
        let about = self.communication().initialize(self.unary(api::InitializeRequest {})).await?;
        Ok(about
            .get_ref()
            .limits
            .get("batch_commands")
            .map_or(1, |limit| (*limit).clamp(1, 200) as usize))
    }
}
