//! An OPC UA server over an [`AddressSpace`]: sessions, services, subscriptions and events.
//!
//! Each connection has one task, which answers at once what needs no waiting. Nothing of a request
//! but its header is decoded before its session is checked, and all that a client can make the
//! server hold counts against one of the `limits`.

mod admission;
mod budget;
mod codec;
mod connection;
mod dispatch;
mod events;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod handshake;
mod limits;
mod listener;
mod notifier;
mod pace;
mod peer;
mod reply;
mod server_object;
mod services;
mod sessions;
pub(crate) mod space;
mod state;
mod subscriptions;
mod throttle;
mod values;

pub(crate) use admission::{Admission, Endpoint, Login};
#[cfg(feature = "simulator")]
pub(crate) use events::{Alarm, Event};
#[cfg(feature = "fuzzing")]
pub(crate) use fuzzing::{fuzz_requests, fuzz_sessions, fuzz_subscriptions};
pub(crate) use limits::Limits;
pub(crate) use notifier::Notifier;
pub(crate) use space::{AddressSpace, Client, User};
pub(crate) use state::{Application, Server};
