//! VARIABLE, and `LIKE VARIABLE`. What is not understood keeps a value from being sent, since it
//! may be a misspelt limit, scaling or action.

use std::collections::HashMap;
use std::sync::Arc;

use super::attributes::{is_attribute, limit, unknown};
use super::tokens::{Attribute, Tokens};
use super::{allowed, strings};
use crate::edd::Problem;
use crate::edd::model::{Definition, Known, Model, Variable};
use crate::edd::source::Span;
use crate::text::brief;
use crate::value::edd::{EddType, Item};

/// The types of EDDL that Table 3 does not map.
const OTHER_TYPES: [&str; 6] =
    ["BITSTRING", "BIT_STRING", "EUC", "INDEX", "OBJECT_REFERENCE", "TIME_VALUE"];

fn blank(name: &str, item: Problem) -> Variable {
    Variable {
        name: name.to_owned(),
        label: None,
        help: None,
        unit: None,
        item: Err(item),
        has_unmapped_type: false,
        is_writable: Ok(true),
        ranges: Arc::default(),
        enumerators: Arc::default(),
        has_open_limits: false,
        fault: None,
        scaling_factor: None,
        pre_write_actions: None,
        post_read_actions: None,
    }
}

/// A variable whose attributes wait until every name in the file is known.
pub(super) struct Declared<'a> {
    at: usize,
    span: Span,
    /// The variable that it is LIKE.
    base: Option<&'a str>,
    body: Tokens<'a>,
}

impl<'a> Declared<'a> {
    pub fn add(
        model: &mut Model,
        name: &str,
        span: Span,
        base: Option<&'a str>,
        body: Tokens<'a>,
    ) -> Self {
        let at = model.variables.len();
        let lack = match base {
            Some(_) => "it is LIKE itself; break the cycle",
            None => "it has no TYPE; add one",
        };
        model.define(name, span, Definition::Variable(at));
        model.variables.push(blank(name, Problem::error(span, lack)));
        Self { at, span, base, body }
    }

    /// The variable that it starts from, which may be itself.
    fn origin(&self, model: &Model) -> Known<usize> {
        let Some(base) = self.base else { return Ok(self.at) };
        match model.definition(base, self.span)? {
            Definition::Variable(at) => Ok(*at),
            _ => Err(Problem::beyond_us(self.span, format!("a variable LIKE {}", brief(base)))),
        }
    }
}

pub(super) fn resolve(model: &mut Model, all: &[Declared]) {
    let mut open: HashMap<usize, &Declared> = all.iter().map(|own| (own.at, own)).collect();
    for first in all {
        let (mut chain, mut next) = (Vec::new(), Some(first.at));
        while let Some(own) = next.and_then(|at| open.remove(&at)) {
            chain.push(own);
            next = own.origin(model).ok();
        }
        for own in chain.into_iter().rev() {
            let name = model.variables[own.at].name.clone();
            model.variables[own.at] = match own.origin(model) {
                Ok(origin) => {
                    let mut variable = Variable { name, ..model.variables[origin].clone() };
                    if let Err(problem) = variable.apply(own.body, model) {
                        variable.item = Err(problem);
                    }
                    variable
                }
                // Even with a TYPE of its own, it may inherit a scaling.
                Err(problem) => blank(&name, problem),
            };
        }
    }
}

impl Variable {
    /// An error where not even its type can be relied on.
    fn apply(&mut self, body: Tokens, model: &Model) -> Known<()> {
        body.check_brackets()?;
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
                "HANDLING" if is_deleted || is_handling(value) => {
                    self.is_writable = Ok(is_deleted || value.spelled().contains("WRITE"))
                }
                "HANDLING" => {
                    self.note(Problem::error(span, "write HANDLING as READ, WRITE or READ & WRITE"))
                }
                "PRE_WRITE_ACTIONS" => self.pre_write_actions = present,
                "POST_READ_ACTIONS" => self.post_read_actions = present,
                "TYPE" if std::mem::replace(&mut has_type, true) => {
                    return Err(Problem::error(span, "TYPE is given twice; remove one"));
                }
                "TYPE" => self.apply_type(span, value, model),
                "{" => {
                    return Err(Problem::error(
                        span,
                        "this { belongs to nothing; remove the ; before it",
                    ));
                }
                _ if attribute.is_condition() => {
                    return Err(Problem::beyond_us(span, "conditional attributes"));
                }
                _ if name == "SCALING_FACTOR" || limit(name).is_some() => {
                    let message = format!("{} belongs inside TYPE; move it", brief(name));
                    return Err(Problem::error(span, message));
                }
                _ if is_attribute(name) || name == "ADD" => {}
                _ => self.note(unknown(attribute)),
            }
        }
        Ok(())
    }

    /// Keeps the first of the gravest.
    fn note(&mut self, problem: Problem) {
        if self.fault.as_ref().is_none_or(|first| first.severity < problem.severity) {
            self.fault = Some(problem);
        }
    }

    fn apply_type(&mut self, span: Span, mut value: Tokens, model: &Model) {
        // It changes some options of an inherited TYPE, and keeps the others.
        let is_partial =
            ["REDEFINE", "ADD", "DELETE"].iter().any(|word| value.position(word).is_some());
        let head = value.take_until(|all, at| all.text(at) == "{");
        let options = value.block().unwrap_or(value);
        self.item = item(head, head.span_or(span));
        self.has_unmapped_type = OTHER_TYPES.contains(&head.text(0));
        self.scaling_factor = scaling(options).or(self.scaling_factor.filter(|_| is_partial));
        let allowed = match &self.item {
            Ok(item) if !is_partial => allowed::parse(*item, options, model),
            _ => Ok(allowed::Allowed::open()),
        };
        match allowed {
            Ok(allowed::Allowed { ranges, enumerators, is_open }) => {
                (self.ranges, self.enumerators) = (ranges.into(), enumerators.into());
                self.has_open_limits = is_open;
            }
            Err(problem) => self.note(problem),
        }
    }
}

fn is_handling(value: Tokens) -> bool {
    !value.is_empty()
        && (0..value.all.len())
            .all(|at| matches!(value.text(at), "READ" | "WRITE" | "READ_WRITE" | "&"))
}

/// A SCALING_FACTOR, in whichever branch, that is not plainly 1.
fn scaling(options: Tokens) -> Option<Span> {
    let is_scaling = |at: &usize| {
        let mut rest = Tokens { all: &options.all[at + 1..], ..options };
        options.text(*at) == "SCALING_FACTOR"
            && rest
                .take_until(|all, at| all.text(at) == ";")
                .number()
                .is_none_or(|factor| factor.real() != 1.0)
    };
    (0..options.all.len()).find(is_scaling).map(|at| options.all[at].origin)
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
