//! One place in a monitored item's queue.

use std::sync::Arc;

use opcua::types::{StatusCode, TimestampsToReturn};

use super::sample::Sample;
use crate::ua::server::budget::Share;
use crate::ua::server::codec::{Quality, Ticks, Writer};
use crate::ua::server::events::Event;

/// A Variant that holds a number.
const SMALL_BYTES: usize = 9;

pub(super) struct QueuedEvent {
    pub event: Arc<Event>,
    pub _memory: Option<Share>,
}

pub(super) enum Entry {
    /// A copy, since following a pointer to each number would take most of a Publish's time.
    Small {
        status: u32,
        source_time: Ticks,
        has_source_time: bool,
        server_time: Ticks,
        length: u8,
        encoded: [u8; SMALL_BYTES],
    },
    /// With the bits that its status gets for this item.
    Shared(Arc<Sample>, u32),
    Event(Arc<QueuedEvent>),
    /// Events were lost here. It has a place of its own.
    Overflow(Arc<Event>),
}

impl Entry {
    pub fn value(sample: &Arc<Sample>, bits: u32) -> Self {
        let (mut encoded, length) = ([0; SMALL_BYTES], sample.encoded.len());
        let Some(start) = encoded.get_mut(..length) else {
            return Self::Shared(sample.clone(), bits);
        };
        start.copy_from_slice(&sample.encoded);
        let Quality { status, source_time, server_time } = sample.quality;
        Self::Small {
            status: status.bits() | bits,
            source_time: source_time.unwrap_or(server_time),
            has_source_time: source_time.is_some(),
            server_time,
            length: length as u8,
            encoded,
        }
    }

    /// Where a value's status takes further bits.
    pub fn bits(&mut self) -> Option<&mut u32> {
        match self {
            Self::Small { status: bits, .. } | Self::Shared(_, bits) => Some(bits),
            Self::Event(_) | Self::Overflow(_) => None,
        }
    }

    pub fn event(&self) -> Option<&Event> {
        match self {
            Self::Event(queued) => Some(&queued.event),
            Self::Overflow(event) => Some(event),
            Self::Small { .. } | Self::Shared(..) => None,
        }
    }

    /// Writes a value, and nothing for an event. `room` is the most that the client takes.
    pub fn put_value(&self, out: &mut Writer, timestamps: TimestampsToReturn, room: usize) {
        let (quality, encoded) = match self {
            &Self::Small {
                status,
                source_time,
                has_source_time,
                server_time,
                length,
                ref encoded,
            } => {
                let source_time = has_source_time.then_some(source_time);
                let quality = Quality { status: status.into(), source_time, server_time };
                (quality, encoded.get(..length.into()).unwrap_or_default())
            }
            Self::Shared(sample, bits) => {
                let status = match sample.quality.status {
                    // It could never be sent, and would hold up all the others.
                    _ if sample.encoded.len() > room => StatusCode::BadResponseTooLarge,
                    status => (status.bits() | bits).into(),
                };
                (Quality { status, ..sample.quality }, &sample.encoded[..])
            }
            Self::Event(_) | Self::Overflow(_) => return,
        };
        out.data_value(quality, timestamps, |out| _ = out.raw(encoded));
    }
}
