use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use opcua::types::{NumericRange, StatusCode};

use super::{ParseError, digits};
use crate::text::quoted;

/// A part of an array, such as `2`, `2:5` or `0:1,2:3` (5.2.6).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct IndexRange(Vec<RangeInclusive<u32>>);

impl IndexRange {
    /// The indexes in each dimension.
    pub fn dimensions(&self) -> &[RangeInclusive<u32>] {
        &self.0
    }

    /// How many elements it covers in each dimension.
    pub(crate) fn lengths(&self) -> Vec<u64> {
        self.0.iter().map(|range| u64::from(range.end() - range.start()) + 1).collect()
    }

    pub(crate) fn to_numeric_range(&self) -> NumericRange {
        let convert = |range: &RangeInclusive<u32>| match (*range.start(), *range.end()) {
            (low, high) if low == high => NumericRange::Index(low),
            (low, high) => NumericRange::Range(low, high),
        };
        match &self.0[..] {
            [only] => convert(only),
            several => NumericRange::MultipleRanges(several.iter().map(convert).collect()),
        }
    }
}

fn dimension(text: &str) -> Option<RangeInclusive<u32>> {
    let index = |text: &str| digits::<u32>(text.trim());
    match text.split_once(':') {
        Some((low, high)) => Some(index(low)?..=index(high)?).filter(|r| r.start() < r.end()),
        None => index(text).map(|only| only..=only),
    }
}

impl FromStr for IndexRange {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.split(',').map(dimension).collect::<Option<_>>().map(Self).ok_or_else(|| {
            let message = format!(
                "INDEXRANGE {} is malformed; write 2 for one element, 2:5 for several (low below \
                 high), and 0:1,2:3 for a matrix",
                quoted(text)
            );
            ParseError::new(StatusCode::BadIndexRangeInvalid, message)
        })
    }
}

impl fmt::Display for IndexRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_numeric_range().fmt(f)
    }
}
