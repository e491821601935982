//! The binary as a child process.

use std::process::{Output, Stdio};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};
use tokio::process::{Child, Command};
use tokio::task::JoinHandle;

use super::{Client, client_at, eventually};

/// The command, with none of this environment's settings.
pub fn binary(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fdi-opcua"));
    command
        .args(arguments)
        .env_clear()
        .env("XDG_STATE_HOME", env!("CARGO_TARGET_TMPDIR"))
        .stdin(Stdio::null())
        .kill_on_drop(true);
    command
}

/// The exit code, standard output and standard error.
pub async fn run(command: &mut Command) -> (i32, String, String) {
    let Output { status, stdout, stderr } =
        tokio::time::timeout(Duration::from_secs(120), command.output()).await.unwrap().unwrap();
    (status.code().unwrap(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

/// A running process, killed when dropped.
pub struct Process {
    pub child: Child,
    output: Arc<Mutex<String>>,
    readers: Vec<JoinHandle<()>>,
}

fn collect(
    stream: impl AsyncRead + Unpin + Send + 'static,
    output: Arc<Mutex<String>>,
) -> JoinHandle<()> {
    tokio::spawn(async move {
        let mut lines = BufReader::new(stream).lines();
        while let Ok(Some(line)) = lines.next_line().await {
            *output.lock() += &format!("{line}\n");
        }
    })
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let output = Arc::<Mutex<String>>::default();
        let readers = vec![
            collect(child.stdout.take().unwrap(), output.clone()),
            collect(child.stderr.take().unwrap(), output.clone()),
        ];
        Self { child, output, readers }
    }

    /// Both streams, as far as they have come.
    pub fn output(&self) -> String {
        self.output.lock().clone()
    }

    /// Waits for output that matches, and gives the pattern's first group.
    pub async fn find(&self, pattern: &str) -> String {
        let pattern = regex::Regex::new(pattern).unwrap();
        let has_ended = || self.readers.iter().all(JoinHandle::is_finished);
        eventually(pattern.as_str(), async || has_ended() || pattern.is_match(&self.output()))
            .await;
        let output = self.output();
        pattern.captures(&output).unwrap_or_else(|| panic!("no {pattern} in {output}"))[1]
            .to_owned()
    }

    /// A client of a `serve` process.
    pub async fn client(&self) -> Client {
        client_at(&self.find(r#"listening.*address\W+([^\s"]+)"#).await)
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id().unwrap());
        assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// The exit code and all the output.
    pub async fn finish(mut self) -> (Option<i32>, String) {
        let status = tokio::time::timeout(Duration::from_secs(60), self.child.wait())
            .await
            .unwrap()
            .unwrap();
        futures::future::join_all(std::mem::take(&mut self.readers)).await;
        (status.code(), self.output())
    }
}

/// Runs the binary with these words.
pub async fn cli(words: &[&str]) -> (i32, String, String) {
    run(&mut binary(words)).await
}
