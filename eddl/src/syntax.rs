//! What was written. Every item is a list of entries, and IF and SELECT may stand around any of
//! them: `LABEL IF (c) { "a"; }` is kept as `IF (c) { LABEL "a"; }`. So one walk serves patches,
//! checks and evaluation alike.

use std::sync::Arc;

use crate::number::{Number, apply, unary};
use crate::problem::Problem;
use crate::source::Span;
use crate::strings::Literal;

/// An interned identifier.
pub type Name = Arc<str>;

/// The key of an attribute that we do not know.
pub(crate) const UNKNOWN: &str = "?";
/// The key of an entry in a list: a member, an enumerator, a menu's item.
pub(crate) const ROW: &str = "";

/// A named construct, with its LIKE and its redefinitions applied.
#[derive(Debug, Clone)]
pub struct Item {
    /// Its keyword, such as `VARIABLE`. An array of references is an `ITEM_ARRAY`.
    pub kind: &'static str,
    /// Empty for a SEMANTIC_MAP without one.
    pub name: Name,
    /// Of the name.
    pub span: Span,
    /// The kind after `OF`.
    pub(crate) of: Option<&'static str>,
    pub(crate) like: Option<Name>,
    pub(crate) parameters: Vec<Local>,
    pub(crate) body: Vec<Node>,
    pub(crate) is_patched: bool,
    /// In an import: a hash of its text after expansion.
    pub(crate) spelling: u64,
    /// Why its attributes are not known, as when its original was not supplied.
    pub(crate) doubt: Option<Box<Problem>>,
}

#[derive(Debug, Clone)]
pub(crate) enum Node {
    Entry(Arc<Entry>),
    Choice(Arc<Choice>),
}

/// IF or SELECT.
#[derive(Debug, Clone)]
pub(crate) struct Choice {
    pub subject: Expr,
    pub branches: Vec<(Case, Vec<Node>)>,
    /// It was written after an attribute's keyword, and so is all of that attribute.
    pub is_value: bool,
}

#[derive(Debug, Clone)]
pub(crate) enum Case {
    True,
    Equal(Vec<Expr>),
    Otherwise,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) enum Verb {
    #[default]
    None,
    Add,
    Delete,
    Redefine,
}

/// An attribute, or a row of one.
#[derive(Debug, Clone, Default)]
pub(crate) struct Entry {
    pub key: &'static str,
    /// The 2 of MIN_VALUE2.
    pub number: u16,
    pub span: Span,
    pub verb: Verb,
    pub values: Vec<Expr>,
    /// Keywords: a type, classes, qualifiers.
    pub words: Vec<Name>,
    pub body: Vec<Node>,
    /// A patch may have deleted them all.
    pub had_rows: bool,
    pub code: Option<Arc<Vec<Statement>>>,
    /// It could not be read. Whatever depends on it has no value.
    pub fault: Option<Box<Problem>>,
}

impl Entry {
    pub fn word(&self) -> &str {
        self.words.first().map_or("", |word| word)
    }

    pub fn has_word(&self, word: &str) -> bool {
        self.words.iter().any(|own| **own == *word)
    }
}

/// Visits the entries of every branch.
pub(crate) fn each<'a>(nodes: &'a [Node], visit: &mut impl FnMut(&'a Entry)) {
    for node in nodes {
        match node {
            Node::Entry(entry) => visit(entry),
            Node::Choice(choice) => choice.branches.iter().for_each(|(_, own)| each(own, visit)),
        }
    }
}

/// The first entry in any branch.
pub(crate) fn find<'a>(nodes: &'a [Node], is_it: &impl Fn(&Entry) -> bool) -> Option<&'a Entry> {
    nodes.iter().find_map(|node| match node {
        Node::Entry(entry) => is_it(entry).then_some(&**entry),
        Node::Choice(choice) => choice.branches.iter().find_map(|(_, own)| find(own, is_it)),
    })
}

impl Item {
    /// Only its name is known, from an import that was not supplied.
    pub(crate) fn is_stand_in(&self) -> bool {
        self.doubt.is_some() && self.body.is_empty()
    }

    pub(crate) fn first(&self, key: &str) -> Option<&Entry> {
        find(&self.body, &|entry| entry.key == key)
    }

    /// Of a COMMAND. In doubt, it is taken to change the device.
    pub(crate) fn only_reads(&self) -> bool {
        let is_read = |own: &Entry| own.key == "OPERATION" && own.word() == "READ";
        self.first("OPERATION").is_some()
            && find(&self.body, &|own| own.key == "OPERATION" && !is_read(own)).is_none()
    }

