//! Finds the table in a file, whatever separator, encoding and title it was saved with.

use super::cell;
use crate::failure::{Failure, fail, failure};
use crate::files::decode_file;
use crate::text::brief;
use crate::value::Kind;
use crate::value::edd::Item;

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
const MAX_ROWS: usize = 250_000;
const MAX_COLUMNS: usize = 256;

/// A row with a name.
pub(in crate::instrument) struct Line {
    number: usize,
    pub name: String,
    value: String,
    pub unit: String,
}

impl Line {
    /// For a message.
    pub fn place(&self) -> String {
        format!("line {}: {}", self.number, brief(&self.name))
    }

    pub fn text(&self) -> Result<String, Failure> {
        cell::text(&self.value)
    }

    /// As a user would give it for this item.
    pub fn value(&self, item: Item) -> Result<Kind, Failure> {
        cell::value(&self.value, item)
    }
}

/// The cells of a row, with its line.
type Row = (usize, Vec<String>);

fn tidy(cell: &str) -> &str {
    cell.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}' | '\u{1A}')
    })
}

fn rows(text: &str, separator: u8) -> Result<Vec<Row>, Failure> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes());
    let (mut all, mut record, mut line, mut counted) = (Vec::new(), csv::StringRecord::new(), 1, 0);
    while reader
        .read_record(&mut record)
        .map_err(|error| failure!(BadDecodingError, "the file is no CSV: {error}"))?
    {
        // The reader's position lies before the empty lines that it passes over.
        let start = record.position().map_or(0, |it| it.byte() as usize);
        let start =
            start + text.as_bytes()[start..].iter().take_while(|byte| **byte == b'\n').count();
        line += text.as_bytes()[counted..start].iter().filter(|byte| **byte == b'\n').count();
        counted = start;
        let used =
            (0..record.len()).rfind(|at| !tidy(&record[*at]).is_empty()).map_or(0, |last| last + 1);
        if used > MAX_COLUMNS || all.len() == MAX_ROWS {
            fail!(
                BadTooManyOperations,
                "the file has more than {MAX_ROWS} rows or {MAX_COLUMNS} columns; give the one that save wrote"
            );
        } else if used > 0 {
            all.push((
                line,
                record.iter().take(MAX_COLUMNS).map(|cell| tidy(cell).to_owned()).collect(),
            ));
        }
    }
    Ok(all)
}

fn column(cells: &[String], name: &str) -> Option<usize> {
    cells.iter().position(|cell| cell.eq_ignore_ascii_case(name))
}

fn is_header(cells: &[String]) -> bool {
    column(cells, "name").is_some() && column(cells, "value").is_some()
}

/// The rows by the separator that gives a header.
fn table(text: &str) -> Result<Vec<Row>, Failure> {
    for separator in SEPARATORS {
        let all = rows(text, separator)?;
        // A spreadsheet that expects another separator puts each line into one cell, and saves it so.
        let is_one_column = all.iter().all(|(_, cells)| cells[1..].iter().all(String::is_empty));
        let split = |(line, cells): &Row| Some((*line, rows(&cells[0], b',').ok()?.pop()?.1));
        let inner = if is_one_column { all.iter().filter_map(split).collect() } else { Vec::new() };
        if let Some(found) =
            [all, inner].into_iter().find(|own| own.iter().any(|(_, cells)| is_header(cells)))
        {
            return Ok(found);
        }
    }
    fail!(
        BadDecodingError,
        "the file has no row with the headings name and value; give a CSV file that save wrote"
    )
}

pub(in crate::instrument) fn read(content: &[u8]) -> Result<Vec<Line>, Failure> {
    if content.starts_with(b"PK\x03\x04") || content.starts_with(b"\xD0\xCF\x11\xE0") {
        fail!(BadDecodingError, "the file is a workbook; save it as CSV");
    }
    let text = decode_file(content).replace("\r\n", "\n").replace('\r', "\n");
    let all = table(&text)?;
    let (header_line, header) =
        all.iter().find(|(_, cells)| is_header(cells)).cloned().unwrap_or_default();
    let width = header.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
    if let Some(twice) = ["name", "value", "unit"]
        .iter()
        .find(|name| header.iter().filter(|it| it.eq_ignore_ascii_case(name)).count() > 1)
    {
        fail!(BadDecodingError, "line {header_line}: two columns are headed {twice}; keep one");
    }
    let [name, value, unit] = ["name", "value", "unit"].map(|name| column(&header, name));
    // Sorting a sheet may take the header along. A title comes before a first row that is none.
    let is_sorted_in = all
        .first()
        .and_then(|(_, cells)| cells.get(name?))
        .is_some_and(|own| own.starts_with("about:"));
    let mut lines = Vec::new();
    for (at, (number, cells)) in all.iter().enumerate() {
        let cell = |column: Option<usize>| {
            column.and_then(|at| cells.get(at)).cloned().unwrap_or_default()
        };
        let line =
            Line { number: *number, name: cell(name), value: cell(value), unit: String::new() };
        let looks_like_data = cells.len() >= width
            && !line.value.is_empty()
            && regex::regex!(r"^(about:)?[A-Za-z_][\w.\[\]]*$").is_match(&line.name);
        let is_title = *number < header_line && !is_sorted_in && !looks_like_data;
        if is_title || is_header(cells) || cells[0].starts_with('#') {
            continue;
        }
        let placed = |failure: Failure| failure.at(line.place());
        if line.name.is_empty() {
            fail!(BadDecodingError, "line {number} has no name; give it one, or remove it");
        } else if cells.iter().skip(width).any(|own| !own.is_empty())
            || (cells.len() > header.len() && header.len() > 1)
        {
            return Err(placed(failure!(
                BadDecodingError,
                "it has more cells than the header; put a value with a comma in quotes"
            )));
        } else if at + 1 == all.len() && cells.len() < width && !text.ends_with('\n') {
            return Err(placed(failure!(
                BadDecodingError,
                "the file ends in the middle of it; copy the file again, or end the line"
            )));
        }
        let unit = cell::unit(&cell(unit)).map_err(placed)?;
        lines.push(Line { unit, ..line });
    }
    Ok(lines)
}
