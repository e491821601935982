//! Creating, changing and deleting monitored items (OPC UA Part 4, 5.13.2 to 5.13.6).

use std::sync::Arc;
use std::time::Duration;

use opcua::types::{DataValue, MonitoringMode, StatusCode};

use super::item::{Filter, Item, Origin, Parameters};
use super::publisher::{PublishRequest, Publisher};
use super::sample::Sample;
use super::sources::{Watcher, is_pushed};
use super::timers::Timer;
use crate::profile::IndexRange;
use crate::ua::server::budget::Budget;
use crate::ua::server::limits::{
    MAX_ITEMS_PER_SUBSCRIPTION, MAX_ITEMS_PER_VARIABLE, MAX_LIFETIME, MAX_OPERATIONS,
    MAX_QUEUE_SIZE, MIN_POLLING_INTERVAL,
};
use crate::ua::server::space::Node;

/// What the sizes 0 and 1 stand for in a queue of events.
const DEFAULT_EVENT_QUEUE: usize = 1_000;
const LEAST_EVENT_QUEUE: usize = 100;

/// What an item is about.
#[derive(Clone)]
pub(crate) enum Watched {
    Variable(Arc<Node>),
    /// An attribute or a value that does not change.
    Fixed(DataValue),
    Notifier(Arc<Node>),
}

pub(crate) struct NewItem {
    pub watched: Watched,
    pub range: Option<IndexRange>,
    pub mode: MonitoringMode,
    pub parameters: Parameters,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Revised {
    pub interval: Duration,
    pub queue_size: usize,
}

impl Item {
    /// A queue for which there are no places is shorter.
    fn revise(&mut self, publishing_interval: Duration, places: &Budget) -> Revised {
        let asked = &mut self.parameters;
        let interval = asked.interval.unwrap_or(publishing_interval).min(MAX_LIFETIME);
        let (interval, queue_size) = match (&self.origin, asked.queue_size) {
            (Origin::Notifier(_), 0) => (Duration::ZERO, DEFAULT_EVENT_QUEUE),
            (Origin::Notifier(_), 1) => (Duration::ZERO, LEAST_EVENT_QUEUE),
            (Origin::Notifier(_), size) => (Duration::ZERO, size),
            (Origin::Variable(node), size) if !is_pushed(node) => {
                (interval.max(MIN_POLLING_INTERVAL), size)
            }
            (_, size) => (interval, size),
        };
        self.places = None;
        let further = (queue_size.clamp(1, MAX_QUEUE_SIZE) - 1).min(places.left());
        self.places = (further > 0).then(|| places.take(further)).flatten();
        (asked.interval, asked.queue_size) =
            (Some(interval), 1 + self.places.as_ref().map_or(0, |_| further));
        let revised = Revised { interval, queue_size: asked.queue_size };
        self.fit_queue();
        self.queue.shrink_to(revised.queue_size);
        revised
    }

    /// The nodes that it watches, each with its entry there.
    fn watchers(&self, subscription: u32, item: u32) -> Vec<(Arc<Node>, Watcher)> {
        let watcher =
            |is_for_span| Watcher { interval: self.interval(), subscription, item, is_for_span };
        let own = if let Origin::Variable(node) = &self.origin { Some(node) } else { None };
        let span = self.span_node().map(|node| (node.clone(), watcher(true)));
        span.into_iter().chain(own.map(|node| (node.clone(), watcher(false)))).collect()
    }
}

impl<R: PublishRequest> Publisher<R> {
    fn item(&mut self, subscription: u32, id: u32) -> Result<&mut Item, StatusCode> {
        let item = self.subscriptions.get_mut(&subscription).and_then(|it| it.items.get_mut(&id));
        item.map(Box::as_mut).ok_or(StatusCode::BadMonitoredItemIdInvalid)
    }

