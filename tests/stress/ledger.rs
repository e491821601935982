//! Compares what callers meant and were told with what the device ran.

use std::collections::HashMap;

use opcua::types::{ByteStringBody, Identifier, Variant};

use crate::support::device::Entry;

pub const MEANT_NAMESPACE: &str = "urn:test:own";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Told {
    Good,
    /// NOT_SENT, refused with our ErrorInfo, or refused by the device.
    NotRun,
    /// UNKNOWN, or cancelled.
    Open,
}

/// One Write or call, as its caller meant it.
#[derive(Debug, Clone)]
pub struct Meant {
    pub value: i64,
    pub node: String,
    /// What the device must get. `None` where nothing that it could get would be stored rightly.
    pub sent: Option<Variant>,
    /// The values of the earlier commands of its ordered batch.
    pub after: Vec<i64>,
}

/// Every Write and call has a value of its own, which says whose it is.
pub fn value_of(caller: usize, serial: i64) -> i64 {
    (caller as i64) << 32 | serial
}

pub fn caller_of(value: i64) -> i64 {
    value >> 32
}

/// Finds a command's own value, in whatever form it arrived.
fn value_in(sent: &Variant) -> Option<i64> {
    match sent {
        Variant::Int64(value) => Some(*value),
        Variant::Int32(value) => Some((*value).into()),
        Variant::String(text) => text.as_ref().parse().ok(),
        Variant::Array(array) => value_in(array.values.first()?),
        Variant::ExtensionObject(object) => {
            let fields = object.inner_as::<ByteStringBody>()?.raw_body().as_ref().as_chunks().0;
            fields.iter().copied().map(i64::from_le_bytes).max()
        }
        _ => None,
    }
}

/// Each broken promise, in words.
pub fn violations(commands: &[(Meant, Told)], ledger: &[Entry]) -> Vec<String> {
    let by_value: HashMap<i64, &Meant> =
        commands.iter().map(|(meant, _)| (meant.value, meant)).collect();
    let (mut found, mut runs) = (Vec::new(), HashMap::<i64, Vec<usize>>::new());
    for (place, entry) in ledger.iter().enumerate() {
        let sent = &entry.values[0];
        let Some(meant) = value_in(sent).and_then(|value| by_value.get(&value)) else {
            found.push(format!("{sent:?} was never asked for"));
            continue;
        };
        let value = meant.value;
        let meant_id = Identifier::from(meant.node.clone());
        if entry.namespace != MEANT_NAMESPACE || entry.node.identifier != meant_id {
            found.push(format!("{value} ran on {} in {}", entry.node, entry.namespace));
        }
        if meant.sent.as_ref() != Some(sent) {
            found.push(format!("{value} was stored from {sent:?}, and {:?} was meant", meant.sent));
        }
        runs.entry(value).or_default().push(place);
    }
    let places = |value: &i64| runs.get(value).map_or(&[][..], Vec::as_slice);
    for (Meant { value, after, .. }, told) in commands {
        match (told, places(value).len()) {
            (Told::Good, 1) | (Told::NotRun, 0) | (Told::Open, 0 | 1) => {}
            (told, count) => found.push(format!("{value} was {told:?} and ran {count} times")),
        }
        let has_overtaken = |earlier: &&i64| {
            places(value)
                .first()
                .zip(places(earlier).last())
                .is_some_and(|(own, other)| own < other)
        };
        found.extend(
            after.iter().filter(has_overtaken).map(|earlier| format!("{value} overtook {earlier}")),
        );
    }
    found
}

#[test]
fn each_broken_promise_is_found() {
    let entry = |value: Variant, node: &str, namespace: &str| Entry {
        node: crate::support::own(node),
        namespace: namespace.into(),
        object: None,
        values: vec![value],
    };
    let right = |value: i64| entry(value.into(), "V0", MEANT_NAMESPACE);
    let meant = |value: i64| Meant {
        value,
        node: "V0".into(),
        sent: Some(value.into()),
        after: (1..value).collect(),
    };
    let cases = [
        (Told::Good, vec![right(1), right(2)], 0),
        (Told::Open, vec![right(1), right(1)], 1),
        (Told::Good, vec![], 1),
        (Told::NotRun, vec![right(1)], 1),
        (Told::Good, vec![entry(1_i64.into(), "V1", MEANT_NAMESPACE)], 1),
        (Told::Good, vec![entry(1_i64.into(), "V0", "urn:other")], 1),
        (Told::Good, vec![entry("1".into(), "V0", MEANT_NAMESPACE)], 1),
        (Told::Good, vec![right(1), right(3)], 1),
        (Told::Open, vec![right(2), right(1)], 1),
    ];
    for (told, ledger, count) in cases {
        assert_eq!(violations(&[(meant(1), told), (meant(2), Told::Open)], &ledger).len(), count);
    }
}
