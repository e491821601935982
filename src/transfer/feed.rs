//! What the subscribing, the listening and the polling of one stream share.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::mailbox::Mailbox;
use super::poll_groups::Groups;
use super::read::ReadPlan;
use super::{Command, Outcome, Target};
use crate::failure::Failure;
use crate::ua::client::Cutoff;

/// A command that cannot be resolved is looked up no more often than this.
pub(super) const LOOK_UP_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Subscribe {
    pub commands: Vec<Result<Command, Failure>>,
    pub interval: Duration,
    /// For each request to the device.
    pub timeout: Duration,
}

pub(super) struct Feed<'a> {
    pub request: &'a Subscribe,
    pub target: &'a Target,
    /// The Reads, each with its index in the request. A place is a position in this list.
    pub reads: Vec<(usize, &'a Command)>,
    pub mailbox: &'a Mailbox,
    pub groups: Mutex<Groups>,
}

/// Why everything is subscribed anew.
pub(super) enum Restart {
    /// Changes may have been lost.
    Broken,
    /// The same, because of the item at this place.
    BrokenBy(usize),
    /// A path leads elsewhere now.
    Moved,
    /// The device may take now what it refused for a passing reason.
    Refused,
}

pub(super) type Plans = [Result<ReadPlan, Failure>];

impl Feed<'_> {
    pub fn cutoff(&self) -> Cutoff {
        (Instant::now() + self.request.timeout).into()
    }

    /// A reader that keeps up gets each of several changes that came together.
    pub async fn post(&self, index: usize, outcome: Outcome) -> bool {
        if self.mailbox.is_waiting(index) {
            tokio::task::yield_now().await;
        }
        self.mailbox.post(index, outcome)
    }
}
