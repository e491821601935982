use super::client::Client;
use super::device::DeviceFlags;
use super::node::PartFlags;
use super::output::Format;
use super::process::Exit;
use super::results::{explain, rows, shown, status_cell, verdict};
use super::service::ServiceFlags;
use super::table::{Cell, Table, Tone};
use crate::api::{self, value::Kind};
use crate::text::brief;

/// Read values from a device
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua read opc.tcp://lt101 'ns=1;s=Level' /2:SerialNumber")]
pub(super) struct Arguments {
    /// A URL, or a whole address
    device: String,
    /// A NodeId, a path from the device's node, or a HEADER
    #[arg(required = true, value_name = "NODE")]
    nodes: Vec<String>,
    /// Print only the values, one a line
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
    let (commands, device) = (part.reads(&nodes)?, login.device(&device)?);
    let work = async |client: &Client| {
        let (results, mut table) = (client.read_all(&device, &commands).await?, Table::default());
        if !bare {
            table.heading(["NODE", "STATUS", "TYPE", "VALUE"]);
        }
        for (node, result) in nodes.iter().zip(&results) {
            format.show(&api::TransferResponse { result: Some(result.clone()) }, || Ok(()))?;
            for (node, result) in rows(node, result) {
                let data_type = result.value.as_ref().map_or("", type_name);
                let value = shown(result.value.as_ref()).into();
                let cells = [
                    node.into(),
                    status_cell(result.status.as_ref()),
                    Cell::new(data_type, Tone::Quiet),
                    value,
                ];
                table.row(cells.into_iter().skip(if bare { 3 } else { 0 }));
            }
        }
        if !format.json {
            table.print_fitted()?;
        }
        let failures = nodes
            .iter()
            .zip(&results)
            .filter(|(node, result)| !explain(&format!("{}: ", brief(node)), result));
        verdict(failures.count() == 0)
    };
    service.with_client(work).await
}

/// A structure's own name says more than ExtensionObject.
fn type_name(value: &api::Value) -> &str {
    match &value.kind {
        Some(Kind::StructureValue(own)) if !own.type_name.is_empty() => &own.type_name,
        _ => &value.data_type,
    }
}
