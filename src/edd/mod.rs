//! EDD source (IEC 61804-3): files are preprocessed, parsed into a [`Model`], and checked.
//!
//! Nothing here knows the command line or a device.

mod check;
mod expression;
mod files;
mod fit;
mod generate;
mod lexer;
mod model;
mod parse;
mod plan;
mod preprocess;
mod problem;
mod source;
#[cfg(test)]
mod tests;
mod values;

pub(crate) use check::check;
#[cfg(feature = "fuzzing")]
pub(crate) use files::decode;
pub(crate) use fit::misfits;
pub(crate) use generate::{Draft, Entry};
pub(crate) use model::{Model, Text};
pub(crate) use plan::{Content, Plan, Planned};
pub(crate) use preprocess::Options;
pub(crate) use problem::{Problem, Problems, Severity};
pub(crate) use source::{Place, Sources};

use std::path::Path;

/// The most that an EDD may have, includes and macros expanded.
const MAX_BYTES: usize = 64 * 1024 * 1024;

/// What was read from a file and its includes.
pub(crate) struct Reading {
    pub sources: Sources,
    /// An error where nothing after some fault can be relied on.
    pub model: Result<Model, Problem>,
}

/// An error if the file itself cannot be read as text.
pub(crate) fn read(path: &Path, options: &Options) -> Result<Reading, String> {
    Ok(read_text(path, &files::load(path)?, options))
}

pub(crate) fn read_text(path: &Path, text: &str, options: &Options) -> Reading {
    let mut sources = Sources::default();
    let tokens = preprocess::run(&mut sources, path, text, options);
    let model = tokens.and_then(|tokens| parse::model(&sources, &tokens));
    Reading { sources, model }
}
