//! Applies an INDEXRANGE here, for a device that ignores it (OPC UA Part 4, 7.27).

use std::ops::{Range, RangeInclusive};

use opcua::types::{Array, ByteString, Variant};

use crate::failure::{Failure, failure};
use crate::profile::IndexRange;

/// The part of `value` that `range` names. As on a device, a range may end past the value.
pub(crate) fn slice(value: Variant, range: &IndexRange) -> Result<Variant, Failure> {
    part(value, range.dimensions()).ok_or_else(|| {
        failure!(
            BadIndexRangeNoData,
            "the value has nothing at INDEXRANGE {range}; check its dimensions"
        )
    })
}

/// Whether the answer to a Read of `range` holds more than the range, so that it is the whole.
pub(crate) fn is_larger_than(value: &Variant, range: &IndexRange) -> bool {
    let lengths = match value {
        Variant::Array(array) => match &array.dimensions {
            Some(lengths) => lengths.iter().map(|length| *length as usize).collect(),
            None => vec![array.values.len()],
        },
        Variant::String(text) => vec![text.as_ref().chars().count()],
        Variant::ByteString(bytes) => vec![bytes.len()],
        _ => Vec::new(),
    };
    // Some devices give one element of an array of texts as a scalar.
    let wanted = range.lengths();
    let is_element = !value.is_array() && wanted == [1];
    !is_element
        && lengths.len() == wanted.len()
        && lengths.into_iter().zip(wanted).any(|(length, wanted)| length as u64 > wanted)
}

fn within(wanted: &RangeInclusive<u32>, length: usize) -> Option<Range<usize>> {
    let indexes = *wanted.start() as usize..length.min((*wanted.end() as usize).saturating_add(1));
    (!indexes.is_empty()).then_some(indexes)
}

fn part(value: Variant, wanted: &[RangeInclusive<u32>]) -> Option<Variant> {
    match (value, wanted) {
        (value, []) => Some(value),
        (Variant::String(text), [wanted]) => {
            let characters: Vec<char> = text.as_ref().chars().collect();
            Some(characters[within(wanted, characters.len())?].iter().collect::<String>().into())
        }
        (Variant::ByteString(bytes), [wanted]) => {
            Some(ByteString::from(&bytes.as_ref()[within(wanted, bytes.len())?]).into())
        }
        (Variant::Array(array), _) => part_of_array(*array, wanted),
        _ => None,
    }
}

fn part_of_array(array: Array, wanted: &[RangeInclusive<u32>]) -> Option<Variant> {
    let lengths = array.dimensions.unwrap_or_else(|| vec![array.values.len() as u32]);
    // A further range addresses characters or bytes within each element.
    let (outer, inner) = wanted.split_at_checked(lengths.len())?;
    let spans = outer.iter().zip(&lengths).map(|(wanted, length)| within(wanted, *length as usize));
    let spans: Vec<Range<usize>> = spans.collect::<Option<_>>()?;
    let is_wanted = |mut at: usize| {
        spans.iter().zip(&lengths).rev().all(|(span, length)| {
            let index = at % *length as usize;
            at /= *length as usize;
            span.contains(&index)
        })
    };
    let chosen = array.values.into_iter().enumerate().filter(|(at, _)| is_wanted(*at));
    let values = chosen.map(|(_, element)| part(element, inner)).collect::<Option<_>>()?;
    let dimensions =
        (spans.len() > 1).then(|| spans.iter().map(|span| span.len() as u32).collect());
    Some(Variant::Array(Box::new(Array { value_type: array.value_type, values, dimensions })))
}
