use clap::CommandFactory;

use super::process::{Exit, print};

/// Print a script that completes this command in a shell
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(fdi-opcua completions bash)")]
pub(super) struct Arguments {
    shell: clap_complete::Shell,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Exit> {
    // Into memory first, since the library panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(
        arguments.shell,
        &mut super::Arguments::command(),
        "fdi-opcua",
        &mut script,
    );
    print(String::from_utf8_lossy(&script).trim_end())
}
