//! An FDI Communication Server for OPC UA (IEC 62769-151-1) as a gRPC service.
//!
//! Most users run the `fdi-opcua` binary. As a library it offers the generated client ([`api`]),
//! the profile's text forms ([`profile`]), and a [`Server`] to start with a [`Config`].

mod app;
mod audit;
#[doc(hidden)]
pub mod cli;
mod config;
mod edd;
mod failure;
mod files;
mod front;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod gate;
mod instrument;
mod metrics;
mod model;
pub mod profile;
mod security;
mod session;
#[cfg(feature = "simulator")]
mod simulator;
mod socket;
#[cfg(test)]
mod testing;
mod text;
mod transfer;
mod ua;
mod value;

pub use app::{Server, ServerError};
pub use config::{Config, ConfigError};

/// The messages and clients of the gRPC API, generated from `proto/`.
///
/// Later releases may add fields, so end a message's literal with `..Default::default()`, and do
/// not rely on a message being `Copy`, `Eq` or `Hash`.
/// The types are those of tonic 0.14 and prost 0.14.
#[allow(missing_docs, clippy::large_enum_variant, rustdoc::invalid_html_tags)]
pub mod api {
    include!(concat!(env!("OUT_DIR"), "/fdi.opcua.v1.rs"));
}
