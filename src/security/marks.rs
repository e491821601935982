//! What is remembered of a host and port, as files that are mostly empty. Everything here blocks on files.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::warn;

use super::host_file::{authority, canonical, host_file};
use super::material::{self, name};
use super::state_dir::{Writer, is_present, unusable};
use super::{Certificate, StateDir};
use crate::failure::Refusal;
use crate::profile::ServerUrl;

/// So that a device cannot fill the disk or the memory by showing ever new certificates.
const MAX_CERTIFICATES: usize = 10_000;
const CONTESTED: &str = "contested";
const REFUSED: &str = "refused";
const SUCCESSORS: &str = "successors";

#[derive(Debug, Clone, Copy)]
pub(super) enum Mark<'a> {
    /// A certificate was trusted there, so there is no first use.
    Known,
    /// A secure endpoint's certificate was accepted there, so a URL alone never means None.
    Secured,
    /// A secure endpoint showed it there, and it was refused. Trusting it secures that address.
    Refused(&'a Certificate),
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
            Self::Refused(certificate) => Path::new(REFUSED).join(&certificate.fingerprint),
            Self::Contested(certificate) => Path::new(CONTESTED).join(&certificate.fingerprint),
            Self::Successor(certificate) => Path::new(SUCCESSORS).join(&certificate.fingerprint),
        }
    }
}

/// Leaves one that is there as it is.
fn create(writer: &Writer, path: &Path) -> Result<(), Refusal> {
    if is_present(path) == Ok(true) { Ok(()) } else { writer.write(path, b"") }
}

fn content(path: &Path) -> Result<String, Refusal> {
    let is_empty = path.metadata().is_ok_and(|about| about.len() == 0);
    if is_empty || !is_present(path).map_err(unusable)? {
        return Ok(String::new());
    }
    Ok(String::from_utf8_lossy(&material::read(path).map_err(unusable)?).into_owned())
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
        if is_unstored || is_present(&path).map_err(unusable)? {
            return Ok(true);
        }
        // It may be under another literal of the address.
        let (folder, host) = (self.state.path(mark.folder()), host_file(url));
        match folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>) {
            Ok(entries) => Ok(entries.iter().any(|entry| canonical(&entry.file_name()) == host)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            Err(error) => Err(unusable(format!("cannot read {}: {error}", name(&folder)))),
        }
    }

    /// The fingerprints of the certificates that were pinned there until trust was withdrawn.
    pub fn former_pins(&self, url: &ServerUrl) -> Result<Vec<String>, Refusal> {
        let lines = content(&self.path(Mark::Known, url))?;
        Ok(lines.split_whitespace().map(str::to_owned).collect())
    }

    /// In the mark `Known`, so that removing that still clears the address.
    pub fn add_former_pin(
        &self,
        writer: &Writer,
        host: &OsStr,
        certificate: &Certificate,
    ) -> Result<(), Refusal> {
        let path = self.state.path(Mark::Known.folder()).join(canonical(host));
        // A mark that cannot be read must not stop a withdrawal. Losing its lines admits nobody.
        let earlier = content(&path).unwrap_or_default();
        writer.write(&path, format!("{earlier}{}\n", certificate.fingerprint).as_bytes())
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
            Mark::Refused(_) => REFUSED,
            Mark::Contested(_) => CONTESTED,
            Mark::Successor(_) => SUCCESSORS,
        };
        let stored = self.state.path(folder).read_dir().map_or(0, Iterator::count);
        stored + self.unstored.lock().len() < MAX_CERTIFICATES
    }

    fn store(&self, path: &Path) -> Result<(), Refusal> {
        create(&self.state.writer(path)?, path)
    }

    /// Writes what could not be written before, as far as it can now.
    pub fn store_pending(&self) {
        let next = || self.unstored.lock().first().cloned();
        while let Some(path) = next().filter(|path| self.store(path).is_ok()) {
            self.unstored.lock().remove(&path);
        }
    }

    /// Applies a certificate's trust wherever it was refused. `is_new` unless it was trusted before.
    pub fn admit(
        &self,
        writer: &Writer,
        certificate: &Certificate,
        is_new: bool,
    ) -> Result<(), Refusal> {
        let [refused, contested, successor] =
            [Mark::Refused, Mark::Contested, Mark::Successor].map(|mark| mark(certificate));
        let copy = |from, to: Mark| {
            let folder = self.state.path(to.folder());
            let paths = self.paths(from);
            let mut hosts = paths.iter().filter_map(|path| path.file_name());
            hosts.try_for_each(|host| create(writer, &folder.join(host)))
        };
        let mut replaced = self.paths(contested);
        replaced.extend(self.paths(successor).into_iter().filter(|_| is_new));
        let hosts = replaced.iter().filter_map(|path| path.file_name()).map(authority);
        for host in BTreeSet::from_iter(hosts) {
            warn!("{} now passes at {host} in place of the pinned one", certificate.fingerprint);
        }
        copy(refused, Mark::Secured)?;
        copy(refused, Mark::Known)?;
        copy(contested, successor)?;
        self.clear(writer, refused)?;
        self.clear(writer, contested)
    }

    /// Ends other certificates' claims to the place of a pinned one, which is evidently still there.
    pub fn end_claims(&self, url: &ServerUrl, is_spared: impl Fn(&str) -> bool) {
        let (host, kinds) = (host_file(url), [CONTESTED, SUCCESSORS].map(|it| self.state.path(it)));
        let folders = kinds.iter().flat_map(|kind| kind.read_dir().into_iter().flatten().flatten());
        let stored = folders.map(|folder| folder.path().join(&host)).filter(|path| path.exists());
        let unstored = self.unstored.lock().clone().into_iter().filter(|path| {
            path.ends_with(&host) && kinds.iter().any(|kind| path.starts_with(kind))
        });
        for path in Vec::from_iter(stored.chain(unstored)) {
            let fingerprint = path.parent().and_then(Path::file_name).unwrap_or_default();
            if is_spared(&fingerprint.to_string_lossy()) {
                continue;
            }
            self.unstored.lock().remove(&path);
            if path.exists()
                && let Err(refusal) = self.state.writer(&path).and_then(|w| self.remove(&w, &path))
            {
                warn!("another certificate may still pass at {}: {refusal}", url.authority());
            }
        }
    }

    /// Removes the mark from every host and port.
    pub fn clear(&self, writer: &Writer, mark: Mark) -> Result<(), Refusal> {
        self.paths(mark).iter().try_for_each(|path| self.remove(writer, path))
    }

    fn remove(&self, writer: &Writer, path: &Path) -> Result<(), Refusal> {
        self.unstored.lock().remove(path);
        writer.remove(path)?;
        // An empty folder would still count against the limit.
        let _ = path.parent().map(std::fs::remove_dir);
        Ok(())
    }

    fn paths(&self, mark: Mark) -> Vec<PathBuf> {
        let folder = self.state.path(mark.folder());
        let stored = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let unstored = self.unstored.lock().clone();
        stored.chain(unstored.into_iter().filter(|path| path.starts_with(&folder))).collect()
    }
}
