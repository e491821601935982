//! Checks an EDD of 5 MB and one of 50 MB, offline: `cargo bench --bench edd`. Needs GNU time.

#![allow(clippy::unwrap_used, reason = "a benchmark stops at the first surprise")]

use std::path::Path;
use std::process::Command;
use std::time::Instant;

const ROUNDS: usize = 5;
const PRELUDE: &str = r#"
#define OPC_UA(code, name) HEADER "SERVICE_CODE=\"" #code "\" NODEPATH=\"/2:Set/2:" #name "\"";
RESPONSE_CODES outcomes { 0, SUCCESS, "Done"; 0x403C0000, DATA_ENTRY_ERROR, "Out of range"; }
"#;
/// `@` stands for a number.
const SECTION: &str = r#"
/* Parameter @, with its commands and a method. */
VARIABLE mode_@
{
    LABEL "|en|Mode @|de|Betriebsart @";
    HELP "|en|How channel @ measures.|de|Wie Kanal @ misst.";
    HANDLING IF (locked) { READ; } ELSE { READ & WRITE; }
    TYPE ENUMERATED (2) { { 0, "Off" }, { 1, "Fast" }, { 1 << 1, "Exact" } }
}
COMMAND read_@ { OPERATION READ; OPC_UA(01, Mode@) TRANSACTION { REPLY { mode_@ } } RESPONSE_CODES outcomes; }
COMMAND write_@
{
    OPERATION WRITE;
    HEADER "SERVICE_CODE=\"02\" NODEID=\"ns=2;s=Mode@\"";
    TRANSACTION { REQUEST { mode_@ } REPLY { } }
}
METHOD tune_@ { DEFINITION { int i; for (i = 0; i < 3; i++) { ACKNOWLEDGE("} Step %{i}"); } } }
"#;

/// Gives the number of its commands.
fn write(path: &Path, bytes: usize) -> usize {
    let (mut text, mut sections) = (PRELUDE.to_owned(), 0);
    while text.len() < bytes {
        text += &SECTION.replace('@', &sections.to_string());
        sections += 1;
    }
    std::fs::write(path, text).unwrap();
    2 * sections
}

/// The seconds and the peak megabytes.
fn check(path: &Path, commands: usize) -> [f64; 2] {
    let started = Instant::now();
    let arguments = ["-f", "%M", env!("CARGO_BIN_EXE_fdi-opcua"), "edd", "check"];
    let output = Command::new("time").args(arguments).arg(path).output().unwrap();
    let (seconds, report) =
        (started.elapsed().as_secs_f64(), String::from_utf8(output.stderr).unwrap());
    let (summary, kibibytes) = report.trim().split_once('\n').unwrap();
    assert_eq!(summary, format!("{commands} commands: 0 errors, 0 warnings"));
    [seconds, kibibytes.parse::<f64>().unwrap() * 1024.0 / 1e6]
}

fn main() {
    let directory = tempfile::tempdir().unwrap();
    let files = [5_000_000, 50_000_000].map(|bytes| {
        let path = directory.path().join(format!("{bytes}.edd"));
        (write(&path, bytes), path)
    });
    let rounds =
        [(); ROUNDS].map(|()| files.each_ref().map(|(commands, path)| check(path, *commands)));
    println!("| Measure | Median | Range | Target |\n|---|---|---|---|");
    let row = |measure: &str, target: &str, figure: fn([[f64; 2]; 2]) -> f64| {
        let mut all = rounds.map(figure);
        all.sort_by(f64::total_cmp);
        println!(
            "| {measure} | {:.2} | {:.2} to {:.2} | {target} |",
            all[ROUNDS / 2],
            all[0],
            all[ROUNDS - 1]
        );
    };
    row("Seconds for 5 MB", "under 1", |[small, _]| small[0]);
    row("MB of memory for 5 MB", "", |[small, _]| small[1]);
    row("Ten times the size: time", "at most 12", |[small, large]| large[0] / small[0]);
    row("Ten times the size: memory", "at most 12", |[small, large]| large[1] / small[1]);
}
