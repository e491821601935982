//! Compares what callers were told with what the device ran.

use std::collections::HashMap;

use opcua::types::{Identifier, Variant};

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

/// Every Write and call has a value of its own, which says whose it is.
pub fn value_of(caller: usize, serial: i64) -> i64 {
    (caller as i64) << 32 | serial
}

pub fn caller_of(value: i64) -> i64 {
    value >> 32
}

/// Each broken promise, in words.
pub fn violations(told: &HashMap<i64, Told>, ledger: &[Entry]) -> Vec<String> {
    let (mut found, mut runs) = (Vec::new(), HashMap::new());
    for entry in ledger {
        let Variant::Int64(value) = entry.values[0] else { panic!("{entry:?}") };
        let name = if entry.object.is_some() { "M" } else { "V" };
        let meant = Identifier::from(format!("{name}{}", caller_of(value)));
        if entry.namespace != MEANT_NAMESPACE || entry.node.identifier != meant {
            found.push(format!("{value} ran on {} in {}", entry.node, entry.namespace));
        }
        *runs.entry(value).or_insert(0) += 1;
    }
    found.extend(
        runs.keys()
            .filter(|value| !told.contains_key(value))
            .map(|value| format!("{value} was never asked for")),
    );
    for (value, told) in told {
        match (told, runs.get(value).copied().unwrap_or(0)) {
            (Told::Good, 1) | (Told::NotRun, 0) | (Told::Open, 0 | 1) => {}
            (told, count) => found.push(format!("{value} was {told:?} and ran {count} times")),
        }
    }
    found
}

#[test]
fn each_broken_promise_is_found() {
    let entry = |value: i64, node: &str, namespace: &str| Entry {
        node: crate::support::own(node),
        namespace: namespace.into(),
        object: None,
        values: vec![value.into()],
    };
    let right = || entry(1, "V0", MEANT_NAMESPACE);
    let cases = [
        (Told::Good, vec![right()], 0),
        (Told::Open, vec![right(), right()], 1),
        (Told::Good, vec![], 1),
        (Told::NotRun, vec![right()], 1),
        (Told::Good, vec![entry(1, "V1", MEANT_NAMESPACE)], 1),
        (Told::Good, vec![entry(1, "V0", "urn:other")], 1),
    ];
    for (told, ledger, count) in cases {
        assert_eq!(violations(&[(1, told)].into(), &ledger).len(), count);
    }
}
