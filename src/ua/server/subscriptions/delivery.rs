//! From timers, changes and events to the items' queues.

use std::sync::Arc;

use opcua::types::{DataValue, MonitoringMode, NodeId, StatusCode};
use tokio::time::Instant;

use super::entry::{Entry, QueuedEvent};
use super::item::{Origin, SEMANTICS_CHANGED};
use super::publisher::{PublishRequest, Publisher};
use super::sample::Sample;
use super::sources::{Poll, Watcher};
use super::timers::Timer;
use crate::ua::server::events::Event;

/// So many timers run before the clients are let in again.
const TIMERS_AT_ONCE: usize = 2_000;

impl<R: PublishRequest> Publisher<R> {
    /// Runs some of the timers that are due, and gives the values to ask for.
    pub fn advance(&mut self) -> Vec<Poll> {
        self.sweep();
        let (now, mut polls, mut work) = (Instant::now(), Vec::new(), 0);
        while work < TIMERS_AT_ONCE
            && let Some(timer) = self.timers.take_due(now)
        {
            work += 1;
            match timer {
                Timer::Poll(source) => polls.extend(self.sources.start_poll(source, now)),
                Timer::Publish(id) => {
                    work += 20;
                    self.tick(id, now);
                }
                Timer::Sample { subscription, item } => {
                    if let Some(owner) = self.subscriptions.get_mut(&subscription)
                        && let Some(held) =
                            owner.items.get_mut(&item).and_then(|item| item.held.take())
                    {
                        owner.offer(item, held, now, &mut self.timers, &self.budgets.samples);
                    }
                }
            }
        }
        polls
    }

    /// Gives how many items were told.
    pub fn polled(&mut self, poll: &Poll, value: DataValue) -> usize {
        match self.sources.end_poll(poll, &mut self.timers) {
            Some(_) => self.sampled(&poll.node.id, || value),
            None => 0,
        }
    }

    pub fn pushed(&mut self, node: &NodeId, value: &DataValue) {
        self.sampled(node, || value.clone());
    }

    /// Each item reports the present value with that bit, whatever its filter.
    pub fn semantics_changed(&mut self, node: &NodeId) {
        let Some((Some(latest), watchers)) =
            self.sources.of(node).map(|it| (&it.latest, &it.watchers))
        else {
            return;
        };
        for Watcher { subscription, item: id, .. } in watchers.iter().filter(|it| !it.is_for_span) {
            if let Some(owner) = self.subscriptions.get_mut(subscription)
                && let Some(item) = owner.items.get_mut(id)
            {
                let sample = latest.clone().part(item.range.as_ref(), &self.budgets.samples);
                let entry = Entry::value(item.last.insert(sample), SEMANTICS_CHANGED);
                owner.enqueue(*id, entry);
            }
        }
    }

    fn sampled(&mut self, node: &NodeId, value: impl FnOnce() -> DataValue) -> usize {
        let Some(source) = self.sources.of(node) else { return 0 };
        let (sample, now) = (Sample::of(value(), &self.budgets.samples), Instant::now());
        let is_same = source.latest.replace(sample.clone()).is_some_and(|last| {
            let (then, now) = (last.quality, sample.quality);
            last.has_value_of(&sample)
                && (then.status, then.source_time) == (now.status, now.source_time)
        });
        if is_same {
            return 0;
        }
        for watcher in &source.watchers {
            if let Some(owner) = self.subscriptions.get_mut(&watcher.subscription) {
                owner.deliver(
                    watcher,
                    sample.clone(),
                    now,
                    &mut self.timers,
                    &self.budgets.samples,
                );
            }
        }
        source.watchers.len()
    }

    pub(super) fn deliver(&mut self, watcher: Watcher, sample: Arc<Sample>, now: Instant) {
        if let Some(owner) = self.subscriptions.get_mut(&watcher.subscription) {
            owner.deliver(&watcher, sample, now, &mut self.timers, &self.budgets.samples);
        }
    }

    /// Where there is no memory for it, its items are told of an overflow.
    pub fn raise(&mut self, event: &Arc<Event>) {
        let memory = self.budgets.samples.take(event.weight());
        let queued = memory
            .map(|memory| Arc::new(QueuedEvent { event: event.clone(), _memory: Some(memory) }));
        for (subscription, id) in
            event.notifiers.iter().filter_map(|it| self.listeners.get(it)).flatten()
        {
            if let Some(owner) = self.subscriptions.get_mut(subscription)
                && owner
                    .items
                    .get(id)
                    .and_then(|item| item.event_filter())
                    .is_some_and(|it| it.admits(event))
            {
                let last = owner.items.get(id).and_then(|item| item.queue.back());
                match (&queued, last) {
                    (Some(queued), _) => owner.enqueue(*id, Entry::Event(queued.clone())),
                    (None, Some(Entry::Overflow(_))) => {}
                    (None, _) => owner.enqueue(*id, Entry::Overflow(Arc::new(Event::overflow()))),
                }
            }
        }
    }

    /// ConditionRefresh, for all event items of the subscription or for `only` (OPC UA Part 9, 5.5.7).
    pub fn refresh(
        &mut self,
        session: u32,
        subscription: u32,
        only: Option<u32>,
        retained: &[Arc<Event>],
    ) -> Result<(), StatusCode> {
        let owner = self.for_method(session, subscription)?;
        let chosen = owner.items.iter().filter(|(id, _)| only.is_none_or(|only| only == **id));
        let chosen = Vec::from_iter(chosen.filter_map(|(id, item)| {
            let (Origin::Notifier(notifier), Some(filter)) = (&item.origin, item.event_filter())
            else {
                return None;
            };
            let admitted = retained
                .iter()
                .filter(|it| it.notifiers.contains(&notifier.id) && filter.admits(it));
            Some((*id, item.mode, Vec::from_iter(admitted.cloned())))
        }));
        if chosen.is_empty() {
            return Err(
                only.map_or(StatusCode::BadNothingToDo, |_| StatusCode::BadMonitoredItemIdInvalid)
            );
        }
        if chosen.iter().any(|(id, ..)| {
            owner.items.get(id).is_some_and(|item| item.refresh_end.strong_count() > 0)
        }) {
            return Err(StatusCode::BadRefreshInProgress);
        }
        // An item holds one refresh at most, so that needs no account.
        let queued = |event| Arc::new(QueuedEvent { event, _memory: None });
        // These two pass every filter.
        let [start, end] = [Event::refresh_start(), Event::refresh_end()].map(Arc::new);
        for (id, _, events) in
            chosen.into_iter().filter(|(_, mode, _)| *mode != MonitoringMode::Disabled)
        {
            let end = queued(end.clone());
            owner.items.entry(id).and_modify(|item| item.refresh_end = Arc::downgrade(&end));
            let all = [start.clone()].into_iter().chain(events).map(queued).chain([end]);
            all.for_each(|event| owner.enqueue(id, Entry::Event(event)));
        }
        Ok(())
    }
}
