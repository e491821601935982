//! A session's subscriptions, and the one task that asks the device for their news.

use std::sync::Arc;
use std::time::Duration;

use opcua::types::{
    MonitoredItemCreateRequest, MonitoringMode, MonitoringParameters, ReadValueId, StatusCode,
    SubscriptionAcknowledgement,
};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

use super::Connection;
use super::split::Splitter;
use super::subscription_table::{News, Route};
use crate::failure::{Failure, failure};
use crate::ua::client::{LinkError, Published};

const OVERDUE_CHECK: Duration = Duration::from_secs(1);
/// Keeps a device that answers every Publish at once, with nothing, from making us spin.
const PAUSE: Duration = Duration::from_millis(20);
/// Sampling and publishing drift apart, so more than one sample can wait.
const QUEUE_SIZE: u32 = 4;

/// Dropping it deletes it on the device.
pub(crate) struct Subscription {
    connection: Arc<Connection>,
    id: u32,
    interval: Duration,
}

impl Connection {
    pub async fn subscribe(
        self: &Arc<Self>,
        interval: Duration,
        news: mpsc::Sender<News>,
        deadline: Instant,
    ) -> Result<Subscription, Failure> {
        let connection = self.clone();
        // In a task, so that what the device makes is deleted even if this is dropped.
        let creating = tokio::spawn(async move {
            connection.subscriptions.0.lock().creating += 1;
            let created = connection
                .link
                .create_subscription(interval.min(Duration::from_secs(1)), deadline)
                .await;
            let mut state = connection.subscriptions.0.lock();
            state.creating -= 1;
            let (id, silence) = created?;
            state
                .routes
                .insert(id, Route { news, next_sequence: None, silence, heard: Instant::now() });
            if !std::mem::replace(&mut state.is_publishing, true) {
                tokio::spawn(connection.clone().publish());
            }
            drop(state);
            Ok(Subscription { connection, id, interval })
        });
        creating.await.unwrap_or_else(|_| Err(Failure::stopping()))
    }

    async fn publish(self: Arc<Self>) {
        let mut received = Vec::new();
        while self.has_listeners() {
            let (sent, known) = (
                Instant::now(),
                Vec::from_iter(self.subscriptions.0.lock().routes.keys().copied()),
            );
            let acknowledged = std::mem::take(&mut received);
            let answer = tokio::select! {
                biased;
                answer = self.link.publish(&acknowledged) => answer,
                () = self.until_overdue(sent) => Err(StatusCode::BadTimeout.into()),
            };
            match answer {
                Ok(published) if !published.is_keep_alive => {
                    received.push(SubscriptionAcknowledgement {
                        subscription_id: published.subscription,
                        sequence_number: published.sequence,
                    });
                    self.deliver(published).await;
                    continue;
                }
                Ok(keep_alive) => self.deliver(keep_alive).await,
                // An answer that was lost to these shows as a gap in the sequence, and only in
                // that of the subscription which it was for.
                Err(failure)
                    if failure.is_transient()
                        || matches!(
                            failure.status,
                            StatusCode::BadResponseTooLarge | StatusCode::BadTooManyPublishRequests
                        ) =>
                {
                    received = acknowledged
                }
                Err(failure) => {
                    for id in &known {
                        self.tell(*id, Err(failure.clone().into())).await;
                    }
                }
            }
            // Every subscription has keep-alives of its own to deliver.
            if let Some(pause) = (PAUSE / known.len().max(1) as u32).checked_sub(sent.elapsed()) {
                sleep(pause).await;
            }
        }
    }

    /// Returns when a Publish should long have been answered, by a keep-alive at least.
    async fn until_overdue(&self, sent: Instant) {
        loop {
            sleep(OVERDUE_CHECK).await;
            let busy_until = self.link.busy_until().await;
            let is_overdue = |route: &Route| {
                route.silent_since(busy_until).max(sent).elapsed() > 2 * route.silence
            };
            if self.subscriptions.0.lock().routes.values().any(is_overdue) {
                return;
            }
        }
    }

    fn has_listeners(&self) -> bool {
        let mut state = self.subscriptions.0.lock();
        state.is_publishing = !state.routes.is_empty() && !self.link.is_retired();
        state.is_publishing
    }

    async fn deliver(&self, published: Published) {
        let Published { subscription, sequence, is_keep_alive, changes } = published;
        let expected = {
            let state = &mut *self.subscriptions.0.lock();
            let Some(route) = state.routes.get_mut(&subscription) else {
                // Our Publish requests would keep it alive for ever.
                if state.creating == 0 {
                    self.link.delete_subscription(subscription);
                }
                return;
            };
            route.heard = Instant::now();
            // Servers differ on the number in a keep-alive, so only one that is ahead counts.
            let expected = route.next_sequence.unwrap_or(1);
            if !is_keep_alive {
                route.next_sequence = Some(sequence.checked_add(1).unwrap_or(1));
            }
            expected
        };
        match sequence > expected {
            true => {
                self.tell(
                    subscription,
                    Err(failure!(BadSequenceNumberUnknown, "a notification was lost").into()),
                )
                .await
            }
            false if is_keep_alive => {}
            false => self.tell(subscription, changes).await,
        }
    }

    async fn tell(&self, subscription: u32, news: News) {
        let listener =
            self.subscriptions.0.lock().routes.get(&subscription).map(|route| route.news.clone());
        if let Some(listener) = listener {
            let _ = listener.send(news).await;
        }
    }
}

impl Subscription {
    /// Whether the device took each item, which is given with its handle.
    pub async fn monitor(
        &self,
        items: &[(u32, ReadValueId)],
        deadline: Instant,
    ) -> Vec<Result<StatusCode, LinkError>> {
        let request = |(handle, node): &(u32, ReadValueId)| MonitoredItemCreateRequest {
            item_to_monitor: node.clone(),
            monitoring_mode: MonitoringMode::Reporting,
            requested_parameters: MonitoringParameters {
                client_handle: *handle,
                sampling_interval: self.interval.as_secs_f64() * 1e3,
                queue_size: QUEUE_SIZE,
                discard_oldest: true,
                ..Default::default()
            },
        };
        let (requests, link): (Vec<_>, _) =
            (items.iter().map(request).collect(), &self.connection.link);
        let splitter = Splitter { link, limit: &self.connection.limits.monitor, weigh: |_| 0 };
        splitter
            .run(requests.len(), |part, _| {
                link.create_monitored_items(self.id, &requests[part], deadline)
            })
            .await
    }

    /// Returns when not even its keep-alives come, though the session lives.
    pub async fn until_silent(&self) {
        let limit = |busy_until| {
            let state = self.connection.subscriptions.0.lock();
            state
                .routes
                .get(&self.id)
                .map(|route| route.silent_since(busy_until) + 3 * route.silence)
                .filter(|limit| *limit > Instant::now())
        };
        while let Some(limit) = limit(self.connection.link.busy_until().await) {
            sleep_until(limit).await;
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.connection.subscriptions.0.lock().routes.remove(&self.id);
        self.connection.link.delete_subscription(self.id);
    }
}
