use std::io::Write;
use std::path::Path;

use super::InstrumentFlags;
use super::place::Place;
use crate::api;
use crate::cli::client::Client;
use crate::cli::output::counted;
use crate::cli::process::{Exit, print, warn};
use crate::cli::results::verdict;
use crate::text::brief;

/// Save the parameters to a CSV file, or into the offline set. Passwords are never saved
#[derive(clap::Args)]
#[command(override_usage = "fdi-opcua instrument save TAG TARGET")]
#[command(after_help = "Example:\n  fdi-opcua instrument save LT-101 lt101.csv")]
pub(super) struct Arguments {
    /// The instrument, and then the target: a file, offline, or saved:NAME
    #[arg(value_name = "WORD")]
    words: Vec<String>,
    /// The same as the target offline
    #[arg(long)]
    offline: bool,
    /// What to save: device, offline, saved:NAME, or a file
    #[arg(long, value_name = "SOURCE", default_value = "device")]
    from: String,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    flags: InstrumentFlags,
}

pub(super) async fn run(
    Arguments { words, offline, from, force, flags }: Arguments,
) -> Result<(), Exit> {
    let (tag, words) = flags.split(words)?;
    let Ok([target]) = <[_; 1]>::try_from(Place::all(&words, offline)) else {
        return Err(Exit::usage("give one target after the tag: a file, offline, or saved:NAME"));
    };
    // It may be the only record of a device that has failed.
    if matches!(&target, Place::File(path) if !force && path.exists()) {
        return Err(Exit::usage(format!("{target} exists; choose another name, or give --force")));
    }
    let request = api::SaveParametersRequest {
        instrument: tag.clone(),
        source: Place::of(&from).source()?,
        target: target.target(),
        language: flags.language.clone(),
    };
    let work = async |client: &Client| {
        let mut answer =
            client.instruments().save_parameters(client.unary(request)).await?.into_inner();
        if let Place::File(path) = &target {
            let written = write_whole(path, &std::mem::take(&mut answer.content), force);
            written.map_err(|error| {
                Exit::failed(format!(
                    "cannot write {target}: {}; choose another place",
                    error.kind()
                ))
            })?;
        }
        let printed = flags.format.show(&answer, || {
            print(format!("Saved {} to {target}.", counted(answer.count as usize, "parameter")))
        });
        for own in &answer.left_out {
            warn(format!(
                "error: {} is left out: {}",
                brief(&own.name),
                own.status.clone().unwrap_or_default().message
            ));
        }
        verdict(answer.left_out.is_empty()).and(printed)
    };
    flags.with_client(Some(&tag), work).await
}

/// The file has its old content or its new one, whenever the process ends.
fn write_whole(path: &Path, content: &[u8], may_replace: bool) -> std::io::Result<()> {
    if path.metadata().is_ok_and(|own| !own.is_file()) {
        return std::fs::write(path, content);
    }
    // Through a link, and not in its place.
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut file = builder.tempfile_in(path.parent().unwrap_or(&path))?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    if may_replace { file.persist(&path) } else { file.persist_noclobber(&path) }?;
    Ok(())
}
