use std::collections::BTreeMap;
use std::time::Duration;

use indicatif::ProgressBar;

use super::client::Client;
use super::output::{Format, counted};
use super::process::{Exit, print, warn};
use super::results::verdict;
use super::service::{ServiceFlags, duration};
use super::table::{Cell, Table, Tone};
use crate::api::{self, scan_response::Event};
use crate::text::{brief, shell_word};

/// Find devices through a GDS, a discovery server or mDNS
#[derive(clap::Args)]
#[command(
    after_help = "With no source it scans the configured ones, or else opc.tcp://localhost:4840.\n\n\
    Example:\n  fdi-opcua scan --gds opc.tcp://gds:4840"
)]
pub(super) struct Arguments {
    /// Discovery servers or devices: URLs, or whole addresses
    #[arg(value_name = "URL")]
    urls: Vec<String>,
    /// A Global Discovery Server
    #[arg(long, value_name = "URL")]
    gds: Option<String>,
    /// Also ask the local network by multicast DNS
    #[arg(long)]
    mdns: bool,
    /// List endpoints only, and open no session on any device
    #[arg(long)]
    skip_identification: bool,
    /// How long one server may take
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = duration)]
    device_timeout: Duration,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    service: ServiceFlags,
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let Arguments { urls, gds, mdns, skip_identification, device_timeout, format, service } =
        arguments;
    let request = api::ScanRequest {
        gds_url: gds.unwrap_or_default(),
        urls,
        mdns,
        skip_identification,
        device_timeout: device_timeout.try_into().ok(),
    };
    let work = async |client: &Client| {
        let mut events = client.communication().scan(client.stream(request)).await?.into_inner();
        // It draws on standard error, and only if that is a terminal.
        let progress = ProgressBar::new_spinner().with_message("Scanning");
        progress.enable_steady_tick(Duration::from_millis(100));
        let (mut devices, mut problems, mut elapsed) = (Vec::new(), Vec::new(), Duration::ZERO);
        while let Some(response) = events.message().await? {
            progress.suspend(|| format.show(&response, || Ok(())))?;
            match response.event {
                Some(Event::Device(device)) => devices.push(device),
                Some(Event::Problem(problem)) => problems.push(problem),
                Some(Event::Summary(summary)) => {
                    elapsed =
                        summary.elapsed.and_then(|time| time.try_into().ok()).unwrap_or_default()
                }
                None => {}
            }
            progress.set_message(format!(
                "Scanning: {}, {}",
                counted(devices.len(), "device"),
                counted(problems.len(), "problem")
            ));
        }
        progress.finish_and_clear();
        if !format.json {
            show(&mut devices)?;
        }
        for problem in &problems {
            warn(format!(
                "warning: {}: {}",
                brief(&problem.url),
                problem.status.as_ref().map_or("", |status| &status.message)
            ));
        }
        warn(format!(
            "{} and {} in {:.1} s",
            counted(devices.len(), "device"),
            counted(problems.len(), "problem"),
            elapsed.as_secs_f64()
        ));
        if devices
            .iter()
            .any(|device| !device.certificate_fingerprint.is_empty() && !device.certificate_trusted)
        {
            warn(
                "Compare each fingerprint with the device's, then: fdi-opcua trust add FINGERPRINT",
            );
        }
        verdict(!devices.is_empty() || problems.is_empty())
    };
    service.with_client(work).await
}

/// A block for each server: how to reach it, and its devices.
fn show(devices: &mut [api::ScannedDevice]) -> Result<(), Exit> {
    devices.sort_by(|a, b| a.name.cmp(&b.name));
    let mut servers: BTreeMap<&str, Vec<&api::ScannedDevice>> = BTreeMap::new();
    for device in devices.iter() {
        let usable = device
            .endpoints
            .iter()
            .find(|endpoint| !endpoint.address.is_empty())
            .map(|endpoint| &endpoint.address);
        let address = usable.or(device.endpoints.first().map(|endpoint| &endpoint.url));
        servers.entry(address.map_or("", String::as_str)).or_default().push(device);
    }
    for (address, devices) in servers {
        let (mut about, mut table) = (Table::default(), Table::default());
        about.line(Cell::new(address, Tone::Strong));
        match (devices[0].certificate_fingerprint.as_str(), devices[0].certificate_trusted) {
            ("", _) => about.row([Cell::new("  no certificate", Tone::Quiet)]),
            (_, true) => about.row([Cell::new("  trusted", Tone::Good)]),
            (fingerprint, false) => {
                about.row([Cell::new("  not trusted", Tone::Doubtful), fingerprint.into()])
            }
        }
        for device in &devices {
            let name = format!("  {}", device.name);
            match &device.identification {
                Some(own) => table.row([
                    &name,
                    &own.device_model,
                    &own.extended_device_revision,
                    &own.manufacturer,
                ]),
                None => table.row([&name]),
            }
            if devices.len() > 1 && !device.start_node.is_empty() {
                table.note(&format!("    --start-node {}", shell_word(&device.start_node)));
            }
            if !device.identification_error.is_empty() {
                table.note(&format!("    {}", device.identification_error));
            }
        }
        about.print().and_then(|()| table.print()).and_then(|()| print(""))?;
    }
    Ok(())
}
