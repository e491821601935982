use std::net::SocketAddr;

use super::process::{Exit, print, stop_signal};
use crate::simulator::Plant;

/// Run a simulated plant of PA-DIM transmitters
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua simulate --listen 127.0.0.1:4840")]
pub(super) struct Arguments {
    /// Where the devices' server listens. Port 0 takes a free one
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:4840")]
    listen: SocketAddr,
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let stop = stop_signal()?;
    let plant = Plant::start(arguments.listen, 2).await.map_err(Exit::failed)?;
    print(format!("Devices  {}", plant.devices_url()))?;
    stop.await;
    Ok(())
}
