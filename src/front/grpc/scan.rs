//! Scan on the wire.

use std::time::Instant;

use tokio::sync::mpsc;

use super::{device, value};
use crate::api::{self, scan_response::Event};
use crate::config::ScanSources;
use crate::failure::{Refusal, refuse};
use crate::gate::{ScanEvent, ScanRequest, ScannedDevice};

const MAX_URLS: usize = 10_000;

pub(super) fn parse(request: api::ScanRequest) -> Result<ScanRequest, Refusal> {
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
    let sources = ScanSources {
        gds: gds.into_iter().collect(),
        urls: urls.collect::<Result<_, _>>()?,
        mdns: request.mdns,
    };
    Ok(ScanRequest {
        sources,
        skips_identification: request.skip_identification,
        device_timeout: value::duration(request.device_timeout, "device_timeout")?,
    })
}

/// Passes the events on, and then their summary.
pub(super) async fn relay(
    mut events: mpsc::Receiver<ScanEvent>,
    out: mpsc::Sender<api::ScanResponse>,
) {
    let (started, mut summary) = (Instant::now(), api::ScanSummary::default());
    let send = |event| out.send(api::ScanResponse { event: Some(event) });
    while let Some(event) = events.recv().await {
        let (count, event) = match event {
            ScanEvent::Device(device) => (&mut summary.devices, Event::Device(wire(*device))),
            ScanEvent::Problem(url, failure) => {
                let status = Some(failure.into());
                (&mut summary.problems, Event::Problem(api::ScanProblem { url, status }))
            }
        };
        *count += 1;
        let _ = send(event).await;
    }
    summary.elapsed = started.elapsed().try_into().ok();
    let _ = send(Event::Summary(summary)).await;
}

fn wire(found: ScannedDevice) -> api::ScannedDevice {
    let (certificate_fingerprint, certificate_trusted) = found.certificate.unwrap_or_default();
    let endpoints = found.endpoints.into_iter();
    let mut device = api::ScannedDevice {
        name: found.name,
        application_uri: found.application_uri,
        start_node: found.start_node.map(|node| node.to_string()).unwrap_or_default(),
        found_by: found.found_by,
        endpoints: endpoints.map(|(offer, url, why)| device::endpoint(&offer, &url, why)).collect(),
        scan_result: found.scan_result,
        certificate_fingerprint,
        certificate_trusted,
        ..Default::default()
    };
    match found.identity {
        Some(Ok(identity)) => {
            device.identification = Some(device::identification(&identity));
            device.nameplate = identity.nameplate.into_iter().collect();
        }
        Some(Err(message)) => device.identification_error = message,
        None => {}
    }
    device
}
