//! One value at one time, encoded once for all the items that report it.

use std::sync::Arc;

use opcua::types::{BinaryEncodable, DataValue, StatusCode, Variant};
use smallvec::SmallVec;

use crate::profile::IndexRange;
use crate::ua::server::budget::{Budget, Share};
use crate::ua::server::codec::{Quality, Ticks, weight};
use crate::ua::server::limits::NOTIFICATION_BYTES;
use crate::ua::server::space::part;
use crate::value::codec_context;

/// Above this a value is large, and may not take the last quarter of the memory.
const SMALL_BYTES: usize = 1024;

pub(super) struct Sample {
    pub value: Variant,
    /// A number fits in place.
    pub encoded: SmallVec<[u8; 16]>,
    pub quality: Quality,
    _memory: Option<Share>,
}

impl Sample {
    pub fn of(value: DataValue, memory: &Budget) -> Arc<Self> {
        let quality = Quality::of(&value, Ticks::now());
        Self::new(value.value.unwrap_or_default(), quality, memory)
    }

    /// Where there is no room for the value, its status says so.
    fn new(value: Variant, quality: Quality, memory: &Budget) -> Arc<Self> {
        if quality.status.is_bad() {
            return Self::failed(quality.status, quality);
        }
        let bytes = size_of::<Self>() + 2 * weight(&value);
        let reserve = if bytes > SMALL_BYTES { NOTIFICATION_BYTES / 4 } else { 0 };
        let Some(share) = memory.take_leaving(bytes, reserve) else {
            return Self::failed(StatusCode::BadOutOfMemory, quality);
        };
        let context = codec_context(0);
        let mut encoded = SmallVec::with_capacity(value.byte_len(&context));
        if value.encode(&mut encoded, &context).is_err() {
            return Self::failed(StatusCode::BadEncodingError, quality);
        }
        Arc::new(Self { value, encoded, quality, _memory: Some(share) })
    }

    fn failed(status: StatusCode, quality: Quality) -> Arc<Self> {
        let quality = Quality { status, ..quality };
        Arc::new(Self { value: Variant::Empty, encoded: SmallVec::new(), quality, _memory: None })
    }

    pub fn part(self: Arc<Self>, range: Option<&IndexRange>, memory: &Budget) -> Arc<Self> {
        match range.filter(|_| !self.quality.status.is_bad()).map(|range| part(&self.value, range))
        {
            None => self,
            Some(Ok(part)) => Self::new(part, self.quality, memory),
            Some(Err(status)) => Self::failed(status, self.quality),
        }
    }

    /// Compares as it is sent, so that a NaN equals itself.
    pub fn has_value_of(&self, other: &Self) -> bool {
        self.encoded == other.encoded
    }
}
