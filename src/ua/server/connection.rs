//! The task that owns one client's socket.

use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use opcua::types::{ObjectId, StatusCode};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tracing::debug;

use super::Server;
use super::budget::{Budget, Memory};
use super::codec::{Response, Writer};
use super::dispatch::Dispatcher;
use super::handshake::{self, Token};
use super::limits::{
    BUFFER_BYTES, HANDSHAKE_TIMEOUT, MAX_REQUEST_BYTES, MAX_REQUESTS_IN_FLIGHT,
    MAX_STRANGER_REQUEST_BYTES, STALL_TIMEOUT,
};
use super::peer::Peer;
use super::reply::Reply;
use crate::failure::status_name;
use crate::ua::channel::{Channel, Received, Wire, frame};

const HOUSEKEEPING: Duration = Duration::from_millis(500);
const MAX_DEAFNESS: Duration = Duration::from_millis(500);
/// How long a connection works before it lets the others in.
const SLICE: Duration = Duration::from_millis(1);

pub(super) async fn serve(server: Arc<Server>, peer: Arc<Peer>, socket: TcpStream) {
    let _ = socket.set_nodelay(true);
    let (input, output) = Default::default();
    let mut wire = Wire { socket, input, output, max_frame_bytes: BUFFER_BYTES };
    let ended = peer.closed.run_until_cancelled(converse(&server, &peer, &mut wire)).await;
    let ended = ended.unwrap_or_else(|| Err(peer.why_closed()));
    // From here on, nothing more is started for this client.
    peer.closed.cancel();
    server.peers.remove(&peer);
    if let Err(why) = ended {
        debug!(peer = %peer.address, status = status_name(why), "closed an OPC UA connection");
        // After half a frame, it would be taken for the rest.
        wire.write_now();
        if wire.output.is_empty() {
            handshake::hang_up(wire.socket, why).await;
        }
    }
}

async fn converse(
    server: &Arc<Server>,
    peer: &Arc<Peer>,
    wire: &mut Wire,
) -> Result<(), StatusCode> {
    let opening = async {
        let hello = wire.next_frame().await?;
        let hello = handshake::acknowledge(&hello, &mut wire.max_frame_bytes, &mut wire.output)?;
        peer.note_progress();
        let frame = wire.next_frame().await?;
        peer.note_progress();
        let opened = handshake::open(server, peer, &hello, &frame, &mut wire.output).await?;
        peer.note_progress();
        Ok::<_, StatusCode>((hello, opened))
    };
    let opened =
        server.draining.run_until_cancelled(timeout(HANDSHAKE_TIMEOUT, Box::pin(opening))).await;
    let (hello, (channel, token)) =
        opened.ok_or(StatusCode::BadServerHalted)?.map_err(|_| StatusCode::BadTimeout)??;
    let (queue, replies) = mpsc::unbounded_channel();
    let dispatcher = Dispatcher {
        server: server.clone(),
        peer: peer.clone(),
        queue,
        places: Budget::new(MAX_REQUESTS_IN_FLIGHT),
        max_response_bytes: hello.max_response_bytes,
    };
    let connection = Connection {
        wire,
        channel,
        token,
        dispatcher,
        unfinished: None,
        unsent: Vec::new(),
        receiving_since: None,
        deaf_since: None,
        last_written: Instant::now(),
        worked: Duration::ZERO,
    };
    connection.run(replies).await
}

struct Connection<'a> {
    wire: &'a mut Wire,
    channel: Channel,
    token: Token,
    dispatcher: Dispatcher,
    /// The memory of the messages that are coming in, and of those that have yet to leave.
    unfinished: Option<Memory>,
    unsent: Vec<Response>,
    /// Set while a frame or a message has begun and not ended.
    receiving_since: Option<Instant>,
    /// Set from when the socket was left unread until all that came meanwhile has been taken.
    deaf_since: Option<Instant>,
    last_written: Instant,
    worked: Duration,
}

