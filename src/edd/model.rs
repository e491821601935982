//! What an EDD says, apart from how it was written.

use std::collections::HashMap;
use std::sync::Arc;

use super::expression::Number;
use super::source::Span;
use super::{Problem, Problems};
use crate::profile::{Header, Service};
use crate::value::edd::Item;

/// An attribute's value, or why there is none to rely on.
pub(crate) type Known<T> = Result<T, Problem>;

#[derive(Debug, Default)]
pub(crate) struct Model {
    /// Every item by its name, with where that stands.
    pub names: HashMap<String, Definition>,
    pub variables: Vec<Variable>,
    pub commands: Vec<Command>,
    pub semantic_maps: Vec<SemanticMap>,
    /// For a variable in a UNIT relation, the variable that holds its unit.
    pub unit_variables: HashMap<String, Arc<str>>,
    /// An IMPORT brings items that it does not name.
    pub has_unnamed_imports: bool,
    /// What is wrong whether or not a command needs it.
    pub problems: Problems,
}

#[derive(Debug, Clone)]
pub(crate) enum Definition {
    /// Its place in [`Model::variables`].
    Variable(usize),
    /// Its place in [`Model::commands`].
    Command(usize),
    ResponseCodes(Arc<[ResponseCode]>),
    /// Such as "imported" or "a MENU".
    Opaque(&'static str),
    /// Two items have the name.
    Ambiguous,
}

#[derive(Debug, Clone)]
pub(crate) struct Variable {
    pub name: String,
    pub label: Option<Text>,
    pub help: Option<Text>,
    pub unit: Option<Text>,
    /// The type and the size in bytes.
    pub item: Known<Item>,
    /// The type is sound EDDL, and only a command cannot use it.
    pub has_unmapped_type: bool,
    pub is_writable: Known<bool>,
    /// Empty where any value of the type will do.
    pub ranges: Arc<[Range]>,
    pub enumerators: Arc<[Enumerator]>,
    /// Some of its limits or enumerators are not constant, and so are missing from those.
    pub has_open_limits: bool,
    /// What keeps a value of it from being sent.
    pub fault: Option<Problem>,
    /// The attributes by which a host changes the value on its way.
    pub scaling_factor: Option<Span>,
    pub pre_write_actions: Option<Span>,
    pub post_read_actions: Option<Span>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Range {
    pub min: Option<Number>,
    pub max: Option<Number>,
}

#[derive(Debug, Clone)]
pub(crate) struct Enumerator {
    pub value: i128,
    pub text: Option<Text>,
}

/// A string in one or more languages.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Text(pub(super) Arc<[(String, String)]>);

impl Text {
    /// `de-CH` falls back to `de`, and that to English, to no stated language, or to the first.
    pub fn in_language(&self, language: &str) -> &str {
        let find = |code: &str| self.0.iter().find(|(own, _)| own.eq_ignore_ascii_case(code));
        let regional = language.replace(['-', '_'], " ");
        let general = regional.split(' ').next().unwrap_or_default();
        let found = [&regional, general, "en", ""].into_iter().find_map(find).or(self.0.first());
        found.map_or("", |(_, text)| text)
    }
}

#[derive(Debug)]
pub(crate) struct Command {
    pub name: String,
    pub span: Span,
    pub header: Known<WrittenHeader>,
    pub operation: Known<(Service, Span)>,
    pub transactions: Vec<Transaction>,
    pub response_codes: Option<ResponseCodes>,
    /// What else keeps it from running.
    pub obstacles: Vec<Problem>,
}

#[derive(Debug, Clone)]
pub(crate) struct WrittenHeader {
    /// As a host sends it.
    pub text: String,
    pub parsed: Header,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct Transaction {
    pub number: i128,
    pub span: Span,
    pub request: Vec<Known<DataItem>>,
    pub reply: Vec<Known<DataItem>>,
    pub response_codes: Option<ResponseCodes>,
}

#[derive(Debug)]
pub(crate) enum DataItem {
    Variable(String, Span),
    Constant(Item, crate::value::Kind, Span),
}

#[derive(Debug)]
pub(crate) enum ResponseCodes {
    Listed(Arc<[ResponseCode]>),
    Named(String, Span),
}

#[derive(Debug)]
pub(crate) struct ResponseCode {
    pub value: u32,
    pub text: Option<Text>,
}

/// The entries of a SEMANTIC_MAP (IEC 62769-8).
#[derive(Debug)]
pub(crate) struct SemanticMap {
    /// Empty where it has none.
    pub name: String,
    pub entries: Vec<Semantics>,
}

/// Semantic ids, and the items that they describe.
#[derive(Debug, Default)]
pub(crate) struct Semantics {
    pub ids: Vec<String>,
    pub targets: Vec<SemanticTarget>,
}

#[derive(Debug)]
pub(crate) struct SemanticTarget {
    /// An item's name, and what follows it in a reference such as `pressure.VALUE`.
    pub item: String,
    pub member: String,
    pub span: Span,
    /// The ids of single values of an enumeration.
    pub values: Vec<(i128, String)>,
}

impl Model {
    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
            && self.semantic_maps.is_empty()
            && !self.has_unnamed_imports
            && self.problems.errors == 0
    }

    pub fn command(&self, name: &str) -> Option<&Command> {
        match self.names.get(name)? {
            Definition::Command(at) => self.commands.get(*at),
            _ => None,
        }
    }

    /// What a name that is used at `span` stands for.
    pub(super) fn definition(&self, name: &str, span: Span) -> Known<&Definition> {
        let shown = || crate::text::brief(name);
        match self.names.get(name) {
            Some(Definition::Ambiguous) => {
                Err(Problem::error(span, format!("{} is defined twice; remove one", shown())))
            }
            Some(definition) => Ok(definition),
            None if self.has_unnamed_imports => Err(Problem::beyond_us(
                span,
                format!("{}, which is imported or undefined", shown()),
            )),
            None => Err(Problem::error(
                span,
                format!("{} is not defined; check its spelling, or define it", shown()),
            )),
        }
    }
}
