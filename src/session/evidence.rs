//! What the device said that a learnt fact rests on, so that one Read can confirm the fact.

use std::sync::Arc;

use opcua::types::{BinaryEncodable, ReadValueId, Variant};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Connection, Recency, node_bytes};
use crate::failure::Failure;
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
    asked: ReadValueId,
    /// `None` where the device has no such attribute.
    pub answer: Option<Variant>,
    bytes: usize,
    said_at: Mutex<Instant>,
}

impl Statement {
    /// What it counts against a cache.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + node_bytes(&self.asked.node_id) + self.bytes
    }

    fn is_due(&self, recency: Recency) -> bool {
        let is_spared = recency == Recency::FOR_DECODING && self.bytes > BULKY_BYTES;
        !if is_spared { Recency::FOR_READ } else { recency }.admits(*self.said_at.lock())
    }
}

impl Connection {
    pub(super) async fn statements(
        &self,
        nodes: Vec<ReadValueId>,
        deadline: Instant,
    ) -> Result<Vec<Arc<Statement>>, Failure> {
        let said_at = Instant::now();
        let answers = self.ask(&nodes, deadline).await;
        let statements = nodes.into_iter().zip(answers).map(|(asked, answer)| {
            let answer = answer.known()?;
            let bytes = answer.as_ref().map_or(0, |value| value.byte_len(&codec_context(0)));
            Ok(Arc::new(Statement { asked, answer, bytes, said_at: Mutex::new(said_at) }))
        });
        statements.collect()
    }

    /// Asks again for those that are too old. False if the device now says something else.
    pub(super) async fn confirm(
        &self,
        evidence: &[Arc<Statement>],
        recency: Recency,
        deadline: Instant,
    ) -> Result<bool, Failure> {
        let mut due: Vec<_> = evidence.iter().filter(|said| said.is_due(recency)).collect();
        due.sort_unstable_by_key(|said| Arc::as_ptr(said));
        due.dedup_by_key(|said| Arc::as_ptr(said));
        let (nodes, now) =
            (Vec::from_iter(due.iter().map(|said| said.asked.clone())), Instant::now());
        for (said, answer) in due.into_iter().zip(self.ask(&nodes, deadline).await) {
            let answer = answer.known().map_err(|why| why.at("cannot confirm the value's type"))?;
            if answer != said.answer {
                return Ok(false);
            }
            *said.said_at.lock() = now;
        }
        Ok(true)
    }
}