    /// The subscription has been checked, as for all that follow.
    pub fn create_item(
        &mut self,
        subscription: u32,
        new: NewItem,
    ) -> Result<(u32, Revised), StatusCode> {
        const FULL: StatusCode = StatusCode::BadTooManyMonitoredItems;
        let is_for_events = matches!(new.watched, Watched::Notifier(_));
        let is_full = |this: &Self| {
            this.budgets.items.left() == 0
                || (is_for_events && this.budgets.event_items.left() == 0)
        };
        while is_full(self) && (self.sweep() || self.remove_orphan()) {}
        let of_events =
            is_for_events.then(|| self.budgets.event_items.take(1).ok_or(FULL)).transpose()?;
        let counted = (self.budgets.items.take(1).ok_or(FULL)?, of_events);
        let origin = match new.watched {
            Watched::Variable(node)
                if self
                    .sources
                    .of(&node.id)
                    .is_some_and(|it| it.watchers.len() >= MAX_ITEMS_PER_VARIABLE) =>
            {
                return Err(FULL);
            }
            Watched::Variable(node) => Origin::Variable(node),
            Watched::Fixed(value) => Origin::Fixed(Sample::of(value, &self.budgets.samples)),
            Watched::Notifier(node) => Origin::Notifier(node),
        };
        let owner = self
            .subscriptions
            .get_mut(&subscription)
            .ok_or(StatusCode::BadSubscriptionIdInvalid)?;
        // An id is never used again, so a link to a deleted item leads nowhere.
        let id = owner
            .last_item
            .checked_add(1)
            .filter(|_| owner.items.len() < MAX_ITEMS_PER_SUBSCRIPTION)
            .ok_or(FULL)?;
        let (queue, links, last, held, held_until, sampled_at, span, places) = Default::default();
        let NewItem { range, mode, parameters, .. } = new;
        let mut item = Box::new(Item {
            origin,
            range,
            mode,
            parameters,
            queue,
            released: 0,
            refresh_end: Default::default(),
            is_listed: false,
            links,
            last,
            held,
            held_until,
            sampled_at,
            span,
            places,
            _counted: counted,
        });
        let revised = item.revise(owner.cadence.interval, &self.budgets.places);
        owner.last_item = id;
        owner.items.insert(id, item);
        self.start_watching(subscription, id);
        Ok((id, revised))
    }

    /// What an item is about, as far as its filter depends on that.
    pub fn watched(&mut self, subscription: u32, id: u32) -> Result<Watched, StatusCode> {
        Ok(match &self.item(subscription, id)?.origin {
            Origin::Variable(node) => Watched::Variable(node.clone()),
            Origin::Notifier(node) => Watched::Notifier(node.clone()),
            Origin::Fixed(_) => Watched::Fixed(DataValue::null()),
        })
    }

    /// Takes the item out, has it changed, and puts it back to work.
    fn rework<T>(
        &mut self,
        subscription: u32,
        id: u32,
        change: impl FnOnce(&mut Item, Duration, &Budget) -> T,
    ) -> Result<T, StatusCode> {
        let mut item = self.take_item(subscription, id)?;
        let owner = self
            .subscriptions
            .get_mut(&subscription)
            .ok_or(StatusCode::BadSubscriptionIdInvalid)?;
        let changed = change(&mut item, owner.cadence.interval, &self.budgets.places);
        owner.items.insert(id, item);
        owner.list(id);
        self.start_watching(subscription, id);
        Ok(changed)
    }

    pub fn modify_item(
        &mut self,
        subscription: u32,
        id: u32,
        parameters: Parameters,
    ) -> Result<Revised, StatusCode> {
        let has_event_filter = matches!(parameters.filter, Filter::Events(_));
        if self.item(subscription, id)?.event_filter().is_some() != has_event_filter {
            return Err(StatusCode::BadFilterNotAllowed);
        }
        self.rework(subscription, id, |item, publishing_interval, places| {
            item.parameters = parameters;
            item.revise(publishing_interval, places)
        })
    }

    pub fn set_mode(
        &mut self,
        subscription: u32,
        id: u32,
        mode: MonitoringMode,
    ) -> Result<(), StatusCode> {
        self.rework(subscription, id, |item, _, _| {
            item.mode = mode;
            // When it is enabled again, its first value is reported whatever the filter.
            if mode == MonitoringMode::Disabled {
                (item.queue, item.released, item.last, item.sampled_at) = Default::default();
            }
        })
    }

