//! A plant to try things on: PA-DIM transmitters behind one OPC UA server, and a GDS that lists it.

mod devices;
mod directory;
mod host;
mod model;
mod nodes;
mod test_nodes;
mod transmitter;
mod values;

use std::net::SocketAddr;

use host::{Host, Key};

/// The running plant. Dropping it stops it.
pub(crate) struct Plant {
    devices: Host,
    directory: Host,
}

impl Plant {
    /// Port 0 takes a free one.
    pub fn start(
        address: SocketAddr,
        gds_address: SocketAddr,
        transmitters: usize,
        has_test_nodes: bool,
    ) -> Result<Self, String> {
        let key = Key::new()?;
        let devices = devices::start(address, transmitters, has_test_nodes, &key)?;
        let directory = directory::start(gds_address, &devices, &key)?;
        Ok(Self { devices, directory })
    }

    pub fn gds_url(&self) -> &str {
        &self.directory.url
    }

    pub fn devices_fingerprint(&self) -> &str {
        &self.devices.fingerprint
    }

    pub fn devices_url(&self) -> &str {
        &self.devices.url
    }
}

/// Makes servers that listen nowhere, all of one plant with its test nodes, and with few sessions.
#[cfg(feature = "fuzzing")]
pub(crate) fn servers()
-> Result<impl Fn() -> Result<std::sync::Arc<crate::ua::server::Server>, String>, String> {
    let devices = devices::Devices::new(2, true)?;
    let mut application = host::application("Skid", ([127, 0, 0, 1], 1).into(), &Key::new()?)?;
    application.limits.sessions = 4;
    Ok(move || {
        crate::ua::server::Server::new(
            application.clone(),
            devices.clone(),
            std::sync::Arc::new(host::OpenDoor),
            devices.notifier(),
        )
    })
}
