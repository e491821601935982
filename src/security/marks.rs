//! What is remembered of a host and port, as empty files. Everything here blocks on files.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::warn;

use super::certificate::fingerprint;
use super::state_dir::{Writer, is_present, unusable};
use super::{Certificate, StateDir};
use crate::failure::Refusal;
use crate::profile::ServerUrl;

/// So that a device cannot fill the disk or the memory by showing ever new certificates.
const MAX_CERTIFICATES: usize = 10_000;
const CONTESTED: &str = "contested";
const SUCCESSORS: &str = "successors";

#[derive(Debug, Clone, Copy)]
pub(super) enum Mark<'a> {
    /// A certificate was trusted there, so there is no first use.
    Known,
    /// A secure endpoint's certificate was accepted there, so a URL alone never means None.
    Secured,
    /// It was refused in place of the pinned one, and was trusted already, for another device.
    Contested(&'a Certificate),
    /// It was refused in place of the pinned one, and any trust that it has was given since.
    Successor(&'a Certificate),
}

impl Mark<'_> {
    pub fn folder(self) -> PathBuf {
        match self {
            Self::Known => "known".into(),
            Self::Secured => "secured".into(),
            Self::Contested(certificate) => Path::new(CONTESTED).join(&certificate.fingerprint),
            Self::Successor(certificate) => Path::new(SUCCESSORS).join(&certificate.fingerprint),
        }
    }
}

/// `lt101_4840`, or a hash for a name that no file system takes.
pub(super) fn host_file(url: &ServerUrl) -> String {
    let host = url.host().trim_end_matches('.').replace(':', "+");
    let host = if host.len() > 200 { fingerprint(host.as_bytes()) } else { host };
    format!("{host}_{}", url.port())
}

pub(super) struct Marks {
    state: Arc<StateDir>,
    /// Those that could not be written, until they can.
    unstored: Mutex<BTreeSet<PathBuf>>,
}

impl Marks {
    pub fn new(state: Arc<StateDir>) -> Self {
        Self { state, unstored: Mutex::default() }
    }

    fn path(&self, mark: Mark, url: &ServerUrl) -> PathBuf {
        self.state.path(mark.folder()).join(host_file(url))
    }

    /// An error where the directory does not tell.
    pub fn has(&self, mark: Mark, url: &ServerUrl) -> Result<bool, Refusal> {
        let path = self.path(mark, url);
        let is_unstored = self.unstored.lock().contains(&path);
        Ok(is_unstored || is_present(&path).map_err(unusable)?)
    }

    pub fn set(&self, mark: Mark, url: &ServerUrl) {
        if self.has(mark, url) == Ok(true) || !self.has_room(mark) {
            return;
        }
        let path = self.path(mark, url);
        if let Err(refusal) = self.store(&path) {
            warn!("a restart will forget what was met at {}: {refusal}", url.authority());
            self.unstored.lock().insert(path);
        }
    }

    fn has_room(&self, mark: Mark) -> bool {
        let folder = match mark {
            Mark::Known | Mark::Secured => return true,
            Mark::Contested(_) => CONTESTED,
            Mark::Successor(_) => SUCCESSORS,
        };
        let stored = self.state.path(folder).read_dir().map_or(0, Iterator::count);
        stored + self.unstored.lock().len() < MAX_CERTIFICATES
    }

    fn store(&self, path: &Path) -> Result<(), Refusal> {
        self.state.writer(path)?.write(path, b"")
    }

    /// Writes what could not be written before, as far as it can now.
    pub fn store_pending(&self) {
        let next = || self.unstored.lock().first().cloned();
        while let Some(path) = next().filter(|path| self.store(path).is_ok()) {
            self.unstored.lock().remove(&path);
        }
    }

    /// Lets a certificate in wherever it was refused in place of a pinned one.
    pub fn admit(&self, writer: &Writer, certificate: &Certificate) -> Result<(), Refusal> {
        let [contested, successor] = [Mark::Contested(certificate), Mark::Successor(certificate)];
        let folder = self.state.path(successor.folder());
        for host in self.paths(contested).iter().filter_map(|path| path.file_name()) {
            writer.write(&folder.join(host), b"")?;
        }
        self.clear(writer, contested)
    }

    /// Removes the mark from every host and port.
    pub fn clear(&self, writer: &Writer, mark: Mark) -> Result<(), Refusal> {
        self.paths(mark).iter().try_for_each(|path| {
            self.unstored.lock().remove(path);
            writer.remove(path)
        })
    }

    fn paths(&self, mark: Mark) -> Vec<PathBuf> {
        let folder = self.state.path(mark.folder());
        let stored = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let unstored = self.unstored.lock().clone();
        stored.chain(unstored.into_iter().filter(|path| path.starts_with(&folder))).collect()
    }
}
