//! Reading a password or a token from where the settings or the flags say it is.

use std::path::PathBuf;

use crate::files::{decode_file, read_file};
use crate::profile::Secret;
use crate::text::brief;

const MAX_SECRET_BYTES: u64 = 16 * 1024;

/// From the file if one is named, or else from the variable if that is set.
pub(crate) fn read_optional_secret(
    file: Option<&PathBuf>,
    variable: &str,
) -> Result<Option<Secret>, String> {
    read_secret(
        file,
        Some(variable).filter(|name| file.is_none() && std::env::var_os(name).is_some()),
    )
}

/// Reads a secret as editors and shells save it. `None` when neither source is set.
pub(crate) fn read_secret(
    file: Option<&PathBuf>,
    variable: Option<&str>,
) -> Result<Option<Secret>, String> {
    let (text, source) = match (file, variable) {
        (None, None) => return Ok(None),
        (Some(path), None) => {
            let source = brief(path.display());
            (
                decode_file(
                    &read_file(path, MAX_SECRET_BYTES)
                        .map_err(|error| format!("cannot read {source}: {error}"))?,
                ),
                source,
            )
        }
        // Not named, since people put the secret itself where its variable's name belongs.
        (None, Some(name)) => match std::env::var(name) {
            Ok(text) => (text, format!("the variable {}", brief(name))),
            Err(_) => {
                return Err(
                    "the variable that it names is not set; set it, or use a file".to_owned()
                );
            }
        },
        (Some(_), Some(_)) => {
            return Err("it has both a file and a variable for its secret; keep one".to_owned());
        }
    };
    let lines = text.split(['\r', '\n']).filter(|line| !line.trim().is_empty());
    match Vec::from_iter(lines)[..] {
        [] => Err(format!("{source} is empty; put the secret in it")),
        // Trying a wrong password may lock the account.
        [line] if file.is_some() && line != line.trim() => Err(format!(
            "the secret in {source} begins or ends with a space; remove that, or give a secret that has one in a variable"
        )),
        [line] => Ok(Some(Secret::new(line))),
        _ => Err(format!("{source} has several lines; keep only the secret")),
    }
}
