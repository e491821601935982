//! Sends a list of operations that change nothing, in as many requests as the device needs.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use opcua::types::StatusCode;

use crate::failure::{Delivery, failure, without_flags};
use crate::ua::client::{Link, LinkError, means_too_many};
use crate::value::MAX_MESSAGE_BYTES;

/// How often one part is tried again because other requests got in its way.
const MAX_CROWDED_RETRIES: usize = 4;

pub(super) struct Splitter<'a, R> {
    pub link: &'a Link,
    /// The most operations in a request. Lowered when the device refuses that many.
    pub limit: &'a AtomicUsize,
    /// What a result counts against the memory of one call.
    pub weigh: fn(&R) -> usize,
}

impl<R> Splitter<'_, R> {
    /// One result for each of `count` operations, so that one's trouble spares the others.
    ///
    /// `send` takes a part, and whether it may share a request; it may answer just its beginning.
    pub async fn run<F: Future<Output = Result<Vec<R>, LinkError>>>(
        &self,
        count: usize,
        send: impl Fn(Range<usize>, bool) -> F,
    ) -> Vec<Result<R, LinkError>> {
        let mut results = Vec::with_capacity(count);
        let (mut size, mut weight, mut crowded) = (usize::MAX, 0, 0);
        let known_limit = self.limit.load(Ordering::Relaxed);
        let fatal = loop {
            let start = results.len();
            if start == count {
                return results;
            }
            if weight > MAX_MESSAGE_BYTES {
                break LinkError::new(past_budget(), Delivery::NotSent);
            }
            size = size.min(self.limit.load(Ordering::Relaxed)).clamp(1, count - start);
            match send(start..start + size, crowded == 0).await {
                Ok(part) => {
                    weight += part.iter().map(self.weigh).sum::<usize>();
                    results.extend(part.into_iter().map(Ok));
                    (size, crowded) = (size * 2, 0);
                }
                Err(error) if self.link.is_retired() => break error,
                Err(error) if error.was_crowded && crowded < MAX_CROWDED_RETRIES => crowded += 1,
                Err(error) if concerns_every_operation(&error) => break error,
                Err(error) if size == 1 => {
                    // Then the fault lay with this operation, and not with their number.
                    if means_too_many(error.failure.status) {
                        self.limit.fetch_max(known_limit, Ordering::Relaxed);
                    }
                    results.push(Err(error));
                    size = 2;
                }
                Err(error) => {
                    size /= 2;
                    if means_too_many(error.failure.status) {
                        self.limit.fetch_min(size, Ordering::Relaxed);
                    }
                }
            }
        };
        // Only the part that was under way can have reached the device.
        let sent = results.len() + size;
        results.extend((results.len()..count).map(|at| match at < sent {
            true => Err(fatal.clone()),
            false => Err(LinkError::new(fatal.failure.clone(), Delivery::NotSent)),
        }));
        results
    }
}

pub(super) fn past_budget() -> crate::failure::Failure {
    failure!(
        BadResponseTooLarge,
        "the answers together pass the limit message_bytes of {MAX_MESSAGE_BYTES}; ask for less \
         at a time"
    )
}

fn concerns_every_operation(error: &LinkError) -> bool {
    let status = without_flags(error.failure.status);
    // A device's own time-out may be that of one node, and leaves us time to ask again.
    (status == StatusCode::BadTimeout && error.delivery != Delivery::Answered)
        || matches!(
            status,
            StatusCode::BadServiceUnsupported
                | StatusCode::BadNotImplemented
                | StatusCode::BadNotSupported
                | StatusCode::BadServerTooBusy
                | StatusCode::BadSecurityModeInsufficient
        )
}
