//! Finds out what one server is: a GDS, an LDS, or devices.

use std::sync::Arc;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use opcua::types::{ApplicationDescription, ApplicationType, StatusCode};
use tokio::time::{Instant, timeout_at};

use crate::candidate::{Candidate, Role};
use crate::identify::{Device, Identity, devices, identify_devices, identify_server, shortened};
use crate::reach::{Network, Problem, Server, Session};
use crate::scan::{Event, Found, FoundServer, Scan};
use crate::{gds, lds};

type Entries = Vec<(Option<Device>, Option<Result<Identity, Problem>>)>;

pub(crate) async fn visit(scan: &Scan<'_, impl Network>, candidate: Candidate) {
    let deadline = Instant::now() + scan.timeout;
    let (url, server) = match reach(scan, &candidate, deadline).await {
        Ok(reached) => reached,
        Err(mut problem) => {
            if !candidate.name.is_empty() {
                problem.message =
                    format!("{} lists {:?}: {problem}", candidate.found_by, candidate.name);
            }
            if scan.is_first(("unreachable", &candidate.urls)) {
                scan.report(&candidate.urls[0], Err(problem)).await;
            }
            return;
        }
    };
    let found = FoundServer {
        url,
        found_by: candidate.found_by.clone(),
        application: application(&server),
        endpoints: server.endpoints().to_vec(),
        namespaces: Vec::new(),
        devices: 0,
    };
    let is_new = is_new(scan, &found, &server);
    let is_named = matches!(candidate.role, Role::NamedGds | Role::Source);
    if is_named {
        // A device that leaves these unanswered must still have time to be identified.
        let is_lds = found.application.application_type == ApplicationType::DiscoveryServer;
        let deadline =
            if is_lds { deadline } else { deadline.min(Instant::now() + scan.timeout / 4) };
        scan.report(
            &found.url,
            lds::list(scan, &server, &found.application, &found.url, deadline).await,
        )
        .await;
    }
    if is_new || candidate.role == Role::NamedGds {
        examine(scan, &candidate, found, server, is_new, deadline).await;
    }
}

fn application(server: &impl Server) -> ApplicationDescription {
    server.endpoints().first().map(|endpoint| endpoint.server.clone()).unwrap_or_default()
}

/// Tries all URLs at once, and prefers one at which the record's own application answers.
async fn reach<N: Network>(
    scan: &Scan<'_, N>,
    candidate: &Candidate,
    mut deadline: Instant,
) -> Result<(String, N::Server), Problem> {
    let contact = |url: String| async move { (scan.network.contact(&url, deadline).await, url) };
    let mut attempts: FuturesUnordered<_> = candidate.urls.iter().cloned().map(contact).collect();
    let mut best = Err(Problem::new(
        StatusCode::BadTimeout,
        "it did not answer in time; check it, or raise device_timeout",
    ));
    while let Ok(Some((contacted, url))) = timeout_at(deadline, attempts.next()).await {
        match contacted {
            Ok(server) => {
                let uri = shortened(application(&server).application_uri.as_ref());
                if candidate.application_uri.is_empty() || uri == candidate.application_uri {
                    return Ok((url, server));
                } else if best.is_err() {
                    (best, deadline) =
                        (Ok((url, server)), deadline.min(Instant::now() + scan.timeout / 4));
                }
            }
            Err(problem) if best.is_err() && url == candidate.urls[0] => best = Err(problem),
            Err(_) => {}
        }
    }
    best
}

/// Many devices ship with one and the same ApplicationUri, so that alone makes no duplicate.
fn is_new(scan: &Scan<'_, impl Network>, found: &FoundServer, server: &impl Server) -> bool {
    let uri = found.application.application_uri.as_ref();
    if !scan.is_first(("peer", uri, server.peer())) || !scan.is_first(("url", uri, &found.url)) {
        return false;
    }
    // A server that knows the URL at which it was reached is believed about its other URLs.
    let advertised = found
        .endpoints
        .iter()
        .map(|e| &e.endpoint_url)
        .chain(found.application.discovery_urls.iter().flatten());
    let advertised: Vec<String> =
        advertised.take(256).filter_map(|url| scan.network.normalize(url.as_ref()).ok()).collect();
    if advertised.contains(&found.url) {
        for url in &advertised {
            scan.is_first(("url", uri, url));
        }
    }
    true
}

