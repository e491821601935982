//! The runtime, signals, standard output and exit codes.

use std::error::Error;
use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::text::printable;
use crate::{ConfigError, ServerError};

pub(super) const INTERRUPTED: u8 = 130;

/// Why a command ends early.
#[derive(Debug)]
pub(super) struct Exit {
    code: u8,
    message: String,
}

impl Exit {
    /// The device or the check said no.
    pub fn failed(message: impl Display) -> Self {
        Self { code: 1, message: message.to_string() }
    }

    pub fn usage(message: impl Display) -> Self {
        Self { code: 2, message: message.to_string() }
    }

    pub fn quietly(code: u8) -> Self {
        Self { code, message: String::new() }
    }

    /// By Ctrl-C.
    pub fn interrupted() -> Self {
        Self::quietly(INTERRUPTED)
    }

    pub fn report(self) -> ExitCode {
        if !self.message.is_empty() {
            warn(format!("error: {}", self.message));
        }
        self.code.into()
    }
}

impl Display for Exit {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<ConfigError> for Exit {
    fn from(error: ConfigError) -> Self {
        Self::usage(error)
    }
}

impl From<ServerError> for Exit {
    fn from(error: ServerError) -> Self {
        Self::failed(error)
    }
}

impl From<tonic::Status> for Exit {
    fn from(status: tonic::Status) -> Self {
        // Only what went wrong on this side has a source.
        match (status.code(), status.source().map(causes)) {
            (tonic::Code::InvalidArgument, _) => Self::usage(status.message()),
            (_, Some(cause)) if cause == tonic::TimeoutExpired(()).to_string() => Self::failed(
                "the service did not answer in time; check --server, or raise --timeout",
            ),
            (_, Some(cause)) => Self::failed(format!(
                "the connection to the service failed: {cause}; check that it runs at --server, and give --tls-ca if it uses TLS"
            )),
            (tonic::Code::Unauthenticated, _) => Self::failed(
                "the service knows no such caller; check --token-file or --tls-certificate",
            ),
            _ => Self::failed(status.message()),
        }
    }
}

/// The innermost cause; the outer ones say only "transport error".
pub(super) fn causes(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), causes)
}

/// Runs the command on so many threads, or else on one for each core.
pub(super) fn block_on(
    threads: Option<usize>,
    command: impl Future<Output = Result<(), Exit>>,
) -> Result<(), Exit> {
    let mut builder = match threads {
        // It runs tasks strictly in turn, so many answers share one write to the socket.
        Some(1) => tokio::runtime::Builder::new_current_thread(),
        _ => tokio::runtime::Builder::new_multi_thread(),
    };
    if let Some(threads) = threads {
        builder.worker_threads(threads);
    }
    let runtime = builder
        .enable_all()
        .build()
        .map_err(|error| Exit::failed(format!("cannot start: {error}")))?;
    let ended = runtime.block_on(command);
    // A name look-up that hangs must not hold up the exit.
    runtime.shutdown_background();
    ended
}

/// Prints a line of results. A closed pipe ends the command quietly.
pub(super) fn print(line: impl Display) -> Result<(), Exit> {
    writeln!(io::stdout(), "{line}").map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Exit::quietly(0),
        _ => Exit::failed(format!("cannot write the output: {error}")),
    })
}

/// Prints a line that is no result.
pub(super) fn warn(line: impl Display) {
    warn_lines(&printable(&line.to_string()));
}

/// As `warn`, for lines that are safe to show.
pub(super) fn warn_lines(lines: &str) {
    let _ = writeln!(io::stderr(), "{lines}");
}

/// Resolves when standard output is a pipe that its reader has closed.
pub(super) async fn output_closed() {
    #[cfg(unix)]
    if let Ok(output) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned()
        && let Ok(pipe) = tokio::net::unix::pipe::Sender::from_owned_fd_unchecked(output)
    {
        // Every read makes it writable anew. Only a closed pipe stays ready once that is cleared.
        while let Ok(ready) = pipe.ready(tokio::io::Interest::WRITABLE).await {
            if ready.is_write_closed() {
                return;
            }
            let _ = pipe.try_io(|| Err::<(), _>(io::ErrorKind::WouldBlock.into()));
        }
    }
    std::future::pending().await
}

/// Resolves on SIGTERM or Ctrl-C. It listens from this call on, not from its first poll.
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>, Exit> {
    let unable = |error| Exit::failed(format!("cannot listen for signals: {error}"));
    #[cfg(unix)]
    let (mut interrupt, mut terminate) = {
        use tokio::signal::unix::{SignalKind, signal};
        (
            signal(SignalKind::interrupt()).map_err(unable)?,
            signal(SignalKind::terminate()).map_err(unable)?,
        )
    };
    #[cfg(windows)]
    let (mut interrupt, mut terminate) = {
        use tokio::signal::windows::{ctrl_c, ctrl_shutdown};
        (ctrl_c().map_err(unable)?, ctrl_shutdown().map_err(unable)?)
    };
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// SIGHUP, which asks for a reload. Windows has none.
pub(super) struct Hangups(#[cfg(unix)] tokio::signal::unix::Signal);

impl Hangups {
    pub fn listen() -> Result<Self, Exit> {
        Ok(Self(
            #[cfg(unix)]
            tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())
                .map_err(|error| Exit::failed(format!("cannot listen for signals: {error}")))?,
        ))
    }

    /// Whether the process was started to outlive its terminal, as by nohup. Ask before listening.
    pub fn are_ignored() -> bool {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
        mask.and_then(|own| u64::from_str_radix(own.trim(), 16).ok())
            .is_some_and(|own| own & 1 == 1)
    }

    pub async fn next(&mut self) {
        #[cfg(unix)]
        if self.0.recv().await.is_some() {
            return;
        }
        std::future::pending().await
    }
}
