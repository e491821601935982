//! From what a person types to the bytes of a REQUEST, and from a REPLY to what a person reads.

use std::collections::HashMap;

use fdi_opcua_eddl::{Enumerator, Number, Range};

use super::model::{Model, Variable};
use super::plan::{Content, Plan, Planned};
use crate::failure::{Failure, fail};
use crate::text::{brief, listed};
use crate::value::edd::{self, EddType, Item};
use crate::value::{Kind, Value};

fn items(planned: &[Planned]) -> Vec<Item> {
    planned.iter().map(|planned| planned.item).collect()
}

impl Plan<'_> {
    /// `given` has a text for each variable of the REQUEST, and for no other.
    pub fn pack(
        &self,
        given: &HashMap<String, String>,
        language: &str,
    ) -> Result<Vec<u8>, Failure> {
        let names =
            || self.request.iter().filter_map(|planned| Some(planned.variable()?.name.as_str()));
        if let Some(stray) = given.keys().filter(|key| names().all(|name| name != *key)).min() {
            fail!(
                BadTooManyArguments,
                "{} is not in the REQUEST, which takes {}",
                brief(stray),
                listed(names())
            );
        }
        let mut bytes = Vec::new();
        for planned in &self.request {
            let kind = match planned.content {
                Content::Constant(kind) => Ok(kind.clone()),
                Content::Variable(variable) => match given.get(&variable.name) {
                    Some(text) => variable.parse(planned.item, text, language),
                    None => fail!(
                        BadArgumentsMissing,
                        "the REQUEST needs a value; add {}=VALUE",
                        brief(&variable.name)
                    ),
                },
            };
            let packed = kind.and_then(|kind| edd::pack_one(planned.item, &kind));
            bytes.extend(packed.map_err(|failure| failure.at(brief(planned.name())))?);
        }
        Ok(bytes)
    }

    /// One value for each item of the REPLY.
    pub fn unpack(&self, bytes: &[u8]) -> Result<Vec<Value>, Failure> {
        edd::unpack(&items(&self.reply), bytes)
    }

    /// What a host would do with the values, and we do not.
    pub fn caveats(&self) -> Vec<String> {
        let raw = self.reply.iter().filter_map(Planned::variable).filter(|v| v.is_shown_raw);
        let raw = raw.map(|v| {
            format!("{} is shown without its SCALING_FACTOR and POST_READ_ACTIONS", brief(&v.name))
        });
        let acting = self.request.iter().filter_map(Planned::variable);
        let acting = acting.filter(|v| v.has_post_write_actions);
        let unrun =
            acting.map(|v| format!("the POST_WRITE_ACTIONS of {} are not run", brief(&v.name)));
        raw.chain(unrun).collect()
    }
}

pub(super) fn number(kind: &Kind) -> Option<Number> {
    match *kind {
        Kind::Int(whole) => Some(Number::Whole(whole.into())),
        Kind::Uint(whole) | Kind::Bits(whole) => Some(Number::Whole(whole.into())),
        Kind::Float(real) => Some(Number::Real(real.into())),
        Kind::Double(real) => Some(Number::Real(real)),
        _ => None,
    }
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

impl Variable {
    /// Whatever its ranges are.
    pub(super) fn parse_unchecked(&self, text: &str, language: &str) -> Result<Kind, Failure> {
        match self.enumerators.is_empty() {
            true => self.item.parse(text),
            false => self.item.parse(&self.enumerated(self.item, text, language)?.to_string()),
        }
    }

    /// A host refuses what the file does not allow, and so do we.
    fn parse(&self, item: Item, text: &str, language: &str) -> Result<Kind, Failure> {
        if !self.enumerators.is_empty() {
            return self.parse_unchecked(text, language);
        }
        let (kind, ranges) = (item.parse(text)?, &*self.ranges);
        match number(&kind) {
            Some(value)
                if !ranges.is_empty() && !ranges.iter().any(|range| holds(range, value, item)) =>
            {
                fail!(
                    BadOutOfRange,
                    "the EDD allows {}, not {}",
                    listed(ranges),
                    brief(text.trim())
                )
            }
            _ => Ok(kind),
        }
    }

    /// By number or by text; bits may be joined by `|`.
    fn enumerated(&self, item: Item, text: &str, language: &str) -> Result<i128, Failure> {
        let (all, is_bits) = (&self.enumerators, item.edd_type == EddType::BitEnumerated);
        let one = |part: &str| {
            let as_number = item.parse(part).ok().as_ref().and_then(number).and_then(Number::whole);
            let as_number = as_number.filter(|value| match is_bits {
                true => value & !all.iter().fold(0, |bits, e| bits | e.value) == 0,
                false => all.iter().any(|e| e.value == *value),
            });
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
            let choices =
                || listed(all.iter().map(|e| format!("{} ({})", e.value, text_of(e, language))));
            match meant.split_first() {
                Some((first, others)) if others.iter().all(|other| other == first) => Ok(*first),
                Some(_) => fail!(
                    BadInvalidArgument,
                    "{} could mean several of {}; give the number in hex",
                    brief(part),
                    choices()
                ),
                None => fail!(BadOutOfRange, "the EDD allows {}, not {}", choices(), brief(part)),
            }
        };
        match is_bits {
            true => text.split('|').try_fold(0, |bits, part| Ok(bits | one(part.trim())?)),
            false => one(text.trim()),
        }
    }

    /// The texts of the enumerators that a value stands for.
    pub fn enumerator_texts(&self, value: &Value, language: &str) -> Vec<&str> {
        let Some(whole) = number(&value.kind).and_then(Number::whole) else { return Vec::new() };
        let applies = |e: &&Enumerator| match value.kind {
            Kind::Bits(_) if e.value != 0 => whole & e.value == e.value,
            _ => whole == e.value,
        };
        self.enumerators.iter().filter(applies).map(|e| text_of(e, language)).collect()
    }
}

impl Model {
    /// The ids that SEMANTIC_MAPs give a variable, and this value of it.
    pub fn semantic_ids(&self, name: &str, value: &Value) -> Vec<&str> {
        let (whole, mut ids) = (number(&value.kind).and_then(Number::whole), Vec::new());
        for target in self.semantics.iter().filter(|own| own.path.to_string() == name) {
            let of_value = target.values.iter().filter(|(own, _)| Some(*own) == whole);
            ids.extend(target.ids.iter().chain(of_value.map(|(_, id)| id)).map(String::as_str));
        }
        ids
    }
}
