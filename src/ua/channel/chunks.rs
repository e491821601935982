//! The state of a secure channel: tokens, sequence numbers and chunks. No I/O.

use std::collections::HashMap;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use opcua::crypto::{AesDerivedKeys, SecurityPolicy};
use opcua::types::UAString;
use tokio::time::Instant;

use super::cipher::{Protection, off_runtime, rejected};
use super::frame::{self, HEADER_BYTES, broken};
use crate::failure::{Failure, failure};
use crate::value::{MAX_MESSAGE_BYTES, Reader};

/// The frame header, the channel id and the token id.
const SYMMETRIC_HEADER: usize = HEADER_BYTES + 8;
const SEQUENCE_HEADER: usize = 8;
/// Sequence numbers start again below 1024 once they are this near to the end (Part 6, 6.7.2.4).
const SEQUENCE_WRAP: u32 = u32::MAX - 1024;
const MAX_UNFINISHED_MESSAGES: usize = 16;
/// A message that is too large is skipped. One with more chunks than this is taken for endless.
const MAX_CHUNKS: usize = 65_536;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Client,
    Server,
}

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

/// One whole message, or why it was given up.
pub(crate) struct Received {
    pub request_id: u32,
    pub body: Result<Bytes, Failure>,
}

/// The part of an OPN frame that is never encrypted (Part 6, 6.7.2.3).
pub(crate) struct OpeningHeader<'a> {
    pub channel_id: u32,
    pub policy_uri: UAString,
    /// The sender's, with any issuers.
    pub certificate: &'a [u8],
    /// Of the receiver's certificate.
    pub thumbprint: &'a [u8],
    length: usize,
}

impl<'a> OpeningHeader<'a> {
    pub fn of(frame: &'a [u8]) -> Result<Self, Failure> {
        let mut reader = Reader::new(frame.get(HEADER_BYTES..).unwrap_or_default());
        Ok(Self {
            channel_id: reader.flat()?,
            policy_uri: reader.string()?,
            certificate: reader.bytes()?.unwrap_or_default(),
            thumbprint: reader.bytes()?.unwrap_or_default(),
            length: frame.len() - reader.rest().len(),
        })
    }

    /// The frame's message, if that is not secured.
    pub fn plain_message<'f>(&self, frame: &'f [u8]) -> &'f [u8] {
        frame.get(self.length + SEQUENCE_HEADER..).unwrap_or_default()
    }
}

pub(crate) struct Channel {
    pub id: u32,
    /// For all unfinished messages together. What passes it is skipped.
    pub max_message_bytes: usize,
    role: Role,
    protection: Option<Protection>,
    max_chunk_bytes: usize,
    token: Option<Token>,
    /// It serves until the peer uses the new one.
    previous_token: Option<Token>,
    sent_sequence: u32,
    received_sequence: Option<u32>,
    unfinished: HashMap<u32, Unfinished>,
    scratch: Vec<u8>,
}

impl Channel {
    pub fn new(role: Role, protection: Option<Protection>, max_chunk_bytes: usize) -> Self {
        Self {
            id: 0,
            max_message_bytes: MAX_MESSAGE_BYTES,
            role,
            protection,
            max_chunk_bytes,
            token: None,
            previous_token: None,
            sent_sequence: 0,
            received_sequence: None,
            unfinished: HashMap::new(),
            scratch: Vec::new(),
        }
    }

    pub fn is_open(&self) -> bool {
        self.token.is_some()
    }

    pub fn protection(&self) -> Option<&Protection> {
        self.protection.as_ref()
    }

    /// A server learns the mode only from within the first request.
    pub fn set_encrypts(&mut self, encrypts: bool) {
        self.protection.iter_mut().for_each(|protection| protection.encrypts = encrypts);
    }

    /// Gives up the messages that are still coming in. Each ends as one that is too large.
    pub fn skip_unfinished(&mut self) {
        self.unfinished
            .values_mut()
            .for_each(|message| (message.body, message.is_too_large) = (Vec::new(), true));
    }

    /// What the messages that are still coming in hold.
    pub fn unfinished_bytes(&self) -> usize {
        self.unfinished.values().map(|message| message.body.len()).sum()
    }

    pub fn chunk_payload(&self) -> usize {
        let overhead = self.protection.as_ref().map_or(0, Protection::symmetric_overhead);
        self.max_chunk_bytes - SYMMETRIC_HEADER - SEQUENCE_HEADER - overhead
    }

