//! The command line: one file for each subcommand.

mod browse;
mod call;
mod client;
mod completions;
#[cfg(feature = "simulator")]
mod demo;
mod device;
mod edd;
mod health;
mod instrument;
mod logging;
mod node;
mod origin;
mod output;
mod process;
mod read;
mod remote;
mod results;
mod scan;
mod serve;
mod service;
mod settings;
#[cfg(feature = "simulator")]
mod simulate;
mod table;
mod trust;
mod typed;
mod usage;
mod watch;
mod write;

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
    Scan(scan::Arguments),
    Browse(browse::Arguments),
    Read(read::Arguments),
    Write(write::Arguments),
    Call(call::Arguments),
    Watch(watch::Arguments),
    Edd(edd::Arguments),
    Instrument(instrument::Arguments),
    Trust(trust::Arguments),
    Health(health::Arguments),
    Completions(completions::Arguments),
}

/// Runs the `fdi-opcua` command. Not part of the library's API.
pub fn main() -> ExitCode {
    // Each session has a socket, and the usual soft limit of 1,024 is below the limit on sessions.
    let _ = rlimit::increase_nofile_limit(65_536);
    usage::parse()
        .and_then(|Arguments { command }| run(command))
        .map_or_else(Exit::report, |()| ExitCode::SUCCESS)
}

fn run(command: Command) -> Result<(), Exit> {
    match command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Scan(arguments) => block_on(None, scan::run(arguments)),
        Command::Browse(arguments) => block_on(None, browse::run(arguments)),
        Command::Read(arguments) => block_on(None, read::run(arguments)),
        Command::Write(arguments) => block_on(None, write::run(arguments)),
        Command::Call(arguments) => block_on(None, call::run(arguments)),
        Command::Watch(arguments) => block_on(None, watch::run(arguments)),
        Command::Edd(arguments) => block_on(None, edd::run(arguments)),
        Command::Instrument(arguments) => block_on(None, instrument::run(arguments)),
        Command::Health(arguments) => block_on(None, health::run(arguments)),
        Command::Completions(arguments) => completions::run(&arguments),
        Command::Trust(arguments) => block_on(None, trust::run(arguments)),
        #[cfg(feature = "simulator")]
        Command::Demo(arguments) => block_on(None, demo::run(arguments)),
        #[cfg(feature = "simulator")]
        Command::Simulate(arguments) => block_on(None, simulate::run(arguments)),
    }
}
