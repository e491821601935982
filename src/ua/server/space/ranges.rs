//! Index ranges on a value (OPC UA Part 4, 7.27). Text counts in characters.

use std::ops::{Range, RangeInclusive};

use opcua::types::{Array, ByteString, StatusCode, Variant};

use crate::profile::IndexRange;

const MAX_RANGE_BYTES: usize = 256;
/// A monitored item keeps its range.
const MAX_DIMENSIONS: usize = 8;

type Dimensions = [RangeInclusive<u32>];

/// `None` for a null or empty text. Unlike a HEADER's, it may hold no spaces.
pub(crate) fn parse_range(text: &[u8]) -> Result<Option<IndexRange>, StatusCode> {
    if text.is_empty() {
        return Ok(None);
    }
    let is_plain =
        text.len() <= MAX_RANGE_BYTES && text.iter().all(|byte| b"0123456789:,".contains(byte));
    let parsed =
        std::str::from_utf8(text).ok().filter(|_| is_plain).and_then(|text| text.parse().ok());
    match parsed {
        None => Err(StatusCode::BadIndexRangeInvalid),
        Some(_) if text.split(|byte| *byte == b',').count() > MAX_DIMENSIONS => {
            Err(StatusCode::BadIndexRangeNoData)
        }
        parsed => Ok(parsed),
    }
}

fn within(wanted: &RangeInclusive<u32>, length: usize) -> Option<Range<usize>> {
    let indexes = *wanted.start() as usize..length.min((*wanted.end() as usize).saturating_add(1));
    (!indexes.is_empty()).then_some(indexes)
}

/// The places of the chosen elements, their dimensions, and the range within each element.
fn chosen<'a>(
    array: &Array,
    wanted: &'a Dimensions,
) -> Option<(Vec<usize>, Vec<u32>, &'a Dimensions)> {
    let lengths = array.dimensions.clone().unwrap_or_else(|| vec![array.values.len() as u32]);
    let (outer, inner) = wanted.split_at_checked(lengths.len())?;
    let (mut places, mut dimensions) = (vec![0], Vec::new());
    for (wanted, length) in outer.iter().zip(lengths) {
        let span = within(wanted, length as usize)?;
        dimensions.push(span.len() as u32);
        let row = |place: usize| span.clone().map(move |index| place * length as usize + index);
        places = places.into_iter().flat_map(row).collect();
    }
    Some((places, dimensions, inner))
}

/// A range may end past the value.
pub(crate) fn part(value: &Variant, range: &IndexRange) -> Result<Variant, StatusCode> {
    part_of(value, range.dimensions()).ok_or(StatusCode::BadIndexRangeNoData)
}

fn part_of(value: &Variant, wanted: &Dimensions) -> Option<Variant> {
    match (value, wanted) {
        (value, []) => Some(value.clone()),
        (Variant::String(text), [wanted]) => {
            let span = within(wanted, usize::MAX)?;
            let part: String = text.as_ref().chars().skip(span.start).take(span.len()).collect();
            (!part.is_empty()).then(|| part.into())
        }
        (Variant::ByteString(bytes), [wanted]) => {
            Some(ByteString::from(&bytes.as_ref()[within(wanted, bytes.len())?]).into())
        }
        (Variant::Array(array), _) => {
            let (places, dimensions, inner) = chosen(array, wanted)?;
            // A text that is too short gives a null, and does not spoil the others.
            let element = |place: usize| match array.values.get(place)? {
                text @ Variant::String(_) if inner.len() == 1 => {
                    part_of(text, inner).or(Some(Variant::String(Default::default())))
                }
                bytes @ Variant::ByteString(_) if inner.len() == 1 => {
                    part_of(bytes, inner).or(Some(ByteString::null().into()))
                }
                other => inner.is_empty().then(|| other.clone()),
            };
            let values = places.into_iter().map(element).collect::<Option<_>>()?;
            let dimensions = Some(dimensions).filter(|lengths| lengths.len() > 1);
            Some(Variant::Array(Box::new(Array {
                value_type: array.value_type,
                values,
                dimensions,
            })))
        }
        _ => None,
    }
}

/// `whole` with the range replaced. The range must lie within it, and `new` must fill the range.
#[cfg(feature = "simulator")]
pub(crate) fn replace_part(
    whole: &Variant,
    range: &IndexRange,
    new: &Variant,
) -> Result<Variant, StatusCode> {
    replaced(whole, range.dimensions(), new)
}

#[cfg(feature = "simulator")]
fn replaced(whole: &Variant, wanted: &Dimensions, new: &Variant) -> Result<Variant, StatusCode> {
    fn spliced<T>(
        mut all: Vec<T>,
        wanted: &RangeInclusive<u32>,
        new: Vec<T>,
    ) -> Result<Vec<T>, StatusCode> {
        let span = within(wanted, all.len()).filter(|span| span.end > *wanted.end() as usize);
        let span = span.ok_or(StatusCode::BadIndexRangeNoData)?;
        if span.len() != new.len() {
            return Err(StatusCode::BadIndexRangeDataMismatch);
        }
        all.splice(span, new);
        Ok(all)
    }
    match (whole, wanted, new) {
        (_, [], new) => Ok(new.clone()),
        (Variant::String(text), [wanted], Variant::String(new)) => {
            let [text, new] = [text, new].map(|text| text.as_ref().chars().collect());
            Ok(String::from_iter::<Vec<char>>(spliced(text, wanted, new)?).into())
        }
        (Variant::ByteString(bytes), [wanted], Variant::ByteString(new)) => {
            Ok(ByteString::from(spliced(bytes.as_ref().to_vec(), wanted, new.as_ref().to_vec())?)
                .into())
        }
        (Variant::Array(array), _, Variant::Array(new)) if array.value_type == new.value_type => {
            let (places, dimensions, inner) =
                chosen(array, wanted).ok_or(StatusCode::BadIndexRangeNoData)?;
            if dimensions
                .iter()
                .zip(wanted)
                .any(|(length, range)| range.end() - range.start() >= *length)
            {
                return Err(StatusCode::BadIndexRangeNoData);
            } else if new.dimensions.clone().unwrap_or_else(|| vec![new.values.len() as u32])
                != dimensions
            {
                return Err(StatusCode::BadIndexRangeDataMismatch);
            }
            let mut changed = array.clone();
            for (place, new) in places.into_iter().zip(&new.values) {
                let element =
                    changed.values.get_mut(place).ok_or(StatusCode::BadIndexRangeNoData)?;
                *element = replaced(element, inner, new)?;
            }
            Ok(Variant::Array(changed))
        }
        (Variant::Array(_), ..) => Err(StatusCode::BadTypeMismatch),
        _ => Err(StatusCode::BadIndexRangeNoData),
    }
}
