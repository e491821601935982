use std::net::SocketAddr;

use super::process::{Exit, print, stop_signal};
use crate::simulator::Plant;

/// Run a simulated plant of PA-DIM transmitters, with a GDS
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua simulate --devices 20")]
pub(super) struct Arguments {
    /// Where the devices' server listens. Port 0 takes a free one
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:4840")]
    listen: SocketAddr,
    /// The port of the GDS [default: the next one, or a free one with port 0]
    #[arg(long, value_name = "PORT")]
    gds_port: Option<u16>,
    /// How many transmitters; level and flow take turns
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u16).range(1..=10_000))]
    devices: u16,
    /// Add Objects/Test, to try a client on: a variable of each type, methods, events and alarms
    #[arg(long)]
    test_nodes: bool,
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let stop = stop_signal()?;
    let Arguments { listen, gds_port, devices, test_nodes } = arguments;
    let next_port = if listen.port() == 0 { 0 } else { listen.port().wrapping_add(1) };
    let gds = SocketAddr::new(listen.ip(), gds_port.unwrap_or(next_port));
    let plant = Plant::start(listen, gds, devices.into(), test_nodes).map_err(Exit::failed)?;
    print(format!("GDS      {}\nDevices  {}", plant.gds_url(), plant.devices_url()))?;
    print(format!("Fingerprint  {}", plant.devices_fingerprint()))?;
    stop.await;
    Ok(())
}
