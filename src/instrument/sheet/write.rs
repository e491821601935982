//! Whatever a spreadsheet would alter or run stands in quotes of its own, as in JSON.

use std::fmt::Write;

use regex::regex;

use super::COLUMNS;
use crate::failure::{Failure, failure};
use crate::text::is_unsafe_to_show;
use crate::value::Kind;

/// The cells of one row.
pub(in crate::instrument) struct Entry([String; 5]);

/// ASCII alone, and no separator, so that no choice of encoding or separator splits or spoils it.
fn quoted(text: &str) -> String {
    let mut cell = String::from('"');
    for unit in text.encode_utf16() {
        let _ = match u8::try_from(unit).map(char::from) {
            Ok(c @ ' '..='~') if !r#"";,|\"#.contains(c) => write!(cell, "{c}"),
            _ => write!(cell, "\\u{unit:04x}"),
        };
    }
    cell + "\""
}

fn text_cell(text: &str) -> String {
    let is_word = regex!("^[A-Za-z][A-Za-z0-9_-]*( [A-Za-z0-9_-]+)*$").is_match(text);
    // A spreadsheet reads these as a date or a truth value, in one language or another.
    let is_taken = regex!(
        r"(?i)^((jan|ene|gen|f[eé]v|feb|mar|mrz|maa|a[pvb]r|ma[yigj]|mei|ju[nli]|giu|lug|aug|ago|aou|se[pt]|o[ckut]t|nov|d[ei][cz])[a-z]*[ -]?[0-9].*|true|false|wahr|falsch|vrai|faux|vero|falso|verdadero|waar|onwaar|nan?|null|none)$"
    );
    if is_word && !is_taken.is_match(text) { text.to_owned() } else { quoted(text) }
}

/// A spreadsheet saves a number as it shows it, and may take the point in 1.234 for a thousands separator.
fn number_cell(text: &str) -> String {
    let text = text.strip_suffix(".0").unwrap_or(text);
    let is_short = regex!(r"^-?[0-9]+(\.[0-9]+)?$").is_match(text)
        && text.bytes().filter(u8::is_ascii_digit).count() <= 9;
    let is_fragile = regex!(r"^-?([1-9][0-9]{0,2}\.[0-9]{3}|0\.000[0-9]*)$").is_match(text);
    if is_short && !is_fragile { text.to_owned() } else { quoted(text) }
}

/// For what is only shown.
fn remark(text: &str) -> String {
    let text = text.replace(|c| is_unsafe_to_show(c) || ";,\"".contains(c), " ").replace('|', "/");
    let text = text.trim();
    if text.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}

impl Entry {
    /// The value comes with its text.
    pub fn new(
        name: String,
        (value, text): (&Kind, &str),
        unit: &str,
        label: &str,
        meaning: &str,
    ) -> Self {
        let value = match value {
            Kind::Text(text) => text_cell(text),
            Kind::Bool(bit) => u8::from(*bit).to_string(),
            Kind::Bits(bits) => number_cell(&bits.to_string()),
            Kind::Int(_) | Kind::Uint(_) | Kind::Float(_) | Kind::Double(_) => number_cell(text),
            _ => quoted(text),
        };
        let is_plain =
            remark(unit) == unit && !unit.starts_with(|c: char| c.is_ascii_digit() || c == '\'');
        let unit = if is_plain { unit.to_owned() } else { quoted(unit) };
        Self([name, value, unit, remark(label), remark(meaning)])
    }

    pub fn of_text(name: String, text: &str) -> Self {
        Self::new(name, (&Kind::Text(text.to_owned()), text), "", "", "")
    }
}

pub(in crate::instrument) fn write(entries: &[Entry]) -> Result<Vec<u8>, Failure> {
    // Without the mark, Excel takes the file for Windows-1252.
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .from_writer("\u{FEFF}".as_bytes().to_vec());
    let written = writer
        .write_record(COLUMNS)
        .and_then(|()| entries.iter().try_for_each(|own| writer.write_record(&own.0)));
    written
        .ok()
        .and_then(|()| writer.into_inner().ok())
        .ok_or_else(|| failure!(BadEncodingError, "the file could not be put together"))
}
