//! One connection. Its security is the library's, which shares no code with the service's link.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use opcua::core::comms::chunker::Chunker;
use opcua::core::comms::message_chunk::{MessageChunk, MessageChunkType, MessageIsFinalType};
use opcua::core::comms::secure_channel::{Role, SecureChannel};
use opcua::core::comms::security_header::SecurityHeader;
use opcua::core::{Message, RequestMessage, ResponseMessage};
use opcua::crypto::{CertificateStore, PrivateKey, SecurityPolicy, X509};
use opcua::types::*;
use parking_lot::{Mutex, RwLock};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::{Act, State, services};

/// The sending half. `None` in its queue closes the connection.
struct Outbox {
    channel: SecureChannel,
    sequence: u32,
    chunk_bytes: usize,
    /// How long it waits before it takes the next request.
    pause: Duration,
    ends_by_reset: bool,
    queue: mpsc::UnboundedSender<Option<Vec<u8>>>,
}

pub async fn serve(mut socket: TcpStream, state: &Arc<Mutex<State>>, cut: &CancellationToken) {
    socket.set_nodelay(true).ok();
    let (reader, mut writer) = socket.split();
    let (queue, mut outgoing) = mpsc::unbounded_channel::<Option<Vec<u8>>>();
    let writing = async {
        while let Some(Some(mut bytes)) = outgoing.recv().await {
            thawed(state).await;
            if state.lock().speaks_latin_1 {
                replace(&mut bytes, b"T~r", b"T\xFCr");
            }
            if state.lock().keeps_first_token && bytes.starts_with(b"MSG") {
                bytes[12..16].copy_from_slice(&1_u32.to_le_bytes());
            }
            writer.write_all(&bytes).await.ok()?;
        }
        Some(())
    };
    let outbox = Arc::new(Mutex::new(Outbox::new(&state.lock(), queue)));
    tokio::select! {
        _ = writing => {}
        _ = receive(BufReader::new(reader), state, &outbox, cut) => {}
    }
    if outbox.lock().ends_by_reset {
        socket.set_zero_linger().unwrap();
    }
}

fn replace(bytes: &mut [u8], from: &[u8; 3], to: &[u8; 3]) {
    for at in 0..bytes.len() {
        if bytes[at..].starts_with(from) {
            bytes[at..at + 3].copy_from_slice(to);
        }
    }
}

