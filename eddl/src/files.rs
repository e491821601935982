//! Finds and decodes source files as people save them.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::source::MAX_BYTES;
use crate::wording::{brief, listed};

/// What hosts load: FF, HART, and the FDI encoding.
const TOKENISED_EXTENSIONS: [&str; 8] = ["ffo", "ff5", "ff6", "fms", "fm6", "fm8", "fma", "fmb"];

/// The text, with every line ending in `\n`.
pub(crate) fn load(path: &Path) -> Result<String, String> {
    let name = brief(path.display());
    // UTF-16 takes two bytes for one.
    let (most, mut bytes) = (2 * MAX_BYTES, Vec::new());
    File::open(path)
        .and_then(|file| {
            bytes.reserve(file.metadata().map_or(0, |own| own.len().min(most as u64) as usize + 1));
            file.take(most as u64 + 1).read_to_end(&mut bytes)
        })
        .map_err(|error| format!("cannot read {name}: {error}; check the path"))?;
    if bytes.len() > most {
        return Err(format!("cannot read {name}: it is larger than {most} bytes; check the path"));
    }
    decode(path, &bytes).map_err(|what| format!("{name} is {what}"))
}

fn decode_file(bytes: &[u8]) -> Cow<'_, str> {
    let encoding = match bytes {
        [first, 0, ..] if *first != 0 => encoding_rs::UTF_16LE,
        [0, second, ..] if *second != 0 => encoding_rs::UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
        _ => encoding_rs::WINDOWS_1252,
    };
    // A byte-order mark overrides the guess.
    encoding.decode(bytes).0
}

/// The files in a folder that have one of the extensions, in a fixed order.
pub(crate) fn with_extension(folder: &Path, extensions: &[&str]) -> std::io::Result<Vec<PathBuf>> {
    let is_wanted = |path: &PathBuf| {
        let own = path.extension().unwrap_or_default();
        extensions.iter().any(|wanted| own.eq_ignore_ascii_case(wanted)) && path.is_file()
    };
    let mut paths =
        Vec::from_iter(folder.read_dir()?.flatten().map(|e| e.path()).filter(is_wanted));
    paths.sort();
    Ok(paths)
}

/// A file's bytes as text, or what it is instead.
pub fn decode(path: &Path, bytes: &[u8]) -> Result<String, &'static str> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if bytes.starts_with(b"PK\x03\x04") {
        return Err("an FDI package or another ZIP archive; give the EDD's source text");
    }
    let text = decode_file(bytes);
    // DOS editors end a file with Ctrl-Z.
    let text = text.trim_end_matches(['\x1A', '\0']);
    if text.bytes().min().is_some_and(|least| least < b'\t') {
        return Err(match TOKENISED_EXTENSIONS.contains(&extension.as_str()) {
            true => "a tokenised binary EDD; give the source text that it was made from",
            false => "binary, such as a tokenised EDD; give the EDD's source text",
        });
    }
    Ok(match text.contains('\r') {
        true => text.replace("\r\n", "\n").replace('\r', "\n"),
        false => text.to_owned(),
    })
}

/// Looks in each folder in turn. Windows ignores letter case and takes backslashes, so we do too.
pub(crate) fn find<'a>(
    name: &str,
    folders: impl Iterator<Item = &'a Path>,
) -> Result<Option<PathBuf>, String> {
    let name = name.replace('\\', "/");
    for folder in folders {
        let mut parts = Path::new(&name).iter();
        let found = parts.try_fold(folder.to_owned(), |path, part| in_any_case(path.join(part)))?;
        if found.is_file() {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

fn in_any_case(path: PathBuf) -> Result<PathBuf, String> {
    let (Some(folder), Some(name), false) = (path.parent(), path.file_name(), path.exists()) else {
        return Ok(path);
    };
    let wanted = name.to_string_lossy().to_lowercase();
    let entries = Path::new(".").join(folder).read_dir().into_iter().flatten().flatten();
    let mut names: Vec<_> = entries
        .map(|entry| entry.file_name())
        .filter(|name| name.to_string_lossy().to_lowercase() == wanted)
        .collect();
    names.sort();
    match &names[..] {
        [] => Ok(path),
        [only] => Ok(folder.join(only)),
        several => Err(format!(
            "it could be {}; write the name in its own letter case",
            listed(several.iter().map(|name| name.display()))
        )),
    }
}
