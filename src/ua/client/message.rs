//! Requests and replies, between their type id and their last field.

use std::time::Duration;

use bytes::{BufMut, Bytes};
use opcua::types::{BinaryEncodable, DataValue, DateTime, NodeId, ObjectId, StatusCode};

use super::LinkError;
use super::operation::Operation;
use crate::failure::{Delivery, Failure, failure};
use crate::value::{MAX_MESSAGE_BYTES, Reader, codec_context};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Service {
    pub request: ObjectId,
    response: ObjectId,
}

macro_rules! services {
    ($($name:ident: $request:ident, $response:ident;)*) => {
        $(pub(super) const $name: Service =
            Service { request: ObjectId::$request, response: ObjectId::$response };)*
    };
}

services! {
    OPEN_SECURE_CHANNEL: OpenSecureChannelRequest_Encoding_DefaultBinary, OpenSecureChannelResponse_Encoding_DefaultBinary;
    CLOSE_SECURE_CHANNEL: CloseSecureChannelRequest_Encoding_DefaultBinary, CloseSecureChannelResponse_Encoding_DefaultBinary;
    GET_ENDPOINTS: GetEndpointsRequest_Encoding_DefaultBinary, GetEndpointsResponse_Encoding_DefaultBinary;
    FIND_SERVERS: FindServersRequest_Encoding_DefaultBinary, FindServersResponse_Encoding_DefaultBinary;
    FIND_SERVERS_ON_NETWORK: FindServersOnNetworkRequest_Encoding_DefaultBinary, FindServersOnNetworkResponse_Encoding_DefaultBinary;
    REGISTER_SERVER: RegisterServerRequest_Encoding_DefaultBinary, RegisterServerResponse_Encoding_DefaultBinary;
    REGISTER_SERVER_2: RegisterServer2Request_Encoding_DefaultBinary, RegisterServer2Response_Encoding_DefaultBinary;
    CREATE_SESSION: CreateSessionRequest_Encoding_DefaultBinary, CreateSessionResponse_Encoding_DefaultBinary;
    ACTIVATE_SESSION: ActivateSessionRequest_Encoding_DefaultBinary, ActivateSessionResponse_Encoding_DefaultBinary;
    CLOSE_SESSION: CloseSessionRequest_Encoding_DefaultBinary, CloseSessionResponse_Encoding_DefaultBinary;
    READ: ReadRequest_Encoding_DefaultBinary, ReadResponse_Encoding_DefaultBinary;
    WRITE: WriteRequest_Encoding_DefaultBinary, WriteResponse_Encoding_DefaultBinary;
    CALL: CallRequest_Encoding_DefaultBinary, CallResponse_Encoding_DefaultBinary;
    BROWSE: BrowseRequest_Encoding_DefaultBinary, BrowseResponse_Encoding_DefaultBinary;
    BROWSE_NEXT: BrowseNextRequest_Encoding_DefaultBinary, BrowseNextResponse_Encoding_DefaultBinary;
    CREATE_SUBSCRIPTION: CreateSubscriptionRequest_Encoding_DefaultBinary, CreateSubscriptionResponse_Encoding_DefaultBinary;
    DELETE_SUBSCRIPTIONS: DeleteSubscriptionsRequest_Encoding_DefaultBinary, DeleteSubscriptionsResponse_Encoding_DefaultBinary;
    CREATE_MONITORED_ITEMS: CreateMonitoredItemsRequest_Encoding_DefaultBinary, CreateMonitoredItemsResponse_Encoding_DefaultBinary;
    PUBLISH: PublishRequest_Encoding_DefaultBinary, PublishResponse_Encoding_DefaultBinary;
    TRANSLATE: TranslateBrowsePathsToNodeIdsRequest_Encoding_DefaultBinary, TranslateBrowsePathsToNodeIdsResponse_Encoding_DefaultBinary;
}

/// A request without its header, which the driver adds at the moment of sending.
#[derive(Clone)]
pub(super) struct Request {
    pub service: Service,
    pub body: Vec<u8>,
    /// How many things the device has to do for it.
    pub operations: usize,
}

impl Request {
    pub fn new(service: Service) -> Self {
        Self { service, body: Vec::with_capacity(64), operations: 1 }
    }

    pub fn with(mut self, field: &impl BinaryEncodable) -> Self {
        put(&mut self.body, field);
        self
    }

    pub fn with_array(mut self, elements: &[impl BinaryEncodable]) -> Self {
        self.body.put_i32_le(elements.len() as i32);
        elements.iter().for_each(|element| put(&mut self.body, element));
        self
    }

