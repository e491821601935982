//! What waits for a subscriber: the latest result of each command, and how many it replaced.

use std::collections::{BTreeSet, VecDeque};
use std::fmt::{self, Write};
use std::hash::{BuildHasher, DefaultHasher, Hasher, RandomState};

use opcua::types::StatusCode;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Outcome;
use crate::failure::{Delivery, failure};
use crate::value::MAX_MESSAGE_BYTES;

/// Small enough for the 4 MiB that gRPC clients take by default.
const MESSAGE_BYTES: usize = 1024 * 1024;
const MAX_WAITING_BYTES: usize = 4 * MAX_MESSAGE_BYTES;
/// The bits by which a device says that its own queue ran over, which a Read never has.
const OVERFLOW: u32 = 0x0480;

pub(crate) struct Update {
    pub index: usize,
    pub outcome: Outcome,
    pub skipped: u32,
    bytes: usize,
}

pub(super) struct Mailbox {
    state: Mutex<State>,
    has_mail: Notify,
    hasher: RandomState,
}

struct State {
    waiting: Vec<Option<Box<Update>>>,
    /// A hash of each command's last result, so that large values are not kept twice.
    last: Vec<Option<u64>>,
    order: VecDeque<usize>,
    /// The commands whose last result is a failure that may pass.
    doubtful: BTreeSet<usize>,
    bytes: usize,
}

/// Hashes and measures a result by its debug text, in which NaN equals itself.
struct Digest {
    hasher: DefaultHasher,
    bytes: usize,
}

impl Write for Digest {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.hasher.write(text.as_bytes());
        self.bytes += text.len();
        Ok(())
    }
}

impl Digest {
    /// Without timestamps, which some devices renew with every Read.
    fn add(&mut self, outcome: &Outcome) {
        let _ = write!(
            self,
            "{} {:?} {:?}",
            outcome.status.bits() & !OVERFLOW,
            outcome.node,
            outcome.value
        );
        self.bytes += 128 + outcome.message.len() + outcome.response_data.len();
        outcome.targets.iter().for_each(|target| self.add(target));
    }
}

impl Mailbox {
    pub fn new(commands: usize) -> Self {
        let waiting = (0..commands).map(|_| None).collect();
        let state = State {
            waiting,
            last: vec![None; commands],
            order: VecDeque::new(),
            doubtful: BTreeSet::new(),
            bytes: 0,
        };
        Self { state: Mutex::new(state), has_mail: Notify::new(), hasher: RandomState::new() }
    }

    /// False, and nothing happens, if it is the same as the last.
    pub fn post(&self, index: usize, outcome: Outcome) -> bool {
        let mut digest = Digest { hasher: self.hasher.build_hasher(), bytes: 0 };
        digest.add(&outcome);
        let (state, hash) = (&mut *self.state.lock(), digest.hasher.finish());
        if state.last[index].replace(hash) == Some(hash) {
            return false;
        }
        let mut update = Update { index, outcome, skipped: 0, bytes: digest.bytes };
        match state.waiting[index].take() {
            Some(replaced) => {
                (update.skipped, state.bytes) =
                    (replaced.skipped.saturating_add(1), state.bytes - replaced.bytes)
            }
            None => state.order.push_back(index),
        }
        if state.bytes > MAX_WAITING_BYTES {
            let full = failure!(
                BadResponseTooLarge,
                "{MAX_WAITING_BYTES} bytes wait for this stream's reader; read faster, or subscribe to less"
            );
            (update.outcome, update.bytes, state.last[index]) =
                (Outcome::failed(full, Delivery::Answered), 0, None);
        }
        match update.outcome.status {
            StatusCode::BadResponseTooLarge
            | StatusCode::BadTimeout
            | StatusCode::BadServerTooBusy => state.doubtful.insert(index),
            _ => state.doubtful.remove(&index),
        };
        state.bytes += update.bytes;
        state.waiting[index] = Some(Box::new(update));
        self.has_mail.notify_one();
        true
    }

    pub fn is_doubtful(&self, index: usize) -> bool {
        self.state.lock().doubtful.contains(&index)
    }

    /// Only those whose failure the reader has taken, which shows that it has room again.
    pub fn doubtful(&self) -> Vec<usize> {
        let state = self.state.lock();
        state.doubtful.iter().copied().filter(|index| state.waiting[*index].is_none()).collect()
    }

    pub fn is_waiting(&self, index: usize) -> bool {
        self.state.lock().waiting[index].is_some()
    }

    /// The oldest updates that fit one message; none if none wait.
    pub fn take(&self) -> Vec<Update> {
        let (state, mut updates, mut bytes) = (&mut *self.state.lock(), Vec::new(), 0);
        while bytes < MESSAGE_BYTES
            && let Some(update) =
                state.order.pop_front().and_then(|index| state.waiting[index].take())
        {
            bytes += update.bytes.max(256);
            state.bytes -= update.bytes;
            updates.push(*update);
        }
        updates
    }

    pub async fn next(&self) -> Vec<Update> {
        loop {
            match self.take() {
                updates if updates.is_empty() => self.has_mail.notified().await,
                updates => return updates,
            }
        }
    }
}
