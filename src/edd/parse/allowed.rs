//! The options of a TYPE that say which values it allows: ranges and enumerators.

use std::collections::{BTreeMap, HashSet};

use super::attributes::{is_attribute, limit, unknown};
use super::strings;
use super::tokens::{Attribute, Tokens};
use crate::edd::expression::Number;
use crate::edd::model::{Enumerator, Known, Model, Range};
use crate::edd::source::Span;
use crate::edd::{Problem, Severity};
use crate::value::Kind;
use crate::value::edd::{EddType, Item, pack_one};

#[derive(Default)]
pub(super) struct Allowed {
    pub ranges: Vec<Range>,
    pub enumerators: Vec<Enumerator>,
    /// A host may allow less than these.
    pub is_open: bool,
}

impl Allowed {
    pub fn open() -> Self {
        Self { is_open: true, ..Self::default() }
    }
}

pub(super) fn parse(item: Item, options: Tokens, model: &Model) -> Known<Allowed> {
    match item.edd_type {
        EddType::Enumerated | EddType::BitEnumerated => enumerators(item, options, model),
        _ => ranges(options, model),
    }
}

/// `None` for what depends on other items.
fn constant(tokens: Tokens, span: Span, model: &Model) -> Known<Option<Number>> {
    let number = tokens.number();
    if number.is_some() || tokens.is_conditional() {
        return Ok(number);
    }
    let Some(at) = (0..tokens.all.len()).find(|at| tokens.word(*at).is_some()) else {
        let message = "expected a number, with '.' before decimals, and then its , or ;";
        return Err(Problem::error(tokens.span_or(span), message));
    };
    match model.definition(tokens.text(at), tokens.all[at].origin) {
        Err(problem) if problem.severity == Severity::Error => Err(problem),
        _ => Ok(None),
    }
}

fn ranges(options: Tokens, model: &Model) -> Known<Allowed> {
    let (mut ranges, mut seen) = (BTreeMap::<&str, Range>::new(), HashSet::new());
    let (mut is_open, mut is_conditional) = (false, false);
    for option in options.attributes(is_attribute) {
        let Attribute { name, span, value } = option;
        match limit(name) {
            Some(_) if !seen.insert(name) => {
                return Err(Problem::error(span, "this limit is given twice; remove one"));
            }
            Some((is_max, number)) => {
                let (range, bound) =
                    (ranges.entry(number).or_default(), constant(value, span, model)?);
                *(if is_max { &mut range.max } else { &mut range.min }) = bound;
                is_open |= bound.is_none();
            }
            None if option.is_condition() => is_conditional = true,
            // A number may have texts for some of its values.
            None if is_attribute(name) || matches!(name, "{" | ",") => {}
            None => return Err(unknown(option)),
        }
    }
    // A branch may add a range of its own.
    Ok(match is_conditional {
        true => Allowed::open(),
        false => Allowed { ranges: ranges.into_values().collect(), is_open, ..Allowed::default() },
    })
}

fn enumerators(item: Item, mut options: Tokens, model: &Model) -> Known<Allowed> {
    let (mut enumerators, mut seen) = (Vec::new(), HashSet::new());
    while let Some(span) = options.all.first().map(|first| first.origin) {
        if let Some(enumerator) = options.block() {
            let mut parts = enumerator.list();
            let Some(value) = constant(parts.next().unwrap_or(enumerator), span, model)? else {
                return Ok(Allowed::open());
            };
            let fits = |whole: &i128| {
                u64::try_from(*whole).is_ok_and(|whole| pack_one(item, &Kind::Uint(whole)).is_ok())
            };
            let value = value.whole().filter(fits).ok_or_else(|| {
                Problem::error(span, format!("{item} cannot hold {value}; change one of them"))
            })?;
            if !seen.insert(value) && item.edd_type == EddType::Enumerated {
                return Err(Problem::error(
                    span,
                    format!("two enumerators are {value}; change one"),
                ));
            }
            enumerators.push(Enumerator { value, text: parts.next().and_then(strings::text) });
        } else if options.is_conditional() {
            return Ok(Allowed::open());
        } else if is_attribute(options.text(0)) {
            options.take_until(|all, at| all.text(at) == ";");
        } else if !options.eat(",") && !options.eat(";") {
            return Err(unknown(Attribute { name: options.text(0), span, value: options }));
        }
    }
    Ok(Allowed { enumerators, ..Allowed::default() })
}
