//! Subscriptions and monitored items (OPC UA Part 4, 5.13 and 5.14), as a state machine without I/O.
//!
//! Its time is tokio's, so tests run it on a paused clock. Items that watch one variable share one
//! source, and each sample of it.

mod delivery;
mod entry;
#[cfg(any(test, feature = "fuzzing"))]
pub(super) mod exercise;
mod item;
mod items;
mod message;
mod publish;
mod publisher;
mod sample;
mod sources;
mod subscription;
#[cfg(test)]
mod tests;
mod timers;

pub(super) use item::{DataFilter, Deadband, Filter, Parameters};
pub(super) use items::{NewItem, Revised, Watched};
pub(super) use publisher::{Owner, PublishRequest, Publisher};
pub(super) use sources::Poll;
pub(super) use subscription::Cadence;
