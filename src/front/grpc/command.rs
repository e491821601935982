//! Commands and their results on the wire.

use std::time::Duration;

use super::value::{duration, timestamp};
use crate::api;
use crate::failure::{Delivery, Failure, Reason, Refusal, fail, refuse};
use crate::profile::{Header, NodeRef, response_code};
use crate::transfer::{Command, Data, Outcome, Subscribe, Update};
use crate::value::Value;
use crate::value::edd::{self, EddType, Item, YearBase};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);
const MIN_INTERVAL: Duration = Duration::from_millis(10);

/// A malformed header fails alone. One that passes a limit refuses the whole call.
fn header((command, number): (&api::Command, usize)) -> Result<Result<Header, Failure>, Refusal> {
    match command.header.parse::<Header>() {
        Err(error) if error.limit().is_some() => {
            Err(Failure::from(error).at(format!("command {number}")).on(Reason::PastLimit))
        }
        parsed => Ok(parsed.map_err(|error| Failure::from(error).at("HEADER"))),
    }
}

pub(super) fn headers(commands: &[api::Command]) -> Result<Vec<Result<Header, Failure>>, Refusal> {
    commands.iter().zip(1..).map(header).collect()
}

pub(super) fn parse_all(
    commands: Vec<api::Command>,
    year_base: YearBase,
) -> Result<Vec<Result<Command, Failure>>, Refusal> {
    let mut parsed = Vec::with_capacity(commands.len());
    for (command, number) in commands.into_iter().zip(1..) {
        let header = header((&command, number))?;
        parsed.push(header.and_then(|header| with_data(header, command, year_base)));
    }
    Ok(parsed)
}

pub(super) fn subscription(
    commands: Vec<api::Command>,
    interval: Option<prost_types::Duration>,
    timeout: Duration,
    year_base: YearBase,
) -> Result<Subscribe, Refusal> {
    if commands.is_empty() {
        refuse!(
            MalformedRequest,
            BadNothingToDo,
            "the subscription has no commands; add Read commands"
        );
    }
    let interval = duration(interval, "interval")?.unwrap_or(DEFAULT_INTERVAL).max(MIN_INTERVAL);
    Ok(Subscribe { commands: parse_all(commands, year_base)?, interval, timeout })
}

fn with_data(header: Header, command: api::Command, setting: YearBase) -> Result<Command, Failure> {
    let year_base = match command.year_base {
        0 => setting,
        year if let Some(base) = YearBase::of_year(year) => base,
        year => fail!(BadInvalidArgument, "year_base is {year}; give {}", YearBase::CHOICES),
    };
    let has_bytes = !command.request_data.is_empty() || !command.request_data_types.is_empty();
    let data = match (command.value, command.arguments.is_empty(), has_bytes) {
        (None, true, false) => Data::None,
        (Some(value), true, false) => Data::Value(value.try_into()?),
        (None, false, false) => Data::Arguments(
            command.arguments.into_iter().map(Value::try_from).collect::<Result<_, _>>()?,
        ),
        (None, true, true) => {
            let items = layout(&command.request_data_types, year_base)
                .map_err(|failure| failure.at("request_data_types"))?;
            let values = edd::unpack(&items, &command.request_data)
                .map_err(|failure| failure.at("request_data"))?;
            Data::Items(items, values)
        }
        _ => fail!(
            BadInvalidArgument,
            "value, arguments and request_data exclude each other; give one"
        ),
    };
    let reply = layout(&command.response_data_types, year_base)
        .map_err(|failure| failure.at("response_data_types"))?;
    Command::new(header, data, reply)
}

fn layout(types: &[api::EddDataTypeInfo], year_base: YearBase) -> Result<Vec<Item>, Failure> {
    edd::layout(types.iter().map(|info| (EddType::from_number(info.r#type), info.size)), year_base)
}

impl From<Delivery> for api::Delivery {
    fn from(delivery: Delivery) -> Self {
        match delivery {
            Delivery::Answered => Self::Answered,
            Delivery::NotSent => Self::NotSent,
            Delivery::Unknown => Self::Unknown,
        }
    }
}

impl From<Outcome> for api::CommandResult {
    fn from(outcome: Outcome) -> Self {
        Self {
            response_code: response_code(outcome.status.bits()),
            status: Some(Failure::new(outcome.status, outcome.message).into()),
            delivery: api::Delivery::from(outcome.delivery).into(),
            node_id: outcome
                .node
                .map(|node| NodeRef::from_ua(&node).to_string())
                .unwrap_or_default(),
            value: outcome.value.map(api::Value::from),
            source_time: outcome.source_time.map(timestamp),
            server_time: outcome.server_time.map(timestamp),
            outputs: outcome.outputs.into_iter().map(api::Value::from).collect(),
            response_data: outcome.response_data,
            targets: outcome.targets.into_iter().map(Self::from).collect(),
            warnings: outcome.warnings,
        }
    }
}

impl From<Vec<Update>> for api::SubscribeResponse {
    fn from(updates: Vec<Update>) -> Self {
        let wire = |update: Update| api::Update {
            index: update.index as u32,
            skipped: update.skipped,
            result: Some(update.outcome.into()),
        };
        Self { updates: updates.into_iter().map(wire).collect() }
    }
}
