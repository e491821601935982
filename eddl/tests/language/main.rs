//! Small source texts, with what each must give.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test stops at the first surprise")]

mod actions;
mod arithmetic;
mod braces;
mod builtins;
mod checks;
mod evaluation;
mod limits;
mod methods;
mod patches;
mod support;
