//! What one server takes. `docs/opcua-server.md` lists each limit with its status code.

use std::time::Duration;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub connections: usize,
    /// Those of them that have no activated session.
    pub connections_without_session: usize,
    pub sessions: usize,
    pub monitored_items: usize,
}

pub(super) const BUFFER_BYTES: usize = 65_535;
pub(super) const MAX_REQUEST_BYTES: usize = 4 * 1024 * 1024;
/// Before a session is activated. It leaves room for chains of certificates.
pub(super) const MAX_STRANGER_REQUEST_BYTES: usize = 128 * 1024;
pub(super) const MAX_RESPONSE_BYTES: usize = 16 * 1024 * 1024;
pub(super) const MAX_OPERATIONS: usize = 10_000;
pub(super) const MAX_ARRAY_LENGTH: usize = 100_000;
/// In all arrays of one request together.
pub(super) const MAX_REQUEST_ELEMENTS: usize = 250_000;
/// On one connection, besides Publish.
pub(super) const MAX_REQUESTS_IN_FLIGHT: usize = 256;

/// For requests and responses under way: what each connection has, and what all share beyond it.
pub(super) const CONNECTION_BYTES: usize = 256 * 1024;
pub(super) const SHARED_BYTES: usize = 256 * 1024 * 1024;

pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// For a connection with no session, a message that is not finished, and an answer that is not read.
pub(super) const STALL_TIMEOUT: Duration = Duration::from_secs(30);
pub(super) const MIN_LIFETIME: Duration = Duration::from_secs(1);
/// Of a channel's token, an unused session, and a subscription that nobody publishes.
pub(super) const MAX_LIFETIME: Duration = Duration::from_secs(3600);

pub(super) const MAX_CONTINUATION_POINTS: usize = 100;
pub(super) const MAX_REFERENCES_PER_NODE: usize = 1_000;
pub(super) const MAX_PATH_ELEMENTS: usize = 64;
pub(super) const MAX_PATH_TARGETS: usize = 1_000;

pub(super) const MAX_SUBSCRIPTIONS: usize = 10_000;
pub(super) const MAX_SUBSCRIPTIONS_PER_SESSION: usize = 1_000;
pub(super) const MAX_PUBLISH_REQUESTS: usize = 32;
pub(super) const MIN_PUBLISHING_INTERVAL: Duration = Duration::from_millis(10);
/// For a variable that has to be asked.
pub(super) const MIN_POLLING_INTERVAL: Duration = Duration::from_millis(50);
pub(super) const MAX_ITEMS_PER_VARIABLE: usize = 20_000;
pub(super) const MAX_ITEMS_PER_SUBSCRIPTION: usize = 100_000;
pub(super) const MAX_EVENT_ITEMS: usize = 2_000;
pub(super) const MAX_QUEUE_SIZE: usize = 10_000;
/// Each sample of an item visits all its links.
pub(super) const MAX_TRIGGERING_LINKS: usize = 50_000;
/// Places in queues beyond each item's first.
pub(super) const MAX_QUEUE_PLACES: usize = 4_000_000;
/// For sampled values and events, and as much again for messages that are kept for Republish.
pub(super) const NOTIFICATION_BYTES: usize = 256 * 1024 * 1024;
pub(super) const MAX_SELECT_CLAUSES: usize = 200;
pub(super) const MAX_WHERE_OPERANDS: usize = 500;
pub(super) const MAX_FILTER_BYTES: usize = 32 * 1024;
