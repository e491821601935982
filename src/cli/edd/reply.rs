//! Prints what a command answered, in the words of its EDD.

use crate::api;
use crate::cli::output::{Format, to_json};
use crate::cli::process::{Exit, print, warn};
use crate::cli::results::status_cell;
use crate::cli::table::{Cell, Table, Tone};
use crate::edd::{Content, Model, Plan};
use crate::text::{brief, json_line};
use crate::value::edd::{EddType, pack_one};
use crate::value::{Kind, Value};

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

pub(super) fn show(
    model: &Model,
    plan: &Plan,
    (result, replied): (&api::CommandResult, &[Kind]),
    language: &str,
    format: Format,
) -> Result<(), Exit> {
    let values = Vec::from_iter(replied.iter().cloned().map(Value::from));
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