    /// The attribute, if no condition stands around it.
    pub(crate) fn fixed(&self, key: &str) -> Option<&Entry> {
        self.body.iter().find_map(|node| match node {
            Node::Entry(own) if own.key == key => Some(&**own),
            _ => None,
        })
    }

    /// The NUMBER of a COMMAND, if it is a constant.
    pub(crate) fn command_number(&self) -> Option<i128> {
        (self.kind == "COMMAND").then(|| self.fixed("NUMBER"))??.values.first()?.constant()?.whole()
    }

    /// Where it has an attribute, in any branch.
    pub fn attribute_span(&self, key: &str) -> Option<Span> {
        self.first(key).map(|entry| entry.span)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Expr {
    pub span: Span,
    pub form: Form,
}

#[derive(Debug, Clone)]
pub(crate) enum Form {
    /// With its spelling, which gives its type in a method.
    Number(Number, Span),
    Text(Literal),
    /// `[key]` of a dictionary.
    Key(Name),
    Name(Name),
    Member(Box<Expr>, Name),
    Index(Box<[Expr; 2]>),
    Call(Name, Vec<Expr>),
    Unary(&'static str, Box<Expr>),
    Binary(&'static str, Box<[Expr; 2]>),
    Ternary(Box<[Expr; 3]>),
    /// With the operator of `+=` and its kin.
    Assign(Option<&'static str>, Box<[Expr; 2]>),
    /// `x++` or `x--`.
    Postfix(&'static str, Box<Expr>),
    Cast(CType, Box<Expr>),
}

impl Expr {
    /// Its value, if it is a number that depends on nothing.
    pub fn constant(&self) -> Option<Number> {
        match &self.form {
            Form::Number(number, _) => Some(*number),
            Form::Unary(sign, operand) => unary(sign, operand.constant()?),
            Form::Binary(sign, both) => apply(both[0].constant()?, sign, both[1].constant()),
            Form::Ternary(all) => all[if all[0].constant()?.is_true() { 1 } else { 2 }].constant(),
            _ => None,
        }
    }

    pub fn name(&self) -> Option<&Name> {
        if let Form::Name(name) = &self.form { Some(name) } else { None }
    }
}

/// The type of a method's local.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum CType {
    Signed(u8),
    Unsigned(u8),
    Float,
    Double,
    String,
    Item,
}

#[derive(Debug, Clone)]
pub(crate) struct Local {
    pub name: Name,
    pub span: Span,
    pub ctype: CType,
    pub is_reference: bool,
    pub is_array: bool,
    pub length: Option<Expr>,
    pub initial: Vec<Expr>,
}

#[derive(Debug, Clone)]
pub(crate) enum Statement {
    Declare(Vec<Local>),
    Expression(Expr),
    Block(Vec<Statement>),
    /// `else if` adds an arm, so that a long chain is not deep.
    If(Vec<(Expr, Statement)>, Option<Box<Statement>>),
    Loop(Box<Loop>),
    Switch(Expr, Vec<Statement>),
    /// `None` for `default`.
    Case(Span, Option<Expr>),
    Break(Span),
    Continue(Span),
    Return(Span, Option<Expr>),
    Broken(Problem),
}

#[derive(Debug, Clone)]
pub(crate) struct Loop {
    pub span: Span,
    pub test: Option<Expr>,
    pub step: Option<Expr>,
    pub body: Statement,
    pub tests_last: bool,
}

/// MANUFACTURER, DEVICE_TYPE, DEVICE_REVISION and DD_REVISION: each a decimal number or a name.
pub type Identity = [String; 4];

#[derive(Debug, Default)]
pub(crate) struct Import {
    pub span: Span,
    pub identity: Identity,
    pub wanted: Vec<Wanted>,
    pub fault: Option<Problem>,
    pub redefinitions: Vec<(Verb, Item)>,
}

/// A kind, or all; one item, or all of that kind.
pub(crate) type Wanted = (Option<&'static str>, Option<(Name, Span)>);

/// One source file with its includes.
#[derive(Debug, Default)]
pub(crate) struct Unit {
    pub identity: Identity,
    pub imports: Vec<Import>,
    pub items: Vec<Item>,
}

impl Entry {
    /// A TRANSACTION without a number is number 0.
    pub fn transaction_number(&self) -> Option<i128> {
        self.values.first().map_or(Some(0), |number| number.constant()?.whole())
    }
}
