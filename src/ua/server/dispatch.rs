//! From a whole request to its service. The session is checked before the body is decoded.

use std::sync::Arc;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use opcua::types::{ObjectId, StatusCode};
use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::Server;
use super::budget::Budget;
use super::codec::{RequestHeader, Response, request_reader};
use super::limits::{MAX_OPERATIONS, MAX_REQUESTS_IN_FLIGHT};
use super::peer::Peer;
use super::reply::{Recipient, Reply, Responder};
use super::services::{self, Context, Service, Stranger, Work};
use super::sessions::{Running, Session};
use super::space::Request;

/// The type id and the ResponseHeader.
const HEADER_BYTES: usize = 32;

type Answer = Result<Response, StatusCode>;

pub(super) struct Dispatcher {
    pub server: Arc<Server>,
    pub peer: Arc<Peer>,
    pub queue: mpsc::UnboundedSender<Reply>,
    /// For requests in flight.
    pub places: Budget,
    pub max_response_bytes: usize,
}

enum Started {
    Running(BoxFuture<'static, Answer>, Option<(Arc<Session>, CancellationToken)>),
    /// It waits with the session's subscriptions.
    Publish,
}

impl Dispatcher {
    pub fn is_idle(&self) -> bool {
        self.places.left() == MAX_REQUESTS_IN_FLIGHT
    }

    /// For a request whose header is not known.
    pub fn fault(request_id: u32, status: StatusCode) -> Reply {
        let service = ObjectId::ServiceFault_Encoding_DefaultBinary;
        Reply {
            to: Recipient { request_id, handle: 0, service, _place: None },
            result: Err(status),
        }
    }

    /// Cancels this connection's Writes and calls, as far as they have not begun.
    pub fn cancel_changes(&self) {
        for session in self.server.sessions.all() {
            let state = session.state.lock();
            let own =
                state.running.values().filter(|it| it.is_change && state.peer.id == self.peer.id);
            own.for_each(|running| running.cancel.cancel());
        }
    }

    /// `None` if the reply comes later, through the queue.
    pub fn dispatch(&self, request_id: u32, mut message: Bytes, arrived: Instant) -> Option<Reply> {
        let mut reader = request_reader(&message);
        let header = match RequestHeader::decode(&mut reader) {
            Ok(header) => header,
            Err(status) => return Some(Self::fault(request_id, status)),
        };
        let body = message.split_off(message.len() - reader.rest().len());
        let service = header.service.and_then(services::find);
        let answered_by =
            service.map_or(ObjectId::ServiceFault_Encoding_DefaultBinary, |it| it.response);
        let recipient = |place| Recipient {
            request_id,
            handle: header.handle,
            service: answered_by,
            _place: place,
        };
        // Cancel and CloseSession must get through to a connection that is full.
        let place = self.places.take(1);
        let started = match service {
            _ if self.server.draining.is_cancelled() => Err(StatusCode::BadShutdown),
            None => Err(StatusCode::BadServiceUnsupported),
            Some(service) if place.is_none() && service.may_wait() => {
                Err(StatusCode::BadServerTooBusy)
            }
            Some(service) => self.start(service, &header, body, recipient(None), arrived),
        };
        let (mut running, session) = match started {
            Ok(Started::Running(running, session)) => (running, session),
            Ok(Started::Publish) => return None,
            Err(status) => return Some(Reply { to: recipient(None), result: Err(status) }),
        };
        if let Some(result) = (&mut running).now_or_never() {
            return Some(Reply { to: recipient(None), result });
        }
        // A task of its own, so that a Write is seen to its end even if the connection goes.
        let (responder, key) =
            (Responder { to: recipient(place), queue: self.queue.clone() }, self.server.next_id());
        if let Some((session, cancel)) = &session {
            let is_change = service.is_some_and(|it| matches!(it.work, Work::Change(_)));
            session
                .state
                .lock()
                .running
                .insert(key, Running { handle: header.handle, is_change, cancel: cancel.clone() });
        }
        self.server.tasks.spawn(async move {
            let result = running.await;
            if let Some((session, _)) = session {
                let mut state = session.state.lock();
                state.running.remove(&key);
                state.last_used = Instant::now();
            }
            responder.send(result);
        });
        None
    }

    fn response(&self, session: Option<&Session>, request_bytes: usize) -> Answer {
        let limit = session
            .map_or(usize::MAX, |session| session.max_response_bytes)
            .min(self.max_response_bytes);
        let mut response =
            Response::new(self.peer.account.clone(), limit.saturating_sub(HEADER_BYTES));
        // The request as it came, and what decoding makes of it.
        response.hold(4 * request_bytes).map(|()| response)
    }

    fn start(
        &self,
        service: Service,
        header: &RequestHeader,
        body: Bytes,
        to: Recipient,
        arrived: Instant,
    ) -> Result<Started, StatusCode> {
        let (server, peer) = (self.server.clone(), self.peer.clone());
        if let Work::ForStranger(work) = service.work {
            let (response, closed) = (self.response(None, body.len())?, peer.closed.clone());
            let running =
                work(Stranger { server, peer, token: header.token.clone(), body }, response);
            let running = async move { closed.run_until_cancelled(running).await };
            return Ok(Started::Running(
                running.map(|it| it.unwrap_or(Err(StatusCode::BadSecureChannelClosed))).boxed(),
                None,
            ));
        }
        let (session, now) = (server.sessions.get(&header.token)?, Instant::now());
        let entered = match session.has_expired(now) {
            true => Err(StatusCode::BadSessionIdInvalid),
            false => session.enter(&peer, now),
        };
        // Using one before it is activated ends it too (OPC UA Part 4, 5.7.3.1).
        let (client, cancelled) = entered.inspect_err(|status| {
            if *status != StatusCode::BadSecureChannelIdInvalid {
                server.end_session(&session, false);
            }
        })?;
        // A Publish waits for long, and keeps nothing of its request but a few statuses.
        let kept = if matches!(service.work, Work::Publish) {
            body.len().min(MAX_OPERATIONS)
        } else {
            body.len()
        };
        let mut response = self.response(Some(&session), kept)?;
        let request =
            Request { client, arrived, timeout: header.timeout, cancelled: cancelled.clone() };
        let context = Context {
            server,
            session: session.clone(),
            request,
            wants_diagnostics: header.wants_diagnostics,
            body,
        };
        let running = match service.work {
            Work::AtOnce(work) => {
                std::future::ready(work(&context, &mut response).map(|()| response)).boxed()
            }
            Work::Change(work) => work(context, response),
            Work::Query(work) => {
                let (running, cancelled) = (work(context, response), cancelled.clone());
                let running = async move { cancelled.run_until_cancelled(running).await };
                running.map(|it| it.unwrap_or(Err(StatusCode::BadRequestCancelledByClient))).boxed()
            }
            Work::Publish | Work::ForStranger(_) => {
                let responder = Responder { to, queue: self.queue.clone() };
                return services::publish(&context, responder, response).map(|()| Started::Publish);
            }
        };
        Ok(Started::Running(running, Some((session, cancelled))))
    }
}
