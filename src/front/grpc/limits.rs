//! The layer that receives a request whole, and refuses it by name if it passes a limit.

use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::{Bytes, BytesMut};
use futures::future::{BoxFuture, Either};
use http_body_util::{BodyExt, Full};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;
use tonic::body::Body;
use tower::{Layer, Service};

use super::access::rpc_name;
use super::deadline::Deadline;
use super::request_size::{Message, PartCounter};
use crate::failure::{Refusal, refuse};
use crate::gate::{Call, Gate};
use crate::value::MAX_MESSAGE_BYTES;

/// The compression flag and the length before a gRPC message.
const PREFIX_BYTES: usize = 5;
/// For the requests that carry no commands.
const MAX_SMALL_MESSAGE_BYTES: usize = 1024 * 1024;
/// For those that carry an instrument's files.
pub(super) const MAX_FILE_MESSAGE_BYTES: usize = 16 * 1024 * 1024;
/// What all requests under way may take in memory. The largest one takes about half.
pub(super) const MEMORY_BYTES: usize = 1024 * 1024 * 1024;
/// A value in its wire type, in ours and in OPC UA's.
const PART_BYTES: usize = 224;
/// Requests up to this size are bounded by their number, and are never refused for memory.
const FREE_BYTES: usize = 4096;

#[derive(Clone)]
pub(super) struct LimitsLayer {
    gate: Arc<Gate>,
    memory: Arc<Semaphore>,
}

#[derive(Clone)]
pub(super) struct Limited<S> {
    limits: LimitsLayer,
    inner: S,
}

/// The memory that is set aside for a request, until its call is answered. A stream that keeps
/// the request's commands keeps this too.
#[derive(Clone)]
pub(super) struct Reserved {
    _memory: Arc<[OwnedSemaphorePermit]>,
}

impl<S> Layer<S> for LimitsLayer {
    type Service = Limited<S>;

    fn layer(&self, inner: S) -> Limited<S> {
        Limited { limits: self.clone(), inner }
    }
}

impl<S> Service<http::Request<Body>> for Limited<S>
where
    S: Service<http::Request<Body>, Response = http::Response<Body>, Future: Send>
        + Clone
        + Send
        + 'static,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = Either<S::Future, BoxFuture<'static, Result<S::Response, S::Error>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        // Reflection streams its requests, and tonic bounds those.
        if !request.uri().path().starts_with(super::OWN_PATHS) {
            return Either::Left(self.inner.call(request));
        }
        // A dialogue cannot be received whole, so all that its user says counts as one request.
        if request.uri().path().ends_with("/RunMethod") {
            let bounded =
                |body| Body::new(http_body_util::Limited::new(body, MAX_SMALL_MESSAGE_BYTES));
            return Either::Left(self.inner.call(request.map(bounded)));
        }
        // The router is always ready, so its clone is too.
        let (limits, mut inner) = (self.limits.clone(), self.inner.clone());
        Either::Right(Box::pin(async move {
            let (mut head, body) = request.into_parts();
            match limits.admit(&head, body).await {
                Ok((message, memory)) => {
                    let reserved =
                        (!memory.is_empty()).then(|| Reserved { _memory: memory.into() });
                    reserved
                        .iter()
                        .for_each(|reserved| drop(head.extensions.insert(reserved.clone())));

                    inner.call(http::Request::from_parts(head, Body::new(Full::new(message)))).await
                }
                Err(refusal) => {
                    if let Some(call) = head.extensions.get::<Call>() {
                        limits.gate.record_unread(call, rpc_name(&head.uri), &refusal);
                    }
                    Ok(Status::from(refusal).into_http())
                }
            }
        }))
    }
}

impl LimitsLayer {
    pub fn new(gate: Arc<Gate>) -> Self {
        Self { gate, memory: Arc::new(Semaphore::new(MEMORY_BYTES)) }
    }

