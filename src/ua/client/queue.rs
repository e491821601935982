//! What waits to be sent, and what waits for an answer.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use opcua::types::{StatusCode, TimestampsToReturn};
use tokio::time::Instant;

use super::job::{GRACE, Job, Lane, ReadJob, Waiter};
use super::message::{self, Reading, Request, Service};
use super::release::{Forsaken, Release};
use super::{LinkError, Shared};

/// So few Reads are not worth the cost of a second request.
const MIN_SHARE: usize = 8;
/// What one operation may take, as when a gateway waits for an instrument that is gone.
const TIME_PER_OPERATION: Duration = Duration::from_secs(2);
const RELEASE_TIMEOUT: Duration = Duration::from_secs(60);

/// Jobs in the order of their arrival, after the releases.
#[derive(Default)]
pub(super) struct Queue {
    jobs: VecDeque<Job>,
    prune_at: usize,
    /// Refused for now, and queued again at the next housekeeping.
    pub postponed: Vec<Release>,
    pub history: History,
}

/// What is kept of requests that are no longer pending. It ends with the link.
#[derive(Default)]
pub(super) struct History {
    pub forsaken: Forsaken,
    /// The last request that was sent only to use a new token.
    pub token_use: Option<u32>,
    pub slowest_read: Duration,
    /// Until when slow work explains the device's silence, or last did.
    pub busy_until: Option<Instant>,
}

/// A request that may leave now.
pub(super) struct Outgoing {
    pub request: Request,
    pub timeout: Duration,
    pub callers: Callers,
}

pub(super) enum Callers {
    One(Lane, Waiter<Bytes>),
    /// Each with the number of its nodes.
    Readers(Vec<(usize, Waiter<Vec<Reading>>)>),
    Nobody(Release),
}

impl Queue {
    pub fn push(&mut self, job: Job) {
        // Callers that gave up have made room for others, so their jobs must not pile up.
        if self.jobs.len() > self.prune_at {
            self.jobs.retain(Job::is_waiting);
            self.prune_at = 2 * self.jobs.len() + 64;
        }
        match job {
            Job::Release(_) => self.jobs.push_front(job),
            _ => self.jobs.push_back(job),
        }
    }

    pub fn fail_all(&mut self, error: &LinkError) {
        self.jobs.drain(..).for_each(|job| job.fail(error.clone()));
    }

    /// The first job whose caller still waits. A Read takes its share of the waiting Reads along.
    pub fn next(&mut self, shared: &Shared, free_places: usize, now: Instant) -> Option<Outgoing> {
        // In one request, a crowd of callers would leave the device, us and them idle in turn.
        let share = self.jobs.len().div_ceil(free_places).max(MIN_SHARE);
        loop {
            let outgoing = match self.jobs.pop_front()? {
                Job::Request(request, lane, waiter) => waiter.claim(now).map(|waiter| Outgoing {
                    request,
                    timeout: waiter.cutoff.deadline - now,
                    callers: Callers::One(lane, waiter),
                }),
                Job::Read(read) => self.merged(read, share, shared, now),
                Job::Release(release) => Some(Outgoing {
                    request: release.request.clone(),
                    timeout: RELEASE_TIMEOUT,
                    callers: Callers::Nobody(release),
                }),
                Job::AskBusy(_) | Job::Close => None,
            };
            if outgoing.is_some() {
                return outgoing;
            }
        }
    }

