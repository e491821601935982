//! The state directory, in the folder layout of OPC UA Part 12, Annex F.
//!
//! Every change is one rename or one removal, so a reader or a crash sees the old or the new state.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::material::name;
use crate::failure::{Reason, Refusal, failure};
use crate::files::{decode_file, read_file};
use crate::text::brief;

const FORMAT_FILE: &str = "format";
const FORMAT: &str = "1";
/// Files are written here first, outside the folders that are read.
const STAGING: &str = "tmp";
const LOCK_TIMEOUT: Duration = Duration::from_secs(10);
const FOLDERS: [&str; 12] = [
    "own/certs",
    "own/private",
    "trusted/certs",
    "trusted/crl",
    "issuer/certs",
    "issuer/crl",
    "rejected/certs",
    "withdrawn/certs",
    "pinned",
    "known",
    "secured",
    STAGING,
];

const CLIENT_FOLDERS: [&str; 7] = [
    "trusted/certs",
    "trusted/crl",
    "issuer/certs",
    "issuer/crl",
    "rejected/certs",
    "withdrawn/certs",
    STAGING,
];

pub(crate) struct StateDir {
    root: PathBuf,
    folders: &'static [&'static str],
}

/// The right to change the directory, among all processes that share it.
pub(super) struct Writer<'a> {
    state: &'a StateDir,
    _lock: File,
}

pub(super) fn unusable(message: String) -> Refusal {
    failure!(BadConfigurationError, "{message}").on(Reason::StateUnusable)
}

fn unwritable(path: &Path) -> impl FnOnce(io::Error) -> Refusal {
    move |error| {
        unusable(format!(
            "cannot write {}: {error}; give state_dir a writable directory with room",
            name(path)
        ))
    }
}

/// Whether anything is there, even a link that leads nowhere. An error where that cannot be told.
pub(super) fn is_present(path: &Path) -> Result<bool, String> {
    let unreadable =
        |path, error| format!("cannot read {}: {error}; restore or remove it", name(path));
    for (height, place) in path.ancestors().enumerate() {
        match fs::symlink_metadata(place) {
            Ok(_) if height == 0 => return Ok(true),
            // A folder that is a link to an unmounted volume only seems empty.
            Ok(_) => return fs::metadata(place).map(|_| false).map_err(|e| unreadable(place, e)),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => return Err(unreadable(place, error)),
        }
    }
    Ok(false)
}

fn make_folder(path: &Path) -> io::Result<()> {
    let mut folders = fs::DirBuilder::new();
    // Whoever can add a certificate here can pass for a device.
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut folders, 0o700);
    folders.recursive(true).create(path)
}

/// Where systemd or the user's desktop keeps such things.
fn default_root() -> PathBuf {
    let variable =
        |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let home = || variable("HOME").map(|home| home.join(".local/state"));
    let base = variable("XDG_STATE_HOME").or_else(|| variable("LOCALAPPDATA")).or_else(home);
    variable("STATE_DIRECTORY")
        .unwrap_or_else(|| base.unwrap_or_else(|| "/var/lib".into()).join("fdi-opcua"))
}

impl StateDir {
    /// Makes nothing: a service that meets no secure device needs no directory.
    pub fn open(root: Option<PathBuf>) -> Result<Self, String> {
        let root = root.unwrap_or_else(default_root);
        let state = Self { root: std::path::absolute(&root).unwrap_or(root), folders: &FOLDERS };
        let path = state.path(FORMAT_FILE);
        match read_file(&path, 1024).map(|content| decode_file(&content)) {
            Ok(format) if format.trim() != FORMAT => Err(format!(
                "{} says format {}, and this version knows {FORMAT}; use a later version, or another state_dir",
                name(&path),
                brief(format.trim())
            )),
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(format!("cannot read {}: {error}; check state_dir", name(&path)))
            }
            _ => Ok(state),
        }
    }

    /// The trust list of OPC UA clients, which is laid out like that of devices.
    pub(super) fn of_clients(&self) -> Self {
        Self { root: self.path("clients"), folders: &CLIENT_FOLDERS }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub(super) fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.root.join(relative)
    }

    /// Makes the directory and an empty file in it, unless they are there.
    pub fn make_file(&self, path: &Path) -> Result<(), Refusal> {
        let writer = self.writer(path)?;
        if is_present(path).map_err(unusable)? { Ok(()) } else { writer.write(path, &[]) }
    }

    /// An error where that cannot be told.
    pub fn has(&self, path: &Path) -> Result<bool, Refusal> {
        is_present(path).map_err(unusable)
    }

    /// Makes the folders if need be. `purpose` is the file that an error names.
    pub(super) fn writer(&self, purpose: &Path) -> Result<Writer<'_>, Refusal> {
        self.folders
            .iter()
            .try_for_each(|folder| make_folder(&self.path(folder)))
            .map_err(unwritable(purpose))?;
        let lock = File::options()
            .create(true)
            .append(true)
            .open(self.path(STAGING).join("lock"))
            .map_err(unwritable(purpose))?;
        let started = Instant::now();
        while let Err(error) = lock.try_lock() {
            if !matches!(error, fs::TryLockError::WouldBlock) || started.elapsed() > LOCK_TIMEOUT {
                return Err(unwritable(purpose)(error.into()));
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        let writer = Writer { state: self, _lock: lock };
        if !self.path(FORMAT_FILE).exists() {
            writer.write(&self.path(FORMAT_FILE), format!("{FORMAT}\n").as_bytes())?;
        }
        Ok(writer)
    }
}

impl Writer<'_> {
    /// The file has mode 0600.
    pub fn write(&self, path: &Path, content: &[u8]) -> Result<(), Refusal> {
        let written =
            tempfile::NamedTempFile::new_in(self.state.path(STAGING)).and_then(|mut file| {
                file.write_all(content)?;
                file.as_file().sync_all()?;
                path.parent().map_or(Ok(()), make_folder)?;
                file.persist(path)?;
                sync_folder(path)
            });
        written.map_err(unwritable(path))
    }

    pub fn remove(&self, path: &Path) -> Result<(), Refusal> {
        match fs::remove_file(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed.and_then(|()| sync_folder(path)).map_err(unwritable(path)),
        }
    }
}

/// Without this, a power cut can undo a rename or a removal.
fn sync_folder(of: &Path) -> io::Result<()> {
    of.parent().filter(|_| cfg!(unix)).map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}
