//! From a file to a checked EDD.

use std::path::Path;

use crate::edd::Edd;
use crate::link::Linker;
use crate::preprocess::Options;
use crate::problem::{Problem, Problems};
use crate::{check, files};

/// An EDD, and all that is wrong with it.
pub struct Reading {
    /// After a fatal problem, it has only its sources.
    pub edd: Edd,
    /// Without the fatal one.
    pub problems: Problems,
    /// A fault that leaves the rest in doubt, such as a missing include or an open string.
    pub fatal: Option<Problem>,
}

/// An error if the file or a dictionary cannot be read as text.
pub fn read(path: &Path, options: &Options) -> Result<Reading, String> {
    read_text(path, &files::load(path)?, options)
}

/// Includes are looked for beside `path`. An error if a dictionary cannot be read as text.
pub fn read_text(path: &Path, text: &str, options: &Options) -> Result<Reading, String> {
    let (mut edd, mut problems) = (Edd::default(), Problems::default());
    let mut linker = Linker::new(&mut edd, options, &mut problems);
    linker.read_dictionaries()?;
    let (fatal, missing_imports) = (linker.link(path, text).err(), linker.missing_imports);
    if fatal.is_some() {
        let edd = Edd { sources: edd.sources, ..Edd::default() };
        return Ok(Reading { edd, problems: Problems::default(), fatal });
    }
    edd.faults = check::items::check(&edd, missing_imports, &mut problems);
    Ok(Reading { edd, problems, fatal })
}
