//! Asks a server for the others that it knows (OPC UA Part 4, 5.5.2 and 5.5.3).

use opcua::types::{ApplicationDescription, ApplicationType};
use tokio::time::Instant;

use crate::lead::Lead;
use crate::reach::{Network, Problem, Server};
use crate::scan::{Paging, Scan};

/// Only a discovery server's failure is a problem: a device need not offer these services.
pub(crate) async fn list(
    scan: &Scan<'_, impl Network>,
    server: &impl Server,
    own: &ApplicationDescription,
    url: &str,
    deadline: Instant,
) -> Result<(), Problem> {
    let is_lds = own.application_type == ApplicationType::DiscoveryServer;
    let registered = server.find_servers(deadline).await;
    // Its own record may hold a name that works only where it runs.
    let others =
        registered.iter().flatten().filter(|record| record.application_uri != own.application_uri);
    Paging::new(scan)
        .follow(others.filter_map(|record| Lead::of_application(record, url)).collect())
        .await?;

    let own_urls = server.endpoints().iter().map(|endpoint| &endpoint.endpoint_url);
    let own_urls: Vec<_> = own_urls.chain(own.discovery_urls.iter().flatten()).collect();
    let (mut paging, mut last) = (Paging::new(scan), None);
    loop {
        let deadline = if last.is_none() { deadline } else { paging.next_deadline()? };
        let records = match server.find_servers_on_network(last.unwrap_or(0), deadline).await {
            Ok(records) => records,
            // The service is optional, but a list that breaks off is incomplete.
            Err(problem) if last.is_some() => return Err(problem),
            Err(_) if is_lds => return registered.map(drop),
            Err(_) => return Ok(()),
        };
        let others = records.iter().filter(|record| !own_urls.contains(&&record.discovery_url));
        let is_useful = paging
            .follow(others.filter_map(|record| Lead::of_server(record, url)).collect())
            .await?;
        let highest = records.iter().map(|record| record.record_id).max();
        if !is_useful || highest <= last {
            return Ok(());
        }
        last = highest;
    }
}
