//! Lets other clients in between the parts of a long request.

use tokio::sync::{Semaphore, SemaphorePermit};

/// About a millisecond, in nodes or references that are looked at.
const SLICE: usize = 4_000;

/// Long requests take turns, so that together they cost a short one no more than one of them would.
pub(super) struct Turns(Semaphore);

pub(super) struct Pace<'a> {
    turns: &'a Turns,
    turn: Option<SemaphorePermit<'a>>,
    work: usize,
}

impl Default for Turns {
    fn default() -> Self {
        Self(Semaphore::new(2))
    }
}

impl Turns {
    pub fn pace(&self) -> Pace<'_> {
        Pace { turns: self, turn: None, work: 0 }
    }
}

impl Pace<'_> {
    pub async fn after(&mut self, work: usize) {
        self.work += work;
        if self.work > SLICE {
            (self.work, self.turn) = (0, None);
            self.turn = self.turns.0.acquire().await.ok();
            tokio::task::yield_now().await;
        }
    }
}
