//! Takes any bytes for what clients send. Only the socket is left out.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use opcua::types::{NodeId, ObjectId, StatusCode};
use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::budget::{Account, Budget};
use super::codec::Writer;
use super::dispatch::Dispatcher;
use super::limits::{CONNECTION_BYTES, MAX_REQUESTS_IN_FLIGHT, SHARED_BYTES};
use super::peer::Peer;
use super::reply::Reply;
use super::{Server, handshake, services, values};
use crate::ua::channel::frame;

pub(crate) use super::subscriptions::exercise::exercise as fuzz_subscriptions;

const CREATE: ObjectId = ObjectId::CreateSessionRequest_Encoding_DefaultBinary;
const ACTIVATE: ObjectId = ObjectId::ActivateSessionRequest_Encoding_DefaultBinary;

struct Connection {
    dispatcher: Dispatcher,
    replies: mpsc::UnboundedReceiver<Reply>,
    last_request: u32,
}

impl Connection {
    fn open(server: &Arc<Server>) -> Self {
        let account = Account::new(&server.memory);
        let peer = Arc::new(Peer::new(
            server.next_id(),
            ([127, 0, 0, 1], 1).into(),
            account,
            CancellationToken::new(),
        ));
        let ((queue, replies), places) =
            (mpsc::unbounded_channel(), Budget::new(MAX_REQUESTS_IN_FLIGHT));
        let dispatcher =
            Dispatcher { server: server.clone(), peer, queue, places, max_response_bytes: 1 << 20 };
        Self { dispatcher, replies, last_request: 0 }
    }

    /// `None` for a request that waits.
    fn ask(
        &mut self,
        service: ObjectId,
        token: &NodeId,
        body: &[u8],
    ) -> Option<Result<Vec<u8>, StatusCode>> {
        let mut message = Writer::default();
        self.last_request += 1;
        // The time, the handle, diagnostics, and then nothing.
        message
            .put(&NodeId::from(service))
            .put(token)
            .put(&0_i64)
            .put(&self.last_request)
            .put(&u32::MAX)
            .raw(&[0; 11]);
        self.send(Bytes::from([&message.bytes, body].concat()))
    }

    fn send(&mut self, message: Bytes) -> Option<Result<Vec<u8>, StatusCode>> {
        while self.replies.try_recv().is_ok() {}
        let reply = self.dispatcher.dispatch(self.last_request, message, Instant::now())?;
        Some(reply.result.map(|response| response.out.bytes))
    }

    /// Gives the session's token.
    fn create(&mut self, timeout_ms: f64) -> Option<NodeId> {
        let body = [&[0; 45][..], &timeout_ms.to_le_bytes(), &[0; 4]].concat();
        let created = self.ask(CREATE, &NodeId::null(), &body)?.ok()?;
        let mut reader = crate::value::Reader::new(&created);
        reader.node_id().and_then(|_| reader.node_id()).ok()
    }

    /// As an anonymous user.
    fn activate(&mut self, token: &NodeId) -> bool {
        matches!(self.ask(ACTIVATE, token, &[0; 27]), Some(Ok(_)))
    }
}

async fn pass(server: &Server, time: Duration) {
    tokio::time::advance(time).await;
    values::answer(server, server.notifier.publisher(|publisher| publisher.advance())).await;
}

/// Whatever was sent, all that was held comes back.
async fn finish(server: &Server, connections: Vec<Connection>) {
    let peers = Vec::from_iter(connections.into_iter().map(|it| it.dispatcher.peer));
    peers.iter().for_each(|peer| peer.closed.cancel());
    server.tasks.close();
    server.tasks.wait().await;
    server.sessions.all().iter().for_each(|session| server.end_session(session, true));
    server.notifier.publisher(|publisher| while publisher.remove_orphan() || publisher.sweep() {});
    assert!(
        server
            .notifier
            .publisher(|publisher| publisher.is_clean(server.application.limits.monitored_items))
    );
    assert!(
        peers.iter().all(|peer| !peer.has_session() && peer.account.own.left() == CONNECTION_BYTES)
    );
    assert_eq!(server.memory.left(), SHARED_BYTES);
}

