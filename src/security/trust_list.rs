//! What the trust folders hold at one moment. A file counts whatever its name.

use std::collections::HashMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use super::host_file::canonical;
use super::material::{Material, name};
use super::state_dir::is_present;
use super::{Certificate, StateDir};

/// What a certificate in a folder stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Trusted,
    /// It completes chains, and is not trusted for that.
    Issuer,
    /// Trusted at the host and port that its file is named for.
    Pinned,
    Rejected,
    /// Not trusted through an authority or first use.
    Withdrawn,
}

const FOLDERS: [(&str, Standing); 8] = [
    ("trusted/certs", Standing::Trusted),
    ("trusted/crl", Standing::Trusted),
    ("trusted", Standing::Trusted),
    ("issuer/certs", Standing::Issuer),
    ("issuer/crl", Standing::Issuer),
    ("issuer", Standing::Issuer),
    ("pinned", Standing::Pinned),
    ("withdrawn/certs", Standing::Withdrawn),
];

#[derive(Debug)]
pub(super) struct StoredFile {
    pub standing: Standing,
    pub certificates: Vec<Certificate>,
    pub revocation_lists: Vec<Vec<u8>>,
    /// Why it cannot be read.
    pub fault: Option<String>,
    stamp: Option<Stamp>,
}

/// Differs after any change of a file, even one that keeps its size and date, as `cp -p` can.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Stamp {
    bytes: u64,
    modified: Option<SystemTime>,
    #[cfg(unix)]
    inode_change: (u64, i64, i64),
}

impl From<fs::Metadata> for Stamp {
    fn from(about: fs::Metadata) -> Self {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        Self {
            bytes: about.len(),
            modified: about.modified().ok(),
            #[cfg(unix)]
            inode_change: (about.ino(), about.ctime(), about.ctime_nsec()),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct TrustList {
    pub files: HashMap<PathBuf, Arc<StoredFile>>,
    /// By the one name of their address.
    pins: HashMap<String, Vec<Arc<StoredFile>>>,
}

impl StoredFile {
    fn new(
        standing: Standing,
        stamp: Option<Stamp>,
        content: Result<Material, String>,
    ) -> Arc<Self> {
        let (Material { certificates, revocation_lists }, fault) = match content {
            Ok(material) => (material, None),
            Err(fault) => (Material::default(), Some(fault)),
        };
        let certificates = certificates.iter().filter_map(|der| Certificate::parse(der)).collect();
        Arc::new(Self { standing, certificates, revocation_lists, fault, stamp })
    }
}

impl TrustList {
    /// Parses only the files that differ from those in `self`.
    pub fn reread(&self, state: &StateDir) -> Self {
        let mut list = Self::default();
        for (folder, standing) in FOLDERS {
            list.read_folder(&state.path(folder), standing, self);
        }
        list
    }

    /// The certificates that were met and not trusted.
    pub fn rejected(state: &StateDir) -> Self {
        let mut list = Self::default();
        list.read_folder(&state.path("rejected/certs"), Standing::Rejected, &Self::default());
        list
    }

    fn read_folder(&mut self, folder: &Path, standing: Standing, earlier: &Self) {
        let entries = match fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
            Ok(entries) => entries,
            Err(error)
                if error.kind() == ErrorKind::NotFound && is_present(folder) == Ok(false) =>
            {
                return;
            }
            Err(error) => {
                let fault = format!("cannot read {}: {error}", name(folder));
                let known = earlier.files.get(folder).cloned();
                self.files.insert(
                    folder.to_owned(),
                    known.unwrap_or_else(|| StoredFile::new(standing, None, Err(fault))),
                );
                return;
            }
        };
        for path in entries.iter().map(fs::DirEntry::path) {
            // Through links, as Kubernetes mounts files. A pipe or a device is never opened.
            let stamp = match fs::metadata(&path) {
                Ok(about) if about.is_file() => Some(Stamp::from(about)),
                // A link that leads nowhere is a file that cannot be read.
                Err(_) if is_present(&path) != Ok(false) => None,
                _ => continue,
            };
            let known = earlier.files.get(&path).filter(|file| file.stamp == stamp);
            let file = match known {
                Some(file) if file.fault.is_none() => file.clone(),
                // Its permissions may have been mended, which leaves no stamp.
                _ => match (Material::load(&path), known) {
                    (Err(_), Some(file)) => file.clone(),
                    (content, _) => StoredFile::new(standing, stamp, content),
                },
            };
            if let Some(host) = path.file_name().filter(|_| standing == Standing::Pinned) {
                self.pins.entry(canonical(host)).or_default().push(file.clone());
            }
            self.files.insert(path, file);
        }
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        let is_shared =
            |(path, file)| other.files.get(path).is_some_and(|theirs| Arc::ptr_eq(file, theirs));
        self.files.len() == other.files.len() && self.files.iter().all(is_shared)
    }

    pub fn certificates(&self, standing: Standing) -> impl Iterator<Item = &Certificate> {
        self.files
            .values()
            .filter(move |file| file.standing == standing)
            .flat_map(|file| &file.certificates)
    }

    pub fn is_trusted(&self, certificate: &Certificate) -> bool {
        self.certificates(Standing::Trusted)
            .any(|trusted| trusted.fingerprint == certificate.fingerprint)
    }

    pub fn revocation_lists(&self) -> impl Iterator<Item = &[u8]> {
        self.files.values().flat_map(|file| &file.revocation_lists).map(Vec::as_slice)
    }

    pub fn faults(&self) -> impl Iterator<Item = &str> {
        self.files.values().filter_map(|file| file.fault.as_deref())
    }

    /// An unreadable file that may hold this certificate. One that is named for another does not.
    pub fn fault_about(&self, standing: Standing, certificate: &Certificate) -> Option<&str> {
        let is_of_another = |path: &Path| {
            path.file_stem().and_then(|stem| stem.to_str()).is_some_and(|stem| {
                stem.len() == certificate.fingerprint.len()
                    && stem.bytes().all(|digit| digit.is_ascii_hexdigit())
                    && !stem.eq_ignore_ascii_case(&certificate.fingerprint)
            })
        };
        self.files
            .iter()
            .filter(|(path, file)| file.standing == standing && !is_of_another(path))
            .find_map(|(_, file)| file.fault.as_deref())
    }

    /// The pin at this path. While its folder cannot be read, there may be one.
    pub fn pin(&self, path: &Path) -> Option<&StoredFile> {
        self.files.get(path).or_else(|| self.files.get(path.parent()?)).map(Arc::as_ref)
    }

    /// The pins of an address, under any of its literals.
    pub fn pins_of(&self, host_file: &str) -> &[Arc<StoredFile>] {
        self.pins.get(host_file).map_or(&[], Vec::as_slice)
    }

    /// An unreadable file that may be a revocation list.
    pub fn revocation_fault(&self) -> Option<&str> {
        let is_crl = |part: Option<&std::ffi::OsStr>| {
            part.is_some_and(|part| part.eq_ignore_ascii_case("crl"))
        };
        let may_be_one = |path: &Path| {
            is_crl(path.extension())
                || is_crl(path.file_name())
                || is_crl(path.parent().and_then(Path::file_name))
        };
        self.files
            .iter()
            .filter(|(path, _)| may_be_one(path))
            .find_map(|(_, file)| file.fault.as_deref())
    }
}
