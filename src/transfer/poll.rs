//! Reads what a stream's subscriptions do not bring, so that a slow node holds up few others.

use std::collections::BTreeSet;
use std::time::Duration;

use opcua::types::StatusCode;
use parking_lot::Mutex;
use tokio::time::{Instant, MissedTickBehavior, sleep};

use super::feed::{Feed, LOOK_UP_INTERVAL};
use super::poll_groups::Pace;
use super::target::Scope;
use crate::failure::Delivery;
use crate::value::MAX_MESSAGE_BYTES;

/// A Read that takes longer has probably met a dead node.
const SLOW: Duration = Duration::from_millis(500);
const MAX_MENDED_TOGETHER: usize = 256;
/// For how many rounds of `mend` no first value may come before the missing ones are read.
const PATIENT_ROUNDS: u32 = 2;

impl Feed<'_> {
    /// Never returns.
    pub async fn poll(&self, scope: &Scope<'_>, places: &[usize], interval: Duration) {
        if places.is_empty() {
            return std::future::pending().await;
        }
        let prompt = async {
            let mut ticks = tokio::time::interval_at(Instant::now() + interval, interval);
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            loop {
                ticks.tick().await;
                self.poll_once(scope, places).await;
            }
        };
        tokio::select! {
            _ = prompt => {}
            () = self.poll_late(scope, places, interval) => {}
        }
    }

    pub async fn poll_once(&self, scope: &Scope<'_>, places: &[usize]) {
        let groups = self.groups.lock().among(places, Pace::Prompt);
        for group in groups {
            self.groups.lock().mark(&group, Pace::Asked);
            let is_in_time = self.read(scope, &group, true, |_| true).await;
            self.groups.lock().conclude(&group, is_in_time);
        }
    }

    /// One group at a time, so that they take only one of the device's places. Never returns.
    async fn poll_late(&self, scope: &Scope<'_>, places: &[usize], interval: Duration) {
        loop {
            let groups = self.groups.lock().among(places, Pace::Late);
            let mut pause = interval.max(LOOK_UP_INTERVAL);
            for group in groups {
                let is_in_time = self.read(scope, &group, false, |_| true).await;
                self.groups.lock().conclude(&group, is_in_time);
                // A device that works on one request at a time needs room for the others.
                if !is_in_time && group.len() == 1 {
                    pause = pause.max(self.request.timeout);
                }
            }
            sleep(pause).await;
        }
    }

    /// A device reports only changes. So this reads the monitored items whose first value is still
    /// `awaited`, and those that failed for a passing reason. Never returns.
    pub async fn mend(
        &self,
        scope: &Scope<'_>,
        monitored: &[usize],
        awaited: &Mutex<BTreeSet<usize>>,
    ) {
        let (mut missing, mut rounds) = (usize::MAX, 0);
        loop {
            sleep(LOOK_UP_INTERVAL).await;
            let before = std::mem::replace(&mut missing, awaited.lock().len());
            rounds = if missing == before { rounds + 1 } else { 0 };
            // A notification that comes in the meantime is the newer of the two.
            if rounds >= PATIENT_ROUNDS {
                let places = Vec::from_iter(awaited.lock().iter().copied());
                self.read_gently(scope, &places, 0, |at| awaited.lock().remove(&at)).await;
            }
            let places = self.mailbox.doubtful().into_iter().filter_map(|index| {
                let at = self.reads.binary_search_by_key(&index, |read| read.0).ok()?;
                monitored.binary_search(&at).is_ok().then_some(at)
            });
            let is_doubtful = |at: usize| self.mailbox.is_doubtful(self.reads[at].0);
            self.read_gently(scope, &Vec::from_iter(places), 4, is_doubtful).await;
        }
    }

    /// In parts that grow while the device is quick. After a slow one it rests `rest` times as long.
    async fn read_gently(
        &self,
        scope: &Scope<'_>,
        mut places: &[usize],
        rest: u32,
        is_wanted: impl Fn(usize) -> bool,
    ) {
        let mut size = 1;
        while let Some(part @ [_, ..]) = places.split_off(..size.min(places.len())) {
            let started = Instant::now();
            self.read(scope, part, true, &is_wanted).await;
            size = (2 * size).min(MAX_MENDED_TOGETHER);
            if started.elapsed() > SLOW {
                size = 1;
                sleep(rest * started.elapsed()).await;
            }
        }
    }

    /// False if the device did not answer in time.
    async fn read(
        &self,
        scope: &Scope<'_>,
        places: &[usize],
        may_share: bool,
        is_wanted: impl Fn(usize) -> bool,
    ) -> bool {
        let (commands, cutoff) =
            (Vec::from_iter(places.iter().map(|at| self.reads[*at].1)), self.cutoff());
        let mut scope = scope.within(&cutoff);
        scope.may_share = may_share;
        let outcomes = scope.read(&commands, &mut { MAX_MESSAGE_BYTES }).await;
        let (mut has_vanished, mut is_in_time) = (false, true);
        for (at, outcome) in places.iter().zip(outcomes) {
            is_in_time &=
                (outcome.status, outcome.delivery) != (StatusCode::BadTimeout, Delivery::Unknown);
            // The loss of the link is reported once, as an outage.
            if !scope.connection.link.is_retired() && is_wanted(*at) {
                let is_gone = outcome.status == StatusCode::BadNodeIdUnknown;
                has_vanished |= self.post(self.reads[*at].0, outcome).await && is_gone;
            }
        }
        if has_vanished {
            scope.connection.caches.forget();
        }
        is_in_time
    }
}