/// A zero and then frames; or else requests in a session, each a service, a length and a body. In a
/// body, `$SUB` stands for the id of a subscription.
pub(crate) async fn fuzz_requests(server: Arc<Server>, mut input: &[u8]) {
    let mut connection = Connection::open(&server);
    if let [0, frames @ ..] = input {
        return take_frames(&server, connection, frames).await;
    }
    let token = connection.create(0.0).unwrap_or_default();
    assert!(connection.activate(&token));
    let create = [&[0; 8][..], &[0xFF; 8], &[0, 0, 0, 0, 1, 0]].concat();
    let created =
        connection.ask(ObjectId::CreateSubscriptionRequest_Encoding_DefaultBinary, &token, &create);
    let subscription = created.and_then(Result::ok).unwrap_or_default();
    let known = Vec::from_iter(
        (400..900)
            .filter_map(|id| ObjectId::try_from(id).ok())
            .filter(|id| services::find(*id).is_some()),
    );
    while let [service, length, rest @ ..] = input {
        let mut body;
        (body, input) = rest
            .split_at_checked(usize::from(*length))
            .map_or((rest.to_vec(), &[][..]), |(body, rest)| (body.to_vec(), rest));
        while let Some(at) = body.windows(4).position(|word| word == b"$SUB") {
            body[at..at + 4].copy_from_slice(&subscription[..4]);
        }
        connection.ask(known[usize::from(*service) % known.len()], &token, &body);
        pass(&server, Duration::from_millis(20)).await;
    }
    finish(&server, vec![connection]).await;
}

async fn take_frames(server: &Arc<Server>, mut connection: Connection, frames: &[u8]) {
    let (mut input, mut output, mut max_frame) = (BytesMut::from(frames), BytesMut::new(), 8192);
    let conversation = async {
        let mut next = |max_frame| frame::take(&mut input, max_frame).ok().flatten();
        let hello = handshake::acknowledge(&next(max_frame)?, &mut max_frame, &mut output).ok()?;
        let peer = connection.dispatcher.peer.clone();
        let (mut channel, mut token) =
            handshake::open(server, &peer, &hello, &next(max_frame)?, &mut output).await.ok()?;
        // So that zeros lead past its checks.
        channel.id = 0;
        while let Some(frame) = next(max_frame) {
            if frame.starts_with(b"OPN") {
                token = handshake::issue(
                    server,
                    &peer,
                    &mut channel,
                    Some(&token),
                    &frame,
                    &mut output,
                )
                .await
                .ok()?;
            } else if let Some(Ok(message)) =
                channel.receive(frame, Instant::now()).ok()?.map(|it| it.body)
            {
                connection.send(message);
            }
        }
        Some(())
    };
    conversation.await;
    finish(server, vec![connection]).await;
}

/// Each three bytes are a step of one of three connections on one of the sessions. A request is served
/// only on the channel that last activated its session, and never once that is closed.
pub(crate) async fn fuzz_sessions(server: Arc<Server>, input: &[u8]) {
    let mut connections = Vec::from_iter((0..3).map(|_| Connection::open(&server)));
    // Each token, and the peer that it is activated on.
    let mut sessions: Vec<(NodeId, Option<u32>)> = vec![(NodeId::null(), None)];
    for [step, a, b] in input.as_chunks().0.iter().take(300).copied() {
        let (connection, count) = (&mut connections[usize::from(a % 3)], sessions.len());
        let (peer, (token, bound)) =
            (connection.dispatcher.peer.id, &mut sessions[usize::from(b) % count]);
        let (service, body): (_, &[u8]) = match step % 10 {
            0 => {
                sessions.extend(connection.create(f64::from(b) * 100.0).map(|token| (token, None)));
                continue;
            }
            1 | 2 => {
                *bound = connection.activate(token).then_some(peer).or(*bound);
                continue;
            }
            3 => {
                connection.dispatcher.peer.closed.cancel();
                *connection = Connection::open(&server);
                continue;
            }
            4 => {
                pass(&server, Duration::from_millis(50 * u64::from(b))).await;
                continue;
            }
            5 => {
                let closed = connection.ask(
                    ObjectId::CloseSessionRequest_Encoding_DefaultBinary,
                    token,
                    &[a / 128],
                );
                *bound = bound.filter(|_| !matches!(closed, Some(Ok(_))));
                continue;
            }
            6 => (ObjectId::CreateSubscriptionRequest_Encoding_DefaultBinary, &[1; 22]),
            7 => (ObjectId::PublishRequest_Encoding_DefaultBinary, &[0; 4]),
            8 => (ObjectId::CancelRequest_Encoding_DefaultBinary, &[a / 8, 0, 0, 0]),
            _ => (ObjectId::RegisterNodesRequest_Encoding_DefaultBinary, &[1, 0, 0, 0, 0, 85]),
        };
        let is_served = !matches!(connection.ask(service, token, body), Some(Err(_)));
        assert!(!is_served || *bound == Some(peer));
        assert!(server.sessions.all().len() <= server.application.limits.sessions);
    }
    finish(&server, connections).await;
}
