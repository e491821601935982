//! What the tests and the benchmarks share: a scriptable device, and the service behind its port.

#![allow(dead_code, unused_imports, reason = "each binary uses a part")]

pub mod device;
mod look_ups;
pub mod pki;
mod process;
mod requests;
mod service;
mod streams;
mod structures;
pub mod ua_client;
pub mod ua_requests;

pub use device::{Act, Device, own};
pub use look_ups::strike_reads;
pub use process::{Process, binary, cli, run};
pub use requests::*;
pub use service::{Addressee, Client, Service, client_at, eventually, put, reason};
pub use streams::Updates;
pub use structures::encoded;
pub use ua_client::{Body, UaClient};
