//! VARIABLE, and `LIKE VARIABLE`.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::strings;
use super::tokens::{Attribute, Tokens};
use crate::edd::Problem;
use crate::edd::model::{Definition, Enumerator, Known, Model, Range, Variable};
use crate::edd::source::Span;
use crate::text::brief;
use crate::value::edd::{EddType, Item};

/// The types of EDDL that are not among those of a Transfer.
const OTHER_TYPES: [&str; 2] = ["INDEX", "OBJECT_REFERENCE"];

fn is_attribute(word: &str) -> bool {
    matches!(
        word,
        "LABEL"
            | "HELP"
            | "CLASS"
            | "TYPE"
            | "HANDLING"
            | "VALIDITY"
            | "CONSTANT_UNIT"
            | "DEFAULT_VALUE"
            | "INITIAL_VALUE"
            | "SCALING_FACTOR"
            | "DISPLAY_FORMAT"
            | "EDIT_FORMAT"
            | "PRE_WRITE_ACTIONS"
            | "POST_READ_ACTIONS"
            | "REDEFINE"
            | "DELETE"
    ) || limit(word).is_some()
}

/// For MIN_VALUE2: false, and "2".
fn limit(word: &str) -> Option<(bool, &str)> {
    let found = word.strip_prefix("MIN_VALUE").map(|number| (false, number));
    let found = found.or_else(|| word.strip_prefix("MAX_VALUE").map(|number| (true, number)));
    found.filter(|(_, number)| number.bytes().all(|byte| byte.is_ascii_digit()))
}

fn blank(name: &str, item: Problem) -> Variable {
    Variable {
        name: name.to_owned(),
        label: None,
        help: None,
        unit: None,
        item: Err(item),
        is_writable: Ok(true),
        ranges: Ok(Arc::default()),
        enumerators: Ok(Arc::default()),
        scaling_factor: None,
        pre_write_actions: None,
        post_read_actions: None,
    }
}

fn untyped(span: Span) -> Problem {
    Problem::error(span, "it has no TYPE; add one")
}

pub(super) fn add(model: &mut Model, name: &str, span: Span, body: Tokens) {
    let mut variable = blank(name, untyped(span));
    variable.apply(body);
    model.define(name, span, Definition::Variable(model.variables.len()));
    model.variables.push(variable);
}

/// A variable that is another with changes. The other may come later in the file.
pub(super) struct Likeness<'a> {
    at: usize,
    span: Span,
    base: &'a str,
    changes: Tokens<'a>,
}

impl<'a> Likeness<'a> {
    pub fn add(
        model: &mut Model,
        name: &str,
        span: Span,
        base: &'a str,
        changes: Tokens<'a>,
    ) -> Self {
        let at = model.variables.len();
        model.define(name, span, Definition::Variable(at));
        model
            .variables
            .push(blank(name, Problem::error(span, "it is LIKE itself; break the cycle")));
        Self { at, span, base, changes }
    }
}

pub(super) fn resolve(model: &mut Model, likenesses: &[Likeness]) {
    let mut open: HashMap<usize, &Likeness> =
        likenesses.iter().map(|like| (like.at, like)).collect();
    for first in likenesses {
        let base_of = |model: &Model, like: &Likeness| match model
            .definition(like.base, like.span)?
        {
            Definition::Variable(at) => Ok(*at),
            _ => {
                Err(Problem::beyond_us(like.span, format!("a variable LIKE {}", brief(like.base))))
            }
        };
        let (mut chain, mut next) = (Vec::new(), Some(first.at));
        while let Some(like) = next.and_then(|at| open.remove(&at)) {
            chain.push(like);
            next = base_of(model, like).ok();
        }
        for like in chain.into_iter().rev() {
            let name = model.variables[like.at].name.clone();
            model.variables[like.at] = match base_of(model, like) {
                Ok(base) => {
                    let mut variable = Variable { name, ..model.variables[base].clone() };
                    variable.apply(like.changes);
                    variable
                }
                // Even with a TYPE of its own, it may inherit a scaling.
                Err(problem) => blank(&name, problem),
            };
        }
    }
}

impl Variable {
    fn apply(&mut self, body: Tokens) {
        let (mut prefix, mut has_type) = ("", false);
        for attribute in body.attributes(is_attribute) {
            let Attribute { name, span, value } = attribute;
            let is_deleted = std::mem::replace(&mut prefix, name) == "DELETE" && value.is_empty();
            let present = Some(span).filter(|_| !is_deleted);
            match name {
                "LABEL" => self.label = strings::text(value),
                "HELP" => self.help = strings::text(value),
                "CONSTANT_UNIT" => self.unit = strings::text(value),
                "HANDLING" if value.is_conditional() => {
                    self.is_writable = Err(Problem::beyond_us(span, "a conditional HANDLING"));
                }
                "HANDLING" => {
                    self.is_writable = Ok(is_deleted || value.position("WRITE").is_some())
                }
                "PRE_WRITE_ACTIONS" => self.pre_write_actions = present,
                "POST_READ_ACTIONS" => self.post_read_actions = present,
                "TYPE" if std::mem::replace(&mut has_type, true) => {
                    self.item = Err(Problem::error(span, "TYPE is given twice; remove one"));
                }
                "TYPE" => self.apply_type(span, value),
                _ if attribute.is_condition() => {
                    self.item = Err(Problem::beyond_us(span, "conditional attributes"));
                    return;
                }
                _ if name == "SCALING_FACTOR" || limit(name).is_some() => {
                    self.item = Err(Problem::error(
                        span,
                        format!("{} belongs inside TYPE; move it", brief(name)),
                    ));
                    return;
                }
                _ => {}
            }
        }
    }

