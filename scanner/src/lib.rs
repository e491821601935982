//! Finds OPC UA servers through a GDS, an LDS or mDNS, and identifies the devices behind them.
//!
//! It opens no connection to a server itself: the caller supplies them through [`Network`].
//!
//! It is a part of `fdi-opcua`, which depends on its exact version. Its API is not stable.

mod candidate;
mod gds;
mod identify;
mod lds;
mod list;
mod mdns;
mod reach;
mod run;
mod scan;
mod visit;

pub use identify::{
    Device, Identity, along, children, devices, identify_devices, identify_server, nameplate_text,
};
pub use reach::{Network, Problem, Server, Session};
pub use run::{Request, scan};
pub use scan::{Event, Found, FoundServer};
