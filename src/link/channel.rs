//! The state of a secure channel: tokens, sequence numbers and chunks. No I/O.

use std::collections::HashMap;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use opcua::crypto::{AesDerivedKeys, SecurityPolicy};
use opcua::types::{
    ByteString, ChannelSecurityToken, MessageSecurityMode, NodeId, ObjectId,
    SecurityTokenRequestType,
};
use tokio::time::Instant;

use super::cipher::{Protection, off_runtime, rejected};
use super::frame::{self, HEADER_BYTES, broken};
use super::message::{self, Request};
use crate::failure::{Failure, failure};
use crate::value::{MAX_MESSAGE_BYTES, Reader};

/// The frame header, the channel id and the token id.
const SYMMETRIC_HEADER: usize = HEADER_BYTES + 8;
const SEQUENCE_HEADER: usize = 8;
const REQUESTED_LIFETIME_MS: u32 = 3_600_000;
/// Sequence numbers start again below 1024 once they are this near to the end (Part 6, 6.7.2.4).
const SEQUENCE_WRAP: u32 = u32::MAX - 1024;
/// The least time that a device gets to change over to a new token.
const CHANGE_OVER: Duration = Duration::from_secs(1);
const MAX_UNFINISHED_MESSAGES: usize = 16;
/// A message that is too large is skipped. One with more chunks than this is taken for endless.
const MAX_CHUNKS: usize = 65_536;

struct Token {
    id: u32,
    keys: Option<Keys>,
    /// Once it has been replaced, nothing is accepted under it after this.
    expires: Instant,
}

struct Keys {
    sending: AesDerivedKeys,
    receiving: AesDerivedKeys,
}

#[derive(Default)]
struct Unfinished {
    body: Vec<u8>,
    chunks: usize,
    is_too_large: bool,
}

/// The answer to one request, or why it was given up.
pub(super) struct Received {
    pub request_id: u32,
    pub body: Result<Bytes, Failure>,
}

pub(super) struct Channel {
    protection: Option<Protection>,
    max_chunk_bytes: usize,
    id: u32,
    token: Option<Token>,
    /// The device may answer under the last token until it sees the new one.
    previous_token: Option<Token>,
    /// Our nonce, while an OpenSecureChannel request is unanswered.
    opening: Option<ByteString>,
    renew_at: Instant,
    /// Set while nothing has been sent under a renewed token.
    use_token_by: Option<Instant>,
    sent_sequence: u32,
    received_sequence: Option<u32>,
    last_request_id: u32,
    unfinished: HashMap<u32, Unfinished>,
    scratch: Vec<u8>,
}

impl Channel {
    pub fn new(protection: Option<Protection>, max_chunk_bytes: usize) -> Self {
        Self {
            protection,
            max_chunk_bytes,
            id: 0,
            token: None,
            previous_token: None,
            opening: None,
            renew_at: Instant::now(),
            use_token_by: None,
            sent_sequence: 0,
            received_sequence: None,
            last_request_id: 0,
            unfinished: HashMap::new(),
            scratch: Vec::new(),
        }
    }

    pub fn is_open(&self) -> bool {
        self.token.is_some()
    }

    /// By our own clock; the device's may be years off. `None` while a renewal is under way.
    pub fn renew_at(&self) -> Option<Instant> {
        self.opening.is_none().then_some(self.renew_at)
    }

    /// A device answers under its old token until it gets a message under the new one.
    pub fn use_token_by(&self) -> Option<Instant> {
        self.use_token_by
    }

    pub fn chunk_payload(&self) -> usize {
        let overhead = self.protection.as_ref().map_or(0, Protection::symmetric_overhead);
        self.max_chunk_bytes - SYMMETRIC_HEADER - SEQUENCE_HEADER - overhead
    }

    pub fn next_request_id(&mut self) -> u32 {
        self.last_request_id = self.last_request_id.checked_add(1).unwrap_or(1);
        self.last_request_id
    }

    fn next_sequence(&mut self) -> u32 {
        self.sent_sequence =
            if self.sent_sequence > SEQUENCE_WRAP { 1 } else { self.sent_sequence + 1 };
        self.sent_sequence
    }

    fn policy(&self) -> SecurityPolicy {
        self.protection.as_ref().map_or(SecurityPolicy::None, |protection| protection.policy)
    }

