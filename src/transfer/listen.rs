//! Turns a stream's notifications into results.

use std::collections::{BTreeSet, HashMap, VecDeque};

use futures::FutureExt;
use opcua::types::{StatusCode, Variant};
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc};

use super::Outcome;
use super::feed::{Feed, Plans, Restart};
use super::target::Scope;
use crate::session::News;
use crate::ua::client::Reading;
use crate::value::{Builtin, MAX_MESSAGE_BYTES};

const MAX_BACKLOG_BYTES: usize = 4 * MAX_MESSAGE_BYTES;

/// The latest change of each item that waits for a type to be looked up. Waiting in the listener
/// would stop the session's Publish requests, and with them every other stream.
#[derive(Default)]
struct Backlog {
    order: VecDeque<usize>,
    readings: HashMap<usize, Reading>,
    bytes: usize,
    under_way: Option<usize>,
}

impl Backlog {
    fn holds(&self, place: usize) -> bool {
        self.under_way == Some(place) || self.readings.contains_key(&place)
    }

    /// False when it is full.
    fn push(&mut self, place: usize, reading: Reading) -> bool {
        self.bytes += reading.weight;
        match self.readings.insert(place, reading) {
            Some(replaced) => self.bytes -= replaced.weight,
            None => self.order.push_back(place),
        }
        self.bytes <= MAX_BACKLOG_BYTES
    }

    fn begin_next(&mut self) -> Option<(usize, Reading)> {
        self.under_way = self.order.pop_front();
        let (place, reading) = self.readings.remove_entry(&self.under_way?)?;
        self.bytes -= reading.weight;
        Some((place, reading))
    }
}

pub(super) struct Listener<'a> {
    pub feed: &'a Feed<'a>,
    pub scope: &'a Scope<'a>,
    pub plans: &'a Plans,
    /// The places whose first value has not come.
    pub awaited: &'a Mutex<BTreeSet<usize>>,
}

impl Listener<'_> {
    pub async fn run(&self, news: mpsc::Receiver<News>) -> Restart {
        let (backlog, has_backlog) = (Mutex::new(Backlog::default()), Notify::new());
        let catching_up = async {
            loop {
                let next = backlog.lock().begin_next();
                let Some((place, reading)) = next else {
                    has_backlog.notified().await;
                    continue;
                };
                if let Some(outcome) = self.conclude(place, reading).await
                    && self.post(place, outcome).await
                {
                    return Restart::Moved;
                }
            }
        };
        tokio::select! {
            restart = self.receive(news, &backlog, &has_backlog) => restart,
            restart = catching_up => restart,
        }
    }

    async fn receive(
        &self,
        mut news: mpsc::Receiver<News>,
        backlog: &Mutex<Backlog>,
        has_backlog: &Notify,
    ) -> Restart {
        while let Some(news) = news.recv().await {
            let changes = match news {
                Ok(changes) => changes,
                Err(loss) => {
                    tracing::debug!("subscribing anew: {}", loss.failure);
                    let culprit = loss.culprit.map(|handle| handle as usize);
                    return culprit
                        .filter(|place| *place < self.plans.len())
                        .map_or(Restart::Broken, Restart::BrokenBy);
                }
            };
            for (handle, reading) in changes {
                let place = handle as usize;
                let is_first = self.awaited.lock().remove(&place);
                let is_held = backlog.lock().holds(place);
                let outcome = if !is_held && !may_hold_structures(&reading) {
                    self.conclude(place, reading).await
                } else if !is_held
                    && let Some(at_once) = self.conclude(place, reading.clone()).now_or_never()
                {
                    at_once
                } else if backlog.lock().push(place, reading) {
                    has_backlog.notify_one();
                    continue;
                } else {
                    return Restart::Broken;
                };
                if let Some(outcome) = outcome
                    && self.post(place, outcome).await
                {
                    return if is_first { Restart::BrokenBy(place) } else { Restart::Moved };
                }
            }
        }
        Restart::Broken
    }

    /// `None` for a handle that we never gave out.
    async fn conclude(&self, place: usize, reading: Reading) -> Option<Outcome> {
        let (command, plan) = (self.feed.reads.get(place)?.1, self.plans[place].as_ref().ok()?);
        let (cutoff, mut budget) = (self.feed.cutoff(), MAX_MESSAGE_BYTES);
        let (scope, mut readings) = (self.scope.within(&cutoff), [Ok(reading)].into_iter());
        Some(scope.conclude_read(command, plan, &mut readings, &mut budget).await)
    }

    /// True if the node has vanished.
    async fn post(&self, place: usize, outcome: Outcome) -> bool {
        let is_gone = outcome.status == StatusCode::BadNodeIdUnknown;
        self.feed.post(self.feed.reads[place].0, outcome).await;
        if is_gone {
            self.scope.connection.caches.forget();
        }
        is_gone
    }
}

fn may_hold_structures(reading: &Reading) -> bool {
    matches!(
        reading.value.value.as_ref().and_then(Variant::scalar_type_id),
        Some(Builtin::ExtensionObject | Builtin::Variant | Builtin::DataValue)
    )
}
