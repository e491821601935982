//! Streams the results of Read commands: by subscription where the device has them, else by polling.

use std::time::Duration;

use futures::future::select_all;
use opcua::types::{ReadValueId, StatusCode};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, sleep};

use super::mailbox::{Mailbox, Update};
use super::read::ReadPlan;
use super::target::Scope;
use super::{Command, Outcome, Target};
use crate::failure::{Failure, Ground, Refusal, failure, refuse};
use crate::link::Patience;
use crate::session::{News, Subscription};
use crate::value::MAX_MESSAGE_BYTES;

const RETRY: Duration = Duration::from_millis(200);
/// After this many subscriptions in a row broke while young, the device is polled.
const MAX_BREAKS: u32 = 3;
const YOUNG: Duration = Duration::from_secs(30);
/// A command that cannot be resolved is looked up no more often than this.
const LOOK_UP_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Subscribe {
    pub commands: Vec<Result<Command, Failure>>,
    pub interval: Duration,
    /// For each request to the device.
    pub timeout: Duration,
}

struct Feed<'a> {
    request: &'a Subscribe,
    target: &'a Target,
    /// The Reads, each with its place in the request.
    reads: Vec<(usize, &'a Command)>,
    mailbox: &'a Mailbox,
}

impl Subscribe {
    /// Runs until it is dropped. An error means that the device was never reached, or is another.
    pub async fn run(
        &self,
        target: &Target,
        out: &mpsc::Sender<Vec<Update>>,
    ) -> Result<(), Refusal> {
        let (mailbox, mut reads) = (Mailbox::new(self.commands.len()), Vec::new());
        for (index, command) in self.commands.iter().enumerate() {
            match command {
                Ok(command) if command.is_read() => reads.push((index, command)),
                Ok(_) => {
                    _ = mailbox.post(
                        index,
                        Outcome::not_sent(failure!(
                            BadServiceUnsupported,
                            "only a Read can be subscribed to; use SERVICE_CODE 01"
                        )),
                    )
                }
                Err(failure) => _ = mailbox.post(index, Outcome::not_sent(failure.clone())),
            }
        }
        if reads.is_empty() {
            while let Some(updates) = Some(mailbox.take()).filter(|updates| !updates.is_empty()) {
                let _ = out.send(updates).await;
            }
            return Ok(());
        }
        let feed = Feed { request: self, target, reads, mailbox: &mailbox };
        target.scope(&feed.patience()).await?;
        // Updates stay in the mailbox, where newer ones replace them, until the reader has room.
        let delivering = async {
            while let Ok(room) = out.reserve().await {
                room.send(mailbox.next().await);
            }
        };
        let ended = async {
            match &target.relation {
                Some(relation) => relation.ended.cancelled().await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            () = delivering => Ok(()),
            refusal = feed.run() => Err(refusal),
            () = ended => refuse!(UnknownRelation, BadNotFound, "the relation has ended; call Connect"),
        }
    }
}

impl Feed<'_> {
    fn patience(&self) -> Patience {
        (Instant::now() + self.request.timeout).into()
    }

    async fn run(&self) -> Refusal {
        let (mut breaks, mut is_down) = (0, false);
        loop {
            let (patience, started) = (self.patience(), Instant::now());
            let outage = match self.target.scope(&patience).await {
                Err(refusal) if refusal.ground == Ground::DeviceChanged => return refusal,
                Err(refusal) if is_down && refusal.ground.needs_operator() => {
                    self.post_to_all(refusal.failure);
                    None
                }
                Err(refusal) => Some(refusal.failure),
                Ok(scope) => {
                    is_down = false;
                    let lost = tokio::select! {
                        biased;
                        why = scope.connection.link.retired() => Some(why),
                        () = self.follow(&scope, breaks < MAX_BREAKS) => None,
                    };
                    // Some devices drop the connection, and with it other callers, when asked to publish.
                    let young = if lost.is_some() { YOUNG / 6 } else { YOUNG };
                    breaks = if started.elapsed() < young { breaks + 1 } else { 0 };
                    lost
                }
            };
            if let Some(why) = outage.filter(|_| !std::mem::replace(&mut is_down, true)) {
                self.post_to_all(failure!(
                    BadNoCommunication,
                    "{why}. The stream goes on when the device is back"
                ));
            }
            sleep(RETRY).await;
        }
    }

    fn post_to_all(&self, failure: Failure) {
        let outage = Outcome::not_sent(failure);
        for (index, _) in &self.reads {
            self.mailbox.post(*index, outage.clone());
        }
    }

