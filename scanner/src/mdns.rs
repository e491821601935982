//! Asks the local network by multicast DNS (OPC UA Part 12, Annex C).

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mdns_sd::{ResolvedService, ServiceDaemon, ServiceEvent};
use opcua::types::StatusCode;
use tokio::time::{Instant, timeout_at};

use crate::candidate::{Candidate, Role, has_capability};
use crate::identify::shortened;
use crate::reach::{Network, Problem};
use crate::scan::Scan;

pub(crate) const SOURCE: &str = "mdns";
const SERVICE: &str = "_opcua-tcp._tcp.local.";
/// Time for the question and one repeat of it to be answered.
const LISTENING: Duration = Duration::from_millis(2500);

/// Stops the daemon's thread, also when the scan is cancelled.
struct Daemon(ServiceDaemon);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.shutdown();
    }
}

pub(crate) async fn list(scan: &Scan<'_, impl Network>) -> Result<(), Problem> {
    let unable = |error| {
        Problem::new(
            StatusCode::BadCommunicationError,
            format!("cannot ask by mDNS: {error}; give a URL to scan"),
        )
    };
    let daemon = Daemon(ServiceDaemon::new().map_err(unable)?);
    let events = daemon.0.browse(SERVICE).map_err(unable)?;
    let end = Instant::now() + scan.timeout.min(LISTENING);
    while Instant::now() < end
        && let Ok(Ok(event)) = timeout_at(end, events.recv_async()).await
    {
        if let ServiceEvent::ServiceResolved(service) = event {
            scan.follow(candidate(&service)).await?;
        }
    }
    Ok(())
}

/// By address, since few systems resolve `.local` names.
fn candidate(service: &ResolvedService) -> Candidate {
    let text = |key| service.get_property_val_str(key).unwrap_or_default();
    let can = |wanted| has_capability(text("caps").split(','), wanted);
    let path = text("path").trim_start_matches('/');
    let mut addresses: Vec<IpAddr> =
        service.addresses.iter().map(|address| address.to_ip_addr()).collect();
    // A URL cannot say on which interface a link-local IPv6 address is.
    addresses.retain(|address| !matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local()));
    addresses.sort();
    let mut hosts: Vec<String> =
        addresses.into_iter().map(|ip| SocketAddr::new(ip, service.port).to_string()).collect();
    if hosts.is_empty() {
        hosts.push(format!("{}:{}", service.host.trim_end_matches('.'), service.port));
    }
    Candidate {
        urls: hosts.iter().map(|host| format!("opc.tcp://{host}/{path}")).collect(),
        name: shortened(service.fullname.trim_end_matches(SERVICE).trim_end_matches('.')),
        application_uri: String::new(),
        found_by: SOURCE.to_owned(),
        role: match (can("GDS"), can("LDS")) {
            (true, _) => Role::ListedDirectory,
            (false, true) => Role::Source,
            (false, false) => Role::Listed,
        },
    }
}
