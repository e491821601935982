//! Hello and OpenSecureChannel, and the error that ends a connection (OPC UA Part 6, 6.7.4 and 7.1).

use std::sync::Arc;
use std::time::Duration;

use bytes::{BufMut, BytesMut};
use opcua::crypto::{KeySize, SecurityPolicy};
use opcua::types::{
    ByteString, MessageSecurityMode, ObjectId, SecurityTokenRequestType, StatusCode,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

use super::Server;
use super::codec::{self, RequestHeader, Ticks, Writer, request_reader};
use super::limits::{
    BUFFER_BYTES, MAX_LIFETIME, MAX_REQUEST_BYTES, MAX_RESPONSE_BYTES, MIN_LIFETIME,
};
use super::peer::Peer;
use crate::ua::channel::frame::{self, HEADER_BYTES};
use crate::ua::channel::{Channel, OpeningHeader, PeerCertificate, Protection, Role};

/// The least that the RSA policies allow (Part 6, 7.1.2.3).
const MIN_BUFFER_BYTES: usize = 8192;
const MAX_URL_BYTES: usize = 4096;
const MIN_KEY_BYTES: usize = 256;
/// The most that a chunk spends on headers, padding and its signature.
const CHUNK_OVERHEAD: usize = 80;
const LAST_WORDS: Duration = Duration::from_millis(100);

/// What a client said that it takes.
pub(super) struct Hello {
    max_chunk_bytes: usize,
    pub max_response_bytes: usize,
}

/// The present token of a channel.
pub(super) struct Token {
    id: u32,
    client_nonce: Vec<u8>,
    /// Unless it is renewed, the channel ends then.
    pub expires: Instant,
}

pub(super) fn acknowledge(
    hello: &[u8],
    max_frame_bytes: &mut usize,
    out: &mut BytesMut,
) -> Result<Hello, StatusCode> {
    if !hello.starts_with(b"HELF") {
        return Err(StatusCode::BadTcpMessageTypeInvalid);
    }
    let mut reader = request_reader(&hello[HEADER_BYTES..]);
    let mut number = || codec::number(&mut reader).map(|number| number as usize);
    let [_version, receives, sends, max_message, max_chunks] =
        [number()?, number()?, number()?, number()?, number()?];
    if codec::bytes(&mut reader)?.len() > MAX_URL_BYTES {
        return Err(StatusCode::BadTcpEndpointUrlInvalid);
    } else if receives.min(sends) < MIN_BUFFER_BYTES {
        return Err(StatusCode::BadConnectionRejected);
    }
    let max_chunk_bytes = receives.min(BUFFER_BYTES);
    *max_frame_bytes = sends.min(BUFFER_BYTES);
    out.put_slice(b"ACKF");
    // The frame's size, the protocol version, the two buffers, the largest message, and any number of chunks.
    for number in [28, 0, *max_frame_bytes, max_chunk_bytes, MAX_REQUEST_BYTES, 0] {
        out.put_u32_le(number as u32);
    }
    let limits = [max_message, max_chunks.saturating_mul(max_chunk_bytes - CHUNK_OVERHEAD)];
    let max_response_bytes =
        limits.into_iter().filter(|limit| *limit != 0).fold(MAX_RESPONSE_BYTES, usize::min);
    Ok(Hello { max_chunk_bytes, max_response_bytes })
}

/// Takes a connection's first OPN frame.
pub(super) async fn open(
    server: &Server,
    peer: &Peer,
    hello: &Hello,
    frame: &[u8],
    out: &mut BytesMut,
) -> Result<(Channel, Token), StatusCode> {
    if !frame.starts_with(b"OPNF") {
        return Err(StatusCode::BadTcpMessageTypeInvalid);
    }
    let header = OpeningHeader::of(frame)?;
    let protection = protection(server, peer, &header).await?;
    let mut channel = Channel::new(Role::Server, protection, hello.max_chunk_bytes);
    channel.id = peer.id;
    let token = issue(server, peer, &mut channel, None, frame, out).await?;
    if let Some(protection) = channel.protection() {
        let _ = peer.security.set((protection.clone(), header.certificate.to_vec()));
    }
    Ok((channel, token))
}

/// The policy None is always taken, since discovery needs it. CreateSession looks again.
async fn protection(
    server: &Server,
    peer: &Peer,
    header: &OpeningHeader<'_>,
) -> Result<Option<Protection>, StatusCode> {
    let (uri, own) = (header.policy_uri.as_ref(), &server.application.own);
    if uri == SecurityPolicy::None.to_uri() {
        return Ok(None);
    }
    let mut offered = server.application.endpoints.iter().map(|endpoint| endpoint.policy);
    let policy = offered
        .find(|policy| policy.to_uri() == uri)
        .ok_or(StatusCode::BadSecurityPolicyRejected)?;
    if header.thumbprint != own.thumbprint() {
        return Err(StatusCode::BadCertificateInvalid);
    }
    let (admission, chain, address) =
        (server.admission.clone(), header.certificate.to_vec(), peer.address);
    let _turn = server.handshake_turn(peer).await;
    let judged = tokio::task::spawn_blocking(move || {
        admission.admits(&chain, address).then(|| PeerCertificate::first_of(&chain).ok())?
    });
    let certificate = judged.await.ok().flatten().filter(|it| it.key.size() >= MIN_KEY_BYTES);
    let peer = Arc::new(certificate.ok_or(StatusCode::BadSecurityChecksFailed)?);
    // The request says whether messages are encrypted. It is itself, in either mode.
    Ok(Some(Protection { policy, encrypts: true, own: own.clone(), peer }))
}

/// Answers an OPN frame with a token, in place of `present` if the channel is open.
pub(super) async fn issue(
    server: &Server,
    peer: &Peer,
    channel: &mut Channel,
    present: Option<&Token>,
    frame: &[u8],
    out: &mut BytesMut,
) -> Result<Token, StatusCode> {
    let (header, policy) = (OpeningHeader::of(frame)?, channel.policy());
    if present.is_some() && header.channel_id != channel.id {
        return Err(StatusCode::BadTcpSecureChannelUnknown);
    } else if header.policy_uri.as_ref() != policy.to_uri() {
        return Err(StatusCode::BadSecurityPolicyRejected);
    }
    let is_secure = policy != SecurityPolicy::None;
    let _turn = if is_secure { Some(server.handshake_turn(peer).await) } else { None };
    let (request_id, message) = channel.receive_opening(frame).await?;
    let mut reader = request_reader(&message);
    let request = RequestHeader::decode(&mut reader)?;
    if request.service != Some(ObjectId::OpenSecureChannelRequest_Encoding_DefaultBinary) {
        return Err(StatusCode::BadTcpMessageTypeInvalid);
    }
    let (_version, kind, mode): (u32, i32, i32) = (reader.flat()?, reader.flat()?, reader.flat()?);
    let (client_nonce, lifetime) = (codec::bytes(&mut reader)?, codec::number(&mut reader)?);
    let expected =
        present.map_or(SecurityTokenRequestType::Issue, |_| SecurityTokenRequestType::Renew);
    if kind != expected as i32 {
        return Err(StatusCode::BadRequestTypeInvalid);
    }
    settle_mode(server, channel, mode)?;
    let is_repeated = present.is_some_and(|token| token.client_nonce == client_nonce);
    if is_secure && (is_repeated || client_nonce.len() != policy.secure_channel_nonce_length()) {
        return Err(StatusCode::BadNonceInvalid);
    }

    let nonce = if is_secure { policy.random_nonce() } else { ByteString::null() };
    let asked = Some(Duration::from_millis(lifetime.into())).filter(|asked| !asked.is_zero());
    let (now, lifetime) =
        (Instant::now(), asked.unwrap_or(MAX_LIFETIME).clamp(MIN_LIFETIME, MAX_LIFETIME));
    let token = Token {
        id: present.map_or(1, |token| token.id.checked_add(1).unwrap_or(1)),
        client_nonce: if is_secure { client_nonce.to_vec() } else { Vec::new() },
        // A token is accepted for a quarter of its lifetime past its end (OPC UA Part 4, 5.6.2).
        expires: now + lifetime * 5 / 4,
    };
    channel.take_token(token.id, [nonce.as_ref(), client_nonce], token.expires, now)?;
    let mut response = Writer::default();
    response.header(
        ObjectId::OpenSecureChannelResponse_Encoding_DefaultBinary,
        request.handle,
        StatusCode::Good,
    );
    response.put(&0_u32).put(&channel.id).put(&token.id).put(&Ticks::now().0);
    response.put(&(lifetime.as_millis() as u32)).put(&nonce);
    channel.send_opening(request_id, &response.bytes, out).await?;
    Ok(token)
}

/// The first request chooses among the modes on offer, and a renewal keeps it.
fn settle_mode(server: &Server, channel: &mut Channel, mode: i32) -> Result<(), StatusCode> {
    let is_offered = |protection: &Protection| {
        let mut endpoints = server.application.endpoints.iter();
        endpoints.any(|it| it.policy == protection.policy && it.mode as i32 == mode)
    };
    if !channel.is_open() {
        channel.set_encrypts(mode == MessageSecurityMode::SignAndEncrypt as i32);
    }
    let is_right = match channel.protection() {
        None => mode == MessageSecurityMode::None as i32,
        Some(protection) => is_offered(protection) && protection.mode() as i32 == mode,
    };
    is_right.then_some(()).ok_or(StatusCode::BadSecurityModeRejected)
}

/// Sends an ERR frame and closes.
pub(super) async fn hang_up(mut socket: TcpStream, why: StatusCode) {
    // Every failure of a certificate, a signature or a decryption is told alike.
    let reason = match why {
        StatusCode::BadSecurityChecksFailed => {
            "Your certificate may not be trusted. The server's log says how to admit it."
        }
        StatusCode::BadCertificateInvalid => {
            "The request is for another certificate than the server's. Get its endpoints again."
        }
        other => other.sub_code().description(),
    };
    let mut error = b"ERRF\0\0\0\0".to_vec();
    error.put_u32_le(why.bits());
    frame::put_bytes(&mut error, Some(reason.as_bytes()));
    let size = error.len();
    frame::set_size(&mut error, size);
    let farewell = async {
        socket.write_all(&error).await?;
        socket.shutdown().await?;
        // Closing with input unread would reset the connection, and the frame might be lost.
        tokio::io::copy(&mut (&mut socket).take(BUFFER_BYTES as u64), &mut tokio::io::sink()).await
    };
    let _ = timeout(LAST_WORDS, farewell).await;
}