async fn examine(
    scan: &Scan<'_, impl Network>,
    candidate: &Candidate,
    mut found: FoundServer,
    server: impl Server,
    is_new: bool,
    deadline: Instant,
) {
    let is_discovery = found.application.application_type == ApplicationType::DiscoveryServer;
    let may_be_gds =
        is_discovery || matches!(candidate.role, Role::NamedGds | Role::ListedDirectory);
    if found.endpoints.is_empty() {
        let problem =
            Problem::new(StatusCode::BadNotFound, "it lists no endpoint; enable one on the device");
        return scan.report(&found.url, Err(problem)).await;
    }
    if !scan.identify && !may_be_gds {
        return announce(scan, candidate, found, vec![(None, None)]).await;
    }
    let mut session = match server.open(deadline).await {
        Ok(session) => session,
        Err(problem) if is_discovery && takes_no_sessions(&problem) => {
            let expected = if candidate.role == Role::NamedGds { Err(no_gds()) } else { Ok(()) };
            return scan.report(&found.url, expected).await;
        }
        Err(problem) if may_be_gds => return scan.report(&found.url, Err(problem)).await,
        Err(problem) => {
            return announce(scan, candidate, found, vec![(None, Some(Err(problem)))]).await;
        }
    };
    found.namespaces = session.namespaces().to_vec();
    let directory = gds::directory(&session).await;
    let mut entries = match scan.identify {
        true => identify(&session).await.unwrap_or_else(|problem| vec![(None, Some(Err(problem)))]),
        false => vec![(None, None)],
    };
    // A discovery server is no device, though it may have some.
    entries.retain(|(device, _)| {
        is_new && (device.is_some() || !(is_discovery || matches!(directory, Ok(Some(_)))))
    });
    let listed = match directory {
        Ok(Some(namespace)) => gds::list(scan, &mut session, namespace, &found.url).await,
        Ok(None) if candidate.role == Role::NamedGds => Err(no_gds()),
        Err(problem) if may_be_gds || candidate.role == Role::Source => Err(problem),
        _ => Ok(()),
    };
    // Together, so that neither a slow reader nor a slow device holds up the other.
    tokio::join!(session.close(), async {
        scan.report(&found.url.clone(), listed).await;
        announce(scan, candidate, found, entries).await;
    });
}

/// As an LDS does.
fn takes_no_sessions(problem: &Problem) -> bool {
    matches!(
        problem.status,
        StatusCode::BadServiceUnsupported
            | StatusCode::BadNotImplemented
            | StatusCode::BadNotSupported
            | StatusCode::BadSecurityPolicyRejected
    )
}

fn no_gds() -> Problem {
    Problem::new(
        StatusCode::BadNotSupported,
        "it is not a GDS, so it was asked as an LDS or a device; give it in urls",
    )
}

async fn identify(session: &impl Session) -> Result<Entries, Problem> {
    let devices = devices(session).await?;
    if devices.is_empty() {
        return Ok(vec![(None, Some(identify_server(session).await))]);
    }
    let mut entries = Entries::new();
    // In parts, so that a server with thousands of devices stays within the limit on a message.
    for part in devices.chunks(500) {
        let nodes: Vec<_> = part.iter().map(|device| device.node.clone()).collect();
        let identities = match identify_devices(session, &nodes).await {
            Ok(identities) => identities.into_iter().map(Ok).collect(),
            Err(problem) => vec![Err(problem); part.len()],
        };
        entries.extend(part.iter().cloned().map(Some).zip(identities.into_iter().map(Some)));
    }
    Ok(entries)
}

async fn announce(
    scan: &Scan<'_, impl Network>,
    candidate: &Candidate,
    mut server: FoundServer,
    entries: Entries,
) {
    server.devices = entries.iter().filter(|(device, _)| device.is_some()).count();
    let own_name = Some(shortened(server.application.application_name.text.as_ref()))
        .filter(|name| !name.is_empty());
    let server = Arc::new(server);
    for (device, identity) in entries {
        let name = device
            .as_ref()
            .map(|device| &device.name)
            .or(own_name.as_ref())
            .unwrap_or(&candidate.name)
            .clone();
        scan.send(Event::Found(Found { name, server: server.clone(), device, identity })).await;
    }
}
