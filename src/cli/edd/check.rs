use opcua::types::StatusCode;

use super::{SourceFlags, layout, rendered};
use crate::api;
use crate::cli::client::Client;
use crate::cli::device::{Device, DeviceFlags};
use crate::cli::node::command;
use crate::cli::output::{Format, counted};
use crate::cli::process::{Exit, print, warn};
use crate::cli::results::{is_bad, verdict};
use crate::cli::service::ServiceFlags;
use crate::edd::{self, Plan, Problem, Problems, Severity, Sources};
use crate::failure::without_flags;
use crate::profile::{Header, Service};
use crate::text::{brief, json_line};
use crate::value::Value;

/// Report what is wrong with an EDD, and with --address try it on a device. Never writes or calls
#[derive(clap::Args)]
#[command(after_help = "Errors exit 1, and warnings alone exit 0.\n\n\
    Example:\n  fdi-opcua edd check lt101.edd -I include --address opc.tcp://lt101")]
pub(super) struct Arguments {
    #[command(flatten)]
    source: SourceFlags,
    /// Also check each command's node on this device: a URL, or a whole address
    #[arg(long)]
    address: Option<String>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    login: DeviceFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let Arguments { source, address, format, login, service } = arguments;
    if address.is_none() && login.any_given() {
        return Err(Exit::usage("--start-node, --user and --password-file need --address"));
    }
    // The process ends with this command, and freeing a large file's items would only delay that.
    let reading = std::mem::ManuallyDrop::new(source.read()?);
    let device = address.map(|address| login.device(&address)).transpose()?;
    if reading.model.as_ref().is_ok_and(|model| model.is_empty) {
        return Err(Exit::failed(format!(
            "{} defines no item; name the EDD's main source file",
            brief(source.file.display())
        )));
    }
    let (mut problems, plans) = reading.model.as_ref().map(edd::check).unwrap_or_default();
    problems.extend(reading.model.as_ref().err().cloned());
    let mut tried = Ok(());
    if let Some(device) = device.filter(|_| !plans.is_empty()) {
        tried = service
            .with_client(async |client| try_on(client, &device, &plans, &mut problems).await)
            .await;
    }
    let printed = show(&mut problems, &reading.edd.sources, format);
    tried?;
    let (errors, warnings) =
        (counted(problems.errors, "error"), counted(problems.warnings, "warning"));
    match &reading.model {
        _ if printed.is_err() => {}
        Ok(model) => {
            warn(format!("{}: {errors}, {warnings}", counted(model.commands.len(), "command")))
        }
        Err(_) => warn("The rest of the file is checked once this is mended."),
    }
    verdict(problems.errors == 0).and(printed)
}

fn show(problems: &mut Problems, sources: &Sources, format: Format) -> Result<(), Exit> {
    let total = problems.errors + problems.warnings;
    let listed = problems.listed();
    for problem in listed {
        if !format.json {
            print(rendered(problem, sources, console::colors_enabled()) + "\n")?;
            continue;
        }
        let place = sources.place(problem.span);
        print(json_line(&serde_json::json!({
            "severity": if problem.severity == Severity::Error { "error" } else { "warning" },
            "file": place.file,
            "line": place.line,
            "column": place.column,
            "message": problem.message,
            "source": ([place.before, place.marked, place.after].concat()),
        })))?;
    }
    if total > listed.len() {
        warn(format!("{} more are not shown.", total - listed.len()));
    }
    Ok(())
}

/// Asks what each node declares, and then reads those that pass, since values can differ from that.
async fn try_on(
    client: &Client,
    device: &Device,
    plans: &[Plan<'_>],
    problems: &mut Problems,
) -> Result<(), Exit> {
    let commands = Vec::from_iter(plans.iter().map(|plan| command(&plan.header.parsed)));
    let mut trials = Vec::new();
    for (plan, node) in plans.iter().zip(client.describe(device, &commands).await?) {
        let (header, span, status) =
            (&plan.header.parsed, plan.header.span, node.status.clone().unwrap_or_default());
        let mut found = Vec::from_iter(
            node.warnings.iter().map(|warning| Problem::warning(span, warning.clone())),
        );
        let has_targets = header.service == Service::Read
            && (status.code == StatusCode::BadTooManyMatches.bits()
                || header.path.as_ref().is_some_and(|path| path.ends_without_name()));
        let is_readable = has_targets || node.readable;
        match is_bad(node.status.as_ref()) {
            _ if has_targets => {}
            true => found.push(Problem::error(span, status.message)),
            false => found.extend(edd::misfits(plan, &node.into())),
        }
        if is_readable && found.iter().all(|problem| problem.severity == Severity::Warning) {
            trials.push(plan);
        }
        problems.extend(found.into_iter().map(|problem| problem.of("COMMAND", &plan.command.name)));
    }
    let reads = Vec::from_iter(trials.iter().map(|plan| trial(plan)));
    let results = trials.into_iter().zip(client.read_all(device, &reads).await?);
    let failures = Vec::from_iter(results.filter_map(|(plan, result)| {
        Some((plan, result.status.filter(|status| is_bad(Some(status)))?))
    }));
    // Without the items, a Read shows whether there is any value that could fit them.
    let reads = Vec::from_iter(
        failures
            .iter()
            .map(|(plan, _)| api::Command { response_data_types: Vec::new(), ..trial(plan) }),
    );
    for ((plan, status), plain) in failures.into_iter().zip(client.read_all(device, &reads).await?)
    {
        let value = plain.value.and_then(|value| Value::try_from(value).ok());
        let problem = match value.is_some_and(|value| value.is_unset()) {
            // That is no fault of the file, so it is no problem in it.
            true => {
                let name = brief(&plan.command.name);
                warn(format!("COMMAND {name} was not tried with a value, since none is set."));
                None
            }
            false => judge(plan, status),
        };
        problems.extend(problem.map(|problem| problem.of("COMMAND", &plan.command.name)));
    }
    Ok(())
}

/// A Read of the node into the command's items, whichever way they go.
fn trial(plan: &Plan) -> api::Command {
    let items =
        if plan.header.parsed.service == Service::Read { &plan.reply } else { &plan.request };
    let read = Header { service: Service::Read, ..plan.header.parsed.clone() };
    api::Command { response_data_types: layout(items), ..command(&read) }
}

fn judge(plan: &Plan, status: api::Status) -> Option<Problem> {
    use StatusCode as S;
    let (span, is_read) = (plan.header.span, plan.header.parsed.service == Service::Read);
    match without_flags(status.code.into()) {
        S::BadTypeMismatch | S::BadOutOfRange if !is_read => Some(Problem::warning(
            span,
            format!(
                "the present value does not fit the REQUEST: {}",
                status.message.replace("REPLY: ", "").replace("REPLY", "REQUEST")
            ),
        )),
        S::BadIndexRangeNoData | S::BadIndexRangeInvalid | S::BadAttributeIdInvalid => {
            Some(Problem::error(span, status.message))
        }
        _ if !is_read => None,
        // What the instrument says of its own state is no fault of the EDD.
        S::BadWaitingForInitialData
        | S::BadNoCommunication
        | S::BadNotConnected
        | S::BadNoData
        | S::BadDataUnavailable
        | S::BadDataLost
        | S::BadDeviceFailure
        | S::BadSensorFailure
        | S::BadOutOfService
        | S::BadConfigurationError
        | S::Bad => {
            Some(Problem::warning(span, format!("it gives no value now: {}", status.message)))
        }
        _ => Some(Problem::error(span, status.message)),
    }
}
