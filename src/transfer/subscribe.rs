//! Streams the results of Read commands: by subscription where the device has them, else by polling.

use std::collections::BTreeSet;
use std::time::Duration;

use futures::future::select_all;
use opcua::types::{ReadValueId, StatusCode};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::feed::{Feed, LOOK_UP_INTERVAL, Plans, Restart, Subscribe};
use super::listen::Listener;
use super::mailbox::{Mailbox, Update};
use super::poll_groups::Groups;
use super::read::ReadPlan;
use super::target::Scope;
use super::{Outcome, Target};
use crate::failure::{Failure, Reason, Refusal, failure, refuse};
use crate::session::{News, Recency, Subscription};

const RETRY: Duration = Duration::from_millis(200);
/// How soon a stream has its relation's guard looked at when that is due, or the model has changed.
const GUARD_TICK: Duration = Duration::from_millis(250);
/// After this many subscriptions in a row broke while young, the device is polled.
const MAX_BREAKS: u32 = 3;
const YOUNG: Duration = Duration::from_secs(30);
/// After a passing refusal, the pause before subscribing anew. It doubles, this many times.
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const MAX_DOUBLINGS: u32 = 7;

/// What has been learnt about subscribing to the device. Its culprits end with the connection.
#[derive(Default)]
struct Experience {
    /// How many subscriptions in a row broke while young.
    breaks: u32,
    refusals: u32,
    /// The places of items that broke their subscription, and are polled instead.
    culprits: BTreeSet<usize>,
}

/// What became of the items that were to be monitored.
#[derive(Default)]
struct Monitoring {
    subscriptions: Vec<Subscription>,
    /// The places of those that the device took, in order.
    taken: Vec<usize>,
    has_passing_refusal: bool,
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
        let groups = Mutex::new(Groups::new(reads.len()));
        let feed = Feed { request: self, target, reads, mailbox: &mailbox, groups };
        target.scope(&feed.cutoff()).await?;
        // Updates stay in the mailbox, where newer ones replace them, until the reader has room.
        let delivering = async {
            while let Ok(room) = out.reserve().await {
                room.send(mailbox.next().await);
            }
        };
        let ended = async {
            let Some(relation) = &target.relation else { return std::future::pending().await };
            match relation.ended.run_until_cancelled(relation.until_changed()).await {
                Some(changed) => Err(changed),
                None => {
                    refuse!(UnknownRelation, BadNotFound, "the relation has ended; call Connect")
                }
            }
        };
        tokio::select! {
            // First, so that nothing more is delivered of another device.
            biased;
            refusal = ended => refusal,
            () = delivering => Ok(()),
            refusal = feed.run() => Err(refusal),
        }
    }
}

impl Experience {
    /// With no `restart`, the connection was lost.
    fn learn(&mut self, restart: Option<&Restart>, age: Duration) {
        let breaks = |young| if age < young { self.breaks + 1 } else { 0 };
        match restart {
            // Some devices drop the connection, and with it other callers, when asked to publish.
            None => *self = Self { breaks: breaks(YOUNG / 6), ..Self::default() },
            Some(Restart::BrokenBy(place)) if !self.culprits.contains(place) => {
                self.culprits.insert(*place);
            }
            Some(Restart::Broken | Restart::BrokenBy(_)) => self.breaks = breaks(YOUNG),
            Some(Restart::Moved) => {}
            Some(Restart::Refused) => self.refusals = (self.refusals + 1).min(MAX_DOUBLINGS),
        }
    }
}

