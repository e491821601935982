//! What a variable's ranges and enumerators allow, and the texts by which people name its values.

use fdi_opcua_eddl::{Enumerator, Number, Range};

use super::convert::number;
use crate::failure::{Failure, fail};
use crate::text::{brief, listed};
use crate::value::Kind;
use crate::value::edd::{EddType, Item};

/// What a person typed, whatever the ranges are.
pub(crate) fn parse(
    item: Item,
    all: &[Enumerator],
    text: &str,
    language: &str,
) -> Result<Kind, Failure> {
    match all.is_empty() {
        true => item.parse(text),
        false => item.parse(&enumerated(item, all, text, language)?.to_string()),
    }
}

/// With no ranges, any value is.
pub(crate) fn is_in_range(item: Item, ranges: &[Range], kind: &Kind) -> bool {
    number(kind).is_none_or(|value| {
        ranges.is_empty() || ranges.iter().any(|range| holds(range, value, item))
    })
}

pub(crate) fn is_listed(item: Item, all: &[Enumerator], value: i128) -> bool {
    match item.edd_type {
        EddType::BitEnumerated => value & !all.iter().fold(0, |bits, e| bits | e.value) == 0,
        _ => all.iter().any(|e| e.value == value),
    }
}

pub(crate) fn choices(all: &[Enumerator], language: &str) -> String {
    listed(all.iter().map(|e| format!("{} ({})", e.value, text_of(e, language))))
}

/// The texts of the enumerators that a value stands for.
pub(crate) fn texts<'a>(all: &'a [Enumerator], kind: &Kind, language: &str) -> Vec<&'a str> {
    let Some(whole) = number(kind).and_then(Number::whole) else { return Vec::new() };
    let applies = |e: &&Enumerator| match kind {
        Kind::Bits(_) if e.value != 0 => whole & e.value == e.value,
        _ => whole == e.value,
    };
    all.iter().filter(applies).map(|e| text_of(e, language)).collect()
}

fn holds(range: &Range, value: Number, item: Item) -> bool {
    // A FLOAT's limit is a FLOAT too: 0.1 must not be above a MAX_VALUE of 0.1.
    let order = |limit: Number| match item.edd_type {
        EddType::Float => value.compare(Number::Real((limit.real() as f32).into())),
        _ => value.compare(limit),
    };
    range.min.is_none_or(|min| order(min).is_some_and(|order| order.is_ge()))
        && range.max.is_none_or(|max| order(max).is_some_and(|order| order.is_le()))
}

fn text_of<'a>(enumerator: &'a Enumerator, language: &str) -> &'a str {
    enumerator.text.as_ref().map_or("", |text| text.in_language(language))
}

/// By number or by text; bits may be joined by `|`.
fn enumerated(item: Item, all: &[Enumerator], text: &str, language: &str) -> Result<i128, Failure> {
    let is_bits = item.edd_type == EddType::BitEnumerated;
    let one = |part: &str| {
        let as_number = item.parse(part).ok().as_ref().and_then(number).and_then(Number::whole);
        let as_number = as_number.filter(|value| is_listed(item, all, *value));
        let named = |same: fn(&str, &str) -> bool| {
            Vec::from_iter(
                all.iter()
                    .filter(|e| !part.is_empty() && same(text_of(e, language).trim(), part))
                    .map(|e| e.value),
            )
        };
        // "mW" is not "MW", so another letter case counts only where nothing matches exactly.
        let exact = named(|a, b| a == b);
        let mut meant = if exact.is_empty() { named(str::eq_ignore_ascii_case) } else { exact };
        meant.extend(as_number);
        match meant.split_first() {
            Some((first, others)) if others.iter().all(|other| other == first) => Ok(*first),
            Some(_) => fail!(
                BadInvalidArgument,
                "{} could mean several of {}; give the number in hex",
                brief(part),
                choices(all, language)
            ),
            None => fail!(
                BadOutOfRange,
                "the EDD allows {}, not {}",
                choices(all, language),
                brief(part)
            ),
        }
    };
    match is_bits {
        true => text.split('|').try_fold(0, |bits, part| Ok(bits | one(part.trim())?)),
        false => one(text.trim()),
    }
}
