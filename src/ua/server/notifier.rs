//! Where an address space tells of changes and events, and where subscriptions get their time.

use std::collections::HashMap;
use std::sync::Arc;

use opcua::types::{DataValue, LocalizedText, NodeId, StatusCode, Variant};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::codec::Response;
use super::events::{Alarm, Condition, Event, Operation};
use super::limits::MAX_LIFETIME;
use super::reply::Responder;
use super::space::AddressSpace;
use super::subscriptions::{Poll, PublishRequest, Publisher};

/// A Publish request that waits on its connection.
pub(super) struct Waiting {
    pub responder: Responder,
    pub response: Response,
}

impl PublishRequest for Waiting {
    fn handle(&self) -> u32 {
        self.responder.to.handle
    }

    fn room(&self) -> Option<usize> {
        (!self.responder.queue.is_closed()).then(|| self.response.room())
    }

    fn answer(mut self, result: Result<Vec<u8>, StatusCode>) {
        // Accounted now, since a client that does not read leaves it in the queue.
        let checked = result.and_then(|body| {
            self.response.out.bytes = body;
            self.response.check()
        });
        self.responder.send(checked.map(|()| self.response));
    }
}

pub(crate) struct Notifier {
    publisher: Mutex<Publisher<Waiting>>,
    /// Held while a condition's event is queued, so that a refresh never comes between.
    conditions: Mutex<HashMap<NodeId, Condition>>,
    /// When the sampling task will wake by itself.
    wakes_at: Mutex<Instant>,
    wake: Notify,
}

impl Notifier {
    pub fn new(max_items: usize) -> Arc<Self> {
        Arc::new(Self {
            publisher: Mutex::new(Publisher::new(max_items)),
            conditions: Mutex::default(),
            wakes_at: Mutex::new(Instant::now()),
            wake: Notify::new(),
        })
    }

    pub(super) fn publisher<T>(&self, work: impl FnOnce(&mut Publisher<Waiting>) -> T) -> T {
        let mut publisher = self.publisher.lock();
        let done = work(&mut publisher);
        if publisher.next_timer().is_some_and(|due| due < *self.wakes_at.lock()) {
            self.wake.notify_one();
        }
        done
    }

    /// Runs the timers until some values are due to be asked for. Safe to cancel.
    pub(super) async fn until_polls(&self) -> Vec<Poll> {
        loop {
            // A long backlog is worked off in slices, with the clients in between.
            tokio::task::yield_now().await;
            let due = {
                let mut publisher = self.publisher.lock();
                let polls = publisher.advance();
                if !polls.is_empty() {
                    return polls;
                }
                let due = publisher.next_timer().unwrap_or_else(|| Instant::now() + MAX_LIFETIME);
                *self.wakes_at.lock() = due;
                due
            };
            if due > Instant::now() {
                let _ = timeout_at(due, self.wake.notified()).await;
            }
        }
    }

    /// For a variable whose source is `Pushed`. Call it in the order of the changes.
    pub fn changed(&self, node: &NodeId, value: &DataValue) {
        self.publisher(|publisher| publisher.pushed(node, value));
    }

    /// After a change of the variable's EURange or EngineeringUnits (OPC UA Part 8, 5.2).
    pub fn semantics_changed(&self, node: &NodeId) {
        self.publisher(|publisher| publisher.semantics_changed(node));
    }

    pub fn raise(&self, event: Event) {
        self.publisher(|publisher| publisher.raise(&Arc::new(event)));
    }

    /// It starts inactive and acknowledged.
    pub fn register(&self, space: &dyn AddressSpace, alarm: Alarm) {
        self.conditions.lock().insert(alarm.id.clone(), Condition::new(space, alarm));
    }

    /// Raises an event if anything differs. Each time that it becomes active, it needs acknowledging.
    pub fn set_alarm(&self, id: &NodeId, is_active: bool, severity: u16, message: LocalizedText) {
        let mut conditions = self.conditions.lock();
        if let Some(event) =
            conditions.get_mut(id).and_then(|it| it.set(is_active, severity, message))
        {
            self.publisher(|publisher| publisher.raise(&event));
        }
    }

    pub(super) fn operate(
        &self,
        id: &NodeId,
        operation: Operation,
        event_id: &[u8],
        comment: LocalizedText,
        user: &str,
    ) -> Result<(), StatusCode> {
        let mut conditions = self.conditions.lock();
        let condition = conditions.get_mut(id).ok_or(StatusCode::BadNodeIdInvalid)?;
        let event = condition.operate(operation, event_id, comment, user)?;
        self.publisher(|publisher| publisher.raise(&event));
        Ok(())
    }

    pub(super) fn refresh(
        &self,
        session: u32,
        subscription: u32,
        item: Option<u32>,
    ) -> Result<(), StatusCode> {
        let conditions = self.conditions.lock();
        let retained = Vec::from_iter(conditions.values().filter_map(Condition::retained));
        self.publisher(|publisher| publisher.refresh(session, subscription, item, &retained))
    }

    pub(super) fn condition_field(&self, id: &NodeId, path: &str) -> Option<Variant> {
        self.conditions.lock().get(id).map(|condition| condition.field(path))
    }
}
