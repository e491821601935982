use std::time::Duration;

use opcua::types::{
    DataChangeTrigger, ExtensionObject, MonitoringMode, Range, StatusCode, Variant,
};
use rand::{Rng, SeedableRng};

use super::exercise::{Bench, Message, exercise, parameters, variable};
use super::{Cadence, DataFilter, Deadband, Filter, Parameters};

const CADENCE: Cadence = Cadence {
    interval: Duration::from_millis(100),
    lifetime_count: 9,
    keep_alive_count: 3,
    max_notifications: 0,
    priority: 0,
};

/// With session 1, and one subscription of it.
fn bench(cadence: Cadence) -> (Bench, u32) {
    let mut bench = Bench::new();
    bench.activate(1, "user");
    let (id, _) = bench.publisher.create(1, cadence, true).unwrap();
    (bench, id)
}

/// The message that one Publish gets within one publishing interval.
async fn next(bench: &mut Bench) -> Option<Message> {
    bench.publish(1, &[]);
    bench.pass(100).await;
    bench.publisher.cancel(1, 1);
    bench.answers().pop().unwrap().ok()
}

async fn values(bench: &mut Bench) -> Vec<Variant> {
    next(bench).await.unwrap_or_default().values.into_iter().map(|(_, value, _)| value).collect()
}

fn numbers<const N: usize>(numbers: [i32; N]) -> [Variant; N] {
    numbers.map(Variant::from)
}

#[tokio::test(start_paused = true)]
async fn keep_alives_come_at_first_and_then_at_their_count_and_use_no_sequence_number() {
    let (mut bench, id) = bench(CADENCE);
    let mut sequences = Vec::new();
    for _ in 0..7 {
        sequences.push(next(&mut bench).await.map(|message| message.sequence));
    }
    assert_eq!(sequences, [Some(1), None, None, Some(1), None, None, Some(1)]);
    bench.watch(id, 0, parameters(7, 0, 1)).unwrap();
    let first = next(&mut bench).await.unwrap();
    assert_eq!(
        (first.sequence, first.available, first.values),
        (1, vec![1], vec![(7, 0.into(), StatusCode::Good)])
    );
}

#[tokio::test(start_paused = true)]
async fn a_subscription_ends_after_its_lifetime_and_its_session_is_told_once() {
    let (mut bench, id) = bench(CADENCE);
    bench.pass(899).await;
    assert_eq!(bench.publisher.check_own(1, id), Ok(()));
    bench.pass(800).await;
    assert_eq!(bench.publisher.subscriptions.len(), 1);
    bench.pass(1).await;
    (0..2).for_each(|_| bench.publish(1, &[]));
    let statuses =
        Vec::from_iter(bench.answers().into_iter().map(|answer| answer.map(|it| it.status)));
    assert_eq!(statuses, [Ok(Some(StatusCode::BadTimeout)), Err(StatusCode::BadNoSubscription)]);
}

