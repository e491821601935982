//! From a method's syntax to its program. This is also the check of its names and types.

mod calls;
mod emit;
mod expressions;
mod statements;
mod types;

pub(crate) use statements::method;
