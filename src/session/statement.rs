//! What the device said that a learnt fact rests on.

use std::sync::Arc;

use opcua::types::{BinaryEncodable, ReadValueId, Variant};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Recency, node_bytes};
use crate::value::codec_context;

/// Reading more than this again every second would burden a small device.
const BULKY_BYTES: usize = 16 * 1024;

#[derive(Debug, Clone)]
pub(super) struct Learnt<T> {
    pub fact: T,
    pub evidence: Vec<Arc<Statement>>,
}

/// One attribute, as the device gave it.
#[derive(Debug)]
pub(super) struct Statement {
    pub asked: ReadValueId,
    /// `None` where the device has no such attribute.
    pub answer: Option<Variant>,
    bytes: usize,
    pub said_at: Mutex<Instant>,
}

impl Statement {
    pub fn new(asked: ReadValueId, answer: Option<Variant>, said_at: Instant) -> Self {
        let bytes = answer.as_ref().map_or(0, |value| value.byte_len(&codec_context(0)));
        Self { asked, answer, bytes, said_at: Mutex::new(said_at) }
    }

    /// What it counts against a cache.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + node_bytes(&self.asked.node_id) + self.bytes
    }

    pub fn is_due(&self, recency: Recency) -> bool {
        let is_spared = recency == Recency::FOR_DECODING && self.bytes > BULKY_BYTES;
        !if is_spared { Recency::FOR_READ } else { recency }.admits(*self.said_at.lock())
    }
}
