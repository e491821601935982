//! An EDD's commands, in the types of a Transfer.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;

use fdi_opcua_eddl::{
    self as eddl, Enumerator, Path, Problem, Problems, Range, ResponseCode, Semantics, Span, Text,
    Unknown,
};

use crate::profile::{Header, Service};
use crate::text::listed;
use crate::value::edd::Item;

/// An attribute's value, or why there is none to rely on.
pub(crate) type Known<T> = Result<T, Problem>;

/// Valid EDDL that only a host can work out.
pub(super) fn beyond_us(span: Span, what: impl Display) -> Problem {
    Problem::warning(span, format!("cannot evaluate {what}; try it in a host"))
}

/// `what` is the attribute that was asked for.
pub(super) fn known<T>(answer: eddl::Known<T>, span: Span, what: &str) -> Known<T> {
    answer.map_err(|unknown| match unknown {
        Unknown::Fault(problem) => problem,
        Unknown::Needs(paths) => {
            let paths = listed(paths);
            let remedy = "edd run needs a READ command that the device answers Good";
            Problem::warning(
                span,
                format!("cannot evaluate {what} without the value of {paths}; {remedy}"),
            )
        }
    })
}

#[derive(Debug, Default)]
pub(crate) struct Model {
    pub commands: Vec<Command>,
    pub semantics: Vec<Semantics>,
    /// For a variable in a UNIT relation, the variable that holds its unit.
    pub unit_variables: HashMap<String, String>,
    /// It has no item, and no error that could hide one.
    pub is_empty: bool,
    /// What is wrong whether or not a command needs it.
    pub problems: Problems,
}

#[derive(Debug)]
pub(crate) struct Variable {
    pub path: Path,
    /// Its path as text.
    pub name: String,
    pub label: Option<Text>,
    pub help: Option<Text>,
    pub unit: Option<Text>,
    /// The type and the size in bytes.
    pub item: Item,
    /// Empty where any value of the type will do.
    pub ranges: Vec<Range>,
    pub enumerators: Vec<Enumerator>,
    /// What keeps a value of it from being sent.
    pub fault: Option<Problem>,
    /// By its HANDLING and its VALIDITY.
    pub may_write: Known<()>,
    /// It has a SCALING_FACTOR, which only an instrument applies.
    pub is_shown_raw: bool,
}

#[derive(Debug)]
pub(crate) struct Command {
    pub name: String,
    pub is_defined_twice: bool,
    pub header: Known<WrittenHeader>,
    pub operation: Known<(Service, Span)>,
    pub transactions: Vec<Transaction>,
    pub response_codes: Arc<[ResponseCode]>,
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
    pub response_codes: Arc<[ResponseCode]>,
}

#[derive(Debug)]
pub(crate) enum DataItem {
    Variable(Arc<Variable>, Span),
    Constant(Item, crate::value::Kind, Span),
}

impl Model {
    pub fn command(&self, name: &str) -> Option<&Command> {
        self.commands.iter().find(|command| command.name == name)
    }
}
