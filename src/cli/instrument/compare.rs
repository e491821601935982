use super::place::Place;
use super::{InstrumentFlags, values};
use crate::api;
use crate::cli::client::Client;
use crate::cli::process::{Exit, warn};
use crate::cli::results::verdict;
use crate::cli::table::Table;

/// Show what differs between two of the device, the offline set, a saved set and a file
#[derive(clap::Args)]
#[command(override_usage = "fdi-opcua instrument compare TAG [FIRST] SECOND")]
#[command(
    after_help = "Exits 1 if something differs.\n\nExample:\n  fdi-opcua instrument compare LT-101 lt101.csv"
)]
pub(super) struct Arguments {
    /// The instrument, and then one or two of device, offline, saved:NAME and a file. One is compared with the device
    #[arg(value_name = "WORD")]
    words: Vec<String>,
    /// The same as the word offline
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    flags: InstrumentFlags,
}

pub(super) async fn run(Arguments { words, offline, flags }: Arguments) -> Result<(), Exit> {
    let (tag, words) = flags.split(words)?;
    let places = Place::all(&words, offline);
    let (first, second) = match &places[..] {
        [only] if *only != Place::Device => (&Place::Device, only),
        [first, second] => (first, second),
        _ => {
            return Err(Exit::usage(
                "give one or two of device, offline, saved:NAME and a file after the tag",
            ));
        }
    };
    let request = api::CompareParametersRequest {
        instrument: tag.clone(),
        first: first.source()?,
        second: second.source()?,
        language: flags.language.clone(),
    };
    let work = async |client: &Client| {
        let answer =
            client.instruments().compare_parameters(client.unary(request)).await?.into_inner();
        let mut table = Table::default();
        if !answer.differences.is_empty() {
            table.heading(["NAME", "LABEL", &first.to_string(), &second.to_string()]);
        }
        answer.differences.iter().for_each(|own| table.row(values::difference(own)));
        table.line(
            format!("{} equal, {} different.", answer.equal, answer.differences.len()).into(),
        );
        let printed = flags.format.show(&answer, || table.print());
        answer.notes.iter().for_each(|note| warn(format!("warning: {note}")));
        values::explain(&Vec::from_iter(
            answer.differences.iter().flat_map(|own| own.first.iter().chain(&own.second)).cloned(),
        ));
        verdict(answer.differences.is_empty()).and(printed)
    };
    flags.with_client(Some(&tag), work).await
}
