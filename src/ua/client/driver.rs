//! The task that owns the socket.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use opcua::types::{NodeId, StatusCode};
use tokio::io::AsyncWriteExt;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until, timeout};

use super::channel::ClientChannel;
use super::job::{GRACE, Job, Lane};
use super::message::{self, Request};
use super::queue::{Callers, Outgoing, Pending, Queue};
use super::release::Release;
use super::{LinkError, Shared, closed_by_us, discovery};
use crate::failure::{Delivery, Failure, without_flags};
use crate::ua::channel::{Received, Wire, frame};

const HOUSEKEEPING: Duration = Duration::from_secs(1);
/// A request that is sent into a silence this long does not explain it.
const SILENCE: Duration = Duration::from_secs(5);

pub(super) struct Driver {
    pub wire: Wire,
    pub channel: ClientChannel,
    pub shared: Arc<Shared>,
    pub is_drained: watch::Sender<bool>,
    pub queue: Queue,
    pub pending: HashMap<u32, Pending>,
}

impl Driver {
    pub async fn run(mut self, mut jobs: mpsc::UnboundedReceiver<Job>) {
        let ended = self.serve(&mut jobs).await;
        // Callers look at this when they get their error, so it comes first.
        self.shared.retire(ended.clone().err().unwrap_or_else(closed_by_us));
        let why = ended.clone().err().unwrap_or_else(|| self.shared.why_retired());
        if is_busy(why.status) && self.in_flight() > 1 {
            self.shared.max_in_flight.store(1, Ordering::Relaxed);
        }
        // An answered CloseSession shows that nothing sent before it is still on its way.
        let is_clean = ended.is_ok() && self.wire.output.is_empty() && self.pending.is_empty();
        self.queue.fail_all(&LinkError::new(why.clone(), Delivery::NotSent));
        self.give_up(&why, |_| true);
        if !(is_clean && self.say_goodbye().await) {
            // A reset discards what the kernel still holds, so no Write arrives minutes late.
            let _ = self.wire.socket.set_zero_linger();
        }
    }

    async fn serve(&mut self, jobs: &mut mpsc::UnboundedReceiver<Job>) -> Result<(), Failure> {
        let shared = self.shared.clone();
        let mut retired = shared.retired.subscribe();
        let retirement = async move { drop(retired.wait_for(Option::is_some).await) };
        let timer = sleep_until(self.next_housekeeping());
        tokio::pin!(retirement, timer);
        let mut has_seen_retirement = false;
        loop {
            tokio::select! {
                biased;
                () = &mut timer => {
                    self.keep_house().await?;
                    timer.as_mut().reset(self.next_housekeeping());
                }
                () = &mut retirement, if !has_seen_retirement => has_seen_retirement = true,
                exchanged = self.wire.exchange() => {
                    exchanged?;
                    if self.take_frames().await? {
                        timer.as_mut().reset(self.next_housekeeping());
                    }
                }
                job = jobs.recv() => if !self.accept(job.unwrap_or(Job::Close))? {
                    return Ok(());
                },
            }
            while let Ok(job) = jobs.try_recv() {
                if !self.accept(job)? {
                    return Ok(());
                }
            }
            let why_retired = shared.retired.borrow().clone();
            match why_retired {
                Some(why) => self.drain(&why),
                None => self.send_queued()?,
            }
        }
    }

    /// False when the link is to close.
    fn accept(&mut self, job: Job) -> Result<bool, Failure> {
        let is_retired = || self.shared.retired.borrow().is_some();
        match job {
            Job::Close => return Ok(false),
            Job::Request(request, lane, waiter)
                if lane == Lane::Farewell || (lane == Lane::Background && !is_retired()) =>
            {
                let now = Instant::now();
                if let Some(waiter) = waiter.claim(now) {
                    let timeout = waiter.cutoff.deadline - now;
                    self.send(
                        Outgoing { request, timeout, callers: Callers::One(lane, waiter) },
                        now,
                    )?;
                }
            }
            Job::AskBusy(reply) => _ = reply.send(self.queue.history.busy_until),
            job => self.queue.push(job),
        }
        Ok(true)
    }

    fn in_flight(&self) -> usize {
        self.pending.values().filter(|pending| pending.callers.takes_place()).count()
    }

