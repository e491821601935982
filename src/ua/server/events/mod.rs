//! Events, the filters by which clients choose them, and conditions (OPC UA Parts 4, 5 and 9).
//!
//! Only the simulator raises events so far, so a build without it has unused parts here.
#![cfg_attr(not(feature = "simulator"), allow(dead_code))]

mod condition;
mod event;
mod filter;
mod operators;

pub(crate) use condition::Alarm;
pub(super) use condition::{Condition, Operation};
pub(crate) use event::Event;
pub(super) use filter::EventFilter;
