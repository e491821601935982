//! The fields that many services share, in and out.
//!
//! Whatever nests goes through [`Reader`], never through the library, whose decoders recurse
//! without a bound.

use std::time::{Duration, SystemTime};

use bytes::BufMut;
use opcua::types::{
    BinaryEncodable, Context, DataValue, NodeId, ObjectId, StatusCode, TimestampsToReturn, Variant,
};

use super::budget::{Account, Memory};
use super::limits::{MAX_ARRAY_LENGTH, MAX_OPERATIONS, MAX_REQUEST_ELEMENTS};
use crate::failure::Failure;
use crate::value::{Reader, codec_context};

/// A response's memory is accounted in steps of this, and one below it is not accounted.
const STEP_BYTES: usize = 2048;

/// A client hears the status alone, since the words are written for a device's operator.
impl From<Failure> for StatusCode {
    fn from(failure: Failure) -> Self {
        failure.status
    }
}

pub(super) fn request_reader(bytes: &[u8]) -> Reader<'_> {
    Reader::new(bytes).with_limits(MAX_ARRAY_LENGTH, MAX_REQUEST_ELEMENTS)
}

/// The type id and the RequestHeader (OPC UA Part 4, 7.32).
pub(super) struct RequestHeader {
    pub service: Option<ObjectId>,
    pub token: NodeId,
    pub handle: u32,
    pub wants_diagnostics: bool,
    pub timeout: Option<Duration>,
}

impl RequestHeader {
    pub fn decode(reader: &mut Reader) -> Result<Self, StatusCode> {
        const OPERATION_LEVEL: u32 = 0x3E0;
        let (service, token) = (reader.node_id()?.as_object_id().ok(), reader.node_id()?);
        let (_timestamp, handle, diagnostics): (i64, _, u32) =
            (reader.flat()?, reader.flat()?, reader.flat()?);
        let (_audit_entry, timeout): (_, u32) = (reader.bytes()?, reader.flat()?);
        reader.extension_object()?;
        reader.take_flaw();
        let timeout = (timeout != 0).then(|| Duration::from_millis(timeout.into()));
        Ok(Self {
            service,
            token,
            handle,
            wants_diagnostics: diagnostics & OPERATION_LEVEL != 0,
            timeout,
        })
    }
}

/// A list that may be empty.
pub(super) fn list<'a, T>(
    reader: &mut Reader<'a>,
    most: usize,
    mut element: impl FnMut(&mut Reader<'a>) -> Result<T, StatusCode>,
) -> Result<Vec<T>, StatusCode> {
    match reader.length()?.unwrap_or(0) {
        length if length > most => Err(StatusCode::BadTooManyOperations),
        length => {
            let mut all = Vec::with_capacity(length.min(reader.rest().len() / 4));
            for _ in 0..length {
                all.push(element(reader)?);
            }
            Ok(all)
        }
    }
}

pub(super) fn operations<'a, T>(
    reader: &mut Reader<'a>,
    operation: impl FnMut(&mut Reader<'a>) -> Result<T, StatusCode>,
) -> Result<Vec<T>, StatusCode> {
    Some(list(reader, MAX_OPERATIONS, operation)?)
        .filter(|all| !all.is_empty())
        .ok_or(StatusCode::BadNothingToDo)
}

pub(super) fn number(reader: &mut Reader) -> Result<u32, StatusCode> {
    Ok(reader.flat()?)
}

pub(super) fn boolean(reader: &mut Reader) -> Result<bool, StatusCode> {
    Ok(reader.flat::<u8>()? != 0)
}

pub(super) fn bytes<'a>(reader: &mut Reader<'a>) -> Result<&'a [u8], StatusCode> {
    Ok(reader.bytes()?.unwrap_or_default())
}

pub(super) fn timestamps(reader: &mut Reader) -> Result<TimestampsToReturn, StatusCode> {
    let known =
        reader.flat::<i32>()?.try_into().ok().filter(|it| *it != TimestampsToReturn::Invalid);
    known.ok_or(StatusCode::BadTimestampsToReturnInvalid)
}

/// A time in milliseconds. One that is negative or no number is zero.
pub(super) fn duration(milliseconds: f64) -> Duration {
    Duration::from_micros((milliseconds * 1000.0) as u64)
}