    /// Nothing is claimed while the socket is full, so a caller can still withdraw it.
    fn send_queued(&mut self) -> Result<(), Failure> {
        while self.wire.output.is_empty()
            && let free_places @ 1.. =
                self.shared.max_in_flight.load(Ordering::Relaxed).saturating_sub(self.in_flight())
        {
            let now = Instant::now();
            let Some(outgoing) = self.queue.next(&self.shared, free_places, now) else { break };
            self.send(outgoing, now)?;
        }
        Ok(())
    }

    fn send(&mut self, outgoing: Outgoing, now: Instant) -> Result<(), Failure> {
        let Outgoing { request, timeout, callers } = outgoing;
        let (service, overlapped) = (request.service, self.in_flight() > 0);
        let request_id = self.channel.next_request_id();
        let operations = request.operations;
        let pending = Pending { service, sent_at: now, timeout, operations, overlapped, callers };
        self.pending.insert(request_id, pending);
        self.write(request, request_id, timeout)
    }

    fn write(
        &mut self,
        request: Request,
        request_id: u32,
        timeout: Duration,
    ) -> Result<(), Failure> {
        let mut encoded = Vec::with_capacity(request.body.len() + 96);
        let token = self.shared.authentication_token.lock();
        let session =
            if request.service == message::FIND_SERVERS { &NodeId::null() } else { &*token };
        message::put_header(&mut encoded, request.service, session, request_id, timeout);
        drop(token);
        encoded.extend_from_slice(&request.body);
        self.channel.send(request.service.request, request_id, &encoded, &mut self.wire.output)?;
        self.wire.write_now();
        Ok(())
    }

    /// True when one of them renewed the token.
    async fn take_frames(&mut self) -> Result<bool, Failure> {
        let mut is_renewed = false;
        while let Some(frame) = frame::take(&mut self.wire.input, self.wire.max_frame_bytes)? {
            // The upkeep of the channel says nothing of the session, so it is no sign of life.
            if frame.starts_with(b"OPN") {
                self.channel.accept_token(frame).await?;
                tracing::debug!("renewed the channel");
                is_renewed = true;
                continue;
            }
            let now = Instant::now();
            let received = self.channel.receive(frame, now)?;
            if received
                .as_ref()
                .is_none_or(|it| Some(it.request_id) != self.queue.history.token_use)
            {
                *self.shared.last_heard.lock() = now;
            }
            if let Some(received) = received {
                self.deliver(received, now);
            }
        }
        Ok(is_renewed)
    }

    fn deliver(&mut self, received: Received, now: Instant) {
        let body = received.body.map_err(message::unusable);
        let Some(pending) = self.pending.remove(&received.request_id) else {
            if let Some(service) = self.queue.history.forsaken.remove(received.request_id)
                && let Ok(reply) = body.and_then(|body| message::reply(body, service))
            {
                self.release(service, &reply);
            }
            return;
        };
        if let Callers::Readers(_) = pending.callers {
            self.queue.history.slowest_read =
                self.queue.history.slowest_read.max(now - pending.sent_at);
        }
        let mut reply = body.and_then(|body| message::reply(body, pending.service));
        if let Err(error) = &mut reply {
            let status = without_flags(error.failure.status);
            if ends_session(status) && pending.service != message::ACTIVATE_SESSION {
                self.shared.retire(error.failure.clone());
            } else if is_busy(status) && pending.overlapped && pending.callers.takes_place() {
                self.shared.max_in_flight.store(1, Ordering::Relaxed);
                error.was_crowded = true;
            }
        }
        match (pending.callers, reply) {
            (Callers::Nobody(release), Err(LinkError { failure, .. }))
                if is_busy(without_flags(failure.status)) || failure.is_transient() =>
            {
                self.queue.postponed.extend(release.again());
            }
            (callers, reply) => {
                if let Some(unwanted) = callers.answer(reply, &self.shared) {
                    self.release(pending.service, &unwanted);
                }
            }
        }
    }

    fn release(&mut self, service: message::Service, unwanted: &[u8]) {
        if let Some(release) = Release::of_answer(service, unwanted) {
            self.queue.push(Job::Release(release));
        }
    }

