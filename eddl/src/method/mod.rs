//! Methods: compiled to operations on numbered slots, and run by a machine that can stop anywhere.

mod builtins;
mod cell;
pub(crate) mod compile;
mod host;
mod machine;
mod program;
mod secrets;
mod signatures;
mod state;

pub use host::{Answer, Ending, Host, Outcome, Progress, Request, Rights};
pub use machine::Machine;
pub(crate) use program::Effect;
