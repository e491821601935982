//! Subscriptions to values (OPC UA Part 4, 5.13 and 5.14).

use std::num::NonZeroU32;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use open62541::{
    AsyncClient, AsyncSubscription, DataType, MonitoredItemCreateRequestBuilder as Items,
    MonitoredItemHandle, MonitoredItemKind, MonitoredItemValue, SubscriptionBuilder, ua,
};

use crate::support::*;

pub const SCENARIOS: &[Scenario] = &[
    ("each change is reported in order", changes),
    ("a queue that discards its oldest keeps the newest", |bench| overflow(bench, true, [3, 4, 5])),
    ("a queue that keeps its oldest replaces the last", |bench| overflow(bench, false, [1, 2, 5])),
    ("a thousand items come in small messages", many),
    ("a value that is asked for is sampled", sampled),
    ("only an item that reports is heard", modes),
];

pub struct Watch<T> {
    pub values: Receiver<T>,
    pub handles: Vec<MonitoredItemHandle>,
}

impl<T> Watch<T> {
    pub fn next(&self) -> Result<T> {
        self.values.recv_timeout(PATIENCE).context("no notification")
    }
}

pub fn subscribe(client: &AsyncClient) -> Result<AsyncSubscription> {
    let builder = SubscriptionBuilder::default()
        .requested_publishing_interval(Some(Duration::from_millis(10)))
        .requested_lifetime_count(10_000)
        .max_notifications_per_publish(NonZeroU32::new(70));
    Ok(wait(builder.create(client))?.1)
}

pub fn watch<K: MonitoredItemKind>(
    subscription: &AsyncSubscription,
    items: Items<K>,
) -> Result<Watch<K::Value>>
where
    K::Value: 'static,
{
    let (sender, values) = mpsc::channel();
    let created = wait(subscription.create_monitored_items_callback(items, |_| {
        let sender = sender.clone();
        move |value| drop(sender.send(value))
    }))?;
    let handles = created.into_iter().map(|item| Ok(item?.1)).collect::<Result<_>>()?;
    Ok(Watch { values, handles })
}

fn on(paths: &[&str]) -> Items<impl MonitoredItemKind<Value = MonitoredItemValue> + use<>> {
    Items::new(paths.iter().map(|path| node(path)))
        .attribute_id(ua::AttributeId::VALUE)
        .sampling_interval(Some(Duration::ZERO))
}

fn next_value(watch: &Watch<MonitoredItemValue>) -> Result<ua::Variant> {
    watch.next()?.value().and_then(|it| it.value().cloned()).context("no value")
}

fn changes(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    let subscription = subscribe(&client)?;
    let mut item = watch(&subscription, on(&["Doubles.1"]).queue_size(100))?;
    same(next_value(&item)?, double(0.0))?;
    for value in [1.0, 1.0, 2.0, 3.0] {
        write(&client, "Doubles.1", double(value))?;
    }
    for value in [1.0, 2.0, 3.0] {
        same(next_value(&item)?, double(value))?;
    }
    wait(item.handles.first_mut().context("no item")?.delete())?;
    Ok(())
}

fn overflow(bench: &Bench, discards_oldest: bool, wanted: [u8; 3]) -> Result<()> {
    let (client, path) = (unsecured(bench.simulator)?, "Doubles.2");
    // A long interval, so that all five writes of one request fall within it.
    let interval = Some(Duration::from_millis(500));
    let builder = SubscriptionBuilder::default().requested_publishing_interval(interval);
    let subscription = wait(builder.create(&client))?.1;
    let item = watch(&subscription, on(&[path]).queue_size(3).discard_oldest(discards_oldest))?;
    item.next()?;
    let writes = [1.0, 2.0, 3.0, 4.0, 5.0].map(|value| {
        ua::WriteValue::init()
            .with_node_id(&node(path))
            .with_attribute_id(&ua::AttributeId::VALUE)
            .with_value(&ua::DataValue::new(double(value)))
    });
    wait(client.service_request(ua::WriteRequest::init().with_nodes_to_write(&writes)))?;
    for (at, wanted) in wanted.into_iter().enumerate() {
        let found = item.next()?;
        let found = found.value().context("no value")?;
        same(found.value(), Some(&double(wanted.into())))?;
        let is_marked = found.status().is_some_and(|status| status != ua::StatusCode::GOOD);
        same(is_marked, at == if discards_oldest { 0 } else { 2 })?;
    }
    Ok(())
}

fn many(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    let subscription = subscribe(&client)?;
    let paths = Vec::from_iter((0..1000).map(|at| format!("Doubles.{at}")));
    let items = watch(&subscription, on(&Vec::from_iter(paths.iter().map(String::as_str))))?;
    paths.iter().try_for_each(|_| items.next().map(drop))?;
    write(&client, "Doubles.999", double(-1.0))?;
    same(next_value(&items)?, double(-1.0))
}

fn sampled(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    let subscription = subscribe(&client)?;
    let item = watch(&subscription, on(&["Clock"]))?;
    let (first, second) = (next_value(&item)?, next_value(&item)?);
    ensure!(first < second, "the clock went from {first:?} to {second:?}");
    Ok(())
}

fn modes(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    let subscription = subscribe(&client)?;
    let in_mode = |mode| watch(&subscription, on(&["Doubles.3"]).monitoring_mode(mode));
    let silent = [in_mode(ua::MonitoringMode::DISABLED)?, in_mode(ua::MonitoringMode::SAMPLING)?];
    let heard = in_mode(ua::MonitoringMode::REPORTING)?;
    heard.next()?;
    write(&client, "Doubles.3", double(1.0))?;
    same(next_value(&heard)?, double(1.0))?;
    ensure!(silent.iter().all(|item| item.values.try_recv().is_err()), "a silent item reported");
    Ok(())
}
