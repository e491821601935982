//! OPC UA on the wire. Nothing here knows FDI.

pub(crate) mod channel;
pub(crate) mod client;
#[cfg_attr(
    not(feature = "simulator"),
    allow(dead_code, unused_imports, reason = "only the simulator has changing values and events")
)]
pub(crate) mod server;
