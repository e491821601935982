//! References, expressions and conditions.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::sync::Arc;

use super::known::{Known, Path, ResponseCode, Step, Target, Unknown, Value, Values, both, wrong};
use crate::edd::Edd;
use crate::number::{self, Number};
use crate::problem::Problem;
use crate::source::Span;
use crate::strings::{self, Literal, Text};
use crate::syntax::{Case, Entry, Expr, Form, Item, Name, Node, find};
use crate::wording::brief;

const MAX_DEPTH: u32 = 200;
/// For one scope, beside one for each byte of source. Attributes that each use the next twice would else take for ever.
const MAX_STEPS: u32 = 20_000_000;

/// An EDD with some values. Its work is bounded, so make a new one for each group of questions.
pub struct Scope<'a> {
    pub(super) edd: &'a Edd,
    values: &'a dyn Values,
    language: &'a str,
    /// Many commands share a named list, so each is worked out once.
    pub(super) code_lists: RefCell<BTreeMap<Name, Known<Arc<[ResponseCode]>>>>,
    depth: Cell<u32>,
    steps: Cell<u32>,
    is_cut: Cell<bool>,
}

impl<'a> Scope<'a> {
    /// `language` is for texts inside expressions.
    pub fn new(edd: &'a Edd, values: &'a dyn Values, language: &'a str) -> Self {
        Self {
            edd,
            values,
            language,
            code_lists: RefCell::default(),
            depth: Cell::new(0),
            steps: Cell::new(0),
            is_cut: Cell::new(false),
        }
    }

    /// For work that grows with the source.
    fn charge(&self, steps: usize) {
        self.steps.set(self.steps.get().saturating_add(steps.try_into().unwrap_or(u32::MAX)));
    }

    /// Whether some branch has the key.
    fn has(&self, nodes: &[Node], key: &str) -> bool {
        let seen = Cell::new(0);
        let is_it = |own: &Entry| {
            seen.set(seen.get() + 1);
            own.key == key
        };
        let has = find(nodes, &is_it).is_some();
        self.charge(seen.get() / 8);
        has
    }

    fn literal(&self, literal: &Literal) -> Text {
        // Only deep down can a text be met more often than there are items.
        self.charge(literal.bytes() * self.depth.get().min(16) as usize / 8);
        strings::text(&self.edd.sources, literal)
    }

    pub(crate) fn steps(&self) -> usize {
        self.steps.get() as usize
    }

    fn nested<T>(&self, span: Span, work: impl FnOnce() -> Known<T>) -> Known<T> {
        let depth = self.depth.get();
        self.charge(1);
        // Once cut, the other operands on the way out are not tried.
        self.is_cut.set(depth > MAX_DEPTH || (depth > 0 && self.is_cut.get()));
        if self.is_cut.get() || self.steps.get() > MAX_STEPS + self.edd.sources.bytes() as u32 {
            return wrong(
                span,
                "this depends on itself, or on too much else; break the cycle".into(),
            );
        }
        self.depth.set(depth + 1);
        let result = work();
        self.depth.set(depth);
        result
    }

