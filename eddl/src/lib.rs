//! EDDL (IEC 61804-3): [`read`] gives a checked [`Edd`], and a [`Scope`] says what that means for
//! given values. A [`Machine`] runs one of its methods.
//!
//! Nothing here knows OPC UA, an async runtime or a command line.

mod check;
mod edd;
mod evaluate;
mod files;
mod lexer;
mod link;
mod method;
mod number;
mod parse;
mod patch;
mod preprocess;
mod problem;
mod read;
mod source;
mod strings;
mod syntax;
mod vocabulary;
mod wording;

pub use edd::Edd;
pub use evaluate::{
    Datum, Enumerator, Handling, Known, Path, Range, Relation, ResponseCode, Row, Scope, Semantics,
    Step, Transaction, Type, Unknown, Value, Values,
};
pub use files::decode;
pub use method::{Answer, Ending, Host, Machine, Outcome, Progress, Request, Rights};
pub use number::Number;
pub use preprocess::Options;
pub use problem::{Problem, Problems, Severity};
pub use read::{Reading, read, read_text};
pub use source::{Place, Sources, Span};
pub use strings::{Literal, Piece, Text};
pub use syntax::{Identity, Item, Name};
