//! The client's side of a secure channel: it asks for the tokens. No I/O.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use opcua::crypto::SecurityPolicy;
use opcua::types::{
    ByteString, ChannelSecurityToken, MessageSecurityMode, NodeId, ObjectId,
    SecurityTokenRequestType,
};
use tokio::time::Instant;

use super::message::{self, Request};
use crate::failure::{Delivery, Failure};
use crate::ua::channel::frame::broken;
use crate::ua::channel::{Channel, OpeningHeader, Protection, Received, Role, rejected};
use crate::value::Reader;

const REQUESTED_LIFETIME_MS: u32 = 3_600_000;
/// The least time that a device gets to change over to a new token.
const CHANGE_OVER: Duration = Duration::from_secs(1);

pub(super) struct ClientChannel {
    chunks: Channel,
    /// Our nonce, while an OpenSecureChannel request is unanswered.
    opening: Option<ByteString>,
    renew_at: Instant,
    /// Set while nothing has been sent under a renewed token.
    use_token_by: Option<Instant>,
    last_request_id: u32,
}

impl ClientChannel {
    pub fn new(protection: Option<Protection>, max_chunk_bytes: usize) -> Self {
        Self {
            chunks: Channel::new(Role::Client, protection, max_chunk_bytes),
            opening: None,
            renew_at: Instant::now(),
            use_token_by: None,
            last_request_id: 0,
        }
    }

    pub fn is_open(&self) -> bool {
        self.chunks.is_open()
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
        self.chunks.chunk_payload()
    }

    pub fn next_request_id(&mut self) -> u32 {
        self.last_request_id = self.last_request_id.checked_add(1).unwrap_or(1);
        self.last_request_id
    }

    /// Writes the request that opens the channel, or renews its token.
    pub async fn request_token(&mut self, out: &mut BytesMut) -> Result<(), Failure> {
        let nonce = match self.chunks.policy() {
            // It means nothing under None, but some devices hang up without one.
            SecurityPolicy::None => opcua::crypto::random::byte_string(32),
            policy => policy.random_nonce(),
        };
        let mode = self.chunks.protection().map_or(MessageSecurityMode::None, Protection::mode);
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

        let (request_id, mut encoded) = (self.next_request_id(), Vec::new());
        let no_session = NodeId::null();
        message::put_header(&mut encoded, request.service, &no_session, request_id, Duration::ZERO);
        encoded.extend(request.body);
        self.chunks.send_opening(request_id, &encoded, out).await
    }

    /// Takes an OPN frame.
    pub async fn accept_token(&mut self, frame: BytesMut) -> Result<(), Failure> {
        let nonce = self.opening.take().ok_or_else(|| broken("it sent a token unasked"))?;
        let header = OpeningHeader::of(&frame)?;
        if self.chunks.protection().is_some_and(|p| header.policy_uri.as_ref() != p.policy.to_uri())
        {
            return Err(unsecured_refusal(header.plain_message(&frame)));
        }
        let (_, body) = self.chunks.receive_opening(&frame).await?;
        let reply = message::reply(body, message::OPEN_SECURE_CHANNEL)?;
        let mut reader = Reader::new(&reply);
        let (_version, token, peer_nonce): (u32, ChannelSecurityToken, ByteString) =
            (reader.flat()?, reader.flat()?, reader.flat()?);
        if self.is_open() && token.channel_id != self.chunks.id {
            return Err(broken("it renewed another channel"));
        }
        let lifetime = match token.revised_lifetime {
            0 => REQUESTED_LIFETIME_MS,
            granted => granted.clamp(200, REQUESTED_LIFETIME_MS),
        };
        self.chunks.id = token.channel_id;
        // A token is accepted for a quarter of its lifetime past its end (OPC UA Part 4, 5.6.2).
        let (now, lifetime) = (Instant::now(), Duration::from_millis(lifetime.into()));
        let (nonces, expires) = ([nonce.as_ref(), peer_nonce.as_ref()], now + lifetime * 5 / 4);
        // A busy device renews late, and still has answers to give under the old token.
        let old_expires =
            self.chunks.take_token(token.token_id, nonces, expires, now + CHANGE_OVER)?;
        self.renew_at = now + lifetime * 3 / 4;
        self.use_token_by = old_expires.map(|end| now + (lifetime / 8).min((end - now) / 4));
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
        self.chunks.send(if is_close { b"CLO" } else { b"MSG" }, request_id, message, out)
    }

    /// Takes a MSG frame, and gives the answer that it completes. An error ends the link.
    pub fn receive(&mut self, frame: BytesMut, now: Instant) -> Result<Option<Received>, Failure> {
        self.chunks.receive(frame, now)
    }
}

/// An OPN answer under another policy is never accepted. Some devices word a refusal that way.
fn unsecured_refusal(body: &[u8]) -> Failure {
    match message::reply(Bytes::copy_from_slice(body), message::OPEN_SECURE_CHANNEL) {
        Err(error) if error.delivery == Delivery::Answered => error.failure,
        _ => rejected("is not secured by the channel's policy"),
    }
}
