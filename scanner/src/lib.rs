//! Finds OPC UA servers and identifies the devices behind them.
//!
//! It opens no connection to a server itself: the caller supplies them through [`Session`].

mod identify;
mod reach;

pub use identify::{Device, Identity, devices, identify_devices, identify_server};
pub use reach::{Problem, Session};
