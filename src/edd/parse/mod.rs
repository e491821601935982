//! From tokens to the model. Any construct is a head and a block, which is how others are skipped.

mod allowed;
mod attributes;
mod command;
mod relations;
mod response_codes;
mod strings;
mod tokens;
mod variable;

use std::collections::hash_map::Entry;

use super::Problem;
use super::lexer::{Kind, Token};
use super::model::{Definition, Model};
use super::source::{Sources, Span};
use crate::text::brief;
use tokens::Tokens;
use variable::Declared;

/// The constructs that are skipped without a word.
const OTHER_KINDS: [&str; 33] = [
    "ARRAY",
    "AXIS",
    "BLOB",
    "BLOCK",
    "CHART",
    "COLLECTION",
    "COMPONENT",
    "COMPONENT_FOLDER",
    "COMPONENT_REFERENCE",
    "COMPONENT_RELATION",
    "CONNECTION",
    "DOMAIN",
    "EDIT_DISPLAY",
    "FILE",
    "GRAPH",
    "GRID",
    "IMAGE",
    "INTERFACE",
    "ITEM_ARRAY",
    "LIST",
    "MENU",
    "METHOD",
    "PLUGIN",
    "PROGRAM",
    "RECORD",
    "REFERENCE_ARRAY",
    "REFRESH",
    "SOURCE",
    "TEMPLATE",
    "VALUE_ARRAY",
    "VARIABLE_LIST",
    "WAVEFORM",
    "WRITE_AS_ONE",
];
const OWN_KINDS: [&str; 5] = ["VARIABLE", "COMMAND", "RESPONSE_CODES", "SEMANTIC_MAP", "UNIT"];

struct Parser<'a> {
    model: Model,
    variables: Vec<Declared<'a>>,
    /// The names in IMPORTs, each with its kind.
    imported: Vec<(&'a str, &'a str, Span)>,
}

pub(super) fn model(sources: &Sources, all: &[Token]) -> Result<Model, Problem> {
    let mut rest = Tokens { sources, all };
    check_balance(rest)?;
    let mut parser =
        Parser { model: Model::default(), variables: Vec::new(), imported: Vec::new() };
    while let Some(first) = rest.all.first() {
        let length = (0..rest.all.len()).position(|at| matches!(rest.text(at), "{" | ";"));
        let head = without_identification(rest.take(length.unwrap_or(usize::MAX)));
        let body = rest.block();
        if body.is_some() || !head.is_empty() {
            parser.item(head, body, head.span_or(first.origin));
        }
        rest.eat(";");
    }
    let Parser { mut model, variables, imported } = parser;
    for (kind, name, span) in imported {
        match kind {
            _ if model.names.contains_key(name) => {}
            "COMMAND" => model.add_command(command::opaque(name, span, "an imported command")),
            _ => model.define(name, span, Definition::Opaque("imported")),
        }
    }
    variable::resolve(&mut model, &variables);
    Ok(model)
}

fn check_balance(tokens: Tokens) -> Result<(), Problem> {
    let (mut depth, mut outermost) = (0_usize, Span::default());
    for (at, token) in tokens.all.iter().enumerate() {
        let refuse = |message| Err(Problem::error(token.origin, message));
        match (token.kind, tokens.text(at)) {
            (Kind::Unclosed, text) if text.starts_with('/') => {
                return refuse("this comment is never closed; add */");
            }
            (Kind::Unclosed, _) => return refuse("this string is never closed; add its quote"),
            (_, "}") if depth == 0 => return refuse("this } closes nothing; look for a missing {"),
            (_, "}") => depth -= 1,
            (_, "{") if depth == 0 => (depth, outermost) = (1, token.origin),
            (_, "{") => depth += 1,
            _ => {}
        }
    }
    if depth == 0 {
        Ok(())
    } else {
        Err(Problem::error(outermost, "this { is never closed; add }"))
    }
}

/// `MANUFACTURER 1, DEVICE_TYPE 2, …` has no end mark, and so runs into the first item's head.
fn without_identification(mut head: Tokens) -> Tokens {
    let starts_item = |head: Tokens, at| {
        head.text(at) == "IMPORT"
            || head.text(at + 1) == "LIKE"
            || kind_named(head.text(at)).is_some()
    };
    let is_field = |head: Tokens, at| {
        regex::regex!("^(MANUFACTURER|DEVICE_|DD_REVISION|EDD_)").is_match(head.text(at))
    };
    let is_misspelt_item = |head: Tokens, at: usize| {
        at + 2 == head.all.len() && head.word(at).is_some() && !is_field(head, at)
    };
    if is_field(head, 0) && !starts_item(head, 0) {
        head.take_until(|head, at| starts_item(head, at) || is_misspelt_item(head, at));
    }
    head
}

