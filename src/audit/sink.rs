//! The thread that writes records. It gives up none: while it cannot write, it tries again.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tracing::{error, info};

use super::{Health, record};
use crate::config::AuditSettings;
use crate::text::brief;

const RETRY: Duration = Duration::from_millis(250);

pub(super) struct Lines {
    pub text: String,
    pub written: oneshot::Sender<()>,
}

pub(super) struct Sink {
    settings: AuditSettings,
    health: Arc<Health>,
}

impl Sink {
    pub fn start(
        settings: AuditSettings,
        waiting: mpsc::Receiver<Lines>,
        health: Arc<Health>,
    ) -> Result<(), String> {
        let sink = Self { settings, health };
        if !sink.settings.is_made_on_need {
            sink.open().map_err(|error| {
                format!("cannot write {}: {error}; check audit.file", sink.name())
            })?;
        }
        let thread =
            std::thread::Builder::new().name("audit".into()).spawn(move || sink.run(waiting));
        thread.map(drop).map_err(|error| format!("cannot start the audit trail: {error}"))
    }

    fn name(&self) -> String {
        self.settings
            .file
            .as_ref()
            .map_or_else(|| "standard output".to_owned(), |path| brief(path.display()))
    }

    /// Opened anew for every write, so that rotating the file needs no signal.
    fn open(&self) -> io::Result<Box<dyn Write>> {
        let Some(path) = &self.settings.file else { return Ok(Box::new(io::stdout())) };
        path.parent()
            .filter(|_| self.settings.is_made_on_need)
            .map(std::fs::create_dir_all)
            .transpose()?;
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        Ok(Box::new(options.create(true).append(true).open(path)?))
    }

    fn run(self, mut waiting: mpsc::Receiver<Lines>) {
        let mut batch = Vec::new();
        while waiting.blocking_recv_many(&mut batch, 256) > 0 {
            let mut text: String = batch.iter().map(|lines| lines.text.as_str()).collect();
            let queued = text.len();
            if let dropped @ 1.. = self.health.dropped.swap(0, Ordering::Relaxed) {
                text += &record::dropped(dropped);
            }
            let mut rest = text.as_bytes();
            while let Err(error) = self.write(&mut rest) {
                if !self.health.is_broken.swap(true, Ordering::Relaxed) {
                    error!(
                        "cannot write the audit trail to {}: {error}; Writes and calls are refused until it works",
                        self.name()
                    );
                }
                if waiting.is_closed() {
                    return;
                }
                std::thread::sleep(RETRY);
            }
            if self.health.is_broken.swap(false, Ordering::Relaxed) {
                info!("the audit trail is written again");
            }
            self.health.queued_bytes.fetch_sub(queued, Ordering::Relaxed);
            for lines in batch.drain(..) {
                let _ = lines.written.send(());
            }
        }
    }

    /// Leaves in `rest` what was not written, so that no record is doubled.
    fn write(&self, rest: &mut &[u8]) -> io::Result<()> {
        if rest.is_empty() {
            return Ok(());
        }
        let mut out = self.open()?;
        while !rest.is_empty() {
            match out.write(rest)? {
                0 => return Err(ErrorKind::WriteZero.into()),
                written => *rest = &rest[written..],
            }
        }
        out.flush()
    }
}
