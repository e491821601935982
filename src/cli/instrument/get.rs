use std::time::Duration;

use super::{InstrumentFlags, values};
use crate::api;
use crate::cli::client::Client;
use crate::cli::process::{Exit, output_closed};
use crate::cli::results::verdict;
use crate::cli::service::duration;
use crate::cli::table::{Cell, Table, Tone};

/// Read parameters, with their units and meanings
#[derive(clap::Args)]
#[command(override_usage = "fdi-opcua instrument get TAG [NAME]...")]
#[command(after_help = "Example:\n  fdi-opcua instrument get LT-101 level damping")]
pub(super) struct Arguments {
    /// The instrument, and then parameters. With none, all that can be read
    #[arg(value_name = "WORD")]
    words: Vec<String>,
    /// The stored values, and not the device's
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    flags: InstrumentFlags,
}

/// Print parameters as they change, through outages, until Ctrl-C
#[derive(clap::Args)]
#[command(override_usage = "fdi-opcua instrument watch TAG [NAME]...")]
#[command(after_help = "Example:\n  fdi-opcua instrument watch LT-101 level --interval 200ms")]
pub(super) struct WatchArguments {
    /// The instrument, and then parameters. With none, all that can be read
    #[arg(value_name = "WORD")]
    words: Vec<String>,
    /// The stored values, and not the device's
    #[arg(long)]
    offline: bool,
    /// How often they are read
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = duration)]
    interval: Duration,
    /// Stop after this many updates
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    #[command(flatten)]
    flags: InstrumentFlags,
}

pub(super) async fn run(Arguments { words, offline, flags }: Arguments) -> Result<(), Exit> {
    let (tag, names) = flags.split(words)?;
    let request = api::GetParametersRequest {
        instrument: tag.clone(),
        offline,
        language: flags.language.clone(),
        names,
        ..Default::default()
    };
    let work = async |client: &Client| {
        let answer = client.instruments().get_parameters(client.unary(request)).await?.into_inner();
        let mut table = Table::default();
        answer.values.iter().for_each(|own| table.row(values::row(own)));
        let printed = flags.format.show(&answer, || table.print());
        verdict(values::explain(&answer.values)).and(printed)
    };
    flags.with_client(Some(&tag), work).await
}

pub(super) async fn watch(
    WatchArguments { words, offline, interval, count, flags }: WatchArguments,
) -> Result<(), Exit> {
    let ((tag, names), language) = (flags.split(words)?, flags.language.clone());
    let request = api::WatchParametersRequest {
        instrument: tag.clone(),
        offline,
        language,
        names,
        interval: interval.try_into().ok(),
    };
    let watching = async |client: &Client| {
        let mut stream =
            client.instruments().watch_parameters(client.stream(request)).await?.into_inner();
        let (mut left, mut table) =
            (count.map_or(usize::MAX, |count| count as usize), Table::default());
        while left > 0
            && let Some(mut response) = stream.message().await?
        {
            response.values.truncate(left);
            left -= response.values.len();
            let now = chrono::Utc::now().format("%T%.3fZ").to_string();
            response.values.iter().for_each(|own| {
                table.row([Cell::new(&now, Tone::Quiet)].into_iter().chain(values::row(own)))
            });
            flags.format.show(&response, || table.print())?;
            values::explain(&response.values);
            table.clear();
        }
        Ok(())
    };
    // A value that never changes would otherwise keep it running after its reader has gone.
    let work = async |client: &Client| {
        tokio::select! {
            ended = watching(client) => ended,
            () = output_closed() => Ok(()),
        }
    };
    flags.with_client(Some(&tag), work).await
}
