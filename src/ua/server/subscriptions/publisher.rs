//! All subscriptions of a server, and the sessions that they belong to.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque, btree_map};

use opcua::types::{NodeId, StatusCode};
use tokio::time::Instant;

use super::item::Item;
use super::sources::Sources;
use super::subscription::{Cadence, Subscription};
use super::timers::{Timer, Timers};
use crate::ua::server::budget::Budget;
use crate::ua::server::limits::{
    MAX_EVENT_ITEMS, MAX_QUEUE_PLACES, MAX_SUBSCRIPTIONS, MAX_SUBSCRIPTIONS_PER_SESSION,
    MAX_TRIGGERING_LINKS, NOTIFICATION_BYTES,
};

const ITEMS_AT_ONCE: usize = 1_000;

/// A Publish request, which is answered once.
pub(crate) trait PublishRequest {
    fn handle(&self) -> u32;
    /// The most bytes that its answer may have; `None` if its connection has gone.
    fn room(&self) -> Option<usize>;
    fn answer(self, body: Result<Vec<u8>, StatusCode>);
}

/// Who may take a subscription over.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Owner {
    pub user: Option<String>,
    /// Its URI, where its certificate has proved it.
    pub application: Option<String>,
}

impl Owner {
    /// An anonymous user is known only by its application (OPC UA Part 4, 5.14.7).
    fn is(&self, other: &Self) -> bool {
        self.user == other.user
            && (self.user.is_some() || (self.application.is_some() && self == other))
    }
}

pub(super) struct Waiting<R> {
    pub request: R,
    pub acknowledged: Vec<StatusCode>,
    pub deadline: Option<Instant>,
}

/// One session's side of publishing.
pub(super) struct Subscriber<R> {
    owner: Owner,
    pub subscriptions: BTreeSet<u32>,
    pub waiting: VecDeque<Waiting<R>>,
    pub requests: u64,
    /// The subscriptions with a message to send: by priority, and then in turn.
    pub late: BTreeMap<(Reverse<u8>, u64), u32>,
    /// The subscription, the sequence number and the status of each that it has lost.
    pub losses: VecDeque<(u32, u32, StatusCode)>,
}

impl<R: PublishRequest> Subscriber<R> {
    pub fn refuse_waiting(&mut self, status: StatusCode) {
        self.waiting.drain(..).for_each(|waiting| waiting.request.answer(Err(status)));
    }
}

pub(super) struct Budgets {
    pub items: Budget,
    pub event_items: Budget,
    pub places: Budget,
    pub links: Budget,
    pub samples: Budget,
    pub messages: Budget,
}

pub(crate) struct Publisher<R> {
    pub(super) subscribers: HashMap<u32, Subscriber<R>>,
    pub(super) subscriptions: BTreeMap<u32, Subscription>,
    /// Those whose session has ended, the oldest first, each with who may take it over.
    orphans: VecDeque<(u32, Owner)>,
    /// The items of deleted subscriptions, which are freed a slice at a time.
    discarded: VecDeque<(u32, btree_map::IntoIter<u32, Box<Item>>)>,
    pub(super) sources: Sources,
    /// By notifier, the subscription and the item of each that listens there.
    pub(super) listeners: HashMap<NodeId, BTreeSet<(u32, u32)>>,
    pub(super) timers: Timers,
    pub(super) budgets: Budgets,
    pub(super) turns: u64,
    last_id: u32,
}

impl<R: PublishRequest> Publisher<R> {
    pub fn new(max_items: usize) -> Self {
        Self {
            subscribers: HashMap::new(),
            subscriptions: BTreeMap::new(),
            orphans: VecDeque::new(),
            discarded: VecDeque::new(),
            sources: Sources::default(),
            listeners: HashMap::new(),
            timers: Timers::default(),
            budgets: Budgets {
                items: Budget::new(max_items),
                event_items: Budget::new(MAX_EVENT_ITEMS),
                places: Budget::new(MAX_QUEUE_PLACES),
                links: Budget::new(MAX_TRIGGERING_LINKS),
                samples: Budget::new(NOTIFICATION_BYTES),
                messages: Budget::new(NOTIFICATION_BYTES),
            },
            turns: 0,
            // So that an id from before a restart is unlikely to be another client's.
            last_id: rand::random::<u32>() >> 2,
        }
    }

