use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use tokio_util::sync::CancellationToken;
use tonic::transport::Channel;

use super::process::{Exit, print, stop_signal, warn};
use crate::api::communication_service_client::CommunicationServiceClient;
use crate::api::trust_certificate_request::Source;
use crate::api::trust_service_client::TrustServiceClient;
use crate::api::{self, scan_response::Event, value::Kind};
use crate::config::Listen;
use crate::simulator::Plant;
use crate::{Config, Server};

const LEVEL: &str = "/3:SignalSet/4:Level";

/// Start a simulated plant and the service, run a few commands, and keep serving
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua demo --once")]
pub(super) struct Arguments {
    /// Take free ports, and exit after the commands
    #[arg(long)]
    once: bool,
}

/// One command of the tour.
struct Step {
    verb: &'static str,
    subject: &'static str,
    header: String,
    value: Option<f32>,
}

fn steps() -> [Step; 4] {
    let step = |verb, subject, code: &str, path: &str, value| Step {
        verb,
        subject,
        header: format!("SERVICE_CODE={code} NODEPATH={LEVEL}{path}"),
        value,
    };
    [
        step("Read", "level", "01", "/3:AnalogSignal", None),
        step("Write", "damping = 2.5", "02", "/3:AnalogSignal/3:Damping", Some(2.5)),
        step("Call", "ZeroPointAdjustment", "03", "/3:ZeroPointAdjustment", None),
        step("Read", "level", "01", "/3:AnalogSignal", None),
    ]
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let interrupted = stop_signal()?;
    // The usual port if it is free, so that the lines in the manual work too.
    let local = |port| {
        let usual = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        if !arguments.once {
            match TcpListener::bind(usual) {
                Ok(_) => return usual,
                Err(_) => warn(format!(
                    "warning: port {port} is in use, so the demo takes another than the manual shows"
                )),
            }
        }
        (Ipv4Addr::LOCALHOST, 0).into()
    };
    let plant = Plant::start(local(4840), local(4841), 2, false).map_err(Exit::failed)?;
    let state = tempfile::tempdir()
        .map_err(|error| Exit::failed(format!("cannot make a temporary directory: {error}")))?;
    let mut config = Config::default();
    config.settings.listen = vec![Listen::Tcp(local(50051))];
    config.settings.opcua.listen = Some(local(4850));
    // What an FDI host's Scan asks, since that method takes no arguments.
    config.settings.scan.gds = vec![plant.gds_url().parse().map_err(Exit::failed)?];
    config.settings.state_dir = Some(state.path().to_owned());
    config.settings.audit.file = Some(state.path().join("audit.jsonl"));
    let server = Server::bind(config).await?;
    let service =
        server.local_addr().ok_or_else(|| Exit::failed("the service has no TCP address"))?;
    let opcua =
        server.opcua_addr().ok_or_else(|| Exit::failed("the service has no OPC UA port"))?;
    let stop = CancellationToken::new();
    let tour = async {
        let _stop_service = stop.clone().drop_guard();
        show(&plant, service, opcua).await?;
        if arguments.once {
            return print("\nRun it without --once to keep it serving, and paste those lines.");
        }
        print("\nServing. Paste those lines into another terminal. Ctrl-C stops.")?;
        interrupted.await;
        Ok(())
    };
    let (served, toured) = tokio::join!(server.serve(stop.cancelled()), tour);
    toured.and(Ok(served?))
}

async fn show(plant: &Plant, service: SocketAddr, opcua: SocketAddr) -> Result<(), Exit> {
    let channel = Channel::from_shared(format!("http://{service}")).map_err(Exit::failed)?;
    let channel = channel.connect().await.map_err(Exit::failed)?;
    let mut client = CommunicationServiceClient::new(channel.clone());
    let gds = plant.gds_url();
    print(format!(
        "GDS      {gds} (a simulated plant)\nService  {service}\nOPC UA   opc.tcp://{opcua} (the same service, for an FDI host)\n"
    ))?;

    let found = scan(&mut client, gds).await?;
    let address =
        found.endpoints.first().map(|endpoint| endpoint.address.clone()).unwrap_or_default();
    let start_node = found.start_node;
    let source = Some(Source::Fingerprint(found.certificate_fingerprint.clone()));
    TrustServiceClient::new(channel)
        .trust_certificate(api::TrustCertificateRequest { source })
        .await?;
    print(format!("\nTrust    {}\nAddress  {address}\n", found.certificate_fingerprint))?;
    let device = api::Device {
        target: Some(api::device::Target::Address(address.clone())),
        start_node: start_node.clone(),
    };
    for step in steps() {
        let value = step
            .value
            .map(|value| api::Value { kind: Some(Kind::FloatValue(value)), ..Default::default() });
        let command = api::Command { header: step.header, value, ..Default::default() };
        let request = api::TransferRequest { device: Some(device.clone()), command: Some(command) };
        let result = client.transfer(request).await?.into_inner().result.unwrap_or_default();
        let status = result.status.unwrap_or_default();
        if result.response_code != 0 {
            return Err(Exit::failed(status.message));
        }
        let value = match result.value.and_then(|value| value.kind) {
            Some(Kind::FloatValue(level)) => format!("  {:.2} m", level.abs()),
            _ => String::new(),
        };
        print(format!("{:<5}  LT-101  {:<19}  {}{value}", step.verb, step.subject, status.name))?;
    }

    print(format!(
        "\n# Scan\ngrpcurl -plaintext -d '{{\"gds_url\": \"{gds}\"}}' \\\n  {service} fdi.opcua.v1.CommunicationService/Scan"
    ))?;
    for step in &steps()[..3] {
        let value = step
            .value
            .map(|value| format!(",\n    \"value\": {{\"float_value\": {value}}}"))
            .unwrap_or_default();
        print(format!(
            "\n# {} {}\ngrpcurl -plaintext -d '{{\n  \"device\": {{\"address\": \"{address}\",\n    \"start_node\": \"{start_node}\"}},\n  \
             \"command\": {{\"header\": \"{}\"{value}}}\n}}' {service} fdi.opcua.v1.CommunicationService/Transfer",
            step.verb, step.subject, step.header
        ))?;
    }
    Ok(())
}

/// Prints every device, and gives the level transmitter.
async fn scan(
    client: &mut CommunicationServiceClient<Channel>,
    gds: &str,
) -> Result<api::ScannedDevice, Exit> {
    let mut events = client
        .scan(api::ScanRequest { gds_url: gds.to_owned(), ..Default::default() })
        .await?
        .into_inner();
    let mut found = Vec::new();
    while let Some(response) = events.message().await? {
        match response.event {
            Some(Event::Device(device)) => {
                let Some(api::Identification {
                    manufacturer,
                    device_model,
                    extended_device_revision,
                    ..
                }) = &device.identification
                else {
                    return Err(Exit::failed(device.identification_error));
                };
                let line = format!(
                    "Scan   {}  {device_model:<19}  {extended_device_revision:<6}  {manufacturer}",
                    device.name
                );
                found.push((line, device));
            }
            Some(Event::Problem(problem)) => {
                return Err(Exit::failed(problem.status.unwrap_or_default().message));
            }
            _ => {}
        }
    }
    found.sort_by(|a, b| a.0.cmp(&b.0));
    found.iter().try_for_each(|(line, _)| print(line))?;
    let level = found.into_iter().map(|(_, device)| device).find(|device| device.name == "LT-101");
    level.ok_or_else(|| Exit::failed("the scan did not find LT-101"))
}