    pub fn delete_item(&mut self, subscription: u32, id: u32) -> Result<(), StatusCode> {
        self.take_item(subscription, id)?;
        // Or else a subscription that does not publish would keep an entry for every item it had.
        if let Some(owner) = self.subscriptions.get_mut(&subscription)
            && owner.listed.len() > 2 * owner.items.len()
        {
            owner.listed.retain(|id| owner.items.contains_key(id));
            owner.listed.shrink_to_fit();
        }
        Ok(())
    }

    fn take_item(&mut self, subscription: u32, id: u32) -> Result<Box<Item>, StatusCode> {
        let item = self.subscriptions.get_mut(&subscription).and_then(|it| it.items.remove(&id));
        let mut item = item.ok_or(StatusCode::BadMonitoredItemIdInvalid)?;
        self.stop_watching(subscription, id, &mut item);
        Ok(item)
    }

    /// Gives the results of `added`, and of `removed`, which are taken first.
    pub fn set_triggering(
        &mut self,
        subscription: u32,
        id: u32,
        added: &[u32],
        removed: &[u32],
    ) -> Result<[Vec<StatusCode>; 2], StatusCode> {
        const UNKNOWN: StatusCode = StatusCode::BadMonitoredItemIdInvalid;
        let mut links = std::mem::take(&mut self.item(subscription, id)?.links);
        links.retain(|link, _| self.item(subscription, *link).is_ok());
        let removed = removed
            .iter()
            .map(|link| links.remove(link).map_or(UNKNOWN, |_| StatusCode::Good))
            .collect();
        let add =
            |link: &u32| match (self.item(subscription, *link).is_ok(), self.budgets.links.take(1))
            {
                (false, _) => UNKNOWN,
                (true, Some(place)) if links.len() < MAX_OPERATIONS => {
                    links.insert(*link, place);
                    StatusCode::Good
                }
                (true, _) => StatusCode::BadResourceUnavailable,
            };
        let added = added.iter().map(add).collect();
        self.item(subscription, id)?.links = links;
        Ok([added, removed])
    }

    /// The server's id and the client's handle of each item.
    pub fn item_handles(
        &mut self,
        session: u32,
        subscription: u32,
    ) -> Result<(Vec<u32>, Vec<u32>), StatusCode> {
        Ok(self
            .for_method(session, subscription)?
            .items
            .iter()
            .map(|(id, item)| (*id, item.parameters.handle))
            .unzip())
    }

    fn start_watching(&mut self, subscription: u32, id: u32) {
        let Some(item) =
            self.item(subscription, id).ok().filter(|it| it.mode != MonitoringMode::Disabled)
        else {
            return;
        };
        let (watchers, now) = (item.watchers(subscription, id), tokio::time::Instant::now());
        match &item.origin {
            Origin::Variable(_) => {}
            Origin::Notifier(node) => {
                let notifier = node.id.clone();
                self.listeners.entry(notifier).or_default().insert((subscription, id));
            }
            Origin::Fixed(sample) => {
                let (sample, interval) = (sample.clone(), Duration::ZERO);
                self.deliver(
                    Watcher { interval, subscription, item: id, is_for_span: false },
                    sample,
                    now,
                );
            }
        }
        for (node, watcher) in watchers {
            if let Some(sample) = self.sources.watch(&node, watcher, &mut self.timers) {
                self.deliver(watcher, sample, now);
            }
        }
    }

    pub(super) fn stop_watching(&mut self, subscription: u32, id: u32, item: &mut Item) {
        self.timers.set(Timer::Sample { subscription, item: id }, &mut item.held_until, None);
        (item.held, item.span) = (None, None);
        for (node, watcher) in item.watchers(subscription, id) {
            self.sources.unwatch(&node.id, watcher, &mut self.timers);
        }
        if let Origin::Notifier(node) = &item.origin
            && let Some(listeners) = self.listeners.get_mut(&node.id)
            && listeners.remove(&(subscription, id))
            && listeners.is_empty()
        {
            self.listeners.remove(&node.id);
        }
    }
}