    pub fn next_timer(&self) -> Option<Instant> {
        if self.discarded.is_empty() { self.timers.next() } else { Some(Instant::now()) }
    }

    /// Also as it changes its user, or moves to another channel.
    pub fn session_activated(&mut self, session: u32, owner: Owner, has_moved: bool) {
        let subscriber = self.subscribers.entry(session).or_insert_with(|| {
            let (subscriptions, waiting, late, losses) = Default::default();
            Subscriber { owner: owner.clone(), subscriptions, waiting, requests: 0, late, losses }
        });
        subscriber.owner = owner;
        if has_moved {
            subscriber.refuse_waiting(StatusCode::BadSecureChannelClosed);
        }
    }

    pub fn session_ended(&mut self, session: u32, deletes_subscriptions: bool) {
        let Some(mut subscriber) = self.subscribers.remove(&session) else { return };
        subscriber.refuse_waiting(StatusCode::BadSessionClosed);
        for id in subscriber.subscriptions {
            if deletes_subscriptions {
                self.remove(id, None);
            } else if let Some(subscription) = self.subscriptions.get_mut(&id) {
                (subscription.session, subscription.late) = (None, None);
                self.orphans.push_back((id, subscriber.owner.clone()));
            }
        }
    }

    /// Each use shows that its client is still there.
    pub(super) fn own(&mut self, session: u32, id: u32) -> Result<&mut Subscription, StatusCode> {
        let subscription = self.subscriptions.get_mut(&id).filter(|it| it.session == Some(session));
        let subscription = subscription.ok_or(StatusCode::BadSubscriptionIdInvalid)?;
        subscription.unattended = 0;
        Ok(subscription)
    }

    pub fn check_own(&mut self, session: u32, id: u32) -> Result<(), StatusCode> {
        self.own(session, id).map(drop)
    }

    fn check_room(&self, session: u32) -> Result<(), StatusCode> {
        let subscriber = self.subscribers.get(&session).ok_or(StatusCode::BadSessionClosed)?;
        let has_room = subscriber.subscriptions.len() < MAX_SUBSCRIPTIONS_PER_SESSION;
        has_room.then_some(()).ok_or(StatusCode::BadTooManySubscriptions)
    }

    /// What a client has left behind gives way to one that is here. False if there is nothing.
    pub fn remove_orphan(&mut self) -> bool {
        self.orphans.front().map(|(id, _)| *id).map(|id| self.remove(id, None)).is_some()
    }

    pub fn create(
        &mut self,
        session: u32,
        asked: Cadence,
        is_enabled: bool,
    ) -> Result<(u32, Cadence), StatusCode> {
        self.check_room(session)?;
        if self.subscriptions.len() >= MAX_SUBSCRIPTIONS && !self.remove_orphan() {
            return Err(StatusCode::BadTooManySubscriptions);
        }
        let id = loop {
            self.last_id = self.last_id.checked_add(1).unwrap_or(1);
            if !self.subscriptions.contains_key(&self.last_id) {
                break self.last_id;
            }
        };
        self.subscriptions.insert(id, Subscription::new(id, session, asked, is_enabled));
        self.subscribers
            .entry(session)
            .and_modify(|subscriber| _ = subscriber.subscriptions.insert(id));
        self.modify(session, id, asked).map(|revised| (id, revised))
    }

    pub fn modify(&mut self, session: u32, id: u32, asked: Cadence) -> Result<Cadence, StatusCode> {
        let cadence = asked.revised(self.subscriptions.len());
        self.own(session, id)?.cadence = cadence;
        if let Some(subscription) = self.subscriptions.get_mut(&id) {
            // Never later than it was due, or changing it often would starve it.
            let due = subscription
                .tick_at
                .into_iter()
                .fold(Instant::now() + cadence.interval, Instant::min);
            self.timers.set(Timer::Publish(id), &mut subscription.tick_at, Some(due));
        }
        Ok(cadence)
    }

    pub fn set_publishing_mode(
        &mut self,
        session: u32,
        id: u32,
        is_enabled: bool,
    ) -> Result<(), StatusCode> {
        self.own(session, id).map(|subscription| subscription.is_enabled = is_enabled)
    }

    pub fn delete(&mut self, session: u32, id: u32) -> Result<(), StatusCode> {
        self.check_own(session, id).map(|()| self.remove(id, None))
    }