impl Feed<'_> {
    async fn run(&self) -> Refusal {
        let (mut experience, mut is_down) = (Experience::default(), false);
        loop {
            let (cutoff, started) = (self.cutoff(), Instant::now());
            let verified = async {
                let scope = self.target.scope(&cutoff).await?;
                self.verify(&scope).await.map(|()| scope)
            };
            let outage = match verified.await {
                Err(refusal) if refusal.reason == Reason::DeviceChanged => return refusal,
                Err(refusal) if is_down && refusal.reason.needs_operator() => {
                    self.post_to_all(refusal.failure);
                    None
                }
                Err(refusal) => Some(refusal.failure),
                Ok(scope) => {
                    is_down = false;
                    let ended = tokio::select! {
                        biased;
                        why = scope.connection.link.retired() => Err(why),
                        refusal = self.until_unverified(&scope) => match refusal.reason {
                            Reason::DeviceChanged => return refusal,
                            _ => Err(refusal.failure),
                        },
                        restart = self.follow(&scope, &experience) => Ok(restart),
                    };
                    self.groups.lock().suspect_the_unanswered();
                    // A guard in doubt says nothing about subscriptions.
                    if ended.is_ok() || scope.connection.link.is_retired() {
                        experience.learn(ended.as_ref().ok(), started.elapsed());
                    }
                    ended.err()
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

    async fn verify(&self, scope: &Scope<'_>) -> Result<(), Refusal> {
        let Some(relation) = &self.target.relation else { return Ok(()) };
        relation.verify(&scope.connection, Recency::FOR_STREAM, self.cutoff().deadline).await
    }

    /// A gateway goes on publishing when a unit behind it is swapped.
    async fn until_unverified(&self, scope: &Scope<'_>) -> Refusal {
        while self.target.relation.is_some() {
            sleep(GUARD_TICK).await;
            if let Err(refusal) = self.verify(scope).await {
                return refusal;
            }
        }
        std::future::pending().await
    }

    fn post_to_all(&self, failure: Failure) {
        let outage = Outcome::not_sent(failure);
        for (index, _) in &self.reads {
            self.mailbox.post(*index, outage.clone());
        }
    }

    async fn plan(&self, scope: &Scope<'_>, places: &[usize]) -> Vec<Result<ReadPlan, Failure>> {
        let commands = Vec::from_iter(places.iter().map(|at| self.reads[*at].1));
        scope.within(&self.cutoff()).plan_reads(&commands).await
    }

    /// First values come from the subscriptions too: a Read is as slow as its slowest node.
    async fn follow(&self, scope: &Scope<'_>, experience: &Experience) -> Restart {
        let all: Vec<usize> = (0..self.reads.len()).collect();
        let version = scope.connection.caches.model_version();
        let plans = self.plan(scope, &all).await;
        let item = |at: &usize| {
            let (command, plan) = (self.reads[*at].1, plans[*at].as_ref().ok()?);
            let may_monitor = experience.breaks < MAX_BREAKS
                && !experience.culprits.contains(at)
                && !plan.has_targets(command);
            plan.nodes(command).next().filter(|_| may_monitor).map(|node| (*at as u32, node))
        };
        let items: Vec<_> = all.iter().filter_map(item).collect();
        let awaited = Mutex::new(items.iter().map(|(at, _)| *at as usize).collect::<BTreeSet<_>>());
        let (sender, news) = mpsc::channel(1);
        let tending = async {
            let Monitoring { subscriptions, taken, has_passing_refusal } =
                self.subscribe(scope, items, &sender).await;
            let is_taken = |at: &usize| taken.binary_search(at).is_ok();
            awaited.lock().retain(is_taken);
            let others = Vec::from_iter(all.iter().copied().filter(|at| !is_taken(at)));
            let (polled, unresolved): (Vec<usize>, Vec<usize>) =
                others.iter().partition(|at| plans[**at].is_ok());
            let polling = async {
                let interval = self.request.interval;
                self.poll_once(scope, &others).await;
                tokio::join!(
                    self.poll(scope, &polled, interval),
                    self.poll(scope, &unresolved, interval.max(LOOK_UP_INTERVAL)),
                );
            };
            let may_pass = has_passing_refusal
                || plans.iter().any(|plan| plan.as_ref().is_err_and(Failure::is_transient));
            let silences =
                subscriptions.iter().map(|subscription| Box::pin(subscription.until_silent()));
            tokio::select! {
                () = polling => Restart::Broken,
                () = self.mend(scope, &taken, &awaited) => Restart::Broken,
                () = async { drop(select_all(silences).await) }, if !subscriptions.is_empty() => Restart::Broken,
                () = self.until_moved(scope, &all, &plans, version) => Restart::Moved,
                () = sleep(FIRST_PAUSE * (1 << experience.refusals)), if may_pass => Restart::Refused,
            }
        };
        let listener = Listener { feed: self, scope, plans: &plans, awaited: &awaited };
        tokio::select! {
            restart = listener.run(news) => restart,
            restart = tending => restart,
        }
    }

    /// Whenever the session forgets what it knew of the model, the plans are checked against it.
    async fn until_moved(&self, scope: &Scope<'_>, all: &[usize], plans: &Plans, mut checked: u64) {
        loop {
            sleep(LOOK_UP_INTERVAL).await;
            let version = scope.connection.caches.model_version();
            if version == checked {
                continue;
            }
            let mut is_certain = true;
            for (then, now) in plans.iter().zip(self.plan(scope, all).await) {
                match (then, now) {
                    (_, Err(failure)) if failure.is_transient() => is_certain = false,
                    (Err(_), Err(_)) => {}
                    (Ok(then), Ok(now)) if then.located.nodes() == now.located.nodes() => {}
                    _ => return,
                }
            }
            if is_certain {
                checked = version;
            }
        }
    }

    /// Makes as many subscriptions as the items need.
    async fn subscribe(
        &self,
        scope: &Scope<'_>,
        mut items: Vec<(u32, ReadValueId)>,
        news: &mpsc::Sender<News>,
    ) -> Monitoring {
        let mut monitoring = Monitoring::default();
        while !items.is_empty() {
            let (interval, deadline) = (self.request.interval, self.cutoff().deadline);
            let subscription =
                match scope.connection.subscribe(interval, news.clone(), deadline).await {
                    Ok(subscription) => subscription,
                    Err(failure) => {
                        monitoring.has_passing_refusal |= failure.is_transient();
                        break;
                    }
                };
            let statuses = subscription.monitor(&items, self.cutoff().deadline).await;
            let before = monitoring.taken.len();
            for (item, status) in std::mem::take(&mut items).into_iter().zip(statuses) {
                match status.unwrap_or_else(|error| error.failure.status) {
                    StatusCode::BadTooManyMonitoredItems => items.push(item),
                    status if status.is_bad() => {
                        monitoring.has_passing_refusal |= Failure::from(status).is_transient();
                    }
                    _ => monitoring.taken.push(item.0 as usize),
                }
            }
            if monitoring.taken.len() == before {
                break;
            }
            monitoring.subscriptions.push(subscription);
        }
        monitoring.taken.sort_unstable();
        monitoring
    }
}
