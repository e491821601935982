//! An EDD at work on a device: values, conditions, actions, methods, edits and transfers.
//!
//! A front opens a [`Visit`] of one instrument. Each of its operations makes a [`Work`], which
//! reads what it needs afresh and reaches the device through the gate.

mod action;
mod bond;
mod change;
mod contexts;
mod describe;
mod dialogue;
mod edits;
mod health;
mod line;
mod look;
mod menus;
mod method;
mod order;
mod read;
mod registry;
mod relations;
mod restore;
mod rules;
mod run;
mod sets;
mod sheet;
mod snapshot;
mod start;
mod store;
mod template;
mod units;
mod visit;
mod work;
mod write;

pub(crate) use action::Stage;
pub(crate) use bond::Nameplate;
pub(crate) use describe::{Parameter, Shown};
pub(crate) use dialogue::{Dialogue, Event, Prompt, Question, plain_kind};
pub(crate) use health::Health;
pub(crate) use line::{Line, Message, Reply};
pub(crate) use look::{Listed, View};
pub(crate) use menus::{Menu, Method};
pub(crate) use registry::Instruments;
pub(crate) use restore::{Restore, Restoring};
pub(crate) use snapshot::{Difference, Place};
pub(crate) use start::MethodEnd;
pub(crate) use template::Template;
pub(crate) use visit::Visit;
pub(crate) use work::{Attempt, Keeper, Work};
pub(crate) use write::Written;
