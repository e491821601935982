//! The command line: one file for each subcommand.

mod client;
#[cfg(feature = "simulator")]
mod demo;
mod logging;
mod output;
mod process;
mod serve;
mod settings;
#[cfg(feature = "simulator")]
mod simulate;
mod trust;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use process::Exit;

/// An FDI Communication Server for OPC UA (IEC 62769-151-1): runs EDD commands on devices, over gRPC
#[derive(Parser)]
#[command(
    name = "fdi-opcua",
    version,
    after_help = "Example:\n  fdi-opcua demo",
    max_term_width = 100
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Serve(serve::Arguments),
    #[cfg(feature = "simulator")]
    Demo(demo::Arguments),
    #[cfg(feature = "simulator")]
    Simulate(simulate::Arguments),
    Trust(trust::Arguments),
}

/// Runs the `fdi-opcua` command. Not part of the library's API.
pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    // Each session has a socket, and the usual soft limit of 1,024 is below the limit on sessions.
    let _ = rlimit::increase_nofile_limit(65_536);
    let runtime = tokio::runtime::Runtime::new()
        .map_err(|error| Exit::failed(format!("cannot start: {error}")));
    let ended = runtime.and_then(|runtime| {
        let ended = runtime.block_on(run(command));
        // A name look-up that hangs must not hold up the exit.
        runtime.shutdown_background();
        ended
    });
    ended.map_or_else(Exit::report, |()| ExitCode::SUCCESS)
}

async fn run(command: Command) -> Result<(), Exit> {
    match command {
        Command::Trust(arguments) => trust::run(arguments).await,
        Command::Serve(arguments) => serve::run(arguments).await,
        #[cfg(feature = "simulator")]
        Command::Demo(arguments) => demo::run(arguments).await,
        #[cfg(feature = "simulator")]
        Command::Simulate(arguments) => simulate::run(arguments).await,
    }
}
