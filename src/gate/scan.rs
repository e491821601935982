//! Scan: which sources are asked, and what is said of each device.

use std::sync::Arc;
use std::time::Duration;

use fdi_opcua_scanner::{self as scanner, Event, Found, FoundServer, Identity};
use tokio::sync::mpsc;

use super::{Call, Gate, MAX_SCANS};
use crate::config::ScanSources;
use crate::failure::{Failure, Reason, Refusal, failure};
use crate::profile::{Address, NodeRef, ScanResult, ServerUrl};
use crate::security::{Offer, Security};
use crate::session::{MAX_BROWSE_RESULTS, ScanNetwork};
use crate::text::truncated;
use crate::value::Namespaces;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
const LOCAL_LDS: &str = "opc.tcp://localhost:4840";

#[derive(Default)]
pub(crate) struct ScanRequest {
    /// With none, those of the settings are asked, or else this machine's LDS.
    pub sources: ScanSources,
    pub skips_identification: bool,
    pub device_timeout: Option<Duration>,
}

pub(crate) enum ScanEvent {
    Device(Box<ScannedDevice>),
    /// With the URL that it is about.
    Problem(String, Failure),
}

#[derive(Default)]
pub(crate) struct ScannedDevice {
    pub name: String,
    pub application_uri: String,
    /// By its namespace's URI.
    pub start_node: Option<NodeRef>,
    pub found_by: String,
    /// Best first, each with where it is dialled and why it cannot be used, if it cannot.
    pub endpoints: Vec<(Offer, ServerUrl, Option<String>)>,
    /// The string of IEC 62769-151-1, 8.3.
    pub scan_result: String,
    /// Its certificate's fingerprint, and whether that is trusted.
    pub certificate: Option<(String, bool)>,
    pub identity: Option<Result<Identity, String>>,
}

impl Gate {
    /// Admits a scan, which runs as the future is awaited.
    pub fn scan(
        self: &Arc<Self>,
        call: Call,
        request: ScanRequest,
        out: mpsc::Sender<ScanEvent>,
    ) -> Result<impl Future<Output = ()> + use<>, Refusal> {
        let sources =
            if request.sources.is_empty() { &self.scan_sources } else { &request.sources };
        let named = [&sources.gds[..], &sources.urls].concat();
        for address in &named {
            self.authorise(&call, address)
                .inspect_err(|refusal| self.record(&call, Some(address), refusal))?;
        }
        let turn = self.scans.clone().try_acquire_owned().map_err(|_| {
            failure!(
                BadTooManyOperations,
                "{MAX_SCANS} scans are running, which is the limit scans; wait for one to end"
            )
            .on(Reason::Overloaded)
        })?;
        let urls = |addresses: &[Address]| {
            addresses.iter().map(|address| address.url.to_string()).collect()
        };
        let request = scanner::Request {
            directories: urls(&sources.gds),
            urls: if sources.is_empty() { vec![LOCAL_LDS.to_owned()] } else { urls(&sources.urls) },
            mdns: sources.mdns,
            identify: !request.skips_identification,
            timeout: request.device_timeout.unwrap_or(DEFAULT_TIMEOUT),
            max_results: MAX_BROWSE_RESULTS,
        };
        let (gate, pool, permitted) =
            (self.clone(), self.pool.clone(), call.caller.devices.clone());
        let witness =
            move |address: &Address, refusal: &Refusal| gate.record(&call, Some(address), refusal);
        let network =
            ScanNetwork::new(pool.clone(), named.into_iter(), permitted, Arc::new(witness));
        Ok(async move {
            let (_turn, (sender, mut events)) = (turn, mpsc::channel(16));
            tokio::join!(scanner::scan(&network, request, sender), async {
                while let Some(event) = events.recv().await {
                    let event = match event {
                        Event::Found(found) => {
                            ScanEvent::Device(Box::new(scanned(found, &pool.dialer.security).await))
                        }
                        Event::Problem(url, problem) => ScanEvent::Problem(url, problem.into()),
                    };
                    let _ = out.send(event).await;
                }
            });
        })
    }
}

async fn scanned(found: Found, security: &Arc<Security>) -> ScannedDevice {
    let server = &found.server;
    let node = found.device.map(|device| NodeRef::from_ua(&device.node));
    let mut device = ScannedDevice {
        name: found.name,
        application_uri: truncated(server.application.application_uri.as_ref(), 1024).to_owned(),
        start_node: node.as_ref().map(|node| Namespaces::of(&server.namespaces).node_by_uri(node)),
        found_by: server.found_by.clone(),
        identity: found.identity.map(|identity| identity.map_err(|problem| problem.message)),
        ..Default::default()
    };
    if let Ok(url) = server.url.parse::<ServerUrl>() {
        let offers = Offer::ranked(server.endpoints.clone());
        let endpoint =
            |offer: &Offer| (offer.clone(), url.clone(), security.unsupported(&url, offer));
        device.endpoints = offers.iter().map(endpoint).collect();
        device.scan_result = scan_result(server, node).to_string();
        if offers.iter().any(|offer| !offer.endpoint.server_certificate.is_null_or_empty())
            && let Ok(Some((certificate, is_trusted))) =
                security.blocking(move |security| Ok(security.appraise(&url, &offers))).await
        {
            device.certificate = Some((certificate.fingerprint, is_trusted));
        }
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
