use super::place::Place;
use super::{InstrumentFlags, ask, has_user, values};
use crate::api::{self, restore_parameters_response::Event};
use crate::cli::client::{Client, InDoubt};
use crate::cli::output::{Format, counted};
use crate::cli::process::{Exit, print, warn};
use crate::cli::table::Table;
use crate::text::printable;

/// Write a saved configuration to the device. Shows its plan first, and asks
#[derive(clap::Args)]
#[command(override_usage = "fdi-opcua instrument restore TAG SOURCE")]
#[command(after_help = "Example:\n  fdi-opcua instrument restore LT-101 lt101.csv")]
pub(super) struct Arguments {
    /// The instrument, and then the source: a file, offline, or saved:NAME
    #[arg(value_name = "WORD")]
    words: Vec<String>,
    /// The same as the source offline
    #[arg(long)]
    offline: bool,
    /// Do not ask
    #[arg(long, short = 'y')]
    yes: bool,
    /// Show the plan, and write nothing
    #[arg(long, conflicts_with = "yes")]
    dry_run: bool,
    /// Go on although the source is from another model, revision or EDD
    #[arg(long)]
    any_model: bool,
    #[command(flatten)]
    flags: InstrumentFlags,
}

pub(super) async fn run(
    Arguments { words, offline, yes, dry_run, any_model, flags }: Arguments,
) -> Result<(), Exit> {
    let (tag, words) = flags.split(words)?;
    let Ok([source]) = <[_; 1]>::try_from(Place::all(&words, offline)) else {
        return Err(Exit::usage("give one source after the tag: a file, offline, or saved:NAME"));
    };
    let request = api::RestoreParametersRequest {
        instrument: tag.clone(),
        source: source.source()?,
        language: flags.language.clone(),
        dry_run: true,
        plan_id: String::new(),
        any_model,
    };
    let work = async |client: &Client| {
        let mut planning = client
            .instruments()
            .restore_parameters(client.stream(request.clone()))
            .await?
            .into_inner();
        let response = planning.message().await?.unwrap_or_default();
        let Some(Event::Plan(plan)) = &response.event else {
            return Err(Exit::failed("the service gave no plan; update it"));
        };
        // Not seeing the plan is no success.
        flags
            .format
            .show(&response, || show_plan(plan, &source))
            .map_err(|_| Exit::failed("the output is closed, and nothing was written"))?;
        plan.notes.iter().for_each(|note| warn(format!("warning: {note}")));
        if dry_run || (plan.changes.is_empty() && !plan.replaces_device) {
            return Ok(());
        } else if !yes && !has_user() {
            return Err(Exit::usage(
                "there is no terminal to ask at, and nothing was written; give --yes",
            ));
        } else if !yes
            && !ask("Restore? [y/N] ", false)
                .await
                .is_some_and(|own| ["y", "yes"].contains(&&*own.trim().to_lowercase()))
        {
            return Err(Exit::failed("nothing was written"));
        }
        restore(
            client,
            api::RestoreParametersRequest { dry_run: false, plan_id: plan.id.clone(), ..request },
            flags.format,
        )
        .await
    };
    flags.with_client(Some(&tag), work).await
}

fn show_plan(plan: &api::RestorePlan, source: &Place) -> Result<(), Exit> {
    let is_new = if plan.replaces_device {
        " It has replaced the instrument's own, and will be accepted."
    } else {
        ""
    };
    print(printable(&format!(
        "The device is {}.{is_new}",
        values::nameplate(plan.device.as_ref())
    )))?;
    let mut table = Table::default();
    if !plan.changes.is_empty() {
        table.heading(["NAME", "LABEL", "device", &source.to_string()]);
    }
    plan.changes.iter().for_each(|own| table.row(values::difference(own)));
    table.line(format!("{} equal, {} to restore.", plan.equal, plan.changes.len()).into());
    table.print()
}

/// A reader that goes does not stop it.
async fn restore(
    client: &Client,
    request: api::RestoreParametersRequest,
    format: Format,
) -> Result<(), Exit> {
    let (doubt, mut table) = (InDoubt::new(), Table::default());
    let begun = async {
        let mut events =
            client.instruments().restore_parameters(client.stream(request)).await?.into_inner();
        Ok((events.message().await?.and_then(|own| own.event), events))
    };
    let (first, mut events) = doubt.settled(begun.await)?;
    if let Some(Event::Plan(plan)) = first {
        plan.changes.iter().for_each(|own| table.widen(0, &own.name));
    }
    let (doubt, mut written) = (InDoubt::new(), 0);
    while let Some(response) = events.message().await? {
        match &response.event {
            Some(Event::Step(api::RestoreStep { result: Some(result) })) => {
                table.row([(&result.name).into(), values::outcome(result, "written")]);
                let _ = format.show(&response, || table.print());
                table.clear();
                written += usize::from(
                    values::explain_result(result) && result.delivery() == api::Delivery::Answered,
                );
            }
            Some(Event::End(end)) => {
                doubt.settled(Ok(()))?;
                let _ = format.show(&response, || show_end(end, written));
                return if end.complete {
                    Ok(())
                } else {
                    Err(Exit::failed("the device does not have the whole configuration"))
                };
            }
            _ => {}
        }
    }
    Err(Exit::failed("the service did not say how the restore ended; compare the device"))
}

fn show_end(end: &api::RestoreEnd, written: usize) -> Result<(), Exit> {
    let (mut table, written) = (Table::default(), counted(written, "parameter"));
    if end.differences.is_empty() {
        return print(format!("Wrote {written}. The device reads back equal."));
    }
    table.line(format!("Wrote {written}. These read back otherwise:").into());
    table.heading(["NAME", "LABEL", "device", "wanted"]);
    end.differences.iter().for_each(|own| table.row(values::difference(own)));
    table.print()
}
