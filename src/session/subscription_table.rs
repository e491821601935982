//! A session's subscriptions by their ids, each with where its news goes.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::ua::client::{Loss, Reading};

/// Changes by their items' handles, or why some may have been lost.
pub(crate) type News = Result<Vec<(u32, Reading)>, Loss>;

#[derive(Default)]
pub(super) struct Subscriptions(pub Mutex<State>);

#[derive(Default)]
pub(super) struct State {
    pub routes: HashMap<u32, Route>,
    /// While one is being made, an unknown id may be its own.
    pub creating: usize,
    pub is_publishing: bool,
}

pub(super) struct Route {
    pub news: mpsc::Sender<News>,
    pub next_sequence: Option<u32>,
    /// The longest between two of its messages, by the device's revised values.
    pub silence: Duration,
    pub heard: Instant,
}

impl Route {
    /// A device that is at work on a slow request may take no Publish meanwhile.
    pub fn silent_since(&self, busy_until: Option<Instant>) -> Instant {
        busy_until.map_or(self.heard, |until| until.max(self.heard))
    }
}
