//! Gives back what a device holds for us: continuation points and subscriptions.

use std::collections::BTreeMap;

use opcua::types::{ByteString, StatusCode};

use super::browse_page::browse_page;
use super::message::{self, Request, Service};
use crate::value::Reader;

/// How often a release is sent to a device that is too busy for it.
const ATTEMPTS: u8 = 8;
/// Far more than a device keeps continuation points and subscriptions for.
const MAX_FORSAKEN: usize = 4096;

/// A request that no caller waits for. It has no deadline, and goes before all others.
pub(super) struct Release {
    pub request: Request,
    attempts: u8,
}

impl Release {
    pub fn of_points(points: &[ByteString]) -> Self {
        let request = Request::new(message::BROWSE_NEXT).with(&true).with_array(points);
        Self { request, attempts: 1 }
    }

    pub fn of_subscription(id: u32) -> Self {
        Self { request: Request::new(message::DELETE_SUBSCRIPTIONS).with_array(&[id]), attempts: 1 }
    }

    /// For an answer that nobody will use.
    pub fn of_answer(service: Service, reply: &[u8]) -> Option<Self> {
        match service {
            message::BROWSE | message::BROWSE_NEXT => {
                let points = continuation_points(reply);
                (!points.is_empty()).then(|| Self::of_points(&points))
            }
            message::CREATE_SUBSCRIPTION => {
                Reader::new(reply).flat().ok().map(Self::of_subscription)
            }
            _ => None,
        }
    }

    pub fn again(self) -> Option<Self> {
        (self.attempts < ATTEMPTS).then_some(Self { attempts: self.attempts + 1, ..self })
    }
}

/// Up to and including that of the first malformed page.
fn continuation_points(reply: &[u8]) -> Vec<ByteString> {
    let (mut reader, mut points) = (Reader::new(reply), Vec::new());
    for _ in 0..reader.length().ok().flatten().unwrap_or(0) {
        let mut head = Reader::new(reader.rest());
        let point = head.flat::<StatusCode>().and_then(|_| head.flat::<ByteString>());
        points.extend(point.ok().filter(|point| !point.is_null_or_empty()));
        if browse_page(&mut reader).is_err() {
            break;
        }
    }
    points
}

/// The requests that are no longer waited for, and whose answers would hold something.
#[derive(Default)]
pub(super) struct Forsaken(BTreeMap<u32, Service>);

impl Forsaken {
    pub fn insert(&mut self, request_id: u32, service: Service) {
        if matches!(service, message::BROWSE | message::BROWSE_NEXT | message::CREATE_SUBSCRIPTION)
        {
            if self.0.len() == MAX_FORSAKEN {
                self.0.pop_first();
            }
            self.0.insert(request_id, service);
        }
    }

    pub fn remove(&mut self, request_id: u32) -> Option<Service> {
        self.0.remove(&request_id)
    }
}
