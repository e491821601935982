//! What we serve over OPC UA as nodes, on the published types of DI and FDI.

mod communication_server;
mod types;

pub(crate) use communication_server::{Operation, add_communication_server};
pub(crate) use types::{DI, EDD_DATA_TYPE_INFO_ENCODING, NAMESPACES, published_types};
