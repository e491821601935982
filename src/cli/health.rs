use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::output::Format;
use super::process::{Exit, print};
use super::results::verdict;
use super::service::ServiceFlags;

/// Ask a running service whether it is serving. Exits 0 if it is
#[derive(clap::Args)]
#[command(after_help = "Without --server it asks where the settings make the service listen.\n\n\
    Example:\n  fdi-opcua health --server 127.0.0.1:50051")]
pub(super) struct Arguments {
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    service: ServiceFlags,
}

pub(super) async fn run(Arguments { format, service }: Arguments) -> Result<(), Exit> {
    let client = service.connect(&service.running_server()?).await?;
    let mut health = HealthClient::new(client.channel.clone());
    let status =
        health.check(client.unary(HealthCheckRequest::default())).await?.into_inner().status();
    let name = status.as_str_name();
    let printed =
        if format.json { print(serde_json::json!({ "status": name })) } else { print(name) };
    verdict(status == ServingStatus::Serving).and(printed)
}