#[tokio::test(start_paused = true)]
async fn a_full_queue_loses_the_oldest_or_the_newest_and_marks_the_place() {
    let marked = StatusCode::from(0x480);
    for (size, discards_oldest, expected) in [
        (3, true, vec![(3, marked), (4, StatusCode::Good), (5, StatusCode::Good)]),
        (3, false, vec![(0, StatusCode::Good), (1, StatusCode::Good), (5, marked)]),
        (1, false, vec![(5, StatusCode::Good)]),
    ] {
        let (mut bench, id) = bench(CADENCE);
        bench.watch(id, 0, Parameters { discards_oldest, ..parameters(0, 0, size) }).unwrap();
        bench.pass(0).await;
        (1..=5).for_each(|value| bench.set(0, value));
        let expected = Vec::from_iter(
            expected.into_iter().map(|(value, status)| (0, Variant::from(value), status)),
        );
        assert_eq!(next(&mut bench).await.unwrap().values, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn an_item_is_sampled_no_faster_than_asked_and_never_misses_the_last_value() {
    let (mut bench, id) = bench(CADENCE);
    bench.watch(id, 0, parameters(0, 40, 10)).unwrap();
    for value in 1..=5 {
        bench.pass(10).await;
        bench.set(0, value);
    }
    assert_eq!(values(&mut bench).await, numbers([0, 3, 5]));
}

#[tokio::test(start_paused = true)]
async fn items_share_one_poll_which_follows_the_fastest_and_stops_with_the_last() {
    let (mut bench, id) = bench(Cadence { lifetime_count: 1000, ..CADENCE });
    let items =
        [100, 500, 500].map(|interval| bench.watch(id, 1, parameters(0, interval, 1)).unwrap());
    for (item, polls) in items.into_iter().zip([11, 2, 2]) {
        bench.pass(1000).await;
        assert_eq!(std::mem::take(&mut bench.polls), polls);
        bench.publisher.set_mode(id, item, MonitoringMode::Disabled).unwrap();
    }
    bench.pass(1000).await;
    assert_eq!(bench.polls, 0);
}

#[tokio::test(start_paused = true)]
async fn a_deadband_counts_from_the_last_reported_value_and_follows_its_range() {
    let (mut bench, id) = bench(CADENCE);
    let range = |high| ExtensionObject::new(Range { low: 0.0, high });
    bench.set(2, range(100.0));
    let filter = Filter::Data(DataFilter {
        trigger: DataChangeTrigger::StatusValue,
        deadband: Deadband::Percent(10.0, variable(2)),
    });
    bench.watch(id, 0, Parameters { filter, ..parameters(0, 0, 10) }).unwrap();
    bench.pass(0).await;
    [6, 10, 11, 20].into_iter().for_each(|value| bench.set(0, value));
    bench.set(2, range(10.0));
    bench.set(0, 13);
    assert_eq!(values(&mut bench).await, numbers([0, 11, 13]));
}

#[tokio::test(start_paused = true)]
async fn a_sampling_item_reports_only_when_it_is_triggered() {
    let (mut bench, id) = bench(CADENCE);
    let [trigger, linked] =
        [0, 2].map(|number| bench.watch(id, number, parameters(number, 0, 5)).unwrap());
    assert_eq!(values(&mut bench).await, numbers([0, 0]));
    bench.publisher.set_mode(id, linked, MonitoringMode::Sampling).unwrap();
    bench.publisher.set_triggering(id, trigger, &[linked], &[]).unwrap();
    bench.set(2, 20);
    assert_eq!(values(&mut bench).await, []);
    bench.set(0, 1);
    bench.set(2, 21);
    assert_eq!(values(&mut bench).await, numbers([1, 20]));
    bench.publisher.set_mode(id, linked, MonitoringMode::Reporting).unwrap();
    assert_eq!(values(&mut bench).await, numbers([21]));
}

#[tokio::test(start_paused = true)]
async fn late_subscriptions_are_served_by_priority_and_a_long_message_comes_in_parts() {
    let (mut bench, low) = bench(Cadence { max_notifications: 2, ..CADENCE });
    let (high, _) = bench.publisher.create(1, Cadence { priority: 9, ..CADENCE }, true).unwrap();
    [low, low, low, high].into_iter().for_each(|id| _ = bench.watch(id, 0, parameters(0, 0, 1)));
    bench.pass(100).await;
    (0..4).for_each(|_| bench.publish(1, &[]));
    let parts = bench
        .answers()
        .into_iter()
        .flatten()
        .map(|it| (it.subscription, it.values.len(), it.has_more));
    assert_eq!(Vec::from_iter(parts), [(high, 1, false), (low, 2, true), (low, 1, false)]);
}

#[tokio::test(start_paused = true)]
async fn a_value_that_its_client_cannot_take_holds_up_no_other() {
    let (mut bench, id) = bench(CADENCE);
    bench.set(0, "x".repeat(3000));
    [0, 2].into_iter().for_each(|number| _ = bench.watch(id, number, parameters(number, 0, 1)));
    let expected =
        [(0, Variant::Empty, StatusCode::BadResponseTooLarge), (2, 0.into(), StatusCode::Good)];
    assert_eq!(next(&mut bench).await.unwrap().values, expected);
}

#[tokio::test(start_paused = true)]
async fn only_its_own_user_takes_a_subscription_over_with_what_was_not_acknowledged() {
    let (mut bench, id) = bench(CADENCE);
    bench.watch(id, 0, parameters(0, 0, 1)).unwrap();
    for value in 1..=2 {
        bench.set(0, value);
        next(&mut bench).await.unwrap();
    }
    bench.publish(1, &[(id, 1), (id, 1), (id + 1, 2)]);
    bench.activate(2, "other");
    bench.activate(3, "user");
    assert_eq!(bench.publisher.transfer(2, id, false), Err(StatusCode::BadUserAccessDenied));
    assert_eq!(bench.publisher.transfer(3, id, true), Ok(vec![2]));
    let told = bench.answers().remove(0).unwrap();
    assert_eq!(told.status, Some(StatusCode::GoodSubscriptionTransferred));
    assert_eq!(
        told.acknowledged,
        [
            StatusCode::Good,
            StatusCode::BadSequenceNumberUnknown,
            StatusCode::BadSubscriptionIdInvalid
        ]
    );
    assert_eq!(bench.publisher.republish(3, id, 1), Err(StatusCode::BadMessageNotAvailable));

    bench.publisher.session_ended(3, false);
    assert_eq!(bench.publisher.transfer(1, id, false), Ok(vec![2]));
    assert_eq!(values(&mut bench).await, numbers([2]));
}

#[tokio::test(start_paused = true)]
async fn any_steps_answer_each_publish_once_and_leave_nothing() {
    let mut random = rand::rngs::StdRng::seed_from_u64(1);
    for _ in 0..100 {
        exercise(&Vec::from_iter((0..1800).map(|_| random.r#gen()))).await;
    }
}
