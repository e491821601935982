//! Publish and Republish, and the publishing interval (OPC UA Part 4, 5.14.1).

use std::cmp::Reverse;

use opcua::types::StatusCode;
use tokio::time::Instant;

use super::message;
use super::publisher::{PublishRequest, Publisher, Subscriber, Waiting};
use super::subscription::{Sent, Subscription};
use super::timers::Timer;
use crate::ua::server::budget::Budget;
use crate::ua::server::codec::{Writer, status_of};
use crate::ua::server::limits::{MAX_PUBLISH_REQUESTS, NOTIFICATION_BYTES};

/// A message takes this much, unless one value alone is larger.
const MESSAGE_BYTES: usize = 60_000;
/// Twice the Publish requests, as Part 4, 5.14.1.1 asks.
const MAX_UNACKNOWLEDGED: usize = 2 * MAX_PUBLISH_REQUESTS;
/// What a response needs besides its notifications and its acknowledgements.
const RESPONSE_OVERHEAD: usize = 128 + 4 * MAX_UNACKNOWLEDGED;

impl<R: PublishRequest> Waiting<R> {
    fn answer(self, subscription: u32, available: &[u32], has_more: bool, message: &[u8]) {
        let mut out = Writer::default();
        out.put(&subscription).array(available).put(&has_more).raw(message);
        out.array(&self.acknowledged).no_diagnostics();
        self.request.answer(Ok(out.bytes));
    }
}

impl<R: PublishRequest> Subscriber<R> {
    /// No message is given to a request whose client has stopped waiting, where it would be lost.
    fn drop_stale(&mut self, now: Instant) {
        let is_stale = |it: &mut Waiting<R>| {
            it.request.room().is_none() || it.deadline.is_some_and(|at| at <= now)
        };
        while let Some(stale) = self.waiting.pop_front_if(is_stale) {
            stale.request.answer(Err(StatusCode::BadTimeout));
        }
    }
}

impl Subscription {
    /// Gives whether more notifications wait.
    fn send<R: PublishRequest>(&mut self, waiting: Waiting<R>, memory: &Budget) -> bool {
        (self.quiet, self.unattended) = (0, 0);
        let message = if self.has_news() {
            let overhead = RESPONSE_OVERHEAD + 4 * waiting.acknowledged.len();
            let room = waiting.request.room().unwrap_or(0).saturating_sub(overhead);
            let (sequence, message) = message::notifications(self, MESSAGE_BYTES, room);
            self.keep(sequence, &message, memory);
            message
        } else {
            message::keep_alive(self.next_sequence)
        };
        let (available, has_more) =
            (Vec::from_iter(self.sent.iter().map(|it| it.sequence)), self.has_news());
        waiting.answer(self.id, &available, has_more, &message);
        has_more
    }

    /// Where memory is short, a subscription that has messages kept gives up its own oldest.
    fn keep(&mut self, sequence: u32, message: &[u8], memory: &Budget) {
        if self.sent.len() >= MAX_UNACKNOWLEDGED {
            self.sent.pop_front();
        }
        loop {
            let reserve = if self.sent.is_empty() { 0 } else { NOTIFICATION_BYTES / 4 };
            if let Some(share) = memory.take_leaving(size_of::<Sent>() + message.len(), reserve) {
                return self.sent.push_back(Sent {
                    sequence,
                    message: message.to_vec(),
                    _memory: share,
                });
            } else if self.sent.pop_front().is_none() {
                return;
            }
        }
    }
}

impl<R: PublishRequest> Publisher<R> {
    pub fn publish(
        &mut self,
        session: u32,
        acknowledgements: &[(u32, u32)],
        request: R,
        deadline: Option<Instant>,
    ) {
        let acknowledge = |(id, sequence): &(u32, u32)| {
            let sent = &mut self.own(session, *id)?.sent;
            let at = sent.iter().position(|it| it.sequence == *sequence);
            at.and_then(|at| sent.remove(at)).map(drop).ok_or(StatusCode::BadSequenceNumberUnknown)
        };
        let acknowledged = acknowledgements.iter().map(acknowledge).map(status_of).collect();
        let Some(subscriber) = self.subscribers.get_mut(&session) else {
            return request.answer(Err(StatusCode::BadSessionClosed));
        };
        subscriber.requests += 1;
        subscriber.waiting.push_back(Waiting { request, acknowledged, deadline });
        if subscriber.waiting.len() > MAX_PUBLISH_REQUESTS
            && let Some(oldest) = subscriber.waiting.pop_front()
        {
            oldest.request.answer(Err(StatusCode::BadTooManyPublishRequests));
        }
        self.serve(session);
    }