async fn thawed(state: &Mutex<State>) {
    while state.lock().is_frozen {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

async fn receive(
    mut reader: impl AsyncReadExt + Unpin,
    state: &Arc<Mutex<State>>,
    outbox: &Arc<Mutex<Outbox>>,
    cut: &CancellationToken,
) -> Option<()> {
    let mut chunks = Vec::new();
    let note = |error: &std::io::Error| {
        state.lock().resets += usize::from(error.kind() == std::io::ErrorKind::ConnectionReset);
    };
    loop {
        let mut frame = vec![0; 8];
        reader.read_exact(&mut frame).await.inspect_err(note).ok()?;
        frame.resize(u32::from_le_bytes(frame[4..8].try_into().unwrap()) as usize, 0);
        reader.read_exact(&mut frame[8..]).await.inspect_err(note).ok()?;
        thawed(state).await;
        if state.lock().speaks_latin_1 {
            replace(&mut frame, b"T\xFCr", b"T~r");
        }
        let (buffer, max_message) = {
            let state = state.lock();
            (state.buffer_bytes, state.max_message_bytes)
        };
        if frame.len() > buffer as usize || frame.starts_with(b"CLO") {
            return None;
        }
        if frame.starts_with(b"HEL") {
            let numbers = [28, 0, buffer, buffer, max_message, 0].map(u32::to_le_bytes).concat();
            outbox.lock().queue.send(Some([b"ACKF", &numbers[..]].concat())).ok()?;
            continue;
        }
        let is_final = frame[3] == b'F';
        chunks.push(outbox.lock().channel.verify_and_remove_security_server(frame.into()).ok()?);
        if is_final {
            let (id, request) = outbox.lock().decode(&std::mem::take(&mut chunks))?;
            if !handle(id, request, state, outbox, cut) {
                std::future::pending::<()>().await;
            }
            let pause = std::mem::take(&mut outbox.lock().pause);
            if !pause.is_zero() {
                tokio::time::sleep(pause).await;
            }
        }
    }
}

/// False once the connection is to be cut, so that nothing more is run.
fn handle(
    id: u32,
    request: RequestMessage,
    shared: &Arc<Mutex<State>>,
    outbox: &Arc<Mutex<Outbox>>,
    cut: &CancellationToken,
) -> bool {
    let (mut state, mut out) = (shared.lock(), outbox.lock());
    if cut.is_cancelled() {
        return false;
    }
    *state.requests.entry(request.type_name().to_owned()).or_default() += 1;
    let act = state.hook.as_mut().map_or(Act::Serve, |hook| hook(&request));
    let kind = match request {
        RequestMessage::OpenSecureChannel(_) => MessageChunkType::OpenSecureChannel,
        _ => MessageChunkType::Message,
    };
    let mut response = match (&act, &request) {
        (Act::Ignore, _) => return true,
        (Act::Cut, _) => {
            out.queue.send(None).ok();
            return false;
        }
        (Act::Reset { runs }, _) => {
            runs.then(|| services::answer(&mut state, &request, &out.channel));
            out.ends_by_reset = true;
            out.queue.send(None).ok();
            return false;
        }
        (Act::Frame(bytes), _) => return out.queue.send(Some(bytes.clone())).is_ok(),
        (Act::Refuse(status), _) => ServiceFault::new(request.request_header(), *status).into(),
        (_, RequestMessage::OpenSecureChannel(open)) => out.open(open, state.token_lifetime),
        _ => services::answer(&mut state, &request, &out.channel),
    };
    state.most_in_flight = state.most_in_flight.max(state.in_flight + 1);
    if let Act::Busy(pause) = act {
        out.pause = pause;
    }
    let frames = match act {
        Act::Late(delay) | Act::Busy(delay) => {
            state.in_flight += 1;
            let (state, outbox) = (shared.clone(), outbox.clone());
            tokio::spawn(async move {
                tokio::time::sleep(delay).await;
                state.lock().in_flight -= 1;
                let mut out = outbox.lock();
                let frames = out.frames(id, kind, &encoded(&response, None));
                out.queue.send(Some(frames)).ok();
            });
            return true;
        }
        Act::CutAnswer(bytes) => {
            let frames = out.frames(id, kind, &encoded(&response, None));
            out.queue.send(Some(frames[..bytes.min(frames.len() - 1)].to_vec())).ok();
            out.queue.send(None).ok();
            return false;
        }
        Act::Rewrite(rewrite) => {
            rewrite(&mut response);
            out.frames(id, kind, &encoded(&response, None))
        }
        Act::Chunk { mark, skipped, body } => {
            out.sequence += skipped;
            let mut frame = out.frames(id, kind, &[body, vec![0]].concat());
            frame[3] = mark;
            frame
        }
        Act::Body(body) => out.frames(id, kind, &encoded(&response, Some(body))),
        _ => out.frames(id, kind, &encoded(&response, None)),
    };
    out.queue.send(Some(frames)).is_ok()
}

fn encoded(response: &ResponseMessage, body: Option<Vec<u8>>) -> Vec<u8> {
    thread_local!(static CONTEXT: ContextOwned = ContextOwned::default());
    CONTEXT.with(|context| {
        let context = context.context();
        let rest = match body {
            Some(body) => [response.response_header().encode_to_vec(&context), body].concat(),
            None => response.encode_to_vec(&context),
        };
        [Message::type_id(response).encode_to_vec(&context), rest].concat()
    })
}

impl Outbox {
    fn new(state: &State, queue: mpsc::UnboundedSender<Option<Vec<u8>>>) -> Self {
        let store = CertificateStore::new("/nonexistent".as_ref());
        let mut channel =
            SecureChannel::new(Arc::new(RwLock::new(store)), Role::Server, Default::default());
        let large = 1 << 25;
        channel.set_decoding_options(DecodingOptions {
            max_message_size: large,
            max_chunk_count: large,
            max_string_length: large,
            max_byte_string_length: large,
            max_array_length: large,
            ..Default::default()
        });
        if let Some(identity) = &state.identity {
            channel.set_cert(X509::from_der(&identity.certificate).ok());
            channel.set_private_key(PrivateKey::from_pem(identity.key.as_bytes()).ok());
        }
        let chunk_bytes = state.buffer_bytes as usize - 128;
        Self {
            channel,
            sequence: 0,
            chunk_bytes,
            pause: Duration::ZERO,
            ends_by_reset: false,
            queue,
        }
    }

    fn decode(&mut self, chunks: &[MessageChunk]) -> Option<(u32, RequestMessage)> {
        let info = chunks[0].chunk_info(&self.channel).ok()?;
        if let SecurityHeader::Asymmetric(header) = &info.security_header {
            self.channel.set_remote_cert_from_byte_string(&header.sender_certificate).ok()?;
        }
        Some((info.sequence_header.request_id, Chunker::decode(chunks, &self.channel, None).ok()?))
    }

    fn open(&mut self, request: &OpenSecureChannelRequest, lifetime: Duration) -> ResponseMessage {
        static CHANNELS: AtomicU32 = AtomicU32::new(1);
        let channel = &mut self.channel;
        if request.request_type == SecurityTokenRequestType::Issue {
            channel.set_secure_channel_id(CHANNELS.fetch_add(1, Ordering::Relaxed));
        }
        channel.set_security_mode(request.security_mode);
        channel.set_token_id(channel.token_id() + 1);
        // The library drops old keys by this, and a loaded test machine can stall for a while.
        channel.set_token_lifetime(60_000);
        channel.create_random_nonce();
        if channel.security_policy() != SecurityPolicy::None {
            channel.set_remote_nonce_from_byte_string(&request.client_nonce).unwrap();
            channel.derive_keys();
        }
        let security_token = ChannelSecurityToken {
            channel_id: channel.secure_channel_id(),
            token_id: channel.token_id(),
            created_at: DateTime::now(),
            revised_lifetime: lifetime.as_millis() as u32,
        };
        let (response_header, server_nonce) = (
            ResponseHeader::new_good(&request.request_header),
            channel.local_nonce_as_byte_string(),
        );
        OpenSecureChannelResponse {
            response_header,
            server_protocol_version: 0,
            security_token,
            server_nonce,
        }
        .into()
    }

    fn frames(&mut self, request_id: u32, kind: MessageChunkType, message: &[u8]) -> Vec<u8> {
        let mut frames = Vec::new();
        let mut parts = message.chunks(self.chunk_bytes).peekable();
        while let Some(part) = parts.next() {
            self.sequence += 1;
            let mark = if parts.peek().is_some() {
                MessageIsFinalType::Intermediate
            } else {
                MessageIsFinalType::Final
            };
            let chunk =
                MessageChunk::new(self.sequence, request_id, kind, mark, &self.channel, part)
                    .unwrap();
            let mut sealed = vec![
                0;
                chunk.data.len()
                    + if kind == MessageChunkType::Message { 128 } else { 4096 }
            ];
            let size = self.channel.apply_security(&chunk, &mut sealed).unwrap();
            frames.extend_from_slice(&sealed[..size]);
        }
        frames
    }
}
