//! What one cell means, as a spreadsheet or a person in any country wrote it.

use chrono::NaiveDate;
use regex::regex;

use crate::failure::{Failure, fail, failure};
use crate::text::brief;
use crate::value::Kind;
use crate::value::edd::{EddType, Item};

/// `None` unless it stands in quotes of its own.
fn unquoted(cell: &str) -> Result<Option<String>, Failure> {
    if cell.starts_with(['“', '”', '„', '\'', '‘', '’']) {
        fail!(
            BadDecodingError,
            "it starts with a quote that may not belong to it; put the value between two plain \""
        );
    }
    let parse = || {
        serde_json::from_str(cell).map_err(|_| {
            failure!(BadDecodingError, "its quotes are not whole; write it as a JSON string")
        })
    };
    cell.starts_with('"').then(parse).transpose()
}

/// The text that was meant, if UTF-8 was read as Windows-1252 and saved so.
fn repaired(cell: &str) -> Option<String> {
    let (bytes, _, has_lost) = encoding_rs::WINDOWS_1252.encode(cell);
    String::from_utf8(bytes.into_owned()).ok().filter(|text| !has_lost && text != cell)
}

pub(super) fn text(cell: &str) -> Result<String, Failure> {
    match unquoted(cell)? {
        Some(text) => Ok(text),
        None if cell.is_empty() => fail!(
            BadNoValue,
            "it has no value; give one, write \"\" for an empty text, or remove the row"
        ),
        None if cell.contains('\u{FFFD}') || repaired(cell).is_some() => {
            fail!(
                BadDecodingError,
                "its letters were garbled on the way; type them again, and save the file as UTF-8"
            )
        }
        None => Ok(cell.to_owned()),
    }
}

/// It is only compared, so a repair can do no harm.
pub(super) fn unit(cell: &str) -> Result<String, Failure> {
    Ok(unquoted(cell)
        .map_err(|it| it.at("its unit"))?
        .or_else(|| repaired(cell))
        .unwrap_or_else(|| cell.to_owned()))
}

pub(super) fn value(cell: &str, item: Item) -> Result<Kind, Failure> {
    use EddType::*;
    let (is_exact, text) = (cell.starts_with('"'), text(cell)?);
    Ok(Kind::Text(match item.edd_type {
        Password => fail!(
            BadNotWritable,
            "a password does not belong in a file; remove the row, and set it by itself"
        ),
        // A number is the enumerator's value, although another may have it as its text.
        Enumerated | BitEnumerated if let Ok(whole) = item.parse(&number(&text)?) => {
            return Ok(whole);
        }
        _ if is_exact => text,
        Float | Double | Integer | UnsignedInteger => number(&text)?,
        Date | DateAndTime | Time => date(&text)?,
        Boolean => match text.to_lowercase().as_str() {
            "wahr" | "vrai" | "yes" => "true".to_owned(),
            "falsch" | "faux" | "no" => "false".to_owned(),
            _ => text,
        },
        _ => text,
    }))
}

/// With a point before its decimals and nothing between its thousands. Other text stays as it is.
fn number(text: &str) -> Result<String, Failure> {
    let text = text.replace('\u{2212}', "-");
    if regex!(r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$").is_match(&text) {
        let (whole, real) = (text.replace(['.', ','], ""), text.replace(',', "."));
        fail!(
            BadInvalidArgument,
            "{text} could be {whole} or {real}; write {whole}, or \"{real}\" with its quotes"
        );
    }
    let plain = regex!(r"^([+-]?[0-9]*)(?:[.,]([0-9]+))?([eE][+-]?[0-9]+)?$").captures(&text);
    let grouped = [
        regex!(r"^([+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})+)(?:\.([0-9]+))?()$"),
        regex!(r"^([+-]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+)(?:,([0-9]+))?()$"),
        regex!(
            r"^([+-]?[1-9][0-9]{0,2}(?:[ '’\u{A0}\u{202F}\u{2009}][0-9]{3})+)(?:[.,]([0-9]+))?()$"
        ),
    ];
    let Some(parts) = plain.or_else(|| grouped.iter().find_map(|own| own.captures(&text))) else {
        return Ok(text);
    };
    let whole = parts[1].replace(|c: char| !c.is_ascii_digit() && c != '-', "");
    let decimals = parts.get(2).map_or("", |own| own.as_str()).trim_end_matches('0');
    let zero = if parts.get(2).is_some() && !whole.ends_with(|c: char| c.is_ascii_digit()) {
        "0"
    } else {
        ""
    };
    Ok(format!(
        "{whole}{zero}{}{decimals}{}",
        if decimals.is_empty() { "" } else { "." },
        parts.get(3).map_or("", |own| own.as_str())
    ))
}

/// With its date as in ISO 8601. Other text stays as it is.
fn date(text: &str) -> Result<String, Failure> {
    let (day, time) = match regex!(r"^(.*?)[ T]+([0-9]{1,2}:[0-9]{2}.*)$").captures(text) {
        Some(parts) => (parts[1].to_owned(), format!("T{}", &parts[2])),
        None => (text.to_owned(), String::new()),
    };
    // With two digits, the century would be a guess.
    let has_year = regex!("(^|[^0-9])[0-9]{4}([^0-9]|$)").is_match(&day);
    let formats = [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y.%m.%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d-%m-%Y",
        "%m-%d-%Y",
        "%d %B %Y",
        "%d-%B-%Y",
        "%B %d, %Y",
    ];
    let meant = formats.iter().filter_map(|format| NaiveDate::parse_from_str(&day, format).ok());
    let mut meant =
        Vec::from_iter(meant.filter(|date| has_year && chrono::Datelike::year(date) >= 1000));
    meant.dedup();
    match meant[..] {
        [only] => Ok(format!("{}{time}", only.format("%F"))),
        [first, second, ..] => fail!(
            BadInvalidArgument,
            "{} could be {first} or {second}; write it as one of these",
            brief(day)
        ),
        [] => fail!(
            BadTypeMismatch,
            "{} is no date that is beyond doubt; write it as 2026-03-31",
            brief(day)
        ),
    }
}
