use std::collections::HashMap;

use super::{SourceFlags, layout, rendered, reply};
use crate::api;
use crate::cli::client::Client;
use crate::cli::device::{Device, DeviceFlags};
use crate::cli::output::Format;
use crate::cli::process::{Exit, warn, warn_lines};
use crate::cli::results::{explain, verdict};
use crate::cli::service::ServiceFlags;
use crate::edd::{Command, Conditions, Model, Plan, Problem, Problems, Sources};
use crate::text::{brief, listed};
use crate::value::Value;
use crate::value::edd::YearBase;

/// Run one COMMAND of an EDD on a device, as EDD bytes, the way a host does
#[derive(clap::Args)]
#[command(override_usage = "fdi-opcua edd run FILE COMMAND --address ADDRESS [NAME=VALUE]...")]
#[command(
    after_help = "Example:\n  fdi-opcua edd run lt101.edd write_damping damping=2.5 \\\n    --address opc.tcp://lt101"
)]
pub(super) struct Arguments {
    #[command(flatten)]
    source: SourceFlags,
    /// The name of the COMMAND
    command: String,
    /// One for each variable of the REQUEST. An enumerator may be given by its text
    #[arg(value_name = "NAME=VALUE")]
    values: Vec<String>,
    /// The device: a URL, or a whole address
    #[arg(long)]
    address: String,
    /// Which TRANSACTION, where the command has several
    #[arg(long, value_name = "NUMBER")]
    transaction: Option<i128>,
    /// The language of labels and texts, such as de
    #[arg(long, value_name = "CODE", default_value = "en", value_parser = language_code)]
    language: String,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    login: DeviceFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

fn language_code(text: &str) -> Result<String, &'static str> {
    let is_code = regex::regex!("^[A-Za-z]{2}([-_ ][A-Za-z]{2})?$").is_match(text);
    is_code.then(|| text.to_owned()).ok_or("expected two letters, such as de or de-CH")
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let Arguments {
        source,
        command,
        values,
        address,
        transaction,
        language,
        format,
        login,
        service,
    } = arguments;
    let reading = source.read()?;
    let (edd, sources) = (&reading.edd, &reading.edd.sources);
    let model =
        reading.model.as_ref().map_err(|problem| refuse(std::slice::from_ref(problem), sources))?;
    let (Some(named), Some(item)) = (model.command(&command), edd.item(&command)) else {
        let (name, all) = (brief(command), listed(model.commands.iter().map(|it| &it.name)));
        return Err(Exit::usage(format!("the EDD has no COMMAND {name}; it has {all}")));
    };
    if named.is_defined_twice {
        return Err(Exit::usage(format!("the EDD defines {} twice; remove one", brief(command))));
    }
    let values = by_name(values)?;
    let mut conditions = Conditions::new(edd, item, &values, &language);
    let next_read = |conditions: &Conditions, command: &Command| {
        let plans = model.plans(command, &mut drop);
        let can_run = plans.iter().any(|plan| transaction.is_none_or(|it| it == plan.number));
        conditions.next_read(model).filter(|_| !can_run)
    };
    let mut command = conditions.command();
    if next_read(&conditions, &command).is_none() {
        choose(model, &command, transaction, sources)?;
    }
    let device = login.device(&address)?;
    let work = async |client: &Client| {
        while let Some(mut read) = next_read(&conditions, &command) {
            let result = send(client, &device, &mut read, &HashMap::new(), &language).await?;
            conditions.learn(&read, &good_values(&read, &result));
            command = conditions.command();
        }
        let mut plan = choose(model, &command, transaction, sources)?;
        plan.caveats().into_iter().for_each(|caveat| warn(format!("warning: {caveat}")));
        let result = send(client, &device, &mut plan, &values, &language).await?;
        let printed = reply::show(model, &plan, &result, &language, format);
        verdict(explain("", &result)).and(printed)
    };
    service.with_client(work).await
}

async fn send(
    client: &Client,
    device: &Device,
    plan: &mut Plan<'_>,
    values: &HashMap<String, String>,
    language: &str,
) -> Result<api::CommandResult, Exit> {
    // The command names the base that its bytes have, so the two sides cannot disagree.
    let year_base = match plan.has_date_and_time() {
        true => client.year_base(device).await?,
        false => YearBase::default(),
    };
    plan.count_years_from(year_base);
    let command = api::Command {
        header: plan.header.text.clone(),
        request_data: plan.pack(values, language).map_err(Exit::usage)?,
        request_data_types: layout(&plan.request),
        response_data_types: layout(&plan.reply),
        year_base: year_base as u32,
        ..Default::default()
    };
    Ok(client.transfer(device, command).await?.result.unwrap_or_default())
}

/// An Uncertain value is not enough to allow a Write.
fn good_values(read: &Plan, result: &api::CommandResult) -> Vec<Value> {
    let name = brief(&read.command.name);
    let values = match &result.status {
        Some(status) if status.code >> 30 == 0 => {
            read.unpack(&result.response_data).map_err(|failure| failure.to_string())
        }
        Some(status) => Err(format!("{} {}", status.name, status.message)),
        None => Err("it has no status".to_owned()),
    };
    values.map_err(|why| warn(format!("warning: COMMAND {name}: {why}"))).unwrap_or_default()
}

fn refuse(problems: &[Problem], sources: &Sources) -> Exit {
    problems.iter().for_each(|problem| {
        warn_lines(&rendered(problem, sources, console::colors_enabled_stderr()))
    });
    Exit::failed("the command cannot run, and nothing was sent")
}

fn choose<'a>(
    model: &'a Model,
    command: &'a Command,
    number: Option<i128>,
    sources: &Sources,
) -> Result<Plan<'a>, Exit> {
    let numbers = Vec::from_iter(command.transactions.iter().map(|transaction| transaction.number));
    if number.map_or(numbers.len() > 1, |number| !numbers.is_empty() && !numbers.contains(&number))
    {
        return Err(Exit::usage(format!("give --transaction as one of {}", listed(numbers))));
    }
    let mut problems = Problems::default();
    let plans = model.plans(command, &mut |problem| problems.add(problem));
    let plan = plans.into_iter().find(|plan| number.is_none_or(|number| number == plan.number));
    plan.ok_or_else(|| refuse(problems.listed(), sources))
}

fn by_name(words: Vec<String>) -> Result<HashMap<String, String>, Exit> {
    let mut values = HashMap::new();
    for (word, place) in words.iter().zip(1..) {
        // The word is not repeated, since it may be a password.
        let (name, value) = word.split_once('=').ok_or_else(|| {
            Exit::usage(format!("value {place} has no name; write it as NAME=VALUE"))
        })?;
        if values.insert(name.trim().to_owned(), value.to_owned()).is_some() {
            return Err(Exit::usage(format!("{} is given twice; keep one", brief(name))));
        }
    }
    Ok(values)
}
