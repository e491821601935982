//! What version 0.1.0 promised. Each test allows an addition, and fails on a removal or a change:
//! mend the product then, not the test.
//!
//! `FDI_OPCUA_BINARY` names another binary to hold to it, such as the release itself. So these
//! tests run processes, and spell out what they expect rather than take it from today's code.

mod exit_codes;
mod flags;
mod json;
mod metrics;
mod records;
mod rust_api;
mod rust_items;
mod settings;
#[cfg(feature = "simulator")]
mod simulator;
mod state_dir;

use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde_json::{Value as Json, json};
use tokio::process::Command;

use crate::prelude::*;

/// The working and home folder of the commands that it starts.
struct Home(tempfile::TempDir);

/// Where the state directory is by default.
const STATE: &str = ".local/state/fdi-opcua";

impl Home {
    /// Our key is there already, since making one is slow.
    fn new() -> Self {
        let home = Self::empty();
        home.put(&format!("{STATE}/own/private/fdi-opcua.pem"), &*pki::RSA_KEY);
        home
    }

    fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        put(&self.path(name), content);
    }

    fn command(&self, words: &[&str]) -> Command {
        let named = std::env::var_os("FDI_OPCUA_BINARY").map(|path| Path::new(&path).to_owned());
        let path = named.unwrap_or(env!("CARGO_BIN_EXE_fdi-opcua").into());
        let mut command = Command::new(path.canonicalize().unwrap());
        command.args(words).current_dir(self.0.path()).env_clear().env("HOME", self.0.path());
        command.stdin(Stdio::null()).kill_on_drop(true);
        command
    }

    async fn code(&self, words: &[&str]) -> i32 {
        run(&mut self.command(words)).await.0
    }

    /// What a command prints with `--json`, when it exits with this code.
    async fn json(&self, code: i32, words: &[&str]) -> Json {
        let (exit, output, error) = run(self.command(words).arg("--json")).await;
        assert_eq!(exit, code, "{words:?}: {error}");
        objects_in(&output).into()
    }

    fn serve(&self, flags: &[&str]) -> Process {
        Process::start(self.command(&["serve", "--listen", "127.0.0.1:0"]).args(flags))
    }
}

fn objects_in(lines: &str) -> Vec<Json> {
    lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("no JSON: {line}")))
        .collect()
}

/// An object may have more fields than `promised`. `<text>` is any text, and `<time>` any RFC 3339 time.
fn holds(actual: &Json, promised: &Json) -> bool {
    match (actual, promised) {
        (Json::Object(actual), Json::Object(promised)) => promised
            .iter()
            .all(|(name, field)| actual.get(name).is_some_and(|actual| holds(actual, field))),
        (Json::Array(actual), Json::Array(promised)) => {
            actual.len() == promised.len() && actual.iter().zip(promised).all(|(a, p)| holds(a, p))
        }
        (Json::String(_), _) if promised == "<text>" => true,
        (Json::String(time), _) if promised == "<time>" => {
            chrono::DateTime::parse_from_rfc3339(time).is_ok()
        }
        _ => actual == promised,
    }
}

#[track_caller]
fn assert_holds(actual: &Json, promised: Json) {
    assert!(holds(actual, &promised), "promised {promised}\n but got {actual}");
}

/// For a list that may grow, or whose order is not promised.
#[track_caller]
fn assert_among(list: &Json, promised: Json) {
    let is_there = list.as_array().unwrap().iter().any(|actual| holds(actual, &promised));
    assert!(is_there, "promised {promised}\n but got {list}");
}

#[test]
fn an_added_field_holds_and_a_removed_or_changed_one_does_not() {
    let promised = json!({"a": [{"b": 1}], "c": "<text>"});
    assert!(holds(&json!({"a": [{"b": 1, "new": 2}], "c": "x", "new": 3}), &promised));
    for broken in [
        json!({"a": [{"b": 1}]}),
        json!({"a": [{"b": 1}], "c": 5}),
        json!({"a": [{"b": "1"}], "c": "x"}),
        json!({"a": [], "c": "x"}),
        json!({"a": {"b": 1}, "c": "x"}),
    ] {
        assert!(!holds(&broken, &promised), "{broken}");
    }
    assert!(!holds(&json!("noon"), &json!("<time>")));
}
