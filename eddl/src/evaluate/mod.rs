//! What an EDD says for given values. Nothing is guessed: what depends on a value that is not
//! given says which one it needs.

mod attributes;
mod commands;
mod known;
mod references;
mod scope;

pub use attributes::{Enumerator, Handling, Range, Relation, Row, Semantics, Type};
pub use commands::{Datum, Transaction};
pub(crate) use known::Target;
pub use known::{Known, Path, ResponseCode, Step, Unknown, Value, Values};
pub use scope::Scope;
