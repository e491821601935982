use std::collections::HashMap;

use super::{SourceFlags, layout, rendered};
use crate::api;
use crate::cli::client::Client;
use crate::cli::device::DeviceFlags;
use crate::cli::output::{Format, to_json};
use crate::cli::process::{Exit, print, warn, warn_lines};
use crate::cli::results::{explain, is_bad, status_cell, verdict};
use crate::cli::service::ServiceFlags;
use crate::cli::table::{Cell, Table, Tone};
use crate::edd::{Content, Model, Plan, Problem, Problems, Sources};
use crate::text::{brief, json_line, listed};
use crate::value::Value;
use crate::value::edd::{EddType, pack_one};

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
    #[arg(long, value_name = "CODE", default_value = "en")]
    language: String,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    login: DeviceFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

/// One item of the REPLY, as the file describes it.
#[derive(serde::Serialize)]
struct Line<'a> {
    name: &'a str,
    label: &'a str,
    value: String,
    unit: String,
    texts: Vec<&'a str>,
    help: &'a str,
    semantics: Vec<&'a str>,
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
    let model = reading
        .model
        .as_ref()
        .map_err(|problem| refuse(std::slice::from_ref(problem), &reading.sources))?;
    let plan = choose(model, &command, transaction, &reading.sources)?;
    let command = api::Command {
        header: plan.header.text.clone(),
        request_data: plan.pack(&by_name(values)?, &language).map_err(Exit::usage)?,
        request_data_types: layout(&plan.request),
        response_data_types: layout(&plan.reply),
        ..Default::default()
    };
    plan.caveats().into_iter().for_each(|caveat| warn(format!("warning: {caveat}")));
    let device = login.device(&address)?;
    let work = async |client: &Client| {
        let result = client.transfer(&device, command).await?.result.unwrap_or_default();
        let printed = show(model, &plan, &result, &language, format);
        verdict(explain("", &result)).and(printed)
    };
    service.with_client(work).await
}

fn refuse(problems: &[Problem], sources: &Sources) -> Exit {
    problems.iter().for_each(|problem| {
        warn_lines(&rendered(problem, sources, console::colors_enabled_stderr()))
    });
    Exit::failed("the command cannot run, and nothing was sent")
}

fn choose<'a>(
    model: &'a Model,
    name: &str,
    number: Option<i128>,
    sources: &Sources,
) -> Result<Plan<'a>, Exit> {
    let Some(command) = model.command(name) else {
        let names = listed(model.commands.iter().map(|command| &command.name));
        return Err(Exit::usage(match model.commands.iter().any(|command| command.name == name) {
            true => format!("the EDD defines {} twice; remove one", brief(name)),
            false => format!("the EDD has no COMMAND {}; it has {names}", brief(name)),
        }));
    };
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

fn lines<'a>(model: &'a Model, plan: &Plan<'a>, values: &[Value], language: &str) -> Vec<Line<'a>> {
    let named = || {
        plan.reply
            .iter()
            .zip(values)
            .filter_map(|(planned, value)| Some((planned.variable()?, planned.item, value)))
    };
    let text = |text: &'a Option<crate::edd::Text>| {
        text.as_ref().map_or("", |text| text.in_language(language))
    };
    let related_unit = |name: &str| {
        let unit = model.unit_variables.get(name)?;
        let (variable, _, value) = named().find(|(variable, ..)| *variable.name == **unit)?;
        Some(variable.enumerator_texts(value, language).concat())
    };
    let lines = named().map(|(variable, item, value)| Line {
        name: &variable.name,
        label: text(&variable.label),
        value: if item.edd_type == EddType::Password {
            "********".to_owned()
        } else {
            value.to_string()
        },
        unit: related_unit(&variable.name).unwrap_or_else(|| text(&variable.unit).to_owned()),
        texts: variable.enumerator_texts(value, language),
        help: text(&variable.help),
        semantics: model.semantic_ids(&variable.name, value),
    });
    lines.collect()
}

fn show(
    model: &Model,
    plan: &Plan,
    result: &api::CommandResult,
    language: &str,
    format: Format,
) -> Result<(), Exit> {
    let has_reply = !is_bad(result.status.as_ref()) && !result.response_data.is_empty();
    let values = if has_reply {
        plan.unpack(&result.response_data)
            .map_err(|failure| warn(format!("warning: REPLY: {failure}")))
            .unwrap_or_default()
    } else {
        Vec::new()
    };
    for (planned, value) in plan.reply.iter().zip(&values) {
        if let Content::Constant(kind) = planned.content
            && pack_one(planned.item, kind) != pack_one(planned.item, &value.kind)
        {
            warn(format!(
                "warning: the REPLY has {} where the EDD has another constant",
                brief(value)
            ));
        }
    }
    let unshifted = result.status.as_ref().map_or(0, |status| status.code & 0xFFFF_0000);
    let own_text = plan.response_text(result.response_code).or_else(|| {
        plan.response_text(unshifted).inspect(|_| {
            warn("warning: the EDD lists this code unshifted, where a host does not find it")
        })
    });
    let (own_text, lines) = (
        own_text.map_or("", |text| text.in_language(language)),
        lines(model, plan, &values, language),
    );
    if format.json {
        let mut result = result.clone();
        if plan.reply.iter().any(|planned| planned.item.edd_type == EddType::Password) {
            (result.value, result.outputs, result.response_data, result.targets) =
                Default::default();
        }
        return print(json_line(&serde_json::json!({
            "command": plan.command.name,
            "responseText": own_text,
            "reply": lines,
            "result": to_json(&result)?,
        })));
    }
    let mut table = Table::default();
    for Line { name, label, value, unit, texts, .. } in lines {
        let texts =
            if texts.is_empty() { String::new() } else { format!(" ({})", texts.join(" | ")) };
        table.row([
            name.into(),
            Cell::new(label, Tone::Quiet),
            format!("{value}{texts} {unit}").trim_end().into(),
        ]);
    }
    let mut outcome = Table::default();
    outcome.row([
        status_cell(result.status.as_ref()),
        Cell::new(&format!("{:#010X}", result.response_code), Tone::Quiet),
        own_text.into(),
    ]);
    table.print().and_then(|()| outcome.print())
}