    /// With `status`, its session is told why.
    pub(super) fn remove(&mut self, id: u32, status: Option<StatusCode>) {
        self.detach(id, status);
        let Some(mut subscription) = self.subscriptions.remove(&id) else { return };
        self.timers.set(Timer::Publish(id), &mut subscription.tick_at, None);
        self.discarded.push_back((id, subscription.items.into_iter()));
    }

    /// Frees some items of deleted subscriptions. False if there were none.
    pub fn sweep(&mut self) -> bool {
        let had_any = !self.discarded.is_empty();
        for _ in 0..ITEMS_AT_ONCE {
            let Some((subscription, items)) = self.discarded.front_mut() else { break };
            match (*subscription, items.next()) {
                (subscription, Some((id, mut item))) => {
                    self.stop_watching(subscription, id, &mut item)
                }
                (_, None) => _ = self.discarded.pop_front(),
            }
        }
        self.discarded.shrink_to(2 * self.discarded.len());
        had_any
    }

    fn detach(&mut self, id: u32, status: Option<StatusCode>) {
        let Some(subscription) = self.subscriptions.get_mut(&id) else { return };
        let Some(session) = subscription.session.take() else {
            return self.orphans.retain(|(orphan, _)| *orphan != id);
        };
        let Some(subscriber) = self.subscribers.get_mut(&session) else { return };
        subscriber.subscriptions.remove(&id);
        subscription.late.take().map(|place| subscriber.late.remove(&place));
        if subscriber.losses.len() >= MAX_SUBSCRIPTIONS_PER_SESSION {
            subscriber.losses.pop_front();
        }
        subscriber.losses.extend(status.map(|status| (id, subscription.next_sequence, status)));
        self.serve(session);
    }

    /// Gives the sequence numbers that can be republished.
    pub fn transfer(
        &mut self,
        session: u32,
        id: u32,
        resends: bool,
    ) -> Result<Vec<u32>, StatusCode> {
        let present =
            self.subscriptions.get(&id).ok_or(StatusCode::BadSubscriptionIdInvalid)?.session;
        if present != Some(session) {
            let owner =
                |session| self.subscribers.get(&session).map(|subscriber| &subscriber.owner);
            let of_orphan =
                || self.orphans.iter().find(|(orphan, _)| *orphan == id).map(|(_, owner)| owner);
            if !present
                .map_or_else(of_orphan, owner)
                .zip(owner(session))
                .is_some_and(|(old, new)| old.is(new))
            {
                return Err(StatusCode::BadUserAccessDenied);
            }
            self.check_room(session)?;
            self.detach(id, Some(StatusCode::GoodSubscriptionTransferred));
            self.subscribers
                .entry(session)
                .and_modify(|subscriber| _ = subscriber.subscriptions.insert(id));
            self.subscriptions
                .entry(id)
                .and_modify(|subscription| subscription.session = Some(session));
        }
        let subscription = self.own(session, id)?;
        if resends {
            subscription.resend();
        }
        Ok(subscription.sent.iter().map(|sent| sent.sequence).collect())
    }

    pub fn resend(&mut self, session: u32, id: u32) -> Result<(), StatusCode> {
        self.for_method(session, id).map(Subscription::resend)
    }

    /// A method tells another session's subscription from none.
    pub(super) fn for_method(
        &mut self,
        session: u32,
        id: u32,
    ) -> Result<&mut Subscription, StatusCode> {
        let exists = self.subscriptions.contains_key(&id);
        self.own(session, id)
            .map_err(|status| if exists { StatusCode::BadUserAccessDenied } else { status })
    }

    /// Whether nothing is left of any subscription.
    #[cfg(any(test, feature = "fuzzing"))]
    pub fn is_clean(&self, max_items: usize) -> bool {
        let Budgets { items, event_items, places, links, samples, messages } = &self.budgets;
        let full = [
            max_items,
            MAX_EVENT_ITEMS,
            MAX_QUEUE_PLACES,
            MAX_TRIGGERING_LINKS,
            NOTIFICATION_BYTES,
            NOTIFICATION_BYTES,
        ];
        [items, event_items, places, links, samples, messages].map(Budget::left) == full
            && (self.subscriptions.is_empty() && self.orphans.is_empty())
            && (self.sources.is_empty()
                && self.listeners.is_empty()
                && self.timers.next().is_none())
    }
}
