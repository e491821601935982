//! Scan, and the document that it gives.

use std::fmt::Write;
use std::sync::Arc;

use opcua::types::{Variant, XmlElement};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tracing::warn;

use super::service_error::ServiceError;
use crate::gate::{Call, Gate, ScanEvent, ScanRequest, ScannedDevice};
use crate::profile::{self, PROTOCOL_IDENTIFIER};
use crate::text::{brief, listed};
use crate::ua::server::space::Called;

const MAX_DOCUMENT_BYTES: usize = 12 * 1024 * 1024;
const MAX_LOGGED: usize = 20;

#[derive(Default)]
struct Findings {
    /// Each device's address and element.
    points: Vec<(String, String)>,
    bytes: usize,
    problems: Vec<String>,
}

/// A scan that is cut short gives no list, since a host would take a missing device for gone.
pub(super) async fn run(
    gate: &Arc<Gate>,
    call: Call,
    deadline: Option<Instant>,
    stopped: impl Future<Output = ()>,
) -> Called {
    let failed = |error: ServiceError, why: &str| {
        error.after(vec![Variant::XmlElement(XmlElement::null())], why.to_owned())
    };
    let (sender, events) = mpsc::channel(1);
    let scanning = match gate.scan(call, ScanRequest::default(), sender) {
        Ok(scanning) => scanning,
        Err(refusal) => {
            return failed(ServiceError::of_refusal(&refusal), &refusal.failure.message);
        }
    };
    let findings = tokio::select! {
        biased;
        () = stopped => return failed(ServiceError::Cancelled, "the scan was cancelled"),
        (findings, ()) = futures::future::join(gather(events), scanning) => findings,
        () = gate.draining.cancelled() => return failed(ServiceError::Busy, "the service is stopping; try again"),
        () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
            return failed(ServiceError::Incomplete, "the scan did not end within the request's TimeoutHint; allow more time");
        }
    };
    let Findings { mut points, bytes, problems } = findings;
    problems
        .iter()
        .take(MAX_LOGGED)
        .for_each(|problem| warn!("a scan for an OPC UA client: {problem}"));
    let explanation = if problems.is_empty() { String::new() } else { listed(&problems) };
    if bytes > MAX_DOCUMENT_BYTES {
        return failed(
            ServiceError::Incomplete,
            "the devices do not fit one document; set fewer sources under [scan]",
        );
    } else if points.is_empty() && !problems.is_empty() {
        return failed(ServiceError::NoDevice, &explanation);
    }
    points.sort();
    let problems = if problems.is_empty() {
        String::new()
    } else {
        format!(" Problems=\"{}\"", problems.len())
    };
    let points = String::from_iter(points.into_iter().map(|(_, element)| element));
    let document = format!("<Network{problems}>\n{points}</Network>");
    ServiceError::Done.after(vec![Variant::XmlElement(document.into())], explanation)
}

async fn gather(mut events: mpsc::Receiver<ScanEvent>) -> Findings {
    let mut findings = Findings::default();
    while let Some(event) = events.recv().await {
        match event {
            ScanEvent::Problem(url, failure) => {
                findings.problems.push(format!("{}: {}", brief(url), brief(failure)))
            }
            ScanEvent::Device(device) => {
                if let Some(Err(why)) = &device.identity {
                    findings.problems.push(format!("{}: {}", brief(&device.name), brief(why)));
                }
                let element = connection_point(&device);
                findings.bytes += element.len();
                if findings.bytes <= MAX_DOCUMENT_BYTES {
                    findings.points.push((device.scan_result, element));
                }
            }
        }
    }
    findings
}

/// Fit for an attribute too. XML 1.0 has no way to write most control characters.
fn escaped(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '<' | '>' | '&' | '"' | '\t' | '\n' | '\r' => {
                _ = write!(escaped, "&#{};", u32::from(character))
            }
            '\0'..='\u{1F}' | '\u{FFFE}' | '\u{FFFF}' => escaped.push(char::REPLACEMENT_CHARACTER),
            plain => escaped.push(plain),
        }
    }
    escaped
}

/// The attributes have the names of IEC 62769-151-1, 5.3 to 5.13. One that is not known is left out.
fn connection_point(device: &ScannedDevice) -> String {
    let mut attributes = vec![("ProtocolIdentifier", PROTOCOL_IDENTIFIER.to_owned())];
    if let Some(Ok(identity)) = &device.identity {
        attributes.extend([
            ("Manufacturer", identity.manufacturer.clone()),
            ("DeviceModel", identity.model.clone()),
            ("Version", profile::protocol_version(&identity.base_version).unwrap_or_default()),
            (
                "ExtendedDeviceRevision",
                profile::device_revision(&identity.revision).unwrap_or_default(),
            ),
        ]);
    }
    let attributes = attributes.iter().filter(|(_, value)| !value.is_empty());
    let attributes = String::from_iter(
        attributes.map(|(name, value)| format!(" {name}=\"{}\"", escaped(value))),
    );
    let (name, address) = (escaped(&device.name), escaped(&device.scan_result));
    format!(
        "  <ConnectionPoint Name=\"{name}\">\n    <Identification{attributes}/>\n    <Address>{address}</Address>\n  </ConnectionPoint>\n"
    )
}