    /// Returns when changes may have been lost, and everything must be read and subscribed anew.
    async fn follow(&self, scope: &Scope<'_>, may_subscribe: bool) {
        let all: Vec<usize> = (0..self.reads.len()).collect();
        self.read(scope, &all, |_| true).await;
        let (commands, patience) =
            (Vec::from_iter(self.reads.iter().map(|(_, command)| *command)), self.patience());
        let plans = scope.within(&patience).plan_reads(&commands).await;
        let (sender, mut news) = mpsc::channel(1);
        let listening = async {
            while let Some(Ok(changes)) = news.recv().await {
                for (handle, reading) in changes {
                    let Some(((index, command), Ok(plan))) =
                        self.reads.get(handle as usize).zip(plans.get(handle as usize))
                    else {
                        continue;
                    };
                    let (patience, mut budget) = (self.patience(), MAX_MESSAGE_BYTES);
                    let outcome = scope
                        .within(&patience)
                        .conclude_read(command, plan, &mut [Ok(reading)].into_iter(), &mut budget)
                        .await;
                    let is_gone = outcome.status == StatusCode::BadNodeIdUnknown;
                    self.post(*index, outcome).await;
                    if is_gone {
                        return scope.connection.caches.forget_nodes();
                    }
                }
            }
        };
        let tending = async {
            let item = |at: &usize| {
                let (command, plan): (_, &ReadPlan) = (commands[*at], plans[*at].as_ref().ok()?);
                plan.nodes(command)
                    .next()
                    .filter(|_| may_subscribe && !plan.has_targets(command))
                    .map(|node| (*at as u32, node))
            };
            let (subscriptions, mut polled) =
                self.subscribe(scope, all.iter().filter_map(item).collect(), &sender).await;
            polled.extend(all.iter().filter(|at| plans[**at].is_ok() && item(at).is_none()));
            let unresolved: Vec<usize> =
                all.iter().copied().filter(|at| plans[*at].is_err()).collect();
            let silences =
                subscriptions.iter().map(|subscription| Box::pin(subscription.until_silent()));
            tokio::select! {
                () = self.poll(scope, &polled, self.request.interval) => {}
                () = self.mend(scope) => {}
                () = self.poll(scope, &unresolved, self.request.interval.max(LOOK_UP_INTERVAL)) => {}
                () = async { drop(select_all(silences).await) }, if !subscriptions.is_empty() => {}
            }
        };
        tokio::select! {
            () = listening => {}
            () = tending => {}
        }
    }

    /// Makes as many subscriptions as the items need, and gives the places of those left over.
    async fn subscribe(
        &self,
        scope: &Scope<'_>,
        mut items: Vec<(u32, ReadValueId)>,
        news: &mpsc::Sender<News>,
    ) -> (Vec<Subscription>, Vec<usize>) {
        let (mut subscriptions, mut refused) = (Vec::new(), Vec::new());
        while !items.is_empty()
            && let Ok(subscription) = scope
                .connection
                .subscribe(self.request.interval, news.clone(), self.patience().deadline)
                .await
        {
            let (statuses, mut has_taken) =
                (subscription.monitor(&items, self.patience().deadline).await, false);
            for (item, status) in std::mem::take(&mut items).into_iter().zip(statuses) {
                match status.unwrap_or_else(|error| error.failure.status) {
                    StatusCode::BadTooManyMonitoredItems => items.push(item),
                    status if status.is_bad() => refused.push(item),
                    _ => has_taken = true,
                }
            }
            if !has_taken {
                break;
            }
            subscriptions.push(subscription);
        }
        (subscriptions, refused.into_iter().chain(items).map(|(at, _)| at as usize).collect())
    }

    /// Never returns.
    async fn poll(&self, scope: &Scope<'_>, places: &[usize], interval: Duration) {
        if places.is_empty() {
            return std::future::pending().await;
        }
        let mut ticks = tokio::time::interval_at(Instant::now() + interval, interval);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            self.read(scope, places, |_| true).await;
        }
    }

    /// Reads again what failed for a passing reason, since a device reports only changes. Never returns.
    async fn mend(&self, scope: &Scope<'_>) {
        loop {
            sleep(LOOK_UP_INTERVAL).await;
            let places =
                self.mailbox.doubtful().into_iter().filter_map(|index| {
                    self.reads.binary_search_by_key(&index, |read| read.0).ok()
                });
            // A notification that comes in the meantime is the newer of the two.
            self.read(scope, &Vec::from_iter(places), |index| self.mailbox.is_doubtful(index))
                .await;
        }
    }

    async fn read(&self, scope: &Scope<'_>, places: &[usize], is_wanted: impl Fn(usize) -> bool) {
        let (commands, patience) =
            (Vec::from_iter(places.iter().map(|at| self.reads[*at].1)), self.patience());
        let outcomes = scope.within(&patience).read(&commands, &mut { MAX_MESSAGE_BYTES }).await;
        let mut has_vanished = false;
        for (at, outcome) in places.iter().zip(outcomes) {
            // The loss of the link is reported once, as an outage.
            if !scope.connection.link.is_retired() && is_wanted(self.reads[*at].0) {
                let is_gone = outcome.status == StatusCode::BadNodeIdUnknown;
                has_vanished |= self.post(self.reads[*at].0, outcome).await && is_gone;
            }
        }
        if has_vanished {
            scope.connection.caches.forget_nodes();
        }
    }

    /// A reader that keeps up gets each of several changes that came together.
    async fn post(&self, index: usize, outcome: Outcome) -> bool {
        if self.mailbox.is_waiting(index) {
            tokio::task::yield_now().await;
        }
        self.mailbox.post(index, outcome)
    }
}
