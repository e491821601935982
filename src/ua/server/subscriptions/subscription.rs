//! One subscription: its counters, its items, and the messages that it has sent.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use opcua::types::MonitoringMode;
use tokio::time::Instant;

use super::entry::Entry;
use super::item::Item;
use super::sample::Sample;
use super::sources::Watcher;
use super::timers::{Timer, Timers};
use crate::ua::server::budget::{Budget, Share};
use crate::ua::server::limits::{MAX_LIFETIME, MIN_PUBLISHING_INTERVAL};
use crate::ua::server::space::range_of;

const DEFAULT_KEEP_ALIVE_COUNT: u32 = 3;

/// How a subscription publishes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cadence {
    pub interval: Duration,
    pub lifetime_count: u32,
    pub keep_alive_count: u32,
    /// In one message; 0 is any number.
    pub max_notifications: u32,
    pub priority: u8,
}

impl Cadence {
    /// The more subscriptions there are, the slower the fastest may be, so that their timers together
    /// stay a small load.
    pub(super) fn revised(self, subscriptions: usize) -> Self {
        let least = MIN_PUBLISHING_INTERVAL.max(Duration::from_millis(subscriptions as u64 / 20));
        let interval = self.interval.clamp(least, MAX_LIFETIME / 3);
        let most = (MAX_LIFETIME.as_micros() / interval.as_micros()) as u32;
        let keep_alive_count = match self.keep_alive_count {
            0 => DEFAULT_KEEP_ALIVE_COUNT,
            asked => asked,
        }
        .min(most / 3);
        let lifetime_count = self.lifetime_count.clamp(3 * keep_alive_count, most);
        Self { interval, lifetime_count, keep_alive_count, ..self }
    }
}

/// A NotificationMessage that has not been acknowledged.
pub(super) struct Sent {
    pub sequence: u32,
    pub message: Vec<u8>,
    pub _memory: Share,
}

pub(super) struct Subscription {
    pub id: u32,
    /// `None` once its session has ended.
    pub session: Option<u32>,
    pub cadence: Cadence,
    pub is_enabled: bool,
    pub tick_at: Option<Instant>,
    /// Publishing intervals since its client was heard of, and since it last sent a message.
    pub unattended: u32,
    pub quiet: u32,
    /// How many Publish requests its session had made at the last tick.
    pub requests_seen: u64,
    /// Its place among those of its session that wait for a Publish request.
    pub late: Option<(std::cmp::Reverse<u8>, u64)>,
    pub next_sequence: u32,
    pub sent: VecDeque<Sent>,
    pub items: BTreeMap<u32, Box<Item>>,
    pub last_item: u32,
    /// The items that may have something to report, the longest waiting first.
    pub listed: VecDeque<u32>,
}

fn list(listed: &mut VecDeque<u32>, id: u32, item: &mut Item) {
    if !item.is_listed && item.reportable() > 0 {
        item.is_listed = true;
        listed.push_back(id);
    }
}

/// Gives the items that this one triggers.
fn enqueue(listed: &mut VecDeque<u32>, id: u32, item: &mut Item, entry: Entry) -> Vec<u32> {
    item.push(entry);
    list(listed, id, item);
    item.links.keys().copied().collect()
}

impl Subscription {
    pub fn new(id: u32, session: u32, cadence: Cadence, is_enabled: bool) -> Self {
        Self {
            id,
            session: Some(session),
            cadence,
            is_enabled,
            tick_at: None,
            unattended: 0,
            // So that its first interval ends with a message, which shows the client that it runs.
            quiet: u32::MAX,
            requests_seen: 0,
            late: None,
            next_sequence: 1,
            sent: VecDeque::new(),
            items: BTreeMap::new(),
            last_item: 0,
            listed: VecDeque::new(),
        }
    }

    /// 0 is never used.
    pub fn take_sequence(&mut self) -> u32 {
        let next = self.next_sequence.checked_add(1).unwrap_or(1);
        std::mem::replace(&mut self.next_sequence, next)
    }

    pub fn has_news(&mut self) -> bool {
        while let Some(&id) = self.listed.front() {
            match self.items.get_mut(&id) {
                Some(item) if item.reportable() > 0 => return self.is_enabled,
                Some(item) => item.is_listed = false,
                None => {}
            }
            self.listed.pop_front();
        }
        false
    }

    pub fn list(&mut self, id: u32) {
        if let Some(item) = self.items.get_mut(&id) {
            list(&mut self.listed, id, item);
        }
    }

    pub fn enqueue(&mut self, id: u32, entry: Entry) {
        if let Some(item) = self.items.get_mut(&id) {
            let links = enqueue(&mut self.listed, id, item, entry);
            self.trigger(links);
        }
    }

    /// Lets items that only sample report what they have (OPC UA Part 4, 5.13.1.6).
    fn trigger(&mut self, links: Vec<u32>) {
        for link in links {
            if let Some(linked) =
                self.items.get_mut(&link).filter(|it| it.mode == MonitoringMode::Sampling)
            {
                linked.released = linked.queue.len();
                self.list(link);
            }
        }
    }

    pub fn deliver(
        &mut self,
        watcher: &Watcher,
        sample: Arc<Sample>,
        now: Instant,
        timers: &mut Timers,
        memory: &Budget,
    ) {
        if !watcher.is_for_span {
            self.offer(watcher.item, sample, now, timers, memory);
        } else if let Some(item) = self.items.get_mut(&watcher.item) {
            item.span = range_of(&sample.value)
                .map(|range| (range.high - range.low).abs())
                .filter(|it| it.is_finite());
        }
    }

    /// A value that comes within the item's sampling interval waits for its end, or for a newer one.
    pub fn offer(
        &mut self,
        id: u32,
        sample: Arc<Sample>,
        now: Instant,
        timers: &mut Timers,
        memory: &Budget,
    ) {
        let Some(item) = self.items.get_mut(&id) else { return };
        let timer = Timer::Sample { subscription: self.id, item: id };
        let due = item.sampled_at.map(|at| at + item.interval()).filter(|due| *due > now);
        if due != item.held_until {
            timers.set(timer, &mut item.held_until, due);
        }
        if due.is_some() {
            item.held = Some(sample);
            return;
        }
        (item.held, item.sampled_at) = (None, Some(now));
        let sample = sample.part(item.range.as_ref(), memory);
        if item.is_change(&sample) {
            let entry = Entry::value(item.last.insert(sample), 0);
            let links = enqueue(&mut self.listed, id, item, entry);
            self.trigger(links);
        }
    }

    /// Queues the last value of each reporting item that has none waiting.
    pub fn resend(&mut self) {
        let idle = self
            .items
            .iter_mut()
            .filter(|(_, it)| it.mode == MonitoringMode::Reporting && it.queue.is_empty());
        let refilled = idle.filter_map(|(id, item)| {
            item.push(Entry::value(item.last.as_ref()?, 0));
            Some(*id)
        });
        Vec::from_iter(refilled).into_iter().for_each(|id| self.list(id));
    }
}
