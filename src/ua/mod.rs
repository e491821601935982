//! OPC UA on the wire. Nothing here knows FDI.

pub(crate) mod channel;
pub(crate) mod client;
pub(crate) mod server;
