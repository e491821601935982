//! The `fdi-opcua` command.

fn main() -> std::process::ExitCode {
    fdi_opcua::cli::main()
}
