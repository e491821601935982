//! Encodes a NotificationMessage (OPC UA Part 4, 7.25 and 7.26).

use opcua::types::{NodeId, ObjectId, StatusCode};

use super::entry::Entry;
use super::item::Item;
use super::subscription::Subscription;
use crate::ua::server::codec::{Ticks, Writer};

/// One kind of notifications, and how many.
#[derive(Default)]
struct List {
    entries: Writer,
    count: usize,
}

fn message(sequence: u32, parts: &[(ObjectId, &[&[u8]])]) -> Vec<u8> {
    let mut out = Writer::default();
    out.put(&sequence).put(&Ticks::now().0).length(parts.len());
    for (encoding, body) in parts {
        // An ExtensionObject with a binary body.
        out.put(&NodeId::from(*encoding))
            .put(&1_u8)
            .length(body.iter().map(|piece| piece.len()).sum());
        body.iter().for_each(|piece| _ = out.raw(piece));
    }
    out.bytes
}

/// It names the sequence number that the next message will have.
pub(super) fn keep_alive(next_sequence: u32) -> Vec<u8> {
    message(next_sequence, &[])
}

pub(super) fn status_change(sequence: u32, status: StatusCode) -> Vec<u8> {
    let (encoding, no_diagnostic) =
        (ObjectId::StatusChangeNotification_Encoding_DefaultBinary, [0]);
    message(sequence, &[(encoding, &[&status.bits().to_le_bytes(), &no_diagnostic])])
}

fn put(entry: &Entry, item: &Item, out: &mut Writer, room: usize) {
    out.put(&item.parameters.handle);
    match entry.event().zip(item.event_filter()) {
        Some((event, filter)) => filter.put_fields(event, out),
        None => entry.put_value(out, item.parameters.timestamps, room),
    }
}

/// Takes what is reportable from the queues: about `size` bytes, and at least one notification.
/// `room` is the most that the client takes.
pub(super) fn notifications(
    subscription: &mut Subscription,
    size: usize,
    room: usize,
) -> (u32, Vec<u8>) {
    let most = Some(subscription.cadence.max_notifications as usize).filter(|most| *most != 0);
    let [mut values, mut events] = [List::default(), List::default()];
    'filling: while subscription.has_news()
        && let Some(item) =
            subscription.listed.front().and_then(|id| subscription.items.get_mut(id))
    {
        let (list, other) = if item.event_filter().is_some() {
            (&mut events, &values)
        } else {
            (&mut values, &events)
        };
        while let Some(entry) = item.queue.front().filter(|_| item.reportable() > 0) {
            let (count, before) = (list.count + other.count, list.entries.bytes.len());
            if most.is_some_and(|most| count >= most) {
                break 'filling;
            }
            put(entry, item, &mut list.entries, room);
            if count > 0 && list.entries.bytes.len() + other.entries.bytes.len() > size.min(room) {
                list.entries.bytes.truncate(before);
                break 'filling;
            }
            list.count += 1;
            item.queue.pop_front();
            item.released = item.released.saturating_sub(1);
        }
        if item.queue.is_empty() {
            item.queue.shrink_to(4);
        }
    }
    let counts = [values.count, events.count].map(|count| (count as u32).to_le_bytes());
    let no_diagnostics = [0; 4];
    let bodies: [&[&[u8]]; 2] = [
        &[&counts[0], &values.entries.bytes, &no_diagnostics],
        &[&counts[1], &events.entries.bytes],
    ];
    let parts = [
        (values.count > 0)
            .then_some((ObjectId::DataChangeNotification_Encoding_DefaultBinary, bodies[0])),
        (events.count > 0)
            .then_some((ObjectId::EventNotificationList_Encoding_DefaultBinary, bodies[1])),
    ];
    let sequence = subscription.take_sequence();
    (sequence, message(sequence, &Vec::from_iter(parts.into_iter().flatten())))
}
