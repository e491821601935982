//! The values that have to be asked for, for a Read and for monitored items alike.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use opcua::types::{DataValue, StatusCode};

use super::space::{Node, Source};
use super::subscriptions::Poll;
use super::{Server, server_object};

fn failed(status: StatusCode) -> DataValue {
    DataValue { status: Some(status), ..DataValue::null() }
}

/// Those of the address space are asked for together.
pub(super) async fn read(server: &Server, nodes: &[&Node], max_age: Duration) -> Vec<DataValue> {
    let is_asked = |node: &&&Node| {
        node.variable().is_some_and(|it| matches!(it.source, Source::Pushed | Source::Polled))
    };
    let mut asked = Vec::with_capacity(nodes.len());
    asked.extend(nodes.iter().filter(is_asked).map(|node| &node.id));
    let answers = match asked.is_empty() {
        true => Vec::new(),
        false => server.space.read(&asked, max_age).await,
    };
    if asked.len() == nodes.len() && answers.len() == nodes.len() {
        return answers;
    }
    let mut answers = answers.into_iter();
    let mut value = |node: &Node| {
        let own = match &node.variable()?.source {
            Source::Fixed(value) => {
                let (value, source_timestamp) = (Some(value.clone()), Some(server.started));
                return Some(DataValue { value, source_timestamp, ..DataValue::null() });
            }
            Source::Server => server_object::value(server, &node.id),
            Source::Condition(field) => server.notifier.condition_field(&field.0, &field.1),
            Source::Pushed | Source::Polled => return answers.next(),
        };
        Some(own.map_or_else(|| failed(StatusCode::BadNoValue), DataValue::new_now))
    };
    let unanswered = || failed(StatusCode::BadInternalError);
    nodes.iter().map(|node| value(node).unwrap_or_else(unanswered)).collect()
}

/// Runs the subscriptions' timers, and asks for the values that are due. Never returns.
pub(super) async fn sample(server: &Server) {
    // Side by side, so that a slow device holds up neither the others nor the publishing.
    let mut asking = FuturesUnordered::new();
    loop {
        tokio::select! {
            polls = server.notifier.until_polls() => asking.push(answer(server, polls)),
            Some(()) = asking.next() => {}
        }
    }
}

pub(super) async fn answer(server: &Server, polls: Vec<Poll>) {
    let nodes = Vec::from_iter(polls.iter().map(|poll| &*poll.node));
    let values = read(server, &nodes, Duration::ZERO).await;
    let mut pace = server.turns.pace();
    for (poll, value) in polls.into_iter().zip(values) {
        let watchers = server.notifier.publisher(|publisher| publisher.polled(&poll, value));
        pace.after(1 + watchers).await;
    }
}
