//! Paths, values, and why an answer may be unknown.

use std::fmt;

use crate::number::Number;
use crate::problem::Problem;
use crate::source::Span;
use crate::strings::Text;
use crate::syntax::Name;

/// What a value belongs to. Many paths may share one VARIABLE as their type.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Path {
    /// The item at its start.
    pub item: Name,
    /// Into records, arrays of values and lists. Collections and arrays of references add none.
    pub steps: Vec<Step>,
}

/// A step of a [`Path`].
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Step {
    /// `.NAME`
    Member(Name),
    /// `[2]`
    Index(i128),
}

impl From<&str> for Path {
    fn from(item: &str) -> Self {
        Self { item: item.into(), steps: Vec::new() }
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.item)?;
        self.steps.iter().try_for_each(|step| match step {
            Step::Member(name) => write!(f, ".{name}"),
            Step::Index(index) => write!(f, "[{index}]"),
        })
    }
}

/// The value of a variable. Dates and times are numbers, and octets are Latin-1 text.
#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    /// Also an enumerator or a truth.
    Number(Number),
    /// In one language.
    Text(String),
}

/// The values that are known now.
pub trait Values {
    /// `None` if it is not known.
    fn value(&self, path: &Path) -> Option<Value>;
}

/// No value is known.
impl Values for () {
    fn value(&self, _: &Path) -> Option<Value> {
        None
    }
}

impl Values for std::collections::BTreeMap<Path, Value> {
    fn value(&self, path: &Path) -> Option<Value> {
        self.get(path).cloned()
    }
}

/// Why there is no answer.
#[derive(Debug, Clone, PartialEq)]
pub enum Unknown {
    /// Ask again with these values. A branch that they choose may need more.
    Needs(Vec<Path>),
    /// The EDD is wrong here, or a part of it was not supplied.
    Fault(Problem),
}

/// An answer, or why there is none.
pub type Known<T> = Result<T, Unknown>;

pub(super) fn wrong<T>(span: Span, message: String) -> Known<T> {
    Err(Unknown::Fault(Problem::error(span, message)))
}

/// Both answers, or all that either needs.
pub(super) fn both<A, B>(a: Known<A>, b: Known<B>) -> Known<(A, B)> {
    match (a, b) {
        (Err(Unknown::Needs(mut first)), Err(Unknown::Needs(second))) => {
            let fresh = Vec::from_iter(
                second.into_iter().filter(|path| first.len() < 1000 && !first.contains(path)),
            );
            first.extend(fresh);
            Err(Unknown::Needs(first))
        }
        (a, b) => Ok((a?, b?)),
    }
}

/// What a reference means.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Target {
    /// With the name of the item that describes it.
    Item(Path, Name),
    Attribute(Name, Name),
    Bits(Path, i128),
    /// What the host keeps about an item, such as a list's COUNT.
    State(Path),
}

/// A row of RESPONSE_CODES.
#[derive(Debug, Clone)]
pub struct ResponseCode {
    /// The code.
    pub value: i128,
    /// Where it stands.
    pub span: Span,
    /// Its description.
    pub text: Text,
}
