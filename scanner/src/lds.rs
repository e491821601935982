//! Asks a server for the others that it knows (OPC UA Part 4, 5.5.2 and 5.5.3).

use opcua::types::{ApplicationDescription, ApplicationType, StatusCode};
use tokio::time::Instant;

use crate::candidate::Candidate;
use crate::list::{Page, Paging, Record};
use crate::reach::{Network, Problem, Server};
use crate::scan::Scan;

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
    for candidate in others.filter_map(|record| Candidate::of_application(record, url)) {
        scan.follow(candidate).await?;
    }

    let own_urls = server.endpoints().iter().map(|endpoint| &endpoint.endpoint_url);
    let own_urls: Vec<_> = own_urls.chain(own.discovery_urls.iter().flatten()).collect();
    let mut paging = Paging::new(scan);
    loop {
        let (start, own_deadline) = paging.next_request()?;
        let deadline = if paging.is_untouched() && !is_lds { deadline } else { own_deadline };
        let (reset, listed) = match server.find_servers_on_network(start, deadline).await {
            Ok(answer) => answer,
            // The service is optional, but a list that breaks off is incomplete.
            Err(problem) if !paging.is_untouched() => return Err(problem),
            Err(problem) if is_lds => return registered.and(unless_absent(problem)),
            Err(_) => return Ok(()),
        };
        let records = listed.iter().map(|listed| {
            let mut record = Record::of_server(scan, listed, url);
            record.candidate.take_if(|_| own_urls.contains(&&listed.discovery_url));
            record
        });
        let next = listed.iter().map(|record| record.record_id).max().filter(|next| *next > start);
        if !paging.take(Page { reset: Some(reset), next, records: records.collect() }).await? {
            return registered.err().filter(|_| is_lds).map_or(Ok(()), unless_absent);
        }
    }
}

/// Only these say that a server lacks the service. Any other leaves open what it would list.
fn unless_absent(problem: Problem) -> Result<(), Problem> {
    match problem.status {
        StatusCode::BadServiceUnsupported
        | StatusCode::BadNotImplemented
        | StatusCode::BadNotSupported
        | StatusCode::BadRequestTypeInvalid
        // Some take every request that they do not know for one that needs a session.
        | StatusCode::BadSessionIdInvalid
        | StatusCode::BadSessionNotActivated => Ok(()),
        _ => Err(problem),
    }
}