    /// Writes the request that opens the channel, or renews its token.
    pub async fn request_token(&mut self, out: &mut BytesMut) -> Result<(), Failure> {
        let nonce = match self.policy() {
            // It means nothing under None, but some devices hang up without one.
            SecurityPolicy::None => opcua::crypto::random::byte_string(32),
            policy => policy.random_nonce(),
        };
        let mode = match &self.protection {
            None => MessageSecurityMode::None,
            Some(protection) if protection.encrypts => MessageSecurityMode::SignAndEncrypt,
            Some(_) => MessageSecurityMode::Sign,
        };
        let kind = match self.is_open() {
            true => SecurityTokenRequestType::Renew,
            false => SecurityTokenRequestType::Issue,
        };
        let request = Request::new(message::OPEN_SECURE_CHANNEL)
            .with(&0_u32)
            .with(&kind)
            .with(&mode)
            .with(&nonce)
            .with(&REQUESTED_LIFETIME_MS);
        self.opening = Some(nonce);

        let mut chunk = b"OPNF\0\0\0\0".to_vec();
        chunk.put_u32_le(self.id);
        frame::put_bytes(&mut chunk, Some(self.policy().to_uri().as_bytes()));
        let protection = self.protection.clone();
        let thumbprint = protection.as_ref().map(|p| p.peer.thumbprint());
        frame::put_bytes(&mut chunk, protection.as_ref().map(|p| p.own.as_sent()));
        frame::put_bytes(&mut chunk, thumbprint.as_deref());
        let header = chunk.len();
        let request_id = self.next_request_id();
        chunk.put_u32_le(self.next_sequence());
        chunk.put_u32_le(request_id);
        message::put_header(
            &mut chunk,
            request.service,
            &NodeId::null(),
            request_id,
            Duration::ZERO,
        );
        chunk.extend(request.body);
        let size = chunk.len();
        frame::set_size(&mut chunk, size);
        if let Some(protection) = protection {
            let seal = move || protection.seal_asymmetric(&mut chunk, header).map(|()| chunk);
            chunk = off_runtime(seal).await?;
        }
        out.extend(chunk);
        Ok(())
    }

    /// Takes an OPN frame. It must come under the channel's own policy and certificate.
    pub async fn accept_token(&mut self, frame: BytesMut) -> Result<(), Failure> {
        let nonce = self.opening.take().ok_or_else(|| broken("it sent a token unasked"))?;
        let mut reader = Reader::new(&frame[HEADER_BYTES..]);
        let (_channel_id, policy): (u32, _) = (reader.flat()?, reader.string()?);
        let [certificate, _thumbprint]: [ByteString; 2] = [reader.flat()?, reader.flat()?];
        let header = frame.len() - reader.rest().len();
        let mut chunk = frame.to_vec();
        if let Some(protection) = self.protection.clone() {
            if policy.as_ref() != protection.policy.to_uri() {
                return Err(unsecured_refusal(&chunk[header..]));
            }
            if !certificate.as_ref().starts_with(&protection.peer.der) {
                return Err(rejected("carries another certificate than its endpoint"));
            }
            chunk = off_runtime(move || protection.open_asymmetric(&chunk, header)).await?;
        }
        let mut body = Bytes::from(chunk).split_off(header);
        self.sequence_header(&mut body)?;
        let reply = message::reply(body, message::OPEN_SECURE_CHANNEL)?;
        let mut reader = Reader::new(&reply);
        let (_version, token, peer_nonce): (u32, ChannelSecurityToken, ByteString) =
            (reader.flat()?, reader.flat()?, reader.flat()?);
        if self.is_open() && token.channel_id != self.id {
            return Err(broken("it renewed another channel"));
        }
        let keys = self.protection.as_ref().map(|protection| {
            let (policy, ours, theirs) = (protection.policy, nonce.as_ref(), peer_nonce.as_ref());
            (theirs.len() == policy.secure_channel_nonce_length())
                .then(|| Keys {
                    sending: policy.make_secure_channel_keys(theirs, ours),
                    receiving: policy.make_secure_channel_keys(ours, theirs),
                })
                .ok_or_else(|| rejected("has a nonce of the wrong length"))
        });
        let lifetime = match token.revised_lifetime {
            0 => REQUESTED_LIFETIME_MS,
            granted => granted.clamp(200, REQUESTED_LIFETIME_MS),
        };
        self.id = token.channel_id;
        // A token is accepted for a quarter of its lifetime past its end (OPC UA Part 4, 5.6.2).
        let (now, lifetime) = (Instant::now(), Duration::from_millis(lifetime.into()));
        let (keys, expires) = (keys.transpose()?, now + lifetime * 5 / 4);
        self.renew_at = now + lifetime * 3 / 4;
        self.previous_token = self.token.replace(Token { id: token.token_id, keys, expires });
        if let Some(previous) = &mut self.previous_token {
            // A busy device renews late, and still has answers to give under the old token.
            previous.expires = previous.expires.max(now + CHANGE_OVER);
            self.use_token_by = Some(now + (lifetime / 8).min((previous.expires - now) / 4));
        }
        Ok(())
    }

