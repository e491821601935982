//! A request on its way from a caller to the driver, and the proof of whether it was sent.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use opcua::types::{ReadValueId, StatusCode};
use tokio::sync::oneshot;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::message::{self, Reading, Request};
use super::release::Release;
use super::{Link, LinkError};
use crate::failure::{Delivery, failure};
use crate::value::holds_alias;

/// How long an answer is still expected once its caller has gone.
pub(super) const GRACE: Duration = Duration::from_secs(5);

/// How long a caller will wait.
#[derive(Debug, Clone)]
pub(crate) struct Cutoff {
    pub deadline: Instant,
    /// Cancelled when the caller goes. Without it, going is dropping the future.
    pub gone: Option<CancellationToken>,
}

impl From<Instant> for Cutoff {
    fn from(deadline: Instant) -> Self {
        Self { deadline, gone: None }
    }
}

impl Cutoff {
    pub fn has_gone(&self) -> bool {
        self.gone.as_ref().is_some_and(CancellationToken::is_cancelled)
    }

    pub fn is_over(&self, now: Instant) -> bool {
        now >= self.deadline || self.has_gone()
    }

    pub async fn until_gone(&self) {
        match &self.gone {
            Some(gone) => gone.cancelled().await,
            None => std::future::pending().await,
        }
    }

    /// The error for a request that reached its cutoff.
    pub fn exhausted(&self, delivery: Delivery) -> LinkError {
        let (status, cause) = match self.has_gone() {
            true => (StatusCode::BadRequestCancelledByClient, "the caller went away"),
            false => (StatusCode::BadTimeout, "the deadline came"),
        };
        let message = match delivery {
            Delivery::NotSent => format!("{cause} before this could be sent; allow more time"),
            _ => format!("{cause} before the device answered; allow more time"),
        };
        LinkError::new(crate::failure::Failure::new(status, message), delivery)
    }
}

/// Taken once: by the driver to send the request, or by the caller to withdraw it. So a caller
/// that reports "not sent" is never contradicted.
#[derive(Clone, Default)]
pub(super) struct Ticket(Arc<AtomicBool>);

impl Ticket {
    fn take(&self) -> bool {
        !self.0.swap(true, Ordering::AcqRel)
    }
}

/// The driver's end of one caller's wait.
pub(super) struct Waiter<T> {
    pub cutoff: Cutoff,
    ticket: Ticket,
    reply: oneshot::Sender<Result<T, LinkError>>,
}

impl<T> Waiter<T> {
    /// The waiter, if its request may be sent now.
    pub fn claim(self, now: Instant) -> Option<Self> {
        if !self.reply.is_closed() && !self.cutoff.is_over(now) && self.ticket.take() {
            return Some(self);
        }
        let error = self.cutoff.exhausted(Delivery::NotSent);
        self.answer(Err(error));
        None
    }

    pub fn is_waiting(&self) -> bool {
        !self.reply.is_closed()
    }

    pub fn answer(self, result: Result<T, LinkError>) {
        self.offer(result);
    }

    /// Gives the answer back if the caller has gone.
    pub fn offer(self, result: Result<T, LinkError>) -> Option<T> {
        self.reply.send(result).err()?.ok()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    /// Changes nothing, so it can be given up when the link is retired.
    Query,
    /// A Write or a call.
    Mutation,
    /// Does not wait for a free place at the device, and takes none.
    Background,
    /// As `Background`, and sent on a retired link too.
    Farewell,
}

/// The nodes of one caller's Read, encoded, so that merging is copying.
pub(super) struct ReadJob {
    pub nodes: Vec<u8>,
    pub count: usize,
    pub may_merge: bool,
    pub waiter: Waiter<Vec<Reading>>,
}

pub(super) enum Job {
    Request(Request, Lane, Waiter<Bytes>),
    Read(ReadJob),
    Release(Release),
    AskBusy(oneshot::Sender<Option<Instant>>),
    Close,
}

impl Job {
    pub fn is_waiting(&self) -> bool {
        match self {
            Self::Request(.., waiter) => waiter.is_waiting(),
            Self::Read(read) => read.waiter.is_waiting(),
            Self::Release(_) | Self::AskBusy(_) | Self::Close => true,
        }
    }

    pub fn fail(self, error: LinkError) {
        match self {
            Self::Request(.., waiter) => waiter.answer(Err(error)),
            Self::Read(read) => read.waiter.answer(Err(error)),
            Self::Release(_) | Self::AskBusy(_) | Self::Close => {}
        }
    }
}

impl Link {
    pub(super) async fn request(
        &self,
        request: Request,
        lane: Lane,
        cutoff: impl Into<Cutoff>,
    ) -> Result<Bytes, LinkError> {
        // One value cannot be split, and asyncua takes far more than its sessions announce.
        let limit =
            if lane == Lane::Mutation { self.max_frame_body } else { self.max_request_bytes() };
        Self::check_size(request.body.len(), limit)?;
        if lane == Lane::Mutation && holds_alias(&request.body) {
            let failure = failure!(
                BadEncodingError,
                "a value holds the id of a node whose text is not UTF-8, and the device would \
                 take it for another; give that node an id in UTF-8 or plain ASCII"
            );
            return Err(LinkError::new(failure, Delivery::NotSent));
        }
        self.submit(cutoff.into(), |waiter| Job::Request(request, lane, waiter)).await
    }

    /// Reads in one request, which other callers' Reads may share. Fewer results than nodes mean
    /// that the next could not be decoded.
    pub async fn read(
        &self,
        nodes: &[ReadValueId],
        may_merge: bool,
        deadline: Instant,
    ) -> Result<Vec<Reading>, LinkError> {
        let mut encoded = Vec::with_capacity(nodes.len() * 48);
        message::put_operations(&mut encoded, nodes);
        Self::check_size(encoded.len(), self.max_request_bytes())?;
        let job =
            |waiter| Job::Read(ReadJob { nodes: encoded, count: nodes.len(), may_merge, waiter });
        self.submit(deadline.into(), job).await
    }

    fn check_size(bytes: usize, limit: usize) -> Result<(), LinkError> {
        if bytes <= limit {
            return Ok(());
        }
        let failure = failure!(
            BadRequestTooLarge,
            "the request has {bytes} bytes and the device takes {limit}; send it in parts with \
             INDEXRANGE"
        );
        Err(LinkError::new(failure, Delivery::NotSent))
    }

    async fn submit<T>(
        &self,
        cutoff: Cutoff,
        job: impl FnOnce(Waiter<T>) -> Job,
    ) -> Result<T, LinkError> {
        let (reply, mut answer) = oneshot::channel();
        let ticket = Ticket::default();
        let _ =
            self.jobs.send(job(Waiter { cutoff: cutoff.clone(), ticket: ticket.clone(), reply }));
        let withdraw = || if ticket.take() { Delivery::NotSent } else { Delivery::Unknown };
        let abandoned = async {
            cutoff.until_gone().await;
            let delivery = withdraw();
            // The outcome of what was sent still matters to the audit trail.
            if delivery == Delivery::Unknown {
                tokio::time::sleep(GRACE).await;
            }
            delivery
        };
        let delivery = tokio::select! {
            biased;
            answer = &mut answer => {
                return answer
                    .unwrap_or_else(|_| Err(LinkError::new(self.shared.why_retired(), withdraw())));
            }
            () = tokio::time::sleep_until(cutoff.deadline) => withdraw(),
            delivery = abandoned => delivery,
        };
        // An answer that comes just now is either ours or the driver's to clean up after.
        answer.close();
        answer.try_recv().unwrap_or_else(|_| Err(cutoff.exhausted(delivery)))
    }
}
