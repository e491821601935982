use super::client::Client;
use super::device::DeviceFlags;
use super::node::{PartFlags, command};
use super::origin;
use super::output::{Format, counted};
use super::process::Exit;
use super::results::{explain, shown, status_cell, verdict};
use super::service::ServiceFlags;
use super::table::Table;
use super::typed::{self, Word};
use crate::api;
use crate::profile::Service;
use crate::value::builtin_named;

/// Call a method of a device. It is sent at most once
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua call opc.tcp://lt101 /3:FactoryReset Application")]
pub(super) struct Arguments {
    /// A URL, or a whole address
    device: String,
    /// A NodeId, a path from the device's node or as `browse` shows it, or a HEADER
    method: String,
    /// Each is read as its argument's type: 2.5, true, text, [1, 2] or {Low: 0, High: 8}
    #[arg(allow_negative_numbers = true, value_name = "ARGUMENT")]
    inputs: Vec<String>,
    /// Send the arguments as these built-in types, one for each in order, such as Float,Int16. An
    /// empty one keeps the declared type
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = type_name)]
    data_types: Vec<String>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    login: DeviceFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

fn type_name(text: &str) -> Result<String, &'static str> {
    let is_known = text.trim().is_empty() || builtin_named(text).is_some();
    is_known
        .then(|| text.trim().to_owned())
        .ok_or("expected a built-in type, such as Float or Int32")
}

fn words(inputs: Vec<String>, mut data_types: Vec<String>) -> Result<Vec<Word>, Exit> {
    if !data_types.is_empty() && data_types.len() != inputs.len() {
        return Err(Exit::usage(format!(
            "--type names {} for {}; give one for each, such as Float,Int16",
            counted(data_types.len(), "type"),
            counted(inputs.len(), "argument")
        )));
    }
    data_types.resize(inputs.len(), String::new());
    let words = inputs.into_iter().zip(data_types);
    Ok(words.map(|(text, data_type)| Word { text, data_type }).collect())
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let Arguments { device, method, inputs, data_types, format, login, service } = arguments;
    let mut header = PartFlags::default().header(&method, Service::MethodCall)?;
    let (words, device) = (words(inputs, data_types)?, login.device(&device)?);
    let work = async |client: &Client| {
        origin::settle(client, &device, [(&method, &mut header)].into_iter()).await?;
        let arguments = typed::values(client, &device, &header, &words).await?;
        let call = command(&header);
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