    fn next_sequence(&mut self) -> u32 {
        self.sent_sequence =
            if self.sent_sequence > SEQUENCE_WRAP { 1 } else { self.sent_sequence + 1 };
        self.sent_sequence
    }

    pub fn policy(&self) -> SecurityPolicy {
        self.protection.as_ref().map_or(SecurityPolicy::None, |protection| protection.policy)
    }

    /// Writes an OpenSecureChannel request or response.
    pub async fn send_opening(
        &mut self,
        request_id: u32,
        message: &[u8],
        out: &mut BytesMut,
    ) -> Result<(), Failure> {
        let mut chunk = b"OPNF\0\0\0\0".to_vec();
        chunk.put_u32_le(self.id);
        frame::put_bytes(&mut chunk, Some(self.policy().to_uri().as_bytes()));
        let protection = self.protection.clone();
        let thumbprint = protection.as_ref().map(|p| p.peer.thumbprint());
        frame::put_bytes(&mut chunk, protection.as_ref().map(|p| p.own.as_sent()));
        frame::put_bytes(&mut chunk, thumbprint.as_deref());
        let header = chunk.len();
        chunk.put_u32_le(self.next_sequence());
        chunk.put_u32_le(request_id);
        chunk.extend(message);
        let size = chunk.len();
        frame::set_size(&mut chunk, size);
        if let Some(protection) = protection {
            let seal = move || protection.seal_asymmetric(&mut chunk, header).map(|()| chunk);
            chunk = off_runtime(seal).await?;
        }
        out.extend(chunk);
        Ok(())
    }

    /// Takes an OPN frame, which must come under the channel's own policy and certificate. Gives
    /// its request id and its message.
    pub async fn receive_opening(&mut self, frame: &[u8]) -> Result<(u32, Bytes), Failure> {
        let (header, mut chunk) = (OpeningHeader::of(frame)?, frame.to_vec());
        let length = header.length;
        if let Some(protection) = self.protection.clone() {
            if header.policy_uri.as_ref() != protection.policy.to_uri() {
                return Err(rejected("is not secured by the channel's policy"));
            }
            if !header.certificate.starts_with(&protection.peer.der) {
                return Err(rejected("carries another certificate than its endpoint"));
            }
            chunk = off_runtime(move || protection.open_asymmetric(&chunk, length)).await?;
        }
        let mut body = Bytes::from(chunk).split_off(length);
        Ok((self.sequence_header(&mut body)?, body))
    }

    /// Changes over to a new token. Gives when the old one expires, which is no sooner than
    /// `change_over`.
    pub fn take_token(
        &mut self,
        id: u32,
        [ours, theirs]: [&[u8]; 2],
        expires: Instant,
        change_over: Instant,
    ) -> Result<Option<Instant>, Failure> {
        let keys = self.protection.as_ref().map(|Protection { policy, .. }| {
            (theirs.len() == policy.secure_channel_nonce_length())
                .then(|| Keys {
                    sending: policy.make_secure_channel_keys(theirs, ours),
                    receiving: policy.make_secure_channel_keys(ours, theirs),
                })
                .ok_or_else(|| rejected("has a nonce of the wrong length"))
        });
        self.previous_token = self.token.replace(Token { id, keys: keys.transpose()?, expires });
        Ok(self.previous_token.as_mut().map(|previous| {
            previous.expires = previous.expires.max(change_over);
            previous.expires
        }))
    }

    /// A server goes on with the old token until its client uses the new one (Part 6, 6.7.4).
    fn sends_under_previous(&self) -> bool {
        self.role == Role::Server
            && self.previous_token.as_ref().is_some_and(|old| Instant::now() < old.expires)
    }

    /// Writes a message as one chunk or more, in frames of the `kind` MSG or CLO.
    pub fn send(
        &mut self,
        kind: &[u8; 3],
        request_id: u32,
        message: &[u8],
        out: &mut BytesMut,
    ) -> Result<(), Failure> {
        let is_under_previous = self.sends_under_previous();
        let mut parts = message.chunks(self.chunk_payload()).peekable();
        while let Some(part) = parts.next() {
            let sequence = self.next_sequence();
            let token = if is_under_previous { &self.previous_token } else { &self.token };
            let token = token.as_ref().ok_or_else(|| broken("the channel is not open"))?;
            let chunk = &mut self.scratch;
            chunk.clear();
            chunk.put_slice(kind);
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

    /// Takes a MSG frame, and gives the message that it completes. An error ends the channel.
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
        let others = self.unfinished_bytes();
        message.chunks += 1;
        message.is_too_large |= others + message.body.len() + part.len() > self.max_message_bytes;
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
