use std::time::Duration;

use super::client::Client;
use super::device::DeviceFlags;
use super::node::{PartFlags, command};
use super::origin;
use super::output::Format;
use super::process::{Exit, output_closed, warn};
use super::results::{explain, is_bad, rows, shown, status_cell};
use super::service::{ServiceFlags, duration};
use super::table::{Cell, Table, Tone};
use crate::api;
use crate::text::brief;

/// Print values as they change, through outages, until Ctrl-C
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  fdi-opcua watch opc.tcp://lt101 'ns=1;s=Level' --interval 200ms"
)]
pub(super) struct Arguments {
    /// A URL, or a whole address
    device: String,
    /// A NodeId, a path from the device's node or as `browse` shows it, or a HEADER
    #[arg(required = true, value_name = "NODE")]
    nodes: Vec<String>,
    /// How often the device samples
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = duration)]
    interval: Duration,
    /// Stop after this many updates
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    #[command(flatten)]
    part: PartFlags,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    login: DeviceFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let Arguments { device, nodes, interval, count, part, format, login, service } = arguments;
    let (mut headers, device) = (part.reads(&nodes)?, login.device(&device)?);
    let mut watching = async |client: &Client| {
        origin::settle(client, &device, nodes.iter().zip(&mut headers)).await?;
        let request = api::SubscribeRequest {
            device: device.wire(),
            commands: headers.iter().map(command).collect(),
            interval: interval.try_into().ok(),
        };
        let mut stream = client
            .communication()
            .subscribe(client.stream_for(&device, request))
            .await?
            .into_inner();
        let (mut left, mut table) =
            (count.map_or(usize::MAX, |count| count as usize), Table::default());
        nodes.iter().for_each(|node| table.widen(1, node));
        while left > 0 {
            let Some(mut response) = stream.message().await? else {
                return Err(Exit::failed("no node is left to watch"));
            };
            response.updates.truncate(left);
            left -= response.updates.len();
            let named = || {
                response.updates.iter().filter_map(|update| {
                    Some((
                        nodes.get(update.index as usize)?,
                        update.result.as_ref()?,
                        update.skipped,
                    ))
                })
            };
            for (node, result) in named().flat_map(|(node, result, _)| rows(node, result)) {
                table.row(row(node, result));
            }
            format.show(&response, || table.print())?;
            for (node, result, skipped) in named() {
                explain(&format!("{}: ", brief(node)), result);
                if skipped > 0 {
                    warn(format!("warning: {}: {skipped} updates were skipped", brief(node)));
                }
            }
            table.clear();
        }
        Ok(())
    };
    // A value that never changes would otherwise keep it running after its reader has gone.
    service
        .with_client(async |client| {
            tokio::select! {
                ended = watching(client) => ended,
                () = output_closed() => Ok(()),
            }
        })
        .await
}

fn row(node: &str, result: &api::CommandResult) -> [Cell; 4] {
    let time = result.source_time.or(result.server_time).and_then(|time| {
        chrono::DateTime::from_timestamp(time.seconds, time.nanos.cast_unsigned())
    });
    let time = time
        .filter(|_| !is_bad(result.status.as_ref()))
        .unwrap_or_else(chrono::Utc::now)
        .format("%T%.3fZ")
        .to_string();
    [
        Cell::new(&time, Tone::Quiet),
        node.into(),
        status_cell(result.status.as_ref()),
        shown(result.value.as_ref()).into(),
    ]
}
