//! The ways in. Each translates its requests for the gate, and none imports another.

pub(crate) mod grpc;
pub(crate) mod opcua;
