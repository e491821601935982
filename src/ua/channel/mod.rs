//! OPC UA TCP and Secure Conversation for both roles (OPC UA Part 6, 6.7 and 7.1).
//!
//! The words of its errors are for a device's operator. A server gives its clients only the status.

mod chunks;
mod cipher;
pub(super) mod frame;
mod keys;
mod private_key;
mod wire;

pub(super) use chunks::{Channel, OpeningHeader, Received, Role};
pub(crate) use cipher::Protection;
pub(super) use cipher::{off_runtime, rejected};
pub(crate) use keys::{KeyPair, PeerCertificate};
pub(crate) use private_key::PrivateKey;
pub(super) use wire::Wire;