    fn merged(
        &mut self,
        first: ReadJob,
        share: usize,
        shared: &Shared,
        now: Instant,
    ) -> Option<Outgoing> {
        let max_nodes = shared.max_nodes_per_read.load(Ordering::Relaxed);
        let max_bytes = shared.max_request_bytes.load(Ordering::Relaxed);
        let may_merge = first.may_merge;
        let mut readers = vec![(first.count, first.waiter.claim(now)?)];
        let (mut count, mut nodes) = (first.count, first.nodes);
        let mut passed_over = Vec::new();
        while may_merge
            && readers.len() < share
            && let Some(job) = self.jobs.pop_front()
        {
            match job {
                Job::Read(read) if read.may_merge => {
                    if count + read.count > max_nodes || nodes.len() + read.nodes.len() > max_bytes
                    {
                        passed_over.push(Job::Read(read));
                        break;
                    }
                    if let Some(waiter) = read.waiter.claim(now) {
                        count += read.count;
                        nodes.extend_from_slice(&read.nodes);
                        readers.push((read.count, waiter));
                    }
                }
                other => passed_over.push(other),
            }
        }
        passed_over.into_iter().rev().for_each(|job| self.jobs.push_front(job));

        shared.metrics.reads_per_request.observe(count as f64);
        let mut request = read_request();
        request.body.put_i32_le(count as i32);
        request.body.extend_from_slice(&nodes);
        // A crowd of callers is no reason to expect a slow answer. A Read that goes alone is a
        // repeat, perhaps of one that was too slow, and gets all of its caller's time.
        let largest = readers.iter().map(|(count, _)| *count).max()?;
        request.operations = if may_merge { largest } else { usize::MAX };
        let deadline = readers.iter().map(|(_, waiter)| waiter.cutoff.deadline).max()?;
        Some(Outgoing { request, timeout: deadline - now, callers: Callers::Readers(readers) })
    }
}

/// A Read up to its nodes. MaxAge is 0, so that no value comes from the device's cache.
pub(super) fn read_request() -> Request {
    Request::new(message::READ).with(&0_f64).with(&TimestampsToReturn::Both)
}

/// A request that was sent.
pub(super) struct Pending {
    pub service: Service,
    pub sent_at: Instant,
    pub timeout: Duration,
    pub operations: usize,
    /// Another request was at the device when this one left.
    pub overlapped: bool,
    pub callers: Callers,
}

impl Pending {
    /// Until when a device that began it at `began` may be at work on it, if an answer has taken
    /// as long as `slowest` before.
    pub fn answer_due(&self, began: Instant, slowest: Duration) -> Instant {
        let longest = self.timeout + GRACE;
        let work = match u32::try_from(self.operations) {
            Ok(count) if self.service != message::CALL => {
                (TIME_PER_OPERATION * count).max(2 * slowest)
            }
            _ => longest,
        };
        (began + work.min(longest)).min(self.sent_at + longest)
    }
}

impl Callers {
    pub fn lane(&self) -> Lane {
        match self {
            Self::One(lane, _) => *lane,
            Self::Readers(_) | Self::Nobody(_) => Lane::Query,
        }
    }

    pub fn takes_place(&self) -> bool {
        matches!(self.lane(), Lane::Query | Lane::Mutation)
    }

    pub fn are_waiting(&self) -> bool {
        match self {
            Self::One(_, waiter) => waiter.is_waiting(),
            Self::Readers(readers) => readers.iter().any(|(_, waiter)| waiter.is_waiting()),
            Self::Nobody(_) => false,
        }
    }

    /// Gives back an answer that came for a single caller who has gone.
    pub fn answer(self, reply: Result<Bytes, LinkError>, shared: &Shared) -> Option<Bytes> {
        let readers = match self {
            Self::One(_, waiter) => return waiter.offer(reply),
            Self::Nobody(_) => return None,
            Self::Readers(readers) => readers,
        };
        let (asked, is_merged) = (readers.iter().map(|(count, _)| count).sum(), readers.len() > 1);
        match reply.and_then(|reply| message::readings(&reply, asked)) {
            Ok(readings) => {
                let mut readings = readings.into_iter();
                for (count, waiter) in readers {
                    let own: Vec<Reading> = readings.by_ref().take(count).collect();
                    waiter.answer(if own.is_empty() { Err(after_undecodable()) } else { Ok(own) });
                }
            }
            Err(mut error) => {
                if is_merged && !error.was_crowded && means_too_many(error.failure.status) {
                    shared.max_nodes_per_read.fetch_min(asked / 2, Ordering::Relaxed);
                }
                // One caller's node may be the cause, so each tries again alone.
                error.was_crowded |= is_merged;
                readers.into_iter().for_each(|(_, waiter)| waiter.answer(Err(error.clone())));
            }
        }
        None
    }
}

fn after_undecodable() -> LinkError {
    let failure = crate::failure::failure!(BadDecodingError, "a neighbouring value is malformed");
    LinkError { was_crowded: true, ..message::unusable(failure) }
}

/// How a device says that a request has more operations than it takes, a wrong count included.
pub(crate) fn means_too_many(status: StatusCode) -> bool {
    matches!(status, StatusCode::BadTooManyOperations | StatusCode::BadUnknownResponse)
}
