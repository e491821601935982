//! A configuration as a CSV file that comes through a spreadsheet unchanged.

mod cell;
mod read;
#[cfg(test)]
mod tests;
mod write;

pub(super) use read::read;
pub(super) use write::{Entry, write};

const COLUMNS: [&str; 5] = ["name", "value", "unit", "label", "meaning"];
