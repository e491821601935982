//! Drives the state machine on a paused clock, for its tests and for fuzzing.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use opcua::types::{
    DataChangeTrigger, DataValue, MonitoringMode, NodeId, StatusCode, TimestampsToReturn, Variant,
};

use super::{
    Cadence, DataFilter, Deadband, Filter, NewItem, Owner, Parameters, PublishRequest, Publisher,
    Watched,
};
use crate::failure::Failure;
use crate::ua::server::space::{Access, Class, Node, Source, ValueType, Variable};
use crate::value::Reader;

const MAX_ITEMS: usize = 24;

type Answer = Result<Vec<u8>, StatusCode>;

pub(super) struct Probe(u32, Sender<Answer>);

impl PublishRequest for Probe {
    fn handle(&self) -> u32 {
        self.0
    }

    fn room(&self) -> Option<usize> {
        Some(2048)
    }

    fn answer(self, body: Result<Vec<u8>, StatusCode>) {
        let _ = self.1.send(body);
    }
}

/// A PublishResponse.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Message {
    pub subscription: u32,
    pub available: Vec<u32>,
    pub has_more: bool,
    pub sequence: u32,
    /// Each with its item's handle.
    pub values: Vec<(u32, Variant, StatusCode)>,
    pub status: Option<StatusCode>,
    pub acknowledged: Vec<StatusCode>,
}

impl Message {
    fn decode(body: &[u8]) -> Result<Self, Failure> {
        let mut reader = Reader::new(body);
        let (subscription, available) = (reader.flat()?, reader.array(Reader::flat)?);
        let (has_more, sequence, _time): (_, _, i64) =
            (reader.flat()?, reader.flat()?, reader.flat()?);
        let mut message = Self { subscription, available, has_more, sequence, ..Self::default() };
        for _ in 0..reader.length()?.unwrap_or(0) {
            let (encoding, _binary): (_, u8) = (reader.node_id()?, reader.flat()?);
            let mut part = Reader::new(reader.bytes()?.unwrap_or_default());
            if encoding == opcua::types::ObjectId::StatusChangeNotification_Encoding_DefaultBinary {
                message.status = Some(part.flat()?);
            } else {
                message.values = part.array(|part| {
                    let (handle, value) = (part.flat()?, part.data_value()?);
                    Ok((handle, value.value.unwrap_or_default(), value.status.unwrap_or_default()))
                })?;
            }
        }
        Ok(Self { acknowledged: reader.array(Reader::flat)?, ..message })
    }
}

/// A publisher whose variables are numbered. The even ones are pushed, and the odd ones polled.
pub(super) struct Bench {
    pub publisher: Publisher<Probe>,
    pub polls: usize,
    values: HashMap<NodeId, DataValue>,
    answers: (Sender<Answer>, Receiver<Answer>),
    unanswered: usize,
}

pub(super) fn variable(number: u32) -> Arc<Node> {
    let source = if number.is_multiple_of(2) { Source::Pushed } else { Source::Polled };
    let variable = Variable {
        value_type: ValueType::new(NodeId::new(0, 24), -2),
        source,
        access: Access::Read,
    };
    Arc::new(Node::new(NodeId::new(1, number), "V".into(), Class::Variable(variable)))
}

pub(super) fn parameters(handle: u32, interval_ms: u64, queue_size: usize) -> Parameters {
    Parameters {
        handle,
        interval: Some(Duration::from_millis(interval_ms)),
        filter: Filter::Data(DataFilter {
            trigger: DataChangeTrigger::StatusValue,
            deadband: Deadband::None,
        }),
        queue_size,
        discards_oldest: true,
        timestamps: TimestampsToReturn::Both,
    }
}

impl Bench {
    pub fn new() -> Self {
        Self {
            publisher: Publisher::new(MAX_ITEMS),
            polls: 0,
            values: HashMap::new(),
            answers: channel(),
            unanswered: 0,
        }
    }

    pub fn activate(&mut self, session: u32, user: &str) {
        self.publisher.session_activated(
            session,
            Owner { user: Some(user.to_owned()), application: None },
            false,
        );
    }

    pub fn watch(
        &mut self,
        subscription: u32,
        number: u32,
        parameters: Parameters,
    ) -> Result<u32, StatusCode> {
        let item = NewItem {
            watched: Watched::Variable(variable(number)),
            range: None,
            mode: MonitoringMode::Reporting,
            parameters,
        };
        self.publisher.create_item(subscription, item).map(|(id, _)| id)
    }

    pub fn set(&mut self, number: u32, value: impl Into<Variant>) {
        let (id, value) = (NodeId::new(1, number), DataValue::value_only(value));
        if number.is_multiple_of(2) {
            self.publisher.pushed(&id, &value);
        }
        self.values.insert(id, value);
    }