    /// The request's one message with its prefix, and the memory that is set aside for it.
    async fn admit(
        &self,
        head: &http::request::Parts,
        body: Body,
    ) -> Result<(Bytes, Vec<OwnedSemaphorePermit>), Refusal> {
        let method = head.uri.path().rsplit('/').next().unwrap_or_default();
        let has_commands =
            matches!(method, "Transfer" | "TransferBatch" | "Subscribe" | "Describe");
        // With the memory that each byte may come to take, as a name or as a cell.
        let (max_bytes, growth) = match method {
            _ if has_commands => (MAX_MESSAGE_BYTES, 0),
            "SaveParameters" | "CompareParameters" | "RestoreParameters" => {
                (MAX_FILE_MESSAGE_BYTES, 40)
            }
            "GetParameters" | "SetParameters" | "WatchParameters" => (MAX_SMALL_MESSAGE_BYTES, 200),
            _ => (MAX_SMALL_MESSAGE_BYTES, 0),
        };
        let mut memory = Vec::new();
        let receiving = self.receive(body, max_bytes, &mut memory);
        let deadline = head
            .extensions
            .get::<Deadline>()
            .map_or_else(tokio::time::Instant::now, |deadline| deadline.at);
        let Ok(message) = tokio::time::timeout_at(deadline, receiving).await else {
            refuse!(
                MalformedRequest,
                BadTimeout,
                "the request did not arrive whole before the deadline; allow more time"
            );
        };
        let message = message?;
        self.reserve(growth * message.len(), &mut memory)?;
        // tonic refuses a compressed message, and says how to send it.
        if has_commands && message[0] == 0 {
            let mut counter =
                PartCounter { max_commands: self.gate.limits().batch_commands, parts: 0 };
            counter.count(&message[PREFIX_BYTES..], Message::Request, 0)?;
            self.reserve(counter.parts * PART_BYTES, &mut memory)?;
        }
        Ok((message, memory))
    }

    async fn receive(
        &self,
        mut body: Body,
        max_bytes: usize,
        memory: &mut Vec<OwnedSemaphorePermit>,
    ) -> Result<Bytes, Refusal> {
        let mut received = BytesMut::new();
        let mut size = None;
        while let Some(Ok(frame)) = body.frame().await {
            let Ok(data) = frame.into_data() else { break };
            if received.is_empty()
                && message_size(&data) == Some(data.len())
                && data.len() <= FREE_BYTES
            {
                return Ok(data);
            }
            received.extend_from_slice(&data);
            if size.is_none() {
                size = message_size(&received);
                if size.is_some_and(|size| size > max_bytes + PREFIX_BYTES) {
                    refuse!(
                        PastLimit,
                        BadRequestTooLarge,
                        "the request passes the limit message_bytes of {max_bytes}; send it in parts"
                    );
                }
                // Once as received, once decoded, and once on its way to the device.
                self.reserve(3 * size.unwrap_or(0), memory)?;
            }
            if let Some(size) = size.filter(|size| received.len() >= *size) {
                return Ok(received.split_to(size).freeze());
            }
        }
        refuse!(
            MalformedRequest,
            BadDecodingError,
            "the request ends before its message does; check the client"
        )
    }

    fn reserve(&self, bytes: usize, memory: &mut Vec<OwnedSemaphorePermit>) -> Result<(), Refusal> {
        if bytes > FREE_BYTES {
            let Ok(permit) = self.memory.clone().try_acquire_many_owned(bytes as u32) else {
                refuse!(
                    Overloaded,
                    BadOutOfMemory,
                    "large requests take the {MEMORY_BYTES} bytes of the limit request_memory; send fewer at a time"
                );
            };
            memory.push(permit);
        }
        Ok(())
    }
}

/// With its prefix.
fn message_size(received: &[u8]) -> Option<usize> {
    let [_, length @ ..] = *received.first_chunk::<PREFIX_BYTES>()?;
    Some((u32::from_be_bytes(length) as usize).saturating_add(PREFIX_BYTES))
}
