use std::collections::HashMap;
use std::sync::Arc;

use super::line::TransferLine;
use super::{SourceFlags, layout, rendered, reply};
use crate::api;
use crate::cli::client::Client;
use crate::cli::device::{Device, DeviceFlags};
use crate::cli::output::Format;
use crate::cli::process::{Exit, warn, warn_lines};
use crate::cli::results::{explain, is_bad, verdict};
use crate::cli::service::{ServiceFlags, language_code};
use crate::edd::convert::to_eddl;
use crate::edd::{Command, Conditions, Model, Plan, Planned, Problem, Problems, Sources};
use crate::failure::Failure;
use crate::instrument::{Keeper, Stage, Template, Work};
use crate::profile::Service;
use crate::text::{brief, listed};
use crate::value::Kind;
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
    let wanted = |conditions: &Conditions, command: &Command| {
        let plans = model.plans(command, &mut drop);
        let can_run = plans.iter().any(|plan| transaction.is_none_or(|it| it == plan.number));
        Some(conditions.wanted()).filter(|paths| !can_run && !paths.is_empty())
    };
    let mut command = conditions.command();
    if wanted(&conditions, &command).is_none() {
        choose(model, &command, transaction, sources)?;
    }
    let device = login.device(&address)?;
    let work = async |client: &Client| {
        // Each command names the base that its bytes have, so the two sides cannot disagree.
        let year_base = client.year_base(&device).await?;
        let line = Arc::new(TransferLine { client: client.clone(), device: device.clone() });
        let template = Arc::new(Template::new(edd.clone(), year_base));
        let mut work =
            Work::new(template, Some(line), Keeper::default(), &language, client.timeout);
        while let Some(paths) = wanted(&conditions, &command) {
            // An Uncertain value is not enough to allow a Write.
            for (reading, path) in work.read(&paths).await.into_iter().zip(paths) {
                let value =
                    reading.good().map_err(|why| warn(format!("warning: {}: {why}", brief(&path))));
                conditions.learn(path, value.ok().map(to_eddl));
            }
            if let Some(refusal) = work.refusal.take() {
                return Err(Exit::failed(refusal));
            }
            command = conditions.command();
        }
        let mut plan = choose(model, &command, transaction, sources)?;
        plan.caveats().into_iter().for_each(|caveat| warn(format!("warning: {caveat}")));
        plan.count_years_from(year_base);
        let given = plan.given(&values, &language).map_err(Exit::usage)?;
        let (result, replied, acted) =
            exchange(client, &device, (&plan, year_base), given, &mut work).await?;
        let printed = reply::show(model, &plan, (&result, &replied), &language, format);
        verdict(explain("", &result)).and(acted.map_err(Exit::failed)).and(printed)
    };
    service.with_client(work).await
}

/// Passes each variable's value through its actions.
async fn pass(
    work: &mut Work,
    items: &[Planned<'_>],
    values: &mut [Kind],
    stage: Stage,
) -> Result<(), Failure> {
    for (variable, value) in
        items.iter().zip(values).filter_map(|(own, value)| Some((own.variable()?, value)))
    {
        let passed = work.pass(&variable.path, stage, value.clone()).await;
        *value = passed.map_err(|failure| failure.at(brief(&variable.name)))?;
    }
    Ok(())
}

/// Sends the command between its actions. Gives its result, its REPLY, and whether the later actions went well.
async fn exchange(
    client: &Client,
    device: &Device,
    (plan, year_base): (&Plan<'_>, YearBase),
    mut sent: Vec<Kind>,
    work: &mut Work,
) -> Result<(api::CommandResult, Vec<Kind>, Result<(), Failure>), Exit> {
    let unsent = |failure| Exit::failed(format!("the command was not sent: {failure}"));
    if plan.header.parsed.service == Service::Read {
        for variable in plan.reply.iter().filter_map(Planned::variable) {
            work.prepare_read(&variable.path).await.map_err(unsent)?;
        }
    }
    pass(work, &plan.request, &mut sent, Stage::PreWrite).await.map_err(unsent)?;
    let command = api::Command {
        header: plan.header.text.clone(),
        request_data: plan.pack(&sent).map_err(unsent)?,
        request_data_types: layout(&plan.request),
        response_data_types: layout(&plan.reply),
        year_base: year_base as u32,
        ..Default::default()
    };
    let result = client.transfer(device, command).await?.result.unwrap_or_default();
    work.forget();
    let has_reply = !is_bad(result.status.as_ref()) && !result.response_data.is_empty();
    let values = has_reply.then(|| {
        plan.unpack(&result.response_data).map_err(|it| warn(format!("warning: REPLY: {it}"))).ok()
    });
    let mut replied = Vec::from_iter(values.flatten().into_iter().flatten().map(|own| own.kind));
    let mut acted = Ok(());
    if result.status.as_ref().is_some_and(|status| status.code >> 30 == 0) {
        acted = pass(work, &plan.request, &mut sent, Stage::PostWrite)
            .await
            .map_err(|it| it.at("it was sent, and then"));
    }
    if let Err(failure) = pass(work, &plan.reply, &mut replied, Stage::PostRead).await {
        (replied, acted) = (Vec::new(), acted.and(Err(failure)));
    }
    Ok((result, replied, acted))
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
