//! The way back to a request's connection, for an answer that comes later.

use opcua::types::{ObjectId, StatusCode};
use tokio::sync::mpsc;

use super::budget::Share;
use super::codec::Response;

pub(super) struct Reply {
    pub to: Recipient,
    pub result: Result<Response, StatusCode>,
}

/// The request that a reply is for.
pub(super) struct Recipient {
    pub request_id: u32,
    pub handle: u32,
    pub service: ObjectId,
    /// Its place among the connection's requests in flight.
    pub _place: Option<Share>,
}

/// The queue has no bound of its own. Each entry is a request in flight or a Publish, which have.
pub(super) struct Responder {
    pub to: Recipient,
    pub queue: mpsc::UnboundedSender<Reply>,
}

impl Responder {
    pub fn send(self, result: Result<Response, StatusCode>) {
        let _ = self.queue.send(Reply { to: self.to, result });
    }
}
