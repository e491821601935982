//! What is to happen when. Whatever is deleted takes its timers with it.

use std::collections::BTreeSet;

use tokio::time::Instant;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    /// Of a source, by its number.
    Poll(u64),
    /// An item's sampling interval ends, and it takes the value that it holds back. This comes
    /// before a publishing interval that ends at the same time.
    Sample {
        subscription: u32,
        item: u32,
    },
    Publish(u32),
}

#[derive(Default)]
pub(super) struct Timers(BTreeSet<(Instant, Timer)>);

impl Timers {
    /// `slot` is where its owner keeps the time that it is set to.
    pub fn set(&mut self, timer: Timer, slot: &mut Option<Instant>, at: Option<Instant>) {
        if let Some(earlier) = std::mem::replace(slot, at) {
            self.0.remove(&(earlier, timer));
        }
        self.0.extend(at.map(|at| (at, timer)));
    }

    pub fn next(&self) -> Option<Instant> {
        self.0.first().map(|(at, _)| *at)
    }

    pub fn take_due(&mut self, now: Instant) -> Option<Timer> {
        self.next().filter(|at| *at <= now)?;
        self.0.pop_first().map(|(_, timer)| timer)
    }
}
