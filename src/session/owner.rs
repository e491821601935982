//! The task that owns a session: it alone connects, watches over the link, and closes it.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use rand::Rng;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tracing::{debug, info, warn};

use super::connection::FAREWELL;
use super::dialer::Memory;
use super::keep_alive::until_silent;
use super::pool::{Phase, Session};
use super::{Connection, Pool};
use crate::failure::{Failure, Ground, Refusal};
use crate::link::SessionGrant;
use crate::security::TrustView;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A device that drops this many connections in a row, each so young, gets back-off too.
const SHORT_LIVES: u32 = 3;
const SHORT_LIFE: Duration = Duration::from_secs(1);

pub(super) struct Owner {
    pool: Arc<Pool>,
    session: Arc<Session>,
    memory: Memory,
    /// The last session, while it is still being closed.
    closing: Option<(JoinHandle<bool>, SessionGrant)>,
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
        let memory = pool.dialer.memory();
        Self {
            pool,
            session,
            memory,
            closing: None,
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

    async fn await_closing(&mut self, patience: Duration) {
        if let Some((closing, grant)) = &mut self.closing
            && let Ok(closed) = timeout(patience, closing).await
        {
            if !closed.unwrap_or(true) {
                self.memory.remember_orphan(grant);
            }
            self.closing = None;
        }
    }

    async fn attempt(&mut self) -> Result<(), Ended> {
        if self.closing.is_some() {
            self.await_closing(Duration::ZERO).await;
        }
        let (pool, address) = (&self.pool, &self.session.address);
        let deadline = Instant::now() + pool.timeouts.connect;
        // Boxed, so that a connected session does not keep the memory that connecting needs.
        match Box::pin(pool.dialer.connect(address, &mut self.memory, deadline, &pool.stop)).await {
            Ok(connection) => self.keep(Arc::new(connection)).await,
            Err(Refusal { ground, failure }) => {
                let failure = failure.at(format!("cannot connect to {}", address.url));
                match self.session.status.borrow().last_error.as_ref() == Some(&failure)
                    && self.failures > 0
                {
                    true => debug!("{failure}"),
                    false => warn!("{failure}"),
                }
                self.failures += 1;
                self.back_off(failure.on(ground), self.failures).await
            }
        }
    }

    async fn keep(&mut self, connection: Arc<Connection>) -> Result<(), Ended> {
        let (born, device) = (Instant::now(), self.session.address.to_string());
        self.pool.dialer.metrics.reconnections.inc_by(self.was_connected.into());
        (self.failures, self.was_connected) = (0, true);
        self.session.enter(Phase::Connected(connection.clone()), None);
        info!(device, "connected");
        // Trust may have been withdrawn between judging the certificate and here.
        if connection.choice.relies_on_trust() {
            let choice = connection.choice.clone();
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
            why = until_silent(&connection) => why,
            Ended = self.ended() => {
                self.enter_final_phase();
                connection.close(Failure::stopping()).await;
                info!(device, "closed the session");
                return Err(Ended);
            }
        };
        warn!(device, "lost the session: {why}");
        connection.link.retire(why.clone());
        self.session.enter(Phase::Connecting, Some(why.clone()));
        // A slow method may still be running there, and other callers must not wait for it.
        let (old, reason) = (connection.clone(), why.clone());
        self.closing = Some((
            self.pool.tasks.spawn(async move { old.close(reason).await }),
            connection.grant.clone(),
        ));
        self.await_closing(FAREWELL + FIRST_PAUSE).await;
        drop(connection);
        self.short_lives = if born.elapsed() < SHORT_LIFE { self.short_lives + 1 } else { 0 };
        match self.short_lives.checked_sub(SHORT_LIVES) {
            Some(excess @ 1..) => self.back_off(why.on(Ground::Unreachable), excess).await,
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
