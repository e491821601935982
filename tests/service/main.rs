//! Behaviour through the real gRPC port. One binary, because each takes long to link.

#![allow(clippy::unwrap_used, clippy::panic, reason = "tests and their helpers")]

#[path = "../support/mod.rs"]
mod support;

mod audit;
mod batches;
mod browsing;
mod callers;
mod calls;
mod command_line;
mod delivery;
mod dictionaries;
mod doubt;
mod edd_bytes;
mod edd_files;
mod endpoints;
mod field;
mod hostile;
mod imports;
mod instruments;
mod limits;
mod logins;
mod model_changes;
mod monitoring;
mod odd_items;
mod opcua_access;
mod opcua_methods;
mod orphans;
mod paths;
mod pins;
mod relations;
mod released;
mod resets;
mod scan_lists;
mod scans;
mod serving;
mod sessions;
mod shapes;
#[cfg(feature = "simulator")]
mod simulator;
mod slow_devices;
mod spellings;
mod state;
mod structures;
mod subscriptions;
mod trust;
mod typed_paths;
mod typed_values;
mod values;

/// What nearly every test needs.
mod prelude {
    pub use std::time::Duration;

    pub use fdi_opcua::api::value::Kind;
    pub use fdi_opcua::api::{self, Delivery, EddDataType};
    pub use futures::future::join_all;
    pub use opcua::core::{RequestMessage, ResponseMessage};
    pub use opcua::types::{
        self as ua, DataTypeId, NodeClass, NodeId, ReferenceTypeId, StatusCode, Variant,
    };
    pub use tonic::Code;

    pub use crate::support::*;

    /// The service, and a device with the Int32 `Valve` and the transmitter LT-101.
    pub async fn plant() -> (Service, Device) {
        (Service::start().await, valve())
    }

    pub fn valve() -> Device {
        let device = Device::start();
        device.add("Valve", 0);
        device.state().space.transmitter("LT-101");
        device
    }

    pub fn objects() -> NodeId {
        ua::ObjectId::ObjectsFolder.into()
    }
}