    /// Writes a message as one chunk or more.
    pub fn send(
        &mut self,
        service: ObjectId,
        request_id: u32,
        message: &[u8],
        out: &mut BytesMut,
    ) -> Result<(), Failure> {
        let is_close = service == message::CLOSE_SECURE_CHANNEL.request;
        self.use_token_by = None;
        let mut parts = message.chunks(self.chunk_payload()).peekable();
        while let Some(part) = parts.next() {
            let sequence = self.next_sequence();
            let token = self.token.as_ref().ok_or_else(|| broken("the channel is not open"))?;
            let chunk = &mut self.scratch;
            chunk.clear();
            chunk.put_slice(if is_close { b"CLO" } else { b"MSG" });
            chunk.put_u8(if parts.peek().is_some() { b'C' } else { b'F' });
            let size = (SYMMETRIC_HEADER + SEQUENCE_HEADER + part.len()) as u32;
            for number in [size, self.id, token.id, sequence, request_id] {
                chunk.put_u32_le(number);
            }
            chunk.put_slice(part);
            if let (Some(protection), Some(keys)) = (&self.protection, &token.keys) {
                protection.seal_symmetric(&keys.sending, chunk, SYMMETRIC_HEADER)?;
            }
            out.put_slice(chunk);
        }
        Ok(())
    }

    /// Takes a MSG frame, and gives the message that it completes. An error ends the link.
    pub fn receive(&mut self, frame: BytesMut, now: Instant) -> Result<Option<Received>, Failure> {
        let mut header = &frame[HEADER_BYTES..];
        let (mark, channel_id, token_id) =
            (frame[3], header.try_get_u32_le(), header.try_get_u32_le());
        if !frame.starts_with(b"MSG") || channel_id != Ok(self.id) {
            return Err(broken("it sent a frame that is not for this channel"));
        }
        if self.token.as_ref().is_some_and(|token| Ok(token.id) == token_id) {
            self.previous_token = None;
        }
        if self
            .previous_token
            .as_ref()
            .is_some_and(|old| Ok(old.id) == token_id && now > old.expires)
        {
            return Err(broken("it used a token that has expired"));
        }
        let mut tokens = self.token.iter().chain(&self.previous_token);
        let token = tokens.find(|token| Ok(token.id) == token_id);
        let token = token.ok_or_else(|| broken("it used a token that it never issued"))?;
        let mut body = match (&self.protection, &token.keys) {
            (Some(protection), Some(keys)) => {
                protection.open_symmetric(&keys.receiving, &frame, SYMMETRIC_HEADER)?.into()
            }
            _ => frame.freeze(),
        };
        body.advance(SYMMETRIC_HEADER.min(body.len()));
        let request_id = self.sequence_header(&mut body)?;
        Ok(self.assemble(mark, request_id, body)?.map(|body| Received { request_id, body }))
    }

    /// Checks the sequence number, and gives the request id.
    fn sequence_header(&mut self, body: &mut Bytes) -> Result<u32, Failure> {
        let (Ok(sequence), Ok(request_id)) = (body.try_get_u32_le(), body.try_get_u32_le()) else {
            return Err(broken("it sent a frame that is too short"));
        };
        match self.received_sequence.replace(sequence) {
            Some(last) if last >= SEQUENCE_WRAP && sequence < 1024 => Ok(request_id),
            Some(last) if sequence != last.wrapping_add(1) => Err(failure!(
                BadSequenceNumberInvalid,
                "the device sent chunk {sequence} after chunk {last}; check the network path"
            )),
            _ => Ok(request_id),
        }
    }

    fn assemble(
        &mut self,
        mark: u8,
        request_id: u32,
        part: Bytes,
    ) -> Result<Option<Result<Bytes, Failure>>, Failure> {
        let mut message = match (mark, self.unfinished.remove(&request_id)) {
            (b'F', None) => return Ok(Some(Ok(part))),
            (b'A', _) => return Ok(Some(Err(frame::reported_error(&part, "gave up its answer")))),
            (b'C' | b'F', earlier) => earlier.unwrap_or_default(),
            _ => return Err(broken("it sent a chunk of an unknown kind")),
        };
        let others: usize = self.unfinished.values().map(|other| other.body.len()).sum();
        message.chunks += 1;
        message.is_too_large |= others + message.body.len() + part.len() > MAX_MESSAGE_BYTES;
        match message.is_too_large {
            true => message.body = Vec::new(),
            false => message.body.extend_from_slice(&part),
        }
        if message.chunks > MAX_CHUNKS || self.unfinished.len() >= MAX_UNFINISHED_MESSAGES {
            return Err(broken("it does not finish its answers"));
        }
        Ok(match mark {
            b'C' => self.unfinished.insert(request_id, message).and(None),
            _ if message.is_too_large => Some(Err(failure!(
                BadResponseTooLarge,
                "the answer passes the limit message_bytes of {MAX_MESSAGE_BYTES}; read it in \
                 parts with INDEXRANGE"
            ))),
            _ => Some(Ok(message.body.into())),
        })
    }
}

/// An OPN answer under another policy is never accepted. Some devices word a refusal that way.
fn unsecured_refusal(body: &[u8]) -> Failure {
    let body = Bytes::copy_from_slice(body.get(SEQUENCE_HEADER..).unwrap_or_default());
    match message::reply(body, message::OPEN_SECURE_CHANNEL) {
        Err(error) if error.delivery == crate::failure::Delivery::Answered => error.failure,
        _ => rejected("is not secured by the channel's policy"),
    }
}
