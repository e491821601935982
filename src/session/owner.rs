//! The task that serves one address: it alone connects for it, one attempt at a time.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use futures::FutureExt;
use rand::Rng;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{debug, warn};

use super::Pool;
use super::pool::{Phase, Session};
use super::sharing::{SharedSession, Slot};
use crate::failure::{Reason, Refusal};
use crate::security::{Choice, TrustView};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A device that drops this many connections in a row, each so young, gets back-off too.
const SHORT_LIVES: u32 = 3;
const SHORT_LIFE: Duration = Duration::from_secs(1);

pub(super) struct Owner {
    pool: Arc<Pool>,
    session: Arc<Session>,
    max_in_flight: Arc<AtomicUsize>,
    /// Those of its last attempt, held so that their orphans are remembered until the next.
    slots: Vec<Arc<Slot>>,
    failures: u32,
    short_lives: u32,
    was_connected: bool,
}

/// The session has left the pool, or the service is stopping.
struct Ended;

/// Doubles from `FIRST_PAUSE`, and is spread so that many sessions do not retry together.
fn pause_after(failures: u32) -> Duration {
    let longest =
        FIRST_PAUSE.saturating_mul(1 << failures.saturating_sub(1).min(16)).min(LONGEST_PAUSE);
    rand::thread_rng().gen_range(longest / 2..=longest)
}

impl Owner {
    pub fn new(pool: Arc<Pool>, session: Arc<Session>) -> Self {
        let max_in_flight = pool.dialer.max_in_flight();
        Self {
            pool,
            session,
            max_in_flight,
            slots: Vec::new(),
            failures: 0,
            short_lives: 0,
            was_connected: false,
        }
    }

    pub async fn run(mut self) {
        while self.attempt().await.is_ok() {}
        self.enter_final_phase();
    }

    fn enter_final_phase(&self) {
        let refusal = Refusal::stopping();
        let retry_at = Instant::now() + Duration::from_secs(86_400);
        self.session.enter(Phase::BackingOff { refusal, retry_at }, None);
    }

    /// The session that the address comes to, and the choice by which it does.
    async fn connect(&mut self) -> Result<(Arc<SharedSession>, Arc<Choice>), Refusal> {
        let (pool, address) = (&self.pool, &self.session.address);
        let (max_in_flight, deadline) =
            (self.max_in_flight.clone(), Instant::now() + pool.timeouts.connect);
        let mut attempt = pool.dialer.prepare(address, max_in_flight, deadline, &pool.stop).await?;
        let _held_meanwhile = std::mem::take(&mut self.slots);
        loop {
            let slot = pool.slots.of(&attempt);
            self.slots.push(slot.clone());
            match slot.enter(&pool.dialer.security, &pool.tasks, address, &mut attempt).await {
                Ok((shared, is_new)) => {
                    pool.dialer.metrics.reconnections.inc_by((is_new && self.was_connected).into());
                    return Ok((shared, Arc::new(attempt.choice)));
                }
                Err(refusal) => attempt.try_other_path(refusal)?,
            }
        }
    }

    async fn attempt(&mut self) -> Result<(), Ended> {
        // Boxed, so that a connected session does not keep the memory that connecting needs.
        match Box::pin(self.connect()).await {
            Ok((shared, choice)) => self.keep(shared, choice).await,
            Err(Refusal { reason, failure }) => {
                let failure = failure.at(format!("cannot connect to {}", self.session.address.url));
                match self.session.status.borrow().last_error.as_ref() == Some(&failure)
                    && self.failures > 0
                {
                    true => debug!("{failure}"),
                    false => warn!("{failure}"),
                }
                self.failures += 1;
                self.back_off(failure.on(reason), self.failures).await
            }
        }
    }

    async fn keep(&mut self, shared: Arc<SharedSession>, choice: Arc<Choice>) -> Result<(), Ended> {
        let (born, connection) = (Instant::now(), &shared.connection);
        (self.failures, self.was_connected) = (0, true);
        self.session.enter(Phase::Connected(connection.clone(), choice.clone()), None);
        // Trust may have been withdrawn between judging the certificate and here.
        if choice.relies_on_trust() {
            let judged = self.pool.dialer.security.blocking(move |security| {
                let mut view = TrustView::default();
                security.refresh(&mut view);
                security.reconsider(&choice, &view)
            });
            if let Err(refusal) = judged.await {
                connection.link.retire(refusal.failure);
            }
        }
        let why = tokio::select! {
            why = connection.link.retired() => why,
            Ended = self.ended() => return Err(Ended),
        };
        self.session.enter(Phase::Connecting, Some(why.clone()));
        // A small device takes few connections, and the next attempt begins with one.
        shared.vacated.cancelled().await;
        drop(shared);
        self.short_lives = if born.elapsed() < SHORT_LIFE { self.short_lives + 1 } else { 0 };
        match self.short_lives.checked_sub(SHORT_LIVES) {
            Some(excess @ 1..) => self.back_off(why.on(Reason::Unreachable), excess).await,
            _ => Ok(()),
        }
    }

    async fn back_off(&self, refusal: Refusal, failures: u32) -> Result<(), Ended> {
        let retry_at = Instant::now() + pause_after(failures);
        let failure = refusal.failure.clone();
        // A demand from before this attempt has had its answer.
        self.session.demand.notified().now_or_never();
        self.session.enter(Phase::BackingOff { refusal, retry_at }, Some(failure));
        tokio::select! {
            biased;
            ended = self.ended() => return Err(ended),
            () = self.session.demand.notified() => {}
            // An address that never worked is tried again only when a caller asks.
            () = sleep_until(retry_at), if self.was_connected => {}
        }
        self.session.enter(Phase::Connecting, None);
        Ok(())
    }

    async fn ended(&self) -> Ended {
        let idle = async {
            while !self.pool.remove_if_idle(&self.session) {
                sleep(self.pool.timeouts.session_idle.min(LONGEST_PAUSE) / 4).await;
            }
        };
        self.pool.stop.run_until_cancelled(idle).await;
        Ended
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_up_to_its_limit_with_jitter() {
        for (failures, longest) in [(1, 100), (2, 200), (4, 800), (7, 5000), (u32::MAX, 5000)] {
            let pauses: Vec<u128> = (0..50).map(|_| pause_after(failures).as_millis()).collect();
            assert!(
                pauses.iter().all(|pause| (longest / 2..=longest).contains(pause)),
                "{pauses:?}"
            );
            assert!(pauses.iter().any(|pause| *pause != pauses[0]));
        }
    }
}
