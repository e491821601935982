//! Parameters' values and the results of writing them, as people read them.

use crate::api;
use crate::cli::process::warn;
use crate::cli::results::{is_bad, status_cell};
use crate::cli::table::{Cell, Tone};
use crate::failure::IN_DOUBT;
use crate::text::brief;

/// Such as "2.5 s", or the text of an enumerator.
pub(super) fn worded(value: &api::ParameterValue) -> String {
    let is_text = matches!(
        value.value.as_ref().and_then(|own| own.kind.as_ref()),
        Some(api::value::Kind::StringValue(_))
    );
    let text = match (&value.meaning, &value.text) {
        _ if value.value.is_none() => return String::new(),
        (meaning, _) if !meaning.is_empty() => meaning.clone(),
        (_, text) if is_text && (text.is_empty() || text.trim() != text) => format!("\"{text}\""),
        (_, text) => text.clone(),
    };
    format!("{text} {}", value.unit).trim_end().to_owned()
}

/// Good goes without saying.
pub(super) fn status(value: &api::ParameterValue) -> Cell {
    match &value.status {
        Some(own) if own.code == 0 => {
            Cell::new(if value.is_default { "default" } else { "" }, Tone::Quiet)
        }
        own => status_cell(own.as_ref()),
    }
}

pub(super) fn row(value: &api::ParameterValue) -> [Cell; 4] {
    [
        (&value.name).into(),
        Cell::new(&value.label, Tone::Quiet),
        worded(value).into(),
        status(value),
    ]
}

/// Prints the warnings and errors. False if one failed.
pub(super) fn explain(values: &[api::ParameterValue]) -> bool {
    for value in values {
        if !value.warning.is_empty() {
            warn(format!("warning: {}: {}", brief(&value.name), value.warning));
        }
        for status in value.status.iter().filter(|own| is_bad(Some(own))) {
            warn(format!("error: {}: {}", brief(&value.name), status.message));
        }
    }
    !values.iter().any(|own| is_bad(own.status.as_ref()))
}

/// One side of a difference.
pub(super) fn side(value: Option<&api::ParameterValue>) -> Cell {
    match value {
        None => Cell::new("(absent)", Tone::Quiet),
        Some(own) if own.value.is_none() => status_cell(own.status.as_ref()),
        Some(own) => worded(own).into(),
    }
}

pub(super) fn difference(own: &api::ParameterDifference) -> [Cell; 4] {
    let label =
        own.first.iter().chain(&own.second).map(|it| it.label.as_str()).find(|it| !it.is_empty());
    [
        (&own.name).into(),
        Cell::new(label.unwrap_or_default(), Tone::Quiet),
        side(own.first.as_ref()),
        side(own.second.as_ref()),
    ]
}

/// What became of a value, in one or two words.
pub(super) fn outcome(result: &api::AssignmentResult, done: &str) -> Cell {
    let is_good = result.status.as_ref().is_some_and(|own| own.code >> 30 == 0);
    match (result.delivery(), is_good) {
        (api::Delivery::Answered, true) => Cell::new(done, Tone::Good),
        (api::Delivery::Answered, false) if is_bad(result.status.as_ref()) => {
            Cell::new("refused", Tone::Bad)
        }
        (api::Delivery::NotSent, true) => Cell::new("equal", Tone::Quiet),
        (api::Delivery::NotSent, false) => Cell::new("not sent", Tone::Bad),
        _ => Cell::new("UNKNOWN", Tone::Doubtful),
    }
}

/// Prints what went wrong with it. False if something did.
pub(super) fn explain_result(result: &api::AssignmentResult) -> bool {
    let name = brief(&result.name);
    let failure = result.status.as_ref().filter(|own| own.code >> 30 != 0);
    if let Some(own) = failure {
        let is_open =
            result.delivery() == api::Delivery::Unknown && !own.message.contains(IN_DOUBT);
        let message = if own.message.is_empty() { &own.name } else { &own.message };
        warn(format!(
            "error: {name}: {message}{}",
            if is_open { format!(". {IN_DOUBT}") } else { String::new() }
        ));
    }
    result
        .aftermath
        .iter()
        .for_each(|own| warn(format!("error: {name} was written, and then: {}", own.message)));
    failure.is_none() && result.aftermath.is_none()
}

pub(super) fn nameplate(device: Option<&api::Nameplate>) -> String {
    let Some(own) = device else { return String::new() };
    let parts =
        [("", &own.model), ("revision ", &own.revision), ("serial number ", &own.serial_number)];
    Vec::from_iter(
        parts
            .into_iter()
            .filter(|(_, text)| !text.is_empty())
            .map(|(word, text)| format!("{word}{text}")),
    )
    .join(", ")
}
