//! Scan on the wire.

use std::sync::Arc;
use std::time::{Duration, Instant};

use fdi_opcua_scanner::{self as scanner, Event, Found, FoundServer};
use tokio::sync::mpsc;

use super::access::{Call, Subject};
use super::{device, value};
use crate::api::{self, scan_response::Event as Wire};
use crate::config::ScanSources;
use crate::failure::{Failure, Refusal, refuse};
use crate::profile::{Address, NodeRef, ScanResult, ServerUrl};
use crate::security::{Offer, Security};
use crate::session::{MAX_BROWSE_RESULTS, Pool, Survey};
use crate::text::truncated;
use crate::value::Namespaces;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
const LOCAL_LDS: &str = "opc.tcp://localhost:4840";
const MAX_URLS: usize = 10_000;

pub(super) struct Scan {
    request: scanner::Request,
    pub named: Vec<Address>,
}

impl Scan {
    pub fn parse(request: api::ScanRequest, configured: &ScanSources) -> Result<Self, Refusal> {
        if request.urls.len() > MAX_URLS {
            refuse!(
                PastLimit,
                BadInvalidArgument,
                "urls passes the limit of {MAX_URLS}; scan in parts"
            );
        }
        let gds = (!request.gds_url.trim().is_empty())
            .then(|| device::address(&request.gds_url, "gds_url"))
            .transpose()?;
        let urls = request
            .urls
            .iter()
            .enumerate()
            .map(|(at, url)| device::address(url, &format!("urls[{at}]")));
        let mut sources = ScanSources {
            gds: gds.into_iter().collect(),
            urls: urls.collect::<Result<_, _>>()?,
            mdns: request.mdns,
        };
        if sources.is_empty() {
            sources = configured.clone();
        }
        let urls = |addresses: &[Address]| {
            addresses.iter().map(|address| address.url.to_string()).collect()
        };
        let request = scanner::Request {
            directories: urls(&sources.gds),
            urls: if sources.is_empty() { vec![LOCAL_LDS.to_owned()] } else { urls(&sources.urls) },
            mdns: sources.mdns,
            identify: !request.skip_identification,
            timeout: value::duration(request.device_timeout, "device_timeout")?
                .unwrap_or(DEFAULT_TIMEOUT),
            max_results: MAX_BROWSE_RESULTS,
        };
        Ok(Self { request, named: [sources.gds, sources.urls].concat() })
    }

    pub async fn run(self, pool: Arc<Pool>, call: Call, out: mpsc::Sender<api::ScanResponse>) {
        let started = Instant::now();
        let (sender, mut events) = mpsc::channel(16);
        let (permitted, security) = (call.caller.devices.clone(), pool.dialer.security.clone());
        let witness = move |address: &Address, refusal: &Refusal| {
            call.record(refusal, Some(&Subject::of(address, &security)))
        };
        let survey =
            Survey::new(pool.clone(), self.named.into_iter(), permitted, Arc::new(witness));
        let mut summary = api::ScanSummary::default();
        let send = |event| out.send(api::ScanResponse { event: Some(event) });
        tokio::join!(scanner::scan(&survey, self.request, sender), async {
            while let Some(event) = events.recv().await {
                let (count, event) = match event {
                    Event::Found(found) => (
                        &mut summary.devices,
                        Wire::Device(scanned(found, &pool.dialer.security).await),
                    ),
                    Event::Problem(url, problem) => {
                        let status = Some(Failure::from(problem).into());
                        (&mut summary.problems, Wire::Problem(api::ScanProblem { url, status }))
                    }
                };
                *count += 1;
                let _ = send(event).await;
            }
        });
        summary.elapsed = started.elapsed().try_into().ok();
        let _ = send(Wire::Summary(summary)).await;
    }
}

async fn scanned(found: Found, security: &Arc<Security>) -> api::ScannedDevice {
    let server = &found.server;
    let node = found.device.map(|device| NodeRef::from_ua(&device.node));
    let start_node =
        node.as_ref().map(|node| Namespaces::of(&server.namespaces).node_by_uri(node).to_string());
    let mut device = api::ScannedDevice {
        name: found.name,
        application_uri: truncated(server.application.application_uri.as_ref(), 1024).to_owned(),
        start_node: start_node.unwrap_or_default(),
        found_by: server.found_by.clone(),
        ..Default::default()
    };
    if let Ok(url) = server.url.parse::<ServerUrl>() {
        let offers = Offer::ranked(server.endpoints.clone());
        device.endpoints = offers
            .iter()
            .map(|offer| device::endpoint(offer, &url, security.unsupported(&url, offer)))
            .collect();
        device.scan_result = scan_result(server, node).to_string();
        if offers.iter().any(|offer| !offer.endpoint.server_certificate.is_null_or_empty())
            && let Ok(Some((certificate, is_trusted))) =
                security.blocking(move |security| Ok(security.appraise(&url, &offers))).await
        {
            (device.certificate_fingerprint, device.certificate_trusted) =
                (certificate.fingerprint, is_trusted);
        }
    }
    match found.identity {
        Some(Ok(identity)) => {
            device.identification = Some(device::identification(&identity));
            device.nameplate = identity.nameplate.into_iter().collect();
        }
        Some(Err(problem)) => device.identification_error = problem.message,
        None => {}
    }
    device
}

fn scan_result(server: &FoundServer, node: Option<NodeRef>) -> ScanResult {
    let mut result = ScanResult::default();
    result.node = node.filter(|_| server.devices > 1);
    for offer in Offer::all(server.endpoints.clone()) {
        let url = if offer.is_tcp {
            &server.url
        } else {
            truncated(offer.endpoint.endpoint_url.as_ref(), 1024)
        };
        if let Some(mode) = offer.mode {
            result.add_endpoint(url, truncated(offer.policy_name(), 256), mode);
            offer.token_policies().for_each(|(token, _)| result.add_token(token));
        }
    }
    result
}
