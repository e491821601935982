//! Runs commands on a device: resolves their nodes, converts their values, and sends them.

mod ancestry;
mod batch;
mod browse;
mod call;
mod command;
mod describe;
mod feed;
mod listen;
mod locate;
mod mailbox;
mod outcome;
mod poll;
mod poll_groups;
mod reach;
mod read;
mod sent;
mod subscribe;
mod target;
mod walk;
mod write;
mod write_value;

pub(crate) use batch::{Batch, Order};
pub(crate) use browse::{Browse, Listed};
pub(crate) use command::{Command, Data};
pub(crate) use describe::Described;
pub(crate) use feed::Subscribe;
pub(crate) use mailbox::Update;
pub(crate) use outcome::Outcome;
pub(crate) use sent::Sent;
pub(crate) use target::{Addressee, Route, Target};