fn kind_named(word: &str) -> Option<&'static str> {
    OWN_KINDS.into_iter().chain(OTHER_KINDS).find(|kind| *kind == word)
}

impl<'a> Parser<'a> {
    fn item(&mut self, head: Tokens<'a>, body: Option<Tokens<'a>>, start: Span) {
        let (model, length) = (&mut self.model, head.all.len());
        let name_at = match (head.text(0), head.text(1)) {
            (_, "LIKE") => 0,
            ("METHOD", _) => 1,
            _ => length.saturating_sub(1),
        };
        let (name, span) = (head.word(name_at), head.all.get(name_at).map_or(start, |t| t.origin));
        match (head.text(0), length, name, body) {
            ("IMPORT", ..) => self.import(body),
            (_, _, Some(name), _) if name_at == 0 && length > 2 => {
                let body = body.unwrap_or(Tokens { all: &[], ..head });
                match head.text(2) {
                    "COMMAND" => {
                        model.add_command(command::opaque(name, span, "a command LIKE another"))
                    }
                    "VARIABLE" if length == 4 => {
                        self.variables.push(Declared::add(
                            model,
                            name,
                            span,
                            Some(head.text(3)),
                            body,
                        ));
                    }
                    _ => model.define(name, span, Definition::Opaque("LIKE another item")),
                }
            }
            ("VARIABLE", 2, Some(name), Some(body)) => {
                self.variables.push(Declared::add(model, name, span, None, body));
            }
            ("COMMAND", 2, Some(name), Some(body)) => {
                let command = command::parse(name, span, body, &mut model.problems);
                model.add_command(command);
            }
            ("RESPONSE_CODES", 2, Some(name), Some(body)) => {
                let codes = response_codes::list(body, span, &mut model.problems);
                model.define(name, span, Definition::ResponseCodes(codes));
            }
            ("UNIT", 2, Some(name), Some(body)) => {
                model.define(name, span, Definition::Opaque("UNIT"));
                relations::add_unit(model, body);
            }
            ("SEMANTIC_MAP", 1 | 2, Some(_), Some(body)) => {
                relations::add_semantic_map(model, head.text(1), span, body);
            }
            (kind, _, Some(name), Some(_))
                if let Some(kind) = OTHER_KINDS.into_iter().find(|other| *other == kind) =>
            {
                model.define(name, span, Definition::Opaque(kind));
            }
            (kind, ..) if kind_named(&kind.to_uppercase()).is_some() => {
                let kind = kind.to_uppercase();
                model
                    .problems
                    .add(Problem::error(start, format!("write this as {kind} name {{ … }}")));
            }
            (other, ..) => {
                let other = brief(if length == 0 { "{" } else { other });
                let message =
                    format!("{other} starts no construct that we know, so this is skipped");
                model.problems.add(Problem::warning(start, message));
            }
        }
    }

    /// The imported file is a tokenised one, so only the names are learnt.
    fn import(&mut self, body: Option<Tokens<'a>>) {
        let mut waiting = Vec::from_iter(body);
        // Only the first level has REDEFINITIONS.
        for level in 0..2 {
            let Some(body) = waiting.pop() else { return };
            for attribute in body.attributes(|_| false) {
                let mut value = attribute.value;
                let kind = match attribute.name {
                    "REDEFINE" | "ADD" => value.take(1).text(0),
                    other => other,
                };
                let head = value.take_until(|all, at| all.text(at) == "{");
                match (kind, head.all.last()) {
                    ("REDEFINITIONS", _) if level == 0 => waiting.extend(value.block()),
                    (_, Some(name)) if kind_named(kind).is_some() => {
                        self.imported.push((kind, head.sources.text(name.text), name.origin));
                    }
                    ("DELETE", _) => {}
                    _ => self.model.has_unnamed_imports = true,
                }
            }
        }
    }
}

impl Model {
    fn define(&mut self, name: &str, span: Span, definition: Definition) {
        match self.names.entry(name.to_owned()) {
            Entry::Vacant(free) => drop(free.insert(definition)),
            Entry::Occupied(mut taken) => {
                *taken.get_mut() = Definition::Ambiguous;
                let message =
                    format!("{} is defined a second time; remove or rename one", brief(name));
                self.problems.add(Problem::error(span, message));
            }
        }
    }

    fn add_command(&mut self, command: super::model::Command) {
        self.define(&command.name, command.span, Definition::Command(self.commands.len()));
        self.commands.push(command);
    }
}
