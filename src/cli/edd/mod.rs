//! The `edd` commands, and what they share: reading the file and showing its problems.

mod check;
mod generate;
mod line;
mod reply;
mod run;

use std::path::PathBuf;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use super::process::Exit;
use super::table::terminal_columns;
use crate::api;
use crate::edd::{Options, Place, Planned, Problem, Reading, Severity, Sources};
use crate::text::printable;

/// Check, run and generate EDD source files
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua edd check examples/level.edd")]
pub(super) struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    Check(check::Arguments),
    Run(run::Arguments),
    Generate(generate::Arguments),
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    match arguments.action {
        Action::Check(arguments) => check::run(arguments).await,
        Action::Run(arguments) => run::run(arguments).await,
        Action::Generate(arguments) => generate::run(arguments).await,
    }
}

#[derive(clap::Args)]
struct SourceFlags {
    /// The EDD's source file
    file: PathBuf,
    /// A folder to search for #include. May be repeated
    #[arg(short = 'I', long = "include", value_name = "FOLDER")]
    include_folders: Vec<PathBuf>,
    /// Define a macro. May be repeated
    #[arg(short = 'D', long = "define", value_name = "NAME[=VALUE]")]
    defines: Vec<String>,
    /// A folder with the sources that IMPORT names. May be repeated
    #[arg(long = "imports", value_name = "FOLDER")]
    import_folders: Vec<PathBuf>,
    /// A dictionary, or a folder of .dct and .dc8 files. May be repeated
    #[arg(long = "dictionary", value_name = "PATH")]
    dictionaries: Vec<PathBuf>,
}

impl SourceFlags {
    fn read(&self) -> Result<Reading, Exit> {
        let options = Options {
            include_folders: self.include_folders.clone(),
            defines: self.defines.clone(),
            import_folders: self.import_folders.clone(),
            dictionaries: self.dictionaries.clone(),
        };
        fdi_opcua_eddl::read(&self.file, &options).map(Reading::from).map_err(Exit::failed)
    }
}

fn layout(items: &[Planned]) -> Vec<api::EddDataTypeInfo> {
    let info = |planned: &Planned| api::EddDataTypeInfo {
        r#type: planned.item.edd_type as i32,
        size: planned.item.size as u32,
    };
    items.iter().map(info).collect()
}

/// The message, the place and the source line, safe to show.
fn rendered(problem: &Problem, sources: &Sources, has_colour: bool) -> String {
    let Place { file, line, column, before, marked, after } = sources.place(problem.span);
    let [before, marked, after] =
        [before, marked, after].map(|part| printable(&part.replace('\t', "    ")).into_owned());
    let level = if problem.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
    let mark = AnnotationKind::Primary.span(before.len()..before.len() + marked.len());
    let (file, shown_column) = (printable(file), before.chars().count() + 1);
    let snippet = Snippet::source([before, marked, after].concat())
        .path(&*file)
        .line_start(line)
        .annotation(mark);
    let report = [level.primary_title(printable(&problem.message)).element(snippet)];
    let renderer = if has_colour { Renderer::styled() } else { Renderer::plain() };
    let text = renderer.term_width(terminal_columns().unwrap_or(400)).render(&report);
    // The library counts the column in the line as it is shown, and an editor in the line as it is.
    text.replacen(
        &format!("{file}:{line}:{shown_column}\n"),
        &format!("{file}:{line}:{column}\n"),
        1,
    )
}
