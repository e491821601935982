//! A plant to try things on: PA-DIM transmitters behind one OPC UA server, and a GDS that lists it.

mod devices;
mod directory;
mod host;
mod model;
mod nodes;
mod transmitter;

use std::net::SocketAddr;

use host::{Certificates, Host};

/// The running plant. Dropping it stops it.
pub(crate) struct Plant {
    devices: Host,
    directory: Host,
    _certificates: Certificates,
}

impl Plant {
    /// Port 0 takes a free one.
    pub async fn start(
        address: SocketAddr,
        gds_address: SocketAddr,
        transmitters: usize,
    ) -> Result<Self, String> {
        let certificates = Certificates::new()?;
        let devices = devices::start(address, transmitters, &certificates).await?;
        let directory = directory::start(gds_address, &devices, &certificates).await?;
        Ok(Self { devices, directory, _certificates: certificates })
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
