//! The `instrument` commands, and what they share: which instrument is meant.

mod compare;
mod get;
mod list;
mod place;
mod restore;
mod run;
mod save;
mod set;
mod show;
mod values;

use std::io::IsTerminal;
use std::path::PathBuf;

use super::client::Client;
use super::device::DeviceFlags;
use super::output::Format;
use super::process::{Exit, print};
use super::service::{ServiceFlags, language_code};
use crate::api;
use crate::config::{InstrumentSettings, Settings, Tag};
use crate::profile::NodeRef;
use crate::text::printable;

/// Work a device by its EDD: parameters, methods, save and restore
#[derive(clap::Args)]
#[command(
    after_help = "TAG is an instrument of the settings. With --edd and --address, leave it out.\n\n\
    Example:\n  fdi-opcua instrument get --edd lt101.edd --address opc.tcp://lt101 level"
)]
pub(super) struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    List(list::Arguments),
    Show(show::Arguments),
    Get(get::Arguments),
    Set(set::Arguments),
    Watch(get::WatchArguments),
    Run(run::Arguments),
    Save(save::Arguments),
    Compare(compare::Arguments),
    Restore(restore::Arguments),
    /// Accept the device that has replaced an instrument's own, as it is
    #[command(after_help = "Example:\n  fdi-opcua instrument accept LT-101")]
    Accept(Alone),
    /// Break an instrument's lock, as an admin
    #[command(after_help = "Example:\n  fdi-opcua instrument unlock LT-101")]
    Unlock(Alone),
}

#[derive(clap::Args)]
struct Alone {
    /// The instrument
    tag: String,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    service: ServiceFlags,
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    match arguments.action {
        Action::List(arguments) => list::run(arguments).await,
        Action::Show(arguments) => show::run(arguments).await,
        Action::Get(arguments) => get::run(arguments).await,
        Action::Set(arguments) => set::run(arguments).await,
        Action::Watch(arguments) => get::watch(arguments).await,
        Action::Run(arguments) => run::run(arguments).await,
        Action::Save(arguments) => save::run(arguments).await,
        Action::Compare(arguments) => compare::run(arguments).await,
        Action::Restore(arguments) => restore::run(arguments).await,
        Action::Accept(arguments) => accept(arguments).await,
        Action::Unlock(arguments) => unlock(arguments).await,
    }
}

/// Bindings and locks live in a running service, so these two reach the one of the settings.
async fn accept(Alone { tag, format, service }: Alone) -> Result<(), Exit> {
    let client = service.connect(&service.running_server()?).await?;
    let request = client.unary(api::AcceptDeviceRequest { instrument: tag.clone() });
    let answer = client.instruments().accept_device(request).await?.into_inner();
    format.show(&answer, || {
        print(printable(&format!("{tag} is now {}.", values::nameplate(answer.device.as_ref()))))
    })
}

async fn unlock(Alone { tag, format, service }: Alone) -> Result<(), Exit> {
    let client = service.connect(&service.running_server()?).await?;
    let request =
        client.unary(api::UnlockInstrumentRequest { instrument: tag.clone(), force: true });
    let answer = client.instruments().unlock_instrument(request).await?.into_inner();
    let outcome = if answer.was_locked { "is unlocked" } else { "was not locked" };
    format.show(&answer, || print(printable(&format!("{tag} {outcome}."))))
}

#[derive(clap::Args)]
struct InstrumentFlags {
    /// The language of labels and texts, such as de
    #[arg(long, value_name = "CODE", default_value = "en", value_parser = language_code)]
    language: String,
    #[command(flatten)]
    format: Format,
    /// The EDD's source file, in place of TAG
    #[arg(long, value_name = "FILE", requires = "address", help_heading = "Without settings")]
    edd: Option<PathBuf>,
    /// The device: a URL, or a whole address
    #[arg(long, requires = "edd", help_heading = "Without settings")]
    address: Option<String>,
    /// A folder with the EDD's includes, imports and dictionaries. May be repeated
    #[arg(
        short = 'I',
        long = "include",
        value_name = "FOLDER",
        requires = "edd",
        help_heading = "Without settings"
    )]
    include_folders: Vec<PathBuf>,
    /// Define a macro. May be repeated
    #[arg(
        short = 'D',
        long = "define",
        value_name = "NAME[=VALUE]",
        requires = "edd",
        help_heading = "Without settings"
    )]
    defines: Vec<String>,
    #[command(flatten)]
    login: DeviceFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

impl InstrumentFlags {
    /// The instrument's tag, and the words after it. One without settings is named by its EDD.
    fn split(&self, mut words: Vec<String>) -> Result<(String, Vec<String>), Exit> {
        match &self.edd {
            Some(edd) => {
                Ok((format!("edd:{}", edd.file_name().unwrap_or_default().display()), words))
            }
            None if words.is_empty() => {
                Err(Exit::usage("name an instrument by its tag, or give --edd and --address"))
            }
            None => Ok((words.remove(0), words)),
        }
    }

    /// A service in this process reads the EDD of `tag` alone, or else all.
    async fn with_client(
        &self,
        tag: Option<&str>,
        work: impl AsyncFnOnce(&Client) -> Result<(), Exit>,
    ) -> Result<(), Exit> {
        let own = match (&self.edd, &self.address) {
            (Some(edd), Some(address)) => {
                let device = self.login.device(address)?;
                let start_node = NodeRef::parse_start_node(&device.start_node)
                    .ok()
                    .filter(|_| !device.start_node.is_empty());
                // As it was typed, and not as edd.path may find it.
                let edd = std::path::absolute(edd)
                    .map_err(|error| Exit::usage(format!("--edd: {error}")))?;
                Some(InstrumentSettings { address: device.address, start_node, edd })
            }
            _ if self.login.any_given() => {
                return Err(Exit::usage(
                    "--start-node, --user and --password-file need --edd and --address",
                ));
            }
            _ => None,
        };
        let (is_own, name) =
            (own.is_some(), Tag(self.split(vec![tag.unwrap_or_default().to_owned()])?.0));
        let choose = |settings: &mut Settings| {
            settings.edd.path.splice(..0, self.include_folders.iter().cloned());
            settings.edd.defines.extend(self.defines.iter().cloned());
            // With a wrong tag all stay, so that the service can suggest one.
            if let Some(one) = own.or_else(|| settings.instruments.remove(&name)) {
                settings.instruments = [(name, one)].into();
            }
        };
        self.service.with_instruments(is_own, choose, work).await
    }
}

/// Reads a line from the terminal, and `None` at its end. The wait holds up no abort.
async fn ask(question: &str, is_secret: bool) -> Option<String> {
    let question = printable(question).into_owned();
    let reading = tokio::task::spawn_blocking(move || {
        console::Term::stderr().write_str(&question).ok()?;
        if is_secret {
            return super::device::read_hidden().ok().flatten();
        }
        let mut line = String::new();
        match std::io::stdin().read_line(&mut line).ok()? {
            0 => None,
            _ => Some(line.trim_end_matches(['\r', '\n']).to_owned()),
        }
    });
    reading.await.ok().flatten()
}

fn has_user() -> bool {
    std::io::stdin().is_terminal()
}
