//! Numbers convert exactly or not at all; only Float and Double round.

use regex::regex;

use super::{Builtin, Kind};
use crate::failure::{Failure, fail, failure};

const HOW_TO_WRITE: &str = "write digits alone, with '.' before decimals and no other separator";

/// The integer that a number stands for, if it is whole.
pub(super) fn whole(kind: &Kind) -> Option<i128> {
    let exact = |value: f64| (value.fract() == 0.0).then_some(value as i128);
    match *kind {
        Kind::Int(value) => Some(value.into()),
        Kind::Uint(value) | Kind::Bits(value) => Some(value.into()),
        Kind::Float(value) => exact(value.into()),
        Kind::Double(value) => exact(value),
        _ => None,
    }
}

/// The text without the white space and the typographic minus that pasting brings.
pub(super) fn tidied(text: &str) -> String {
    text.trim().replace('\u{2212}', "-")
}

pub(super) fn parse_whole(text: &str) -> Option<i128> {
    let text = tidied(text);
    // "5.0" is whole. "5.000" is five thousand in much of the world, so it is not taken.
    let pattern = regex!(r"^([+-]?)(?:0[xX]([0-9a-fA-F]+)|([0-9]+)(?:\.(?:0{1,2}|0{4,}))?)$");
    let parts = pattern.captures(&text)?;
    let (digits, radix) = parts.get(2).map(|hex| (hex, 16)).or(parts.get(3).map(|d| (d, 10)))?;
    let magnitude = i128::from_str_radix(digits.as_str(), radix).unwrap_or(i128::MAX);
    Some(if &parts[1] == "-" { -magnitude } else { magnitude })
}

/// An integer type of OPC UA.
pub(super) trait Integer: TryFrom<i128> {
    const RANGE: (i128, i128);
}

macro_rules! integers {
    ($($type:ty),*) => {$(impl Integer for $type {
        const RANGE: (i128, i128) = (<$type>::MIN as i128, <$type>::MAX as i128);
    })*};
}
integers!(i8, u8, i16, u16, i32, u32, i64, u64);

pub(super) fn integer<T: Integer>(kind: &Kind, builtin: Builtin) -> Result<T, Failure> {
    let (min, max) = T::RANGE;
    let number = match kind {
        Kind::Text(text) => parse_whole(text).ok_or_else(|| {
            failure!(BadTypeMismatch, "{builtin} needs a whole number; {HOW_TO_WRITE}")
        })?,
        // A top bit that is set becomes the sign.
        Kind::Bits(bits) if (max + 1..=max - min).contains(&i128::from(*bits)) => {
            i128::from(*bits) - (max - min + 1)
        }
        other => whole(other).ok_or_else(|| {
            failure!(BadTypeMismatch, "{builtin} needs a whole number, not {}", other.described())
        })?,
    };
    T::try_from(number).map_err(|_| {
        failure!(BadOutOfRange, "{} does not fit {builtin}; send {min} to {max}", kind.described())
    })
}

/// Parses as `T` directly, because rounding twice can differ from rounding once.
fn parse_real<T: std::str::FromStr + Into<f64> + Copy>(
    text: &str,
    builtin: Builtin,
) -> Result<T, Failure> {
    let text = tidied(text);
    match text.parse::<T>() {
        Ok(number)
            if number.into().is_infinite() && text.contains(|c: char| c.is_ascii_digit()) =>
        {
            fail!(BadOutOfRange, "the number is too large for {builtin}; send a smaller one")
        }
        Ok(number) => Ok(number),
        Err(_) => fail!(BadTypeMismatch, "{builtin} needs a number; {HOW_TO_WRITE}"),
    }
}

pub(super) fn double(kind: &Kind) -> Result<f64, Failure> {
    Ok(match kind {
        Kind::Double(value) => *value,
        Kind::Float(value) => (*value).into(),
        Kind::Int(value) => *value as f64,
        Kind::Uint(value) | Kind::Bits(value) => *value as f64,
        Kind::Text(text) => parse_real(text, Builtin::Double)?,
        other => fail!(BadTypeMismatch, "Double needs a number, not {}", other.described()),
    })
}

pub(super) fn float(kind: &Kind) -> Result<f32, Failure> {
    Ok(match kind {
        Kind::Float(value) => *value,
        Kind::Double(value) if value.is_finite() && (*value as f32).is_infinite() => {
            fail!(BadOutOfRange, "{value:?} is too large for Float; send at most {:?}", f32::MAX)
        }
        Kind::Double(value) => *value as f32,
        Kind::Int(value) => *value as f32,
        Kind::Uint(value) | Kind::Bits(value) => *value as f32,
        Kind::Text(text) => parse_real(text, Builtin::Float)?,
        other => fail!(BadTypeMismatch, "Float needs a number, not {}", other.described()),
    })
}

pub(super) fn boolean(kind: &Kind) -> Result<bool, Failure> {
    let number = match kind {
        Kind::Bool(value) => return Ok(*value),
        Kind::Text(text) if text.trim().eq_ignore_ascii_case("true") => Some(1),
        Kind::Text(text) if text.trim().eq_ignore_ascii_case("false") => Some(0),
        Kind::Text(text) => parse_whole(text),
        other => whole(other),
    };
    match number {
        Some(bit @ (0 | 1)) => Ok(bit == 1),
        Some(_) => fail!(BadOutOfRange, "{} does not fit Boolean; send 0 or 1", kind.described()),
        None => fail!(BadTypeMismatch, "Boolean needs true or false, not {}", kind.described()),
    }
}
