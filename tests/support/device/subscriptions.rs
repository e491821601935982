//! The device's subscriptions. It samples when it is asked to publish.

use opcua::core::{RequestMessage, ResponseMessage};
use opcua::types::*;

use super::State;

type Reported = (Option<Variant>, Option<StatusCode>);

#[derive(Default)]
pub struct Subscription {
    /// Each with its handle, and the value and status that were last reported.
    pub items: Vec<(u32, ReadValueId, Option<Reported>)>,
    pub sequence: u32,
}

impl State {
    pub(super) fn subscription_service(
        &mut self,
        request: &RequestMessage,
    ) -> Result<ResponseMessage, StatusCode> {
        let response_header = ResponseHeader::new_good(request.request_header());
        Ok(match request {
            RequestMessage::CreateSubscription(_)
                if self.subscriptions.len() >= self.max_subscriptions =>
            {
                return Err(StatusCode::BadTooManySubscriptions);
            }
            RequestMessage::CreateSubscription(_) => {
                let subscription_id = rand::random();
                self.subscriptions.insert(subscription_id, Subscription::default());
                CreateSubscriptionResponse {
                    response_header,
                    subscription_id,
                    ..Default::default()
                }
                .into()
            }
            RequestMessage::CreateMonitoredItems(create) => {
                let items = &mut self
                    .subscriptions
                    .get_mut(&create.subscription_id)
                    .ok_or(StatusCode::BadSubscriptionIdInvalid)?
                    .items;
                let results = create.items_to_create.iter().flatten().map(|item| {
                    let status_code =
                        match self.space.nodes.contains_key(&item.item_to_monitor.node_id) {
                            _ if items.len() >= self.max_items_per_subscription => {
                                StatusCode::BadTooManyMonitoredItems
                            }
                            true => StatusCode::Good,
                            false => StatusCode::BadNodeIdUnknown,
                        };
                    items.extend(status_code.is_good().then(|| {
                        (
                            item.requested_parameters.client_handle,
                            item.item_to_monitor.clone(),
                            None,
                        )
                    }));
                    MonitoredItemCreateResult { status_code, ..Default::default() }
                });
                CreateMonitoredItemsResponse {
                    response_header,
                    results: Some(results.collect()),
                    diagnostic_infos: None,
                }
                .into()
            }
            RequestMessage::DeleteSubscriptions(delete) => {
                self.subscriptions.retain(|id, _| {
                    !delete.subscription_ids.iter().flatten().any(|deleted| deleted == id)
                });
                DeleteSubscriptionsResponse { response_header, ..Default::default() }.into()
            }
            RequestMessage::Publish(_) => {
                PublishResponse { response_header, ..self.publish()? }.into()
            }
            _ => return Err(StatusCode::BadServiceUnsupported),
        })
    }

    /// For one subscription after another, and at once: a keep-alive if nothing has changed.
    fn publish(&mut self) -> Result<PublishResponse, StatusCode> {
        let turn = self.requests["Publish"] % self.subscriptions.len().max(1);
        let subscription_id =
            *self.subscriptions.keys().nth(turn).ok_or(StatusCode::BadNoSubscription)?;
        let mut subscription = self.subscriptions.remove(&subscription_id).unwrap();
        let changed = subscription.items.iter_mut().filter_map(|(client_handle, node, last)| {
            let value = self.read(node);
            let seen = Some((value.value.clone(), value.status));
            (std::mem::replace(last, seen) != *last)
                .then_some(MonitoredItemNotification { client_handle: *client_handle, value })
        });
        let changed: Vec<_> = changed.collect();
        let mut notification_message = NotificationMessage {
            sequence_number: subscription.sequence + 1,
            ..Default::default()
        };
        if !changed.is_empty() {
            subscription.sequence += 1;
            let change =
                DataChangeNotification { monitored_items: Some(changed), diagnostic_infos: None };
            notification_message.notification_data = Some(vec![ExtensionObject::new(change)]);
        }
        self.subscriptions.insert(subscription_id, subscription);
        Ok(PublishResponse { subscription_id, notification_message, ..Default::default() })
    }
}