impl Connection<'_> {
    async fn run(mut self, mut replies: mpsc::UnboundedReceiver<Reply>) -> Result<(), StatusCode> {
        let draining = self.dispatcher.server.draining.clone();
        let (timer, stopping) = (sleep(HOUSEKEEPING), draining.cancelled());
        tokio::pin!(timer, stopping);
        let mut is_stopping = false;
        loop {
            if !self.take_frames().await? {
                return Ok(());
            }
            if is_stopping && self.wire.output.is_empty() && self.dispatcher.is_idle() {
                return Err(StatusCode::BadServerHalted);
            }
            let is_congested = self.is_congested();
            tokio::select! {
                biased;
                () = &mut timer => {
                    self.keep_house()?;
                    timer.as_mut().reset(Instant::now() + HOUSEKEEPING);
                }
                () = &mut stopping, if !is_stopping => is_stopping = true,
                Some(reply) = replies.recv(), if !is_congested => {
                    self.send(reply)?;
                    // Those that are ready leave in one packet.
                    while !self.is_congested() && let Ok(reply) = replies.try_recv() {
                        self.send(reply)?;
                    }
                }
                is_open = exchange(self.wire, is_congested, &mut self.last_written) => if !is_open {
                    return Ok(());
                },
            }
        }
    }

    /// A client that does not read its answers gets no more requests taken.
    fn is_congested(&self) -> bool {
        self.wire.output.len() > BUFFER_BYTES
    }

    fn flush(&mut self) {
        let before = self.wire.output.len();
        if before > 0 {
            self.wire.write_now();
        }
        if self.wire.output.len() < before || before == 0 {
            self.last_written = Instant::now();
        }
        if !self.is_congested() && !self.unsent.is_empty() {
            self.unsent.clear();
            self.wire.output = BytesMut::from(&self.wire.output[..]);
        }
    }

    /// Takes what has come, and writes what it can. False when the client closes the channel.
    async fn take_frames(&mut self) -> Result<bool, StatusCode> {
        loop {
            if self.is_congested() {
                self.flush();
                if self.is_congested() {
                    self.deaf_since.get_or_insert_with(Instant::now);
                    return Ok(true);
                }
            }
            let Some(frame) = frame::take(&mut self.wire.input, self.wire.max_frame_bytes)? else {
                if self.deaf_since.is_some() && self.wire.read_now() {
                    continue;
                }
                self.deaf_since = None;
                break;
            };
            let now = Instant::now();
            *self.dispatcher.peer.last_heard.lock() = now;
            match &frame[..3] {
                b"MSG" => self.take_chunk(frame, now)?,
                b"OPN" => {
                    let (server, out) = (&self.dispatcher.server, &mut self.wire.output);
                    let renewal = handshake::issue(
                        server,
                        &self.dispatcher.peer,
                        &mut self.channel,
                        Some(&self.token),
                        &frame,
                        out,
                    );
                    self.token = Box::pin(renewal).await?;
                    self.deaf_since.get_or_insert(now);
                    self.receiving_since =
                        self.receiving_since.filter(|_| self.unfinished.is_some());
                    self.mind_deafness();
                }
                b"CLO" => return Ok(false),
                _ => return Err(StatusCode::BadTcpMessageTypeInvalid),
            }
            self.worked += now.elapsed();
            if self.worked > SLICE {
                self.worked = Duration::ZERO;
                self.flush();
                tokio::task::yield_now().await;
            }
        }
        if !self.wire.input.is_empty() || self.unfinished.is_some() {
            self.receiving_since.get_or_insert_with(Instant::now);
        }
        self.flush();
        Ok(true)
    }

    fn take_chunk(&mut self, frame: BytesMut, now: Instant) -> Result<(), StatusCode> {
        let peer = &self.dispatcher.peer;
        if now > self.token.expires {
            return Err(StatusCode::BadSecureChannelTokenUnknown);
        }
        self.channel.max_message_bytes =
            if peer.has_session() { MAX_REQUEST_BYTES } else { MAX_STRANGER_REQUEST_BYTES };
        let received = self.channel.receive(frame, now)?;
        // A deadline runs from when the request may have come, not from when we got round to it.
        let arrived =
            [self.receiving_since, self.deaf_since].into_iter().flatten().fold(now, Instant::min);
        self.unfinished = None;
        match self.channel.unfinished_bytes() {
            0 => self.receiving_since = None,
            bytes => match peer.account.take(bytes) {
                Some(memory) => {
                    (self.unfinished, self.receiving_since) = (Some(memory), Some(arrived))
                }
                None => self.channel.skip_unfinished(),
            },
        }
        let reply = match received {
            Some(Received { request_id, body: Ok(message) }) => {
                self.dispatcher.dispatch(request_id, message, arrived)
            }
            // The client has aborted it, and expects no answer.
            Some(Received { body: Err(failure), .. }) if failure.is_from_device => None,
            Some(Received { request_id, .. }) => {
                Some(Dispatcher::fault(request_id, StatusCode::BadRequestTooLarge))
            }
            None => None,
        };
        reply.map_or(Ok(()), |reply| self.send(reply))
    }

    fn send(&mut self, Reply { to, result }: Reply) -> Result<(), StatusCode> {
        let mut message = Writer::default();
        match result.and_then(|mut response| response.check().map(|()| response)) {
            Ok(mut response) => {
                message
                    .header(to.service, to.handle, StatusCode::Good)
                    .raw(&std::mem::take(&mut response.out.bytes));
                if message.bytes.len() > BUFFER_BYTES {
                    self.unsent.push(response);
                }
            }
            Err(status) => {
                _ = message.header(ObjectId::ServiceFault_Encoding_DefaultBinary, to.handle, status)
            }
        }
        Ok(self.channel.send(b"MSG", to.request_id, &message.bytes, &mut self.wire.output)?)
    }

    /// A Cancel, or the end of the connection, may be among what has not been read.
    fn mind_deafness(&self) {
        if self.deaf_since.is_some_and(|since| since.elapsed() > MAX_DEAFNESS) {
            self.dispatcher.cancel_changes();
        }
    }

    fn keep_house(&mut self) -> Result<(), StatusCode> {
        if self.is_congested() {
            self.mind_deafness();
        }
        let (now, peer) = (Instant::now(), &self.dispatcher.peer);
        let unused_since = (!peer.has_session()).then(|| *peer.last_heard.lock());
        let unread_since = (!self.wire.output.is_empty()).then_some(self.last_written);
        let receiving_since = self.receiving_since.filter(|_| !self.is_congested());
        if [unused_since, unread_since, receiving_since]
            .into_iter()
            .flatten()
            .any(|since| now > since + STALL_TIMEOUT)
        {
            return Err(StatusCode::BadTimeout);
        } else if now > self.token.expires {
            return Err(StatusCode::BadSecureChannelClosed);
        }
        self.wire.shrink();
        Ok(())
    }
}

/// False once the client has gone.
async fn exchange(wire: &mut Wire, only_writes: bool, last_written: &mut Instant) -> bool {
    let before = wire.output.len();
    let is_open = match only_writes {
        true => wire.socket.write_buf(&mut wire.output).await.is_ok(),
        false => wire.exchange().await.is_ok(),
    };
    if wire.output.len() < before {
        *last_written = Instant::now();
    }
    is_open
}