    pub fn with_operations(mut self, operations: &[impl Operation]) -> Self {
        self.body.put_i32_le(operations.len() as i32);
        put_operations(&mut self.body, operations);
        Self { operations: operations.len(), ..self }
    }
}

pub(super) fn put_operations(out: &mut Vec<u8>, operations: &[impl Operation]) {
    let context = codec_context(MAX_MESSAGE_BYTES);
    operations.iter().for_each(|operation| operation.put(out, &context));
}

pub(super) fn put(out: &mut Vec<u8>, field: &impl BinaryEncodable) {
    // Writing to a Vec cannot fail, and the library applies no limits when it encodes.
    let _ = field.encode(out, &codec_context(MAX_MESSAGE_BYTES));
}

/// The type id and the RequestHeader (OPC UA Part 4, 7.32).
pub(super) fn put_header(
    out: &mut Vec<u8>,
    service: Service,
    token: &NodeId,
    handle: u32,
    timeout: Duration,
) {
    put(out, &NodeId::from(service.request));
    token.put(out, &codec_context(MAX_MESSAGE_BYTES));
    put(out, &DateTime::now());
    out.put_u32_le(handle);
    // No diagnostics, and no audit entry.
    out.put_u32_le(0);
    out.put_i32_le(-1);
    out.put_u32_le(timeout.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u32::MAX));
    // No additional header.
    out.put_slice(&[0; 3]);
}

/// What follows the ResponseHeader, if the service succeeded.
pub(super) fn reply(mut message: Bytes, service: Service) -> Result<Bytes, LinkError> {
    let mut reader = Reader::new(&message);
    let (type_id, result) = response_header(&mut reader).map_err(unusable)?;
    if result.is_bad() {
        return Err(LinkError::new(result.into(), Delivery::Answered));
    }
    if type_id != service.response {
        return Err(unusable(failure!(
            BadUnknownResponse,
            "the device answered with another service than was asked; tell its vendor"
        )));
    }
    let header = message.len() - reader.rest().len();
    Ok(message.split_off(header))
}

fn response_header(reader: &mut Reader) -> Result<(NodeId, StatusCode), Failure> {
    let type_id = reader.flat()?;
    let (_timestamp, _handle, result): (i64, u32, _) =
        (reader.flat()?, reader.flat()?, reader.flat()?);
    reader.diagnostic_info()?;
    reader.array(Reader::string)?;
    reader.extension_object()?;
    Ok((type_id, result))
}

pub(super) fn unusable(failure: Failure) -> LinkError {
    LinkError::new(failure, Delivery::Unknown)
}

/// Reads the length of a list of results, which must be that of the request.
pub(super) fn expect_results(reader: &mut Reader, asked: usize) -> Result<(), Failure> {
    match reader.length()?.unwrap_or(0) {
        given if given == asked => Ok(()),
        given => Err(failure!(
            BadUnknownResponse,
            "the device gave {given} results for {asked} operations; tell its vendor"
        )),
    }
}

/// One result of a Read.
#[derive(Debug, Clone)]
pub(crate) struct Reading {
    pub value: DataValue,
    /// A fault in the value that left the rest of the message readable.
    pub flaw: Option<Failure>,
    /// What it counts against the limit on a message.
    pub weight: usize,
}

impl Reading {
    pub(super) fn decode(reader: &mut Reader) -> Result<Self, Failure> {
        let (bytes, weight) = (reader.rest().len(), reader.weight());
        let value = reader.data_value()?;
        let weight = (bytes - reader.rest().len()).max(reader.weight() - weight);
        Ok(Self { value, flaw: reader.take_flaw(), weight })
    }

    pub fn status(&self) -> StatusCode {
        self.value.status.unwrap_or(StatusCode::Good)
    }

    /// The value, unless its status is Bad.
    pub fn into_variant(self) -> Result<opcua::types::Variant, Failure> {
        match self.status() {
            status if status.is_bad() => Err(status.into()),
            _ => Ok(self.value.value.unwrap_or_default()),
        }
    }
}

/// The results of a Read up to the first that cannot be decoded; an error if that is the first.
pub(super) fn readings(reply: &[u8], asked: usize) -> Result<Vec<Reading>, LinkError> {
    let mut reader = Reader::new(reply);
    expect_results(&mut reader, asked).map_err(unusable)?;
    let mut readings = Vec::with_capacity(asked);
    for _ in 0..asked {
        match Reading::decode(&mut reader) {
            Ok(reading) => readings.push(reading),
            Err(failure) if readings.is_empty() => {
                return Err(LinkError::new(failure, Delivery::Answered));
            }
            Err(_) => break,
        }
    }
    Ok(readings)
}
