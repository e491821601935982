//! What the commands that transfer share: showing what came of it.

use super::process::{Exit, warn};
use super::table::{Cell, Tone};
use crate::api;
use crate::failure::Failure;
use crate::value::Value;

pub(super) fn is_bad(status: Option<&api::Status>) -> bool {
    status.is_none_or(|status| status.code >> 31 == 1)
}

/// Whether it may pass by itself, so that it says nothing about the node.
pub(super) fn is_transient(status: Option<&api::Status>) -> bool {
    status.is_none_or(|status| Failure::new(status.code.into(), "").is_transient())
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