    pub fn publish(&mut self, session: u32, acknowledgements: &[(u32, u32)]) {
        self.unanswered += 1;
        self.publisher.publish(
            session,
            acknowledgements,
            Probe(session, self.answers.0.clone()),
            None,
        );
    }

    /// Runs each timer at its time.
    pub async fn pass(&mut self, milliseconds: u64) {
        let end = tokio::time::Instant::now() + Duration::from_millis(milliseconds);
        while let Some(due) = self.publisher.next_timer().filter(|due| *due <= end) {
            tokio::time::advance(due.duration_since(tokio::time::Instant::now())).await;
            for poll in self.publisher.advance() {
                self.polls += 1;
                let value = self
                    .values
                    .get(&poll.node.id)
                    .cloned()
                    .unwrap_or_else(|| DataValue::value_only(0));
                self.publisher.polled(&poll, value);
            }
        }
        tokio::time::advance(end.duration_since(tokio::time::Instant::now())).await;
    }

    /// Those since the last call.
    pub fn answers(&mut self) -> Vec<Result<Message, StatusCode>> {
        let decoded = |body: Vec<u8>| {
            let message = Message::decode(&body);
            assert!(body.len() <= 2048 && message.is_ok());
            message.unwrap_or_default()
        };
        let answers = Vec::from_iter(self.answers.1.try_iter().map(|answer| answer.map(decoded)));
        self.unanswered -= answers.len();
        answers
    }
}

/// Takes each six bytes for one step. Whatever they are, every Publish is answered once, no sequence
/// number is skipped or repeated, and nothing is left after the end.
pub(crate) async fn exercise(input: &[u8]) {
    let (mut bench, mut ids, mut sequences) = (Bench::new(), Vec::new(), HashMap::new());
    (1..=3).for_each(|session| bench.activate(session, "user"));
    for [step, a, b, c, d, e] in
        input.as_chunks().0.iter().take(300).map(|bytes: &[u8; 6]| bytes.map(u32::from))
    {
        let (session, id) =
            (1 + a % 3, ids.get(b as usize % ids.len().max(1)).copied().unwrap_or(0));
        let interval = Duration::from_millis(c.into());
        let cadence = Cadence {
            interval,
            lifetime_count: d,
            keep_alive_count: e % 8,
            max_notifications: e / 64,
            priority: a as u8,
        };
        let mut asked = Parameters {
            discards_oldest: e < 128,
            ..parameters(c, (d % 128).into(), e as usize % 5)
        };
        if let Filter::Data(filter) = &mut asked.filter {
            filter.deadband = match a / 64 {
                2 => Deadband::Absolute(5.0),
                3 => Deadband::Percent(10.0, variable(e % 6)),
                _ => Deadband::None,
            };
        }
        let (publisher, item, other) = (&mut bench.publisher, 1 + c % 6, [1 + d % 6]);
        match step % 20 {
            0 => ids.extend(publisher.create(session, cadence, e != 0).map(|(id, _)| id)),
            1 => _ = publisher.modify(session, id, cadence),
            2 => _ = publisher.set_publishing_mode(session, id, c < 192),
            3 => _ = publisher.delete(session, id),
            4 => _ = publisher.transfer(session, id, c < 128),
            5 => _ = publisher.republish(session, id, c % 4),
            6 => _ = publisher.modify_item(id, item, asked),
            7 => {
                _ = publisher.set_mode(
                    id,
                    item,
                    (d as i32 % 3).try_into().unwrap_or(MonitoringMode::Reporting),
                )
            }
            8 => _ = publisher.delete_item(id, item),
            9 => _ = publisher.set_triggering(id, item, &other, &[1 + e % 6]),
            10 => _ = (publisher.cancel(session, c % 4), publisher.resend(session, id)),
            11 if c < 128 => publisher.session_ended(session, d < 128),
            11 => bench.activate(session, if d < 192 { "user" } else { "other" }),
            12 | 13 => _ = bench.watch(id, c % 6, asked),
            14 | 15 => bench.publish(session, &[(id, c % 4)]),
            16 => bench.set(c % 6, d),
            17 => bench.set(c % 6, "x".repeat(10 * d as usize)),
            _ => bench.pass(c.into()).await,
        }
        for message in
            bench.answers().into_iter().flatten().filter(|message| message.status.is_none())
        {
            let expected = sequences.entry(message.subscription).or_insert(1);
            assert_eq!(message.sequence, *expected);
            *expected += u32::from(!message.values.is_empty());
        }
    }
    (1..=3).for_each(|session| bench.publisher.session_ended(session, true));
    while bench.publisher.remove_orphan() || bench.publisher.sweep() {}
    bench.answers();
    assert!(bench.unanswered == 0 && bench.publisher.is_clean(MAX_ITEMS));
}