    fn apply_type(&mut self, span: Span, mut value: Tokens) {
        // It changes some options of an inherited TYPE, and keeps the others.
        let is_partial =
            ["REDEFINE", "ADD", "DELETE"].iter().any(|word| value.position(word).is_some());
        let head = value.take_until(|all, at| all.text(at) == "{");
        let options = value.block().unwrap_or(value);
        self.item = item(head, head.span_or(span));
        let scaling = options.position("SCALING_FACTOR").filter(|at| {
            let factor = Tokens { all: &options.all[at + 1..], ..options }
                .take_until(|all, at| all.text(at) == ";");
            factor.number().is_none_or(|factor| factor.real() != 1.0)
        });
        let inherited = self.scaling_factor.filter(|_| is_partial);
        self.scaling_factor = scaling.map(|at| options.all[at].origin).or(inherited);
        (self.ranges, self.enumerators) = match head.text(0) {
            _ if is_partial => {
                let unknown = Problem::beyond_us(span, "a TYPE that is changed in part");
                (Err(unknown.clone()), Err(unknown))
            }
            "ENUMERATED" | "BIT_ENUMERATED" => (Ok(Arc::default()), enumerators(options, span)),
            _ => (ranges(options), Ok(Arc::default())),
        };
    }
}

fn item(mut head: Tokens, span: Span) -> Known<Item> {
    if head.is_conditional() {
        return Err(Problem::beyond_us(span, "a conditional TYPE"));
    }
    let name = head.take(1).text(0);
    let Some(edd_type) = EddType::named(name) else {
        return Err(Problem::error(
            span,
            match OTHER_TYPES.contains(&name) {
                true => format!(
                    "IEC 62769-151-1 maps no OPC UA type to {name}; use a type of its Table 3"
                ),
                false => format!(
                    "{} is no type; use one such as FLOAT or ASCII (32)",
                    crate::text::quoted(name)
                ),
            },
        ));
    };
    let size = match head.whole().map(u16::try_from) {
        _ if head.is_empty() => usize::from(edd_type.is_integer()),
        Some(Ok(size @ 1..)) => size.into(),
        _ => {
            return Err(Problem::error(
                head.span_or(span),
                "a size is a constant from 1 to 65535, and ; ends the TYPE",
            ));
        }
    };
    // EDDL counts the characters of this type, and a Transfer its bytes.
    let bytes = match edd_type {
        EddType::PackedAscii if !size.is_multiple_of(4) => {
            return Err(Problem::error(
                span,
                "PACKED_ASCII packs four characters at a time; give it a multiple of 4",
            ));
        }
        EddType::PackedAscii => size / 4 * 3,
        _ => size,
    };
    Item::new(edd_type, bytes).map_err(|failure| Problem::error(span, failure.message))
}

fn ranges(options: Tokens) -> Known<Arc<[Range]>> {
    let mut ranges: BTreeMap<&str, Range> = BTreeMap::new();
    for option in options.attributes(is_attribute) {
        let unknown = || Problem::beyond_us(option.span, "a range that is not constant");
        if let Some((is_max, number)) = limit(option.name) {
            let range = ranges.entry(number).or_default();
            *(if is_max { &mut range.max } else { &mut range.min }) =
                Some(option.value.number().ok_or_else(unknown)?);
        } else if option.is_condition() {
            return Err(unknown());
        }
    }
    Ok(ranges.into_values().collect())
}

fn enumerators(mut options: Tokens, span: Span) -> Known<Arc<[Enumerator]>> {
    let mut enumerators = Vec::new();
    while !options.is_empty() {
        let span = options.span_or(span);
        let unknown = || Problem::beyond_us(span, "enumerators that are not constant");
        if let Some(enumerator) = options.block() {
            let mut parts = enumerator.list();
            let value = parts.next().and_then(Tokens::whole).ok_or_else(unknown)?;
            enumerators.push(Enumerator { value, text: parts.next().and_then(strings::text) });
        } else if is_attribute(options.text(0)) {
            options.take_until(|all, at| all.text(at) == ";");
        } else if !options.eat(",") && !options.eat(";") {
            return Err(unknown());
        }
    }
    Ok(enumerators.into())
}
