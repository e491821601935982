use super::client::Client;
use super::device::DeviceFlags;
use super::node::{PartFlags, command};
use super::output::Format;
use super::process::Exit;
use super::results::{explain, shown, status_cell, verdict};
use super::service::ServiceFlags;
use super::table::Table;
use super::typed;
use crate::api;
use crate::profile::Service;

/// Call a method of a device. It is sent at most once
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua call opc.tcp://lt101 /3:FactoryReset Application")]
pub(super) struct Arguments {
    /// A URL, or a whole address
    device: String,
    /// A NodeId, a path from the device's node, or a HEADER
    method: String,
    /// Each is read as its argument's type: 2.5, true, text, [1, 2] or {Low: 0, High: 8}
    #[arg(allow_negative_numbers = true, value_name = "ARGUMENT")]
    inputs: Vec<String>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    login: DeviceFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let Arguments { device, method, inputs, format, login, service } = arguments;
    let call = command(&PartFlags::default().header(&method, Service::MethodCall)?);
    let device = login.device(&device)?;
    let work = async |client: &Client| {
        let arguments = typed::values(client, &device, &call, &inputs).await?;
        let answer = client.transfer(&device, api::Command { arguments, ..call.clone() }).await?;
        let (result, mut table) = (answer.result.clone().unwrap_or_default(), Table::default());
        table.row([method.into(), status_cell(result.status.as_ref())]);
        if !format.json && !result.outputs.is_empty() {
            // The method has run, so a failure to name its outputs must not make it look failed.
            let node =
                client.describe(&device, &[call]).await.ok().and_then(|mut nodes| nodes.pop());
            let declared = node.unwrap_or_default().outputs;
            for (at, output) in result.outputs.iter().enumerate() {
                let name =
                    declared.get(at).map_or_else(|| (at + 1).to_string(), |own| own.name.clone());
                table.row([format!("  {name}"), shown(Some(output))]);
            }
        }
        let printed = format.show(&answer, || table.print());
        verdict(explain("", &result)).and(printed)
    };
    service.with_client(work).await
}
