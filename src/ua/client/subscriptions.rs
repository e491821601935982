//! One request each of the subscription services (OPC UA Part 4, 5.13 and 5.14).

use std::time::Duration;

use opcua::types::{
    MonitoredItemCreateRequest, ObjectId, StatusCode, SubscriptionAcknowledgement,
    TimestampsToReturn, Variant,
};
use tokio::time::Instant;

use super::job::Lane;
use super::message::{self, Reading, Request};
use super::services::results;
use super::{Link, LinkError};
use crate::failure::Failure;
use crate::value::{Reader, body_of};

/// How often a subscription with nothing to report says so.
const KEEP_ALIVE: Duration = Duration::from_secs(3);
/// How many keep-alives a subscription outlives its last Publish.
const LIFETIME: u32 = 20;
const MAX_NOTIFICATIONS: u32 = 1_000;
/// The most that a device may make of `KEEP_ALIVE`.
const LONGEST_SILENCE: Duration = Duration::from_secs(86_400);

/// Why changes may have been lost.
#[derive(Debug, Clone)]
pub(crate) struct Loss {
    pub failure: Failure,
    /// The handle of the item whose value could not be decoded.
    pub culprit: Option<u32>,
}

impl From<Failure> for Loss {
    fn from(failure: Failure) -> Self {
        Self { failure, culprit: None }
    }
}

/// The answer to a Publish.
pub(crate) struct Published {
    pub subscription: u32,
    /// In a keep-alive, the number of the next message.
    pub sequence: u32,
    pub is_keep_alive: bool,
    /// Each with its item's handle. An error if some were lost, or the subscription has ended.
    pub changes: Result<Vec<(u32, Reading)>, Loss>,
}

impl Link {
    /// Its id, and the longest that it stays silent.
    pub async fn create_subscription(
        &self,
        interval: Duration,
        deadline: Instant,
    ) -> Result<(u32, Duration), Failure> {
        let keep_alive = KEEP_ALIVE.div_duration_f64(interval).ceil() as u32;
        let (is_enabled, priority) = (true, 0_u8);
        let request = Request::new(message::CREATE_SUBSCRIPTION)
            .with(&(interval.as_secs_f64() * 1e3))
            .with(&(LIFETIME * keep_alive))
            .with(&keep_alive)
            .with(&MAX_NOTIFICATIONS)
            .with(&is_enabled)
            .with(&priority);
        let reply = self.request(request, Lane::Query, deadline).await?;
        let mut reader = Reader::new(&reply);
        let (id, milliseconds, _lifetime, keep_alive): (u32, f64, u32, u32) =
            (reader.flat()?, reader.flat()?, reader.flat()?, reader.flat()?);
        let silence = Duration::try_from_secs_f64(milliseconds * f64::from(keep_alive) / 1e3)
            .unwrap_or(KEEP_ALIVE);
        Ok((id, silence.clamp(KEEP_ALIVE, LONGEST_SILENCE)))
    }

    pub async fn create_monitored_items(
        &self,
        subscription: u32,
        items: &[MonitoredItemCreateRequest],
        deadline: Instant,
    ) -> Result<Vec<StatusCode>, LinkError> {
        let request = Request::new(message::CREATE_MONITORED_ITEMS)
            .with(&subscription)
            .with(&TimestampsToReturn::Both)
            .with_operations(items);
        results(&self.request(request, Lane::Query, deadline).await?, items.len(), |reader| {
            let (status, _id, _interval, _queue): (_, u32, f64, u32) =
                (reader.flat()?, reader.flat()?, reader.flat()?, reader.flat()?);
            reader.extension_object().map(|_| status)
        })
    }

    /// It waits at the device, so it takes no place among the requests in flight. It outlasts any
    /// keep-alive: the caller knows the subscriptions, and drops it when it is overdue.
    pub async fn publish(
        &self,
        received: &[SubscriptionAcknowledgement],
    ) -> Result<Published, Failure> {
        let request = Request::new(message::PUBLISH).with_array(received);
        let deadline = Instant::now() + 3 * LONGEST_SILENCE;
        published(&self.request(request, Lane::Background, deadline).await?)
    }
}

pub(super) fn published(reply: &[u8]) -> Result<Published, Failure> {
    let mut reader = Reader::new(reply);
    let subscription = reader.flat()?;
    reader.array(Reader::flat::<u32>)?;
    let (_has_more, sequence, _time): (u8, u32, i64) =
        (reader.flat()?, reader.flat()?, reader.flat()?);
    let notifications = reader.list(|reader| reader.extension_object().map(Variant::from))?;
    Ok(Published {
        subscription,
        sequence,
        is_keep_alive: notifications.is_empty(),
        changes: changes(&notifications),
    })
}

fn changes(notifications: &[Variant]) -> Result<Vec<(u32, Reading)>, Loss> {
    let (mut changes, mut weight) = (Vec::new(), 0);
    for notification in notifications {
        if let Some(mut body) =
            body_of(notification, ObjectId::DataChangeNotification_Encoding_DefaultBinary)
        {
            let mut culprit = None;
            let listed = body.list(|reader| {
                let handle = reader.flat()?;
                Ok((handle, Reading::decode(reader).inspect_err(|_| culprit = Some(handle))?))
            });
            changes.extend(listed.map_err(|failure| Loss { failure, culprit })?);
            weight += body.weight();
        } else if let Some(mut body) =
            body_of(notification, ObjectId::StatusChangeNotification_Encoding_DefaultBinary)
        {
            return Err(Failure::from(body.flat::<StatusCode>()?).into());
        }
        if weight > crate::value::MAX_MESSAGE_BYTES {
            return Err(Failure::from(StatusCode::BadResponseTooLarge).into());
        }
    }
    Ok(changes)
}
