//! The variables that are watched, each sampled once however many items watch it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::NodeId;
use tokio::time::Instant;

use super::sample::Sample;
use super::timers::{Timer, Timers};
use crate::ua::server::limits::MIN_POLLING_INTERVAL;
use crate::ua::server::space::{FastMap, Node, Source as Origin};

/// A value that is to be asked for.
pub(crate) struct Poll {
    pub node: Arc<Node>,
    /// A late answer is not taken for a later source of the same node.
    pub(super) source: u64,
}

/// The one with the shortest interval sorts first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Watcher {
    pub interval: Duration,
    pub subscription: u32,
    pub item: u32,
    /// It watches an EURange for its deadband, and not for the value.
    pub is_for_span: bool,
}

pub(super) struct Source {
    node: Arc<Node>,
    pub watchers: BTreeSet<Watcher>,
    pub latest: Option<Arc<Sample>>,
    poll_at: Option<Instant>,
    last_polled: Option<Instant>,
    is_polling: bool,
}

pub(super) fn is_pushed(node: &Node) -> bool {
    node.variable()
        .is_none_or(|variable| matches!(variable.source, Origin::Pushed | Origin::Fixed(_)))
}

#[derive(Default)]
pub(super) struct Sources {
    numbers: FastMap<NodeId, u64>,
    all: FastMap<u64, Box<Source>>,
    last_number: u64,
}

impl Source {
    /// One that is pushed is asked once, for its first value.
    fn schedule(&mut self, number: u64, timers: &mut Timers) {
        let interval =
            self.watchers.first().map(|fastest| fastest.interval.max(MIN_POLLING_INTERVAL));
        let at = match self.last_polled {
            _ if self.is_polling || self.watchers.is_empty() => None,
            None => Some(self.poll_at.unwrap_or_else(Instant::now)),
            Some(_) if is_pushed(&self.node) => None,
            Some(last) => interval.map(|interval| last + interval),
        };
        timers.set(Timer::Poll(number), &mut self.poll_at, at);
    }
}

impl Sources {
    pub fn of(&mut self, node: &NodeId) -> Option<&mut Source> {
        self.all.get_mut(self.numbers.get(node)?).map(Box::as_mut)
    }

    /// Gives the present value, if it is known. Otherwise it comes with the next poll.
    pub fn watch(
        &mut self,
        node: &Arc<Node>,
        watcher: Watcher,
        timers: &mut Timers,
    ) -> Option<Arc<Sample>> {
        let number = *self.numbers.entry(node.id.clone()).or_insert_with(|| {
            self.last_number += 1;
            self.last_number
        });
        let source = self.all.entry(number).or_insert_with(|| {
            let (watchers, latest, poll_at, last_polled) = Default::default();
            Box::new(Source {
                node: node.clone(),
                watchers,
                latest,
                poll_at,
                last_polled,
                is_polling: false,
            })
        });
        source.watchers.insert(watcher);
        // A slower item's sample may be too old to be this one's first.
        let is_recent = is_pushed(node)
            || source.last_polled.is_some_and(|at| at.elapsed() < MIN_POLLING_INTERVAL);
        if !is_recent {
            (source.latest, source.last_polled) = (None, None);
        }
        source.schedule(number, timers);
        source.latest.clone()
    }

    pub fn unwatch(&mut self, node: &NodeId, watcher: Watcher, timers: &mut Timers) {
        let Some(&number) = self.numbers.get(node) else { return };
        let Some(source) = self.all.get_mut(&number) else { return };
        source.watchers.remove(&watcher);
        source.schedule(number, timers);
        if source.watchers.is_empty() {
            self.all.remove(&number);
            self.numbers.remove(node);
            if self.numbers.len() < self.numbers.capacity() / 8 {
                self.numbers.shrink_to_fit();
                self.all.shrink_to_fit();
            }
        }
    }

    /// As its timer is due.
    pub fn start_poll(&mut self, number: u64, now: Instant) -> Option<Poll> {
        let source = self.all.get_mut(&number)?;
        (source.poll_at, source.last_polled, source.is_polling) = (None, Some(now), true);
        Some(Poll { node: source.node.clone(), source: number })
    }

    /// The source, if the answer is of use to it. A change that was pushed meanwhile is newer.
    pub fn end_poll(&mut self, poll: &Poll, timers: &mut Timers) -> Option<&mut Source> {
        let source = self.all.get_mut(&poll.source)?;
        source.is_polling = false;
        source.schedule(poll.source, timers);
        (source.latest.is_none() || !is_pushed(&source.node)).then_some(source)
    }

    #[cfg(any(test, feature = "fuzzing"))]
    pub fn is_empty(&self) -> bool {
        self.all.is_empty() && self.numbers.is_empty()
    }
}
