use super::{InstrumentFlags, values};
use crate::api;
use crate::cli::client::{Client, InDoubt};
use crate::cli::process::{Exit, warn};
use crate::cli::results::verdict;
use crate::cli::table::{Cell, Table, Tone};
use crate::text::listed;
use crate::value::{Kind, Value};

/// Set parameters, as far as the EDD allows them now
#[derive(clap::Args)]
#[command(override_usage = "fdi-opcua instrument set TAG NAME=VALUE...")]
#[command(after_help = "All are checked before one is sent, and units go first.\n\n\
    Example:\n  fdi-opcua instrument set LT-101 level_unit=cm range_high=800")]
pub(super) struct Arguments {
    /// The instrument, and then NAME=VALUE. An enumerator may be given by its text
    #[arg(value_name = "WORD", required = true)]
    words: Vec<String>,
    /// Store the values, and leave the device alone
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    flags: InstrumentFlags,
}

pub(super) async fn run(Arguments { words, offline, flags }: Arguments) -> Result<(), Exit> {
    // No word is repeated, since it may be a password.
    let (tag, words) = flags.split(words)?;
    if flags.edd.is_none() && tag.contains('=') {
        return Err(Exit::usage(
            "name the instrument by its tag first, or give --edd and --address",
        ));
    }
    let assignment = |(word, place): (&String, usize)| {
        let (name, text) = word.split_once('=').ok_or_else(|| {
            Exit::usage(format!("value {place} has no name; write it as NAME=VALUE"))
        })?;
        Ok(api::Assignment {
            name: name.trim().to_owned(),
            value: Some(Value::from(Kind::Text(text.to_owned())).into()),
        })
    };
    let assignments = words.iter().zip(1..).map(assignment).collect::<Result<_, Exit>>()?;
    let request = api::SetParametersRequest {
        instrument: tag.clone(),
        offline,
        language: flags.language.clone(),
        assignments,
        ..Default::default()
    };
    let work = async |client: &Client| {
        let doubt = InDoubt::new();
        let answer = doubt
            .settled(client.instruments().set_parameters(client.unary(request)).await)?
            .into_inner();
        let printed = flags.format.show(&answer, || table(&answer, offline).print());
        let failures = answer.results.iter().filter(|own| !values::explain_result(own)).count();
        let sent = answer.commands.iter().filter(|own| own.delivery() != api::Delivery::NotSent);
        let sent = Vec::from_iter(sent.map(|own| &own.command));
        // An action may have sent a command although its own value was not sent.
        if failures > 0 && !sent.is_empty() {
            warn(format!("note: these commands were sent: {}", listed(sent)));
        }
        verdict(failures == 0).and(printed)
    };
    flags.with_client(Some(&tag), work).await
}

/// Each with the value that it has now, and then those that depend on them.
fn table(answer: &api::SetParametersResponse, is_offline: bool) -> Table {
    let mut table = Table::default();
    let mut row = |name: &str, now: Option<&api::ParameterValue>, outcome: Cell| {
        let value = now.map_or("".into(), |own| values::side(Some(own)));
        table.row([
            name.into(),
            Cell::new(now.map_or("", |own| &own.label), Tone::Quiet),
            value,
            outcome,
        ]);
    };
    for result in &answer.results {
        let now = answer.values.iter().find(|own| own.name == result.name);
        row(
            &result.name,
            now,
            values::outcome(result, if is_offline { "stored" } else { "written" }),
        );
    }
    for own in answer
        .values
        .iter()
        .filter(|own| answer.results.iter().all(|result| result.name != own.name))
    {
        row(&own.name, Some(own), Cell::new("depends on it", Tone::Quiet));
    }
    table
}
