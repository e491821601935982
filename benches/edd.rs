//! Checks an EDD of 5 MB and one of 50 MB, offline, and runs a method's counting loop:
//! `cargo bench --bench edd`. Needs GNU time and Python. `FDI_OPCUA_BASELINE` names another build to compare with.

#![allow(clippy::unwrap_used, reason = "a benchmark stops at the first surprise")]

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::Instant;

use fdi_opcua_eddl as eddl;

const ROUNDS: usize = 15;
const OURS: &str = env!("CARGO_BIN_EXE_fdi-opcua");
const PRELUDE: &str = r#"
#define OPC_UA(code, name) HEADER "SERVICE_CODE=\"" #code "\" NODEPATH=\"/2:Set/2:" #name "\"";
VARIABLE locked { TYPE BOOLEAN; }
RESPONSE_CODES outcomes { 0, SUCCESS, "Done"; 0x403C0000, DATA_ENTRY_ERROR, "Out of range"; }
"#;
/// `@` stands for a number.
const SECTION: &str = r#"
/* Parameter @, with its commands and a method. */
VARIABLE mode_@
{
    LABEL "|en|Mode @|de|Betriebsart @";
    HELP "|en|How channel @ measures.|de|Wie Kanal @ misst.";
    CONSTANT_UNIT IF (locked) { "mm"; } ELSE { "counts"; }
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
fn check(binary: &str, path: &Path, commands: usize) -> [f64; 2] {
    let started = Instant::now();
    let arguments = ["-f", "%M", binary, "edd", "check"];
    let output = Command::new("time").args(arguments).arg(path).output().unwrap();
    let (seconds, report) =
        (started.elapsed().as_secs_f64(), String::from_utf8(output.stderr).unwrap());
    let (summary, kibibytes) = report.trim().split_once('\n').unwrap();
    assert_eq!(summary, format!("{commands} commands: 0 errors, 0 warnings"));
    [seconds, kibibytes.parse::<f64>().unwrap() * 1024.0 / 1e6]
}

struct NoHost;

impl eddl::Values for NoHost {
    fn value(&self, _: &eddl::Path) -> Option<eddl::Value> {
        None
    }
}

impl eddl::Host for NoHost {
    fn request(&mut self, _: eddl::Request) -> Option<eddl::Answer> {
        Some(eddl::Answer::Cancelled)
    }
}

/// The seconds that a method takes for a million rounds, and those that CPython takes.
fn counting_loop() -> [f64; 2] {
    const METHOD: &str = "METHOD m { DEFINITION { int i, sum; for (i = 0; i < 1000000; i++) sum += i & 3; return sum; } }";
    const PYTHON: &str = "import time\ndef m():\n i = sum = 0\n while i < 1000000:\n  sum += i & 3\n  i += 1\n\
        started = time.perf_counter()\nm()\nprint(time.perf_counter() - started)";
    let edd = Arc::new(eddl::read_text("m".as_ref(), METHOD, &Default::default()).unwrap().edd);
    let started = Instant::now();
    let mut machine = eddl::Machine::new(edd, "m", Vec::new(), Default::default(), "en").unwrap();
    let ending = loop {
        if let eddl::Progress::Ended(outcome) = machine.resume(&mut NoHost) {
            break outcome.ending;
        }
    };
    let seconds = started.elapsed().as_secs_f64();
    assert_eq!(
        ending,
        eddl::Ending::Returned(Some(eddl::Value::Number(eddl::Number::Whole(1_500_000))))
    );
    let printed = Command::new("python3").args(["-c", PYTHON]).output().unwrap().stdout;
    [seconds, String::from_utf8(printed).unwrap().trim().parse().unwrap()]
}

fn main() {
    let directory = tempfile::tempdir().unwrap();
    let files = [5_000_000, 50_000_000].map(|bytes| {
        let path = directory.path().join(format!("{bytes}.edd"));
        (write(&path, bytes), path)
    });
    let rounds = [(); ROUNDS]
        .map(|()| files.each_ref().map(|(commands, path)| check(OURS, path, *commands)));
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
    ratio("A counting loop: time over CPython's", "at most 1", counting_loop);
    if let Ok(baseline) = std::env::var("FDI_OPCUA_BASELINE") {
        let (commands, path) = &files[0];
        let both = || [OURS, &baseline].map(|binary| check(binary, path, *commands)[0]);
        ratio("5 MB: time over the baseline's", "at most 1.5", both);
    }
}

/// `both` gives our seconds and another's, taken one after the other.
fn ratio(measure: &str, target: &str, both: impl Fn() -> [f64; 2]) {
    let mut ratios = [(); ROUNDS].map(|()| both()).map(|[ours, theirs]| ours / theirs);
    ratios.sort_by(f64::total_cmp);
    let (median, least, most) = (ratios[ROUNDS / 2], ratios[0], ratios[ROUNDS - 1]);
    println!("| {measure} | {median:.2} | {least:.2} to {most:.2} | {target} |");
}
