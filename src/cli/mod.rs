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

use process::{Exit, block_on};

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
    run(command).map_or_else(Exit::report, |()| ExitCode::SUCCESS)
}

fn run(command: Command) -> Result<(), Exit> {
    match command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Trust(arguments) => block_on(None, trust::run(arguments)),
        #[cfg(feature = "simulator")]
        Command::Demo(arguments) => block_on(None, demo::run(arguments)),
        #[cfg(feature = "simulator")]
        Command::Simulate(arguments) => block_on(None, simulate::run(arguments)),
    }
}