    pub fn republish(
        &mut self,
        session: u32,
        id: u32,
        sequence: u32,
    ) -> Result<Vec<u8>, StatusCode> {
        let sent = self.own(session, id)?.sent.iter().find(|sent| sent.sequence == sequence);
        sent.map(|sent| sent.message.clone()).ok_or(StatusCode::BadMessageNotAvailable)
    }

    /// Answers the Publish requests with this handle, and counts them.
    pub fn cancel(&mut self, session: u32, handle: u32) -> usize {
        let Some(subscriber) = self.subscribers.get_mut(&session) else { return 0 };
        let (cancelled, rest): (Vec<_>, Vec<_>) =
            subscriber.waiting.drain(..).partition(|it| it.request.handle() == handle);
        subscriber.waiting = rest.into();
        cancelled
            .into_iter()
            .map(|it| it.request.answer(Err(StatusCode::BadRequestCancelledByClient)))
            .count()
    }

    /// Pairs the session's waiting requests with what is to be sent.
    pub(super) fn serve(&mut self, session: u32) {
        let (Some(subscriber), now) = (self.subscribers.get_mut(&session), Instant::now()) else {
            return;
        };
        loop {
            subscriber.drop_stale(now);
            if subscriber.losses.is_empty() && subscriber.late.is_empty() {
                if subscriber.subscriptions.is_empty() {
                    subscriber.refuse_waiting(StatusCode::BadNoSubscription);
                }
                return;
            }
            let Some(waiting) = subscriber.waiting.pop_front() else { return };
            if let Some((id, sequence, status)) = subscriber.losses.pop_front() {
                waiting.answer(id, &[], false, &message::status_change(sequence, status));
            } else if let Some((_, id)) = subscriber.late.pop_first()
                && let Some(subscription) = self.subscriptions.get_mut(&id)
            {
                self.turns += 1;
                let has_more = subscription.send(waiting, &self.budgets.messages);
                subscription.late =
                    has_more.then_some((Reverse(subscription.cadence.priority), self.turns));
                subscriber.late.extend(subscription.late.map(|place| (place, id)));
            }
        }
    }

    /// A publishing interval has ended.
    pub(super) fn tick(&mut self, id: u32, now: Instant) {
        let Some(subscription) = self.subscriptions.get_mut(&id) else { return };
        // In step with the first, unless the server has fallen behind.
        let interval = subscription.cadence.interval;
        let next = subscription.tick_at.take().map(|at| at + interval).filter(|next| *next > now);
        self.timers.set(
            Timer::Publish(id),
            &mut subscription.tick_at,
            Some(next.unwrap_or(now + interval)),
        );

        let mut subscriber =
            subscription.session.and_then(|session| self.subscribers.get_mut(&session));
        let is_attended = subscriber.as_mut().is_some_and(|subscriber| {
            subscriber.drop_stale(now);
            let seen = std::mem::replace(&mut subscription.requests_seen, subscriber.requests);
            !subscriber.waiting.is_empty() || seen != subscriber.requests
        });
        subscription.unattended = if is_attended { 0 } else { subscription.unattended + 1 };
        if subscription.unattended >= subscription.cadence.lifetime_count {
            return self.remove(id, Some(StatusCode::BadTimeout));
        }
        subscription.quiet = subscription.quiet.saturating_add(1);
        let is_due =
            subscription.has_news() || subscription.quiet >= subscription.cadence.keep_alive_count;
        if let Some((subscriber, session)) = subscriber.zip(subscription.session)
            && is_due
            && subscription.late.is_none()
        {
            self.turns += 1;
            let place =
                *subscription.late.insert((Reverse(subscription.cadence.priority), self.turns));
            subscriber.late.insert(place, id);
            self.serve(session);
        }
    }
}
