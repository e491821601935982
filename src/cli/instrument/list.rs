use super::InstrumentFlags;
use crate::api::{self, InstrumentHealth};
use crate::cli::client::Client;
use crate::cli::process::{Exit, warn};
use crate::cli::table::{Cell, Table, Tone};

/// List the instruments, with their health
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua instrument list --config plant.toml")]
pub(super) struct Arguments {
    #[command(flatten)]
    flags: InstrumentFlags,
}

pub(super) async fn run(Arguments { flags }: Arguments) -> Result<(), Exit> {
    let work = async |client: &Client| {
        let answer = client
            .instruments()
            .list_instruments(client.unary(api::ListInstrumentsRequest {}))
            .await?
            .into_inner();
        let mut table = Table::default();
        if answer.instruments.is_empty() {
            warn(
                "There is no instrument. Add an [instruments.TAG] to the settings, or give --edd and --address.",
            );
        } else {
            table.heading(["TAG", "HEALTH", "MODEL", "SERIAL", "EDD", "LOCKED BY", "ADDRESS"]);
        }
        for own in &answer.instruments {
            let (device, holder) = (
                own.device.clone().unwrap_or_default(),
                own.lock.as_ref().map_or("", |lock| &lock.holder),
            );
            table.row([
                (&own.tag).into(),
                health(own.health()),
                device.model.into(),
                device.serial_number.into(),
                (&own.edd).into(),
                holder.into(),
                Cell::expendable(&own.address),
            ]);
        }
        flags.format.show(&answer, || table.print())?;
        for (tag, problem) in answer
            .instruments
            .iter()
            .filter_map(|own| Some((&own.tag, own.health_problem.as_ref()?)))
        {
            warn(format!("warning: {tag}: {}", problem.message));
        }
        Ok(())
    };
    flags.with_client(None, work).await
}

fn health(health: InstrumentHealth) -> Cell {
    match health {
        InstrumentHealth::Normal => Cell::new("normal", Tone::Good),
        InstrumentHealth::Failure => Cell::new("failure", Tone::Bad),
        InstrumentHealth::CheckFunction => Cell::new("function check", Tone::Doubtful),
        InstrumentHealth::OffSpec => Cell::new("out of specification", Tone::Doubtful),
        InstrumentHealth::MaintenanceRequired => Cell::new("maintenance required", Tone::Doubtful),
        InstrumentHealth::Unspecified => Cell::new("unknown", Tone::Doubtful),
    }
}