    /// On a retired link, only a Write or call that was sent is worth waiting for.
    fn drain(&mut self, why: &Failure) {
        self.queue.fail_all(&LinkError::new(why.clone(), Delivery::NotSent));
        self.give_up(why, |lane| matches!(lane, Lane::Query | Lane::Background));
        let is_drained = !self.pending.values().any(|pending| pending.callers.are_waiting());
        self.is_drained.send_if_modified(|was| std::mem::replace(was, is_drained) != is_drained);
    }

    fn give_up(&mut self, why: &Failure, in_lane: impl Fn(Lane) -> bool) {
        for (_, pending) in self.pending.extract_if(|_, pending| in_lane(pending.callers.lane())) {
            pending.callers.answer(Err(message::unusable(why.clone())), &self.shared);
        }
    }

    fn next_housekeeping(&self) -> Instant {
        let routine = Instant::now() + HOUSEKEEPING;
        [self.channel.renew_at(), self.channel.use_token_by()]
            .into_iter()
            .flatten()
            .fold(routine, Instant::min)
    }

    async fn keep_house(&mut self) -> Result<(), Failure> {
        let now = Instant::now();
        // First, since a device that never saw the last token in use does not know the next.
        if self.channel.use_token_by().is_some_and(|due| due <= now) {
            let request_id = self.channel.next_request_id();
            self.queue.history.token_use = Some(request_id);
            self.write(discovery::empty_request(), request_id, Duration::ZERO)?;
        }
        if self.channel.renew_at().is_some_and(|renewal| renewal <= now) {
            self.channel.request_token(&mut self.wire.output).await?;
        }
        // A request that the device dropped must not hold its place for ever.
        let slowest = self.queue.history.slowest_read;
        let is_overdue = |_: &u32, sent: &mut Pending| {
            !sent.callers.are_waiting()
                && now >= sent.answer_due(sent.sent_at, slowest).max(sent.sent_at + GRACE)
        };
        for (request_id, sent) in self.pending.extract_if(is_overdue) {
            if let Callers::One(..) = sent.callers {
                self.queue.history.forsaken.insert(request_id, sent.service);
            }
        }
        for release in std::mem::take(&mut self.queue.postponed) {
            self.queue.push(Job::Release(release));
        }
        self.note_slow_work(now);
        self.wire.shrink();
        Ok(())
    }

    /// Many devices work on one request at a time, and answer nothing else meanwhile.
    fn note_slow_work(&mut self, now: Instant) {
        let heard = *self.shared.last_heard.lock();
        let slow = self.pending.values().filter(|sent| {
            sent.callers.takes_place()
                && sent.sent_at < heard + SILENCE
                && sent.sent_at + HOUSEKEEPING < now
        });
        let due = slow
            .map(|sent| sent.answer_due(sent.sent_at.max(heard), self.queue.history.slowest_read));
        let ended = self.queue.history.busy_until.map(|until| until.min(now));
        self.queue.history.busy_until = due.max().or(ended);
    }

    async fn say_goodbye(&mut self) -> bool {
        let request_id = self.channel.next_request_id();
        self.write(Request::new(message::CLOSE_SECURE_CHANNEL), request_id, Duration::ZERO).is_ok()
            && timeout(HOUSEKEEPING, self.wire.socket.write_all(&self.wire.output)).await.is_ok()
    }
}

fn ends_session(status: StatusCode) -> bool {
    matches!(
        status,
        StatusCode::BadSessionIdInvalid
            | StatusCode::BadSessionClosed
            | StatusCode::BadSessionNotActivated
            | StatusCode::BadSecureChannelIdInvalid
            | StatusCode::BadSecureChannelClosed
            | StatusCode::BadSecureChannelTokenUnknown
            | StatusCode::BadServerHalted
            | StatusCode::BadShutdown
    )
}

/// How devices refuse a request because another is running.
fn is_busy(status: StatusCode) -> bool {
    matches!(
        status,
        StatusCode::BadTooManyOperations
            | StatusCode::BadServerTooBusy
            | StatusCode::BadTcpServerTooBusy
            | StatusCode::BadTcpNotEnoughResources
            | StatusCode::BadResourceUnavailable
            | StatusCode::BadOutOfMemory
            | StatusCode::BadRequestNotAllowed
            | StatusCode::BadInvalidState
    )
}
