//! What a Write or call really sent, for the audit trail: a caller's text may have gone as a number.

use opcua::types::Variant;

use super::Data;
use crate::value::{Catalog, DataType, Kind, Slot, Value, from_ua};

/// The memory for taking the sent values apart. The trail has larger ones only by their length.
const MAX_BYTES: usize = 16 * 1024;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sent {
    /// The command's own values, with each number, Boolean and time as it left.
    pub values: Vec<Value>,
    /// The name of a lone value that went to an enumeration.
    pub enumerator: Option<String>,
}

impl Sent {
    /// `None` where the values are too large to be recorded one by one.
    pub(super) fn of(
        data: &Data,
        variants: &[Variant],
        slot: Option<&Slot>,
        catalog: &Catalog,
    ) -> Option<Box<Self>> {
        let mut budget = MAX_BYTES;
        let sent = variants.iter().map(|variant| from_ua(variant, catalog, &mut budget).ok());
        let sent: Vec<Value> = sent.collect::<Option<_>>()?;
        let mut parts = Vec::new();
        match data {
            Data::Items(..) => sent.iter().for_each(|value| collect_parts(value, &mut parts)),
            _ => parts.extend(&sent),
        }
        let given = Some(data.values()).filter(|given| given.len() == parts.len())?;
        let enumerator =
            match (slot.and_then(|slot| catalog.data_type(&slot.data_type).ok()), variants) {
                (Some(DataType::Enumeration(names)), [Variant::Int32(number)]) => {
                    let named = names.iter().find(|(_, value)| *value == i64::from(*number));
                    named.map(|(name, _)| name.clone())
                }
                _ => None,
            };
        let values = given.iter().zip(parts).map(|(given, sent)| as_sent(given, sent)).collect();
        Some(Box::new(Self { values, enumerator }))
    }
}

/// EDD items are the elements and fields of a value, in order.
fn collect_parts<'a>(value: &'a Value, parts: &mut Vec<&'a Value>) {
    match &value.kind {
        Kind::Array(array) => array.elements.iter().for_each(|each| collect_parts(each, parts)),
        Kind::Structure(of) => of.fields.iter().for_each(|(_, field)| collect_parts(field, parts)),
        _ => parts.push(value),
    }
}

/// The given value keeps its shape, and whatever of it went as text or bytes.
fn as_sent(given: &Value, sent: &Value) -> Value {
    match (&given.kind, &sent.kind) {
        (Kind::Array(given), Kind::Array(sent)) if given.elements.len() == sent.elements.len() => {
            let pairs = given.elements.iter().zip(&sent.elements);
            Kind::array(pairs.map(|(given, sent)| as_sent(given, sent)).collect(), Vec::new())
                .into()
        }
        (Kind::Structure(given), Kind::Structure(sent)) => {
            let field = |(name, given): &(String, Value)| {
                let sent = sent.fields.iter().find(|(other, _)| other == name);
                (name.clone(), sent.map_or_else(|| given.clone(), |(_, sent)| as_sent(given, sent)))
            };
            Kind::structure(&given.type_name, given.fields.iter().map(field).collect()).into()
        }
        (Kind::Array(_) | Kind::Bytes(_) | Kind::Milliseconds(_) | Kind::Bits(_), _) => {
            given.clone()
        }
        // One element, by INDEXRANGE.
        (_, Kind::Array(sent)) if let [only] = &sent.elements[..] => as_sent(given, only),
        (
            _,
            Kind::Bool(_)
            | Kind::Int(_)
            | Kind::Uint(_)
            | Kind::Float(_)
            | Kind::Double(_)
            | Kind::Time(_),
        ) => sent.clone(),
        _ => given.clone(),
    }
}
