use super::client::Client;
use super::device::DeviceFlags;
use super::node::{PartFlags, command};
use super::origin;
use super::output::Format;
use super::process::Exit;
use super::results::{explain, status_cell, verdict};
use super::service::ServiceFlags;
use super::table::Table;
use super::typed::{self, Word};
use crate::api;
use crate::profile::Service;

/// Write one value to a device. It is sent at most once
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  fdi-opcua write opc.tcp://lt101 'ns=1;s=Damping' 2.5\n  \
    fdi-opcua write opc.tcp://lt101 'ns=1;s=Range' '{Low: 0, High: 8}'")]
pub(super) struct Arguments {
    /// A URL, or a whole address
    device: String,
    /// A NodeId, a path from the device's node or as `browse` shows it, or a HEADER
    node: String,
    /// It is read as the node's type: 2.5, true, text, null, 0x01FF, [1, 2] or {Low: 0, High: 8}
    #[arg(allow_negative_numbers = true)]
    value: String,
    /// Send it as this built-in type, such as Float
    #[arg(long = "type", value_name = "TYPE")]
    data_type: Option<String>,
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
    let Arguments { device, node, value, data_type, part, format, login, service } = arguments;
    let (mut header, device) = (part.header(&node, Service::Write)?, login.device(&device)?);
    let work = async |client: &Client| {
        origin::settle(client, &device, [(&node, &mut header)].into_iter()).await?;
        let word = Word { text: value, data_type: data_type.unwrap_or_default() };
        let value = typed::values(client, &device, &header, &[word]).await?.pop();
        let answer = client.transfer(&device, api::Command { value, ..command(&header) }).await?;
        let (result, mut table) = (answer.result.clone().unwrap_or_default(), Table::default());
        table.row([node.into(), status_cell(result.status.as_ref())]);
        let printed = format.show(&answer, || table.print());
        verdict(explain("", &result)).and(printed)
    };
    service.with_client(work).await
}
