//! The OPC UA port: an FDI Communication Server (IEC 62769-7) whose methods go through the gate.

mod address;
mod admission;
mod methods;
mod scan;
mod service_error;
mod space;
mod transfer;

pub(crate) use admission::Logins;
pub(crate) use space::Space;