    /// The entries with that key, in the branches that hold. Other conditions are not evaluated.
    pub(crate) fn entries(&self, nodes: &'a [Node], key: &str) -> Known<Vec<&'a Entry>> {
        let mut all = Ok(Vec::new());
        self.gather(nodes, key, &mut all);
        all
    }

    fn gather(&self, nodes: &'a [Node], key: &str, all: &mut Known<Vec<&'a Entry>>) {
        self.charge(nodes.len() / 8);
        for node in nodes {
            let failure = match node {
                Node::Entry(entry) if entry.key != key => continue,
                Node::Entry(entry) => match &entry.fault {
                    Some(fault) => Unknown::Fault((**fault).clone()),
                    None => {
                        all.iter_mut().for_each(|all| all.push(entry));
                        continue;
                    }
                },
                Node::Choice(_) if !self.has(std::slice::from_ref(node), key) => {
                    continue;
                }
                Node::Choice(choice) => {
                    let taken = self.nested(choice.subject.span, || {
                        self.gather(self.branch(&choice.subject, &choice.branches)?, key, all);
                        Ok(())
                    });
                    let Err(unknown) = taken else { continue };
                    unknown
                }
            };
            *all = both(std::mem::replace(all, Ok(Vec::new())), Err::<(), _>(failure))
                .map(|(all, ())| all);
        }
    }

    fn branch(&self, subject: &Expr, branches: &'a [(Case, Vec<Node>)]) -> Known<&'a [Node]> {
        let (subject, mut otherwise) = (self.number_of(subject)?, &[][..]);
        for (case, nodes) in branches {
            match case {
                Case::True if subject.is_true() => return Ok(nodes),
                Case::True => {}
                Case::Otherwise => otherwise = nodes,
                Case::Equal(labels) => {
                    for label in labels {
                        if subject
                            .compare(self.number_of(label)?)
                            .is_some_and(|order| order.is_eq())
                        {
                            return Ok(nodes);
                        }
                    }
                }
            }
        }
        Ok(otherwise)
    }

    /// Also looks in the block of its TYPE.
    pub(crate) fn attribute(&self, item: &'a Item, key: &str) -> Known<Option<&'a Entry>> {
        if let Some(doubt) = &item.doubt {
            return Err(Unknown::Fault((**doubt).clone()));
        }
        let mut all = self.entries(&item.body, key)?;
        if all.is_empty()
            && find(&item.body, &|own| own.key == "TYPE" && self.has(&own.body, key)).is_some()
        {
            for own in self.entries(&item.body, "TYPE")? {
                all.extend(self.entries(&own.body, key)?);
            }
        }
        match all[..] {
            [first, second, ..] if first.number == second.number => {
                wrong(second.span, format!("{key} is given twice; remove one"))
            }
            _ => Ok(all.first().copied()),
        }
    }

    /// As `x.MAX_VALUE2` names it. A limit without a number is none of the numbered ones.
    fn referred(&self, item: &'a Item, word: &str) -> Known<Option<&'a Entry>> {
        match crate::vocabulary::attribute(word) {
            Some((key @ ("MIN_VALUE" | "MAX_VALUE"), _, number)) => {
                // For its faults.
                self.attribute(item, key)?;
                Ok(self
                    .entries(self.options(item)?, key)?
                    .into_iter()
                    .find(|own| own.number == number))
            }
            _ => self.attribute(item, word),
        }
    }

    pub(crate) fn named(&self, name: &str, span: Span) -> Known<&'a Item> {
        match self.edd.item(name) {
            Some(item) => Ok(item),
            None if self.edd.has_unnamed_imports => {
                let message = format!(
                    "cannot evaluate {}, which is imported or undefined; give its folder with --imports",
                    brief(name)
                );
                Err(Unknown::Fault(Problem::warning(span, message)))
            }
            None if crate::vocabulary::BLOCK_WORDS.iter().any(|(word, _)| *word == name) => {
                Err(Unknown::Fault(Problem::warning(
                    span,
                    format!(
                        "cannot evaluate {name}, since no OPC UA device has blocks; name the item itself"
                    ),
                )))
            }
            None => wrong(
                span,
                format!("{} is not defined; check its spelling, or define it", brief(name)),
            ),
        }
    }

    pub(crate) fn target(&self, expr: &Expr) -> Known<Target> {
        self.nested(expr.span, || match &expr.form {
            Form::Name(name) => self.named(name, expr.span).map(|_| {
                Target::Item(Path { item: name.clone(), steps: Vec::new() }, name.clone())
            }),
            Form::Member(base, name) => {
                self.step(self.target(base)?, Step::Member(name.clone()), expr.span)
            }
            Form::Index(parts) => {
                let (base, index) = both(self.target(&parts[0]), self.whole_of(&parts[1]))?;
                self.step(base, Step::Index(index), expr.span)
            }
            _ => wrong(expr.span, "this is no reference; name an item".into()),
        })
    }

    pub(crate) fn step(&self, base: Target, step: Step, span: Span) -> Known<Target> {
        let Target::Item(mut path, name) = base else {
            return wrong(span, "this has no parts; remove what follows it".into());
        };
        let item = self.named(&name, span)?;
        let list = if item.kind == "ITEM_ARRAY" { "ELEMENTS" } else { "MEMBERS" };
        let mut found = None;
        for row in self.entries(self.attribute(item, list)?.map_or(&[], |own| &own.body), "")? {
            let is_it = match (&step, row.values.first()) {
                (Step::Member(name), Some(own)) => list == "MEMBERS" && own.name() == Some(name),
                (Step::Index(index), Some(own)) => {
                    list == "ELEMENTS" && self.whole_of(own)? == *index
                }
                _ => false,
            };
            found = found.or(row.values.get(1).filter(|_| is_it));
        }
        let type_of = |path, expr| match self.target(expr)? {
            Target::Item(_, name) => Ok(Target::Item(path, name)),
            _ => wrong(span, "a type is an item; name one".into()),
        };
        match (item.kind, &step, found) {
            ("RECORD", _, Some(member)) => {
                path.steps.push(step);
                type_of(path, member)
            }
            (_, _, Some(alias)) => self.target(alias),
            ("VARIABLE", Step::Index(mask), _) => Ok(Target::Bits(path, *mask)),
            ("ARRAY" | "LIST", Step::Index(index), _) => {
                let most = self.number(
                    item,
                    if item.kind == "LIST" { "CAPACITY" } else { "NUMBER_OF_ELEMENTS" },
                )?;
                let element = self.attribute(item, "TYPE")?.and_then(|own| own.values.first());
                match element.filter(|_| {
                    *index >= 0 && most.is_none_or(|most| (*index as f64) < most.real())
                }) {
                    Some(element) => {
                        type_of(Path { steps: [path.steps, vec![step]].concat(), ..path }, element)
                    }
                    None => wrong(
                        span,
                        format!("{} has no element {index}; check the index", brief(&path)),
                    ),
                }
            }
            (_, Step::Member(key), _)
                if matches!(&**key, "COUNT" | "VIEW_MIN" | "VIEW_MAX" | "VARIABLE_STATUS") =>
            {
                path.steps.push(step);
                Ok(Target::State(path))
            }
            (_, Step::Member(key), _) if crate::vocabulary::attribute(key).is_some() => {
                Ok(Target::Attribute(name, key.clone()))
            }
            _ => wrong(
                span,
                format!(
                    "there is no {} now; check the reference",
                    brief(Path { steps: [path.steps, vec![step]].concat(), ..path })
                ),
            ),
        }
    }

    /// The item that describes a path: for `record.MEMBER`, the member's VARIABLE.
    pub fn item_at(&self, path: &Path) -> Known<&'a Item> {
        self.resolve(path).map(|(_, item)| item)
    }

    pub(crate) fn load(&self, target: &Target, span: Span) -> Known<Value> {
        let known =
            |path: &Path| self.values.value(path).ok_or_else(|| Unknown::Needs(vec![path.clone()]));
        match target {
            Target::Item(path, name) if self.named(name, span)?.kind != "VARIABLE" => {
                wrong(span, format!("{} has no value; name a variable", brief(path)))
            }
            Target::Item(path, _) | Target::State(path) => known(path),
            Target::Bits(path, mask) => match known(path)? {
                Value::Number(Number::Whole(bits)) => Ok(Value::Number(Number::Whole(bits & mask))),
                _ => wrong(span, format!("{} has no bits; name a BIT_ENUMERATED", brief(path))),
            },
            Target::Attribute(name, key) => match self
                .referred(self.named(name, span)?, key)?
                .and_then(|own| own.values.first())
            {
                Some(expr) => self.value_of(expr),
                None => wrong(span, format!("{} has no {key} now; give it one", brief(name))),
            },
        }
    }

    pub(crate) fn value_of(&self, expr: &Expr) -> Known<Value> {
        let number = |result: Option<Number>| match result {
            Some(number) => Ok(Value::Number(number)),
            None => wrong(
                expr.span,
                "this has no value; look for a division by zero or an overflow".into(),
            ),
        };
        self.nested(expr.span, || match &expr.form {
            Form::Number(own, _) => number(Some(*own)),
            Form::Text(_) | Form::Key(_) | Form::Call(..) => {
                Ok(Value::Text(self.text_of(expr)?.in_language(self.language).to_owned()))
            }
            Form::Unary(sign, operand) => number(number::unary(sign, self.number_of(operand)?)),
            Form::Binary(sign @ ("&&" | "||"), parts) => match self.number_of(&parts[0]) {
                Ok(left) if left.is_true() == (*sign == "||") => {
                    number(Some(left.is_true().into()))
                }
                left => number(Some(both(left, self.number_of(&parts[1]))?.1.is_true().into())),
            },
            Form::Binary(sign, parts) => {
                match both(self.value_of(&parts[0]), self.value_of(&parts[1]))? {
                    (Value::Number(a), Value::Number(b)) => number(number::apply(a, sign, Some(b))),
                    (Value::Text(a), Value::Text(b))
                        if *sign == "+" && a.len() + b.len() < 1 << 16 =>
                    {
                        Ok(Value::Text(a + &b))
                    }
                    (Value::Text(a), Value::Text(b)) if matches!(*sign, "==" | "!=") => {
                        number(Some(((a == b) == (*sign == "==")).into()))
                    }
                    _ => wrong(
                        expr.span,
                        format!(
                            "{sign} cannot take these; give it two numbers, or two short texts"
                        ),
                    ),
                }
            }
            Form::Ternary(parts) => {
                self.value_of(&parts[if self.number_of(&parts[0])?.is_true() { 1 } else { 2 }])
            }
            _ => self.load(&self.target(expr)?, expr.span),
        })
    }

    pub(crate) fn number_of(&self, expr: &Expr) -> Known<Number> {
        match self.value_of(expr)? {
            Value::Number(number) => Ok(number),
            Value::Text(_) => wrong(expr.span, "this is a text; write a number".into()),
        }
    }

    pub(crate) fn whole_of(&self, expr: &Expr) -> Known<i128> {
        self.number_of(expr)?
            .whole()
            .map_or_else(|| wrong(expr.span, "this is a real; write a whole number".into()), Ok)
    }

    /// A key that no dictionary has shows as itself.
    pub(crate) fn keyed(&self, key: &str) -> Text {
        match self.edd.dictionary.get(key) {
            Some(literal) => self.literal(literal),
            None if key == "blank" => Text::of(""),
            None => Text::of(&format!("[{key}]")),
        }
    }

    pub(crate) fn text_of(&self, expr: &Expr) -> Known<Text> {
        match &expr.form {
            Form::Text(literal) => Ok(self.literal(literal)),
            Form::Key(key) => Ok(self.keyed(key)),
            Form::Call(name, arguments) => self.nested(expr.span, || {
                let item = self.named(name, expr.span)?;
                let ([value], "VARIABLE") = (&arguments[..], item.kind) else {
                    return Err(Unknown::Fault(Problem::warning(
                        expr.span,
                        format!(
                            "cannot evaluate a call of {} in an attribute; use a variable",
                            brief(name)
                        ),
                    )));
                };
                let (value, own) = (self.whole_of(value)?, self.attribute(item, "TYPE")?);
                for row in self.entries(own.map_or(&[], |own| &own.body), "")? {
                    if let [own, text, ..] = &row.values[..]
                        && self.whole_of(own)? == value
                    {
                        return self.text_of(text);
                    }
                }
                wrong(
                    expr.span,
                    format!("{} has no enumerator {value}; name one that it has", brief(name)),
                )
            }),
            _ => Ok(Text::of(&match self.value_of(expr)? {
                Value::Text(text) => text,
                Value::Number(number) => number.to_string(),
            })),
        }
    }

    /// An attribute such as NUMBER_OF_ELEMENTS or SCALING_FACTOR.
    pub fn number(&self, item: &'a Item, key: &str) -> Known<Option<Number>> {
        self.attribute(item, key)?
            .and_then(|own| own.values.first())
            .map(|expr| self.number_of(expr))
            .transpose()
    }
}
