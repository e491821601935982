use super::client::Client;
use super::device::{Device, DeviceFlags};
use super::node::{PartFlags, command, is_path};
use super::origin;
use super::output::Format;
use super::process::{Exit, print};
use super::results::{explain, rows, shown, status_cell, verdict};
use super::service::ServiceFlags;
use super::table::{Cell, Table, Tone};
use super::typed;
use crate::api::{self, value::Kind};
use crate::profile::Header;
use crate::text::{brief, printable};

/// Read values from a device
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua read opc.tcp://lt101 'ns=1;s=Level' /2:SerialNumber")]
pub(super) struct Arguments {
    /// A URL, or a whole address
    device: String,
    /// A NodeId, a path from the device's node or as `browse` shows it, or a HEADER
    #[arg(required = true, value_name = "NODE")]
    nodes: Vec<String>,
    /// Print only the values, one a line, as `write` takes them
    #[arg(long, conflicts_with = "json")]
    bare: bool,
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
    let Arguments { device, nodes, bare, part, format, login, service } = arguments;
    let (headers, device) = (part.reads(&nodes)?, login.device(&device)?);
    let work = async |client: &Client| {
        let results = read(client, &device, &nodes, &headers).await?;
        if bare {
            let each = headers.iter().zip(&results).flat_map(|(header, result)| {
                rows("", result).into_iter().map(|(_, result)| (header.attribute, result))
            });
            let words = typed::words(client, &device, &Vec::from_iter(each)).await?;
            words.iter().try_for_each(|word| print(printable(word)))?;
        } else if format.json {
            for result in &results {
                format.show(&api::TransferResponse { result: Some(result.clone()) }, || Ok(()))?;
            }
        } else {
            table(&nodes, &results).print_fitted()?;
        }
        let failures = nodes
            .iter()
            .zip(&results)
            .filter(|(node, result)| !explain(&format!("{}: ", brief(node)), result));
        verdict(failures.count() == 0)
    };
    service.with_client(work).await
}

/// Only a path that leads nowhere from the device's node costs a second Read.
async fn read(
    client: &Client,
    device: &Device,
    nodes: &[String],
    headers: &[Header],
) -> Result<Vec<api::CommandResult>, Exit> {
    let mut results = client.read_all(device, &Vec::from_iter(headers.iter().map(command))).await?;
    let is_lost = |at: &usize| {
        device.start_node.is_empty()
            && is_path(&nodes[*at])
            && results[*at].delivery() == api::Delivery::NotSent
            && origin::is_no_such_path(results[*at].status.as_ref())
    };
    let places = Vec::from_iter((0..nodes.len().min(results.len())).filter(is_lost));
    if places.is_empty() {
        return Ok(results);
    }
    let mut lost = Vec::from_iter(places.iter().map(|at| headers[*at].clone()));
    let words = places.iter().map(|at| &nodes[*at]);
    origin::move_to_objects(client, device, words.zip(&mut lost).collect()).await?;
    let again = client.read_all(device, &Vec::from_iter(lost.iter().map(command))).await?;
    places.into_iter().zip(again).for_each(|(at, result)| results[at] = result);
    Ok(results)
}

fn table(nodes: &[String], results: &[api::CommandResult]) -> Table {
    let mut table = Table::default();
    table.heading(["NODE", "STATUS", "TYPE", "VALUE"]);
    for (node, result) in nodes.iter().zip(results).flat_map(|(node, result)| rows(node, result)) {
        table.row([
            node.into(),
            status_cell(result.status.as_ref()),
            Cell::new(result.value.as_ref().map_or("", type_name), Tone::Quiet),
            shown(result.value.as_ref()).into(),
        ]);
    }
    table
}

/// A structure's own name says more than ExtensionObject.
fn type_name(value: &api::Value) -> &str {
    match &value.kind {
        Some(Kind::StructureValue(own)) if !own.type_name.is_empty() => &own.type_name,
        _ => &value.data_type,
    }
}