pub(super) fn milliseconds(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

/// A DateTime as it is sent. The library's conversion would cost more than the rest of a Read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Ticks(pub i64);

impl Ticks {
    const AT_1970: i64 = 116_444_736_000_000_000;

    pub fn now() -> Self {
        let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self(Self::AT_1970.saturating_add((since.as_nanos() / 100) as i64))
    }

    fn of(time: &opcua::types::DateTime) -> Self {
        let time = time.as_chrono();
        let ticks = time.timestamp().saturating_mul(10_000_000).saturating_add(Self::AT_1970);
        Self(ticks.saturating_add(i64::from(time.timestamp_subsec_nanos() / 100)).max(0))
    }
}

/// A DataValue but for its value.
#[derive(Debug, Clone, Copy)]
pub(super) struct Quality {
    pub status: StatusCode,
    pub source_time: Option<Ticks>,
    pub server_time: Ticks,
}

impl Quality {
    pub fn of(value: &DataValue, now: Ticks) -> Self {
        Self {
            status: value.status.unwrap_or_default(),
            source_time: value.source_timestamp.as_ref().map(Ticks::of),
            server_time: now,
        }
    }
}

/// Fields in the order in which they are sent.
pub(super) struct Writer {
    pub bytes: Vec<u8>,
    /// The library refuses a structure whose fields contradict each other, after a part of it.
    pub has_failed: bool,
    context: Context<'static>,
}

impl Default for Writer {
    fn default() -> Self {
        Self { bytes: Vec::with_capacity(128), has_failed: false, context: codec_context(0) }
    }
}

impl Writer {
    pub fn put(&mut self, field: &impl BinaryEncodable) -> &mut Self {
        self.has_failed |= field.encode(&mut self.bytes, &self.context).is_err();
        self
    }

    pub fn length(&mut self, length: usize) -> &mut Self {
        self.bytes.put_i32_le(length as i32);
        self
    }

    pub fn array(&mut self, elements: &[impl BinaryEncodable]) -> &mut Self {
        self.length(elements.len());
        elements.iter().for_each(|element| _ = self.put(element));
        self
    }

    pub fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.bytes.put_slice(bytes);
        self
    }

    pub fn no_diagnostics(&mut self) -> &mut Self {
        self.length(0)
    }

    /// The type id and the ResponseHeader (OPC UA Part 4, 7.33).
    pub fn header(&mut self, service: ObjectId, handle: u32, result: StatusCode) -> &mut Self {
        self.put(&NodeId::from(service)).put(&Ticks::now().0).put(&handle).put(&result);
        // No diagnostics, no strings, and no additional header.
        self.raw(&[0; 8])
    }

    /// `value` writes the Variant, which a Bad status leaves out.
    pub fn data_value(
        &mut self,
        quality: Quality,
        wanted: TimestampsToReturn,
        value: impl FnOnce(&mut Self),
    ) {
        use TimestampsToReturn::{Both, Server, Source};
        let Quality { status, source_time, server_time } = quality;
        let source_time = source_time.filter(|_| matches!(wanted, Source | Both));
        let server_time = Some(server_time).filter(|_| matches!(wanted, Server | Both));
        let present =
            [!status.is_bad(), status.bits() != 0, source_time.is_some(), server_time.is_some()];
        self.bytes
            .put_u8(present.into_iter().rev().fold(0, |mask, is_set| mask << 1 | u8::from(is_set)));
        if present[0] {
            value(self);
        }
        if present[1] {
            self.put(&status);
        }
        source_time.into_iter().chain(server_time).for_each(|time| self.bytes.put_i64_le(time.0));
    }
}

/// The body of a response, which stays within its client's limit and the server's memory.
pub(super) struct Response {
    pub out: Writer,
    max_bytes: usize,
    account: Account,
    shares: Vec<Memory>,
    accounted: usize,
}

impl Response {
    pub fn new(account: Account, max_bytes: usize) -> Self {
        Self {
            out: Writer::default(),
            max_bytes,
            account,
            shares: Vec::new(),
            accounted: STEP_BYTES,
        }
    }

    /// The most bytes that its client takes.
    pub fn room(&self) -> usize {
        self.max_bytes
    }

    /// Call it after each result.
    pub fn check(&mut self) -> Result<(), StatusCode> {
        if self.out.bytes.len() > self.max_bytes {
            return Err(StatusCode::BadResponseTooLarge);
        } else if self.out.has_failed {
            return Err(StatusCode::BadEncodingError);
        }
        let held = self.out.bytes.capacity();
        if held > self.accounted {
            self.hold(held - self.accounted)?;
            self.accounted = held;
        }
        Ok(())
    }

    /// Accounts for other memory that lives until the response has left.
    pub fn hold(&mut self, bytes: usize) -> Result<(), StatusCode> {
        if bytes >= STEP_BYTES {
            self.shares.push(self.account.take(bytes).ok_or(StatusCode::BadOutOfMemory)?);
        }
        Ok(())
    }

    /// Ends a response that is a list of status codes.
    pub fn with_statuses(mut self, statuses: &[StatusCode]) -> Self {
        self.out.array(statuses).no_diagnostics();
        self
    }
}

/// What a value takes in memory, near enough.
pub(super) fn weight(value: &Variant) -> usize {
    match value {
        Variant::Array(array) => array.values.iter().map(weight).sum(),
        Variant::Variant(inner) => size_of::<Variant>() + weight(inner),
        Variant::DataValue(inner) => {
            size_of::<DataValue>() + inner.value.as_ref().map_or(0, weight)
        }
        fixed if fixed.is_numeric() => size_of::<Variant>(),
        other => 3 * size_of::<Variant>() + other.byte_len(&codec_context(0)),
    }
}

pub(super) fn status_of<T>(result: Result<T, StatusCode>) -> StatusCode {
    result.err().unwrap_or(StatusCode::Good)
}
