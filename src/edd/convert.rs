//! A variable's value as a Transfer has it, as conditions and methods have it, and as text.

use chrono::DateTime;
use fdi_opcua_eddl::{self as eddl, Number};

use crate::failure::{Failure, fail, failure};
use crate::value::edd::{self, EddType, Item};
use crate::value::{Kind, Value};

pub(crate) fn number(kind: &Kind) -> Option<Number> {
    match *kind {
        Kind::Int(whole) => Some(Number::Whole(whole.into())),
        Kind::Uint(whole) | Kind::Bits(whole) => Some(Number::Whole(whole.into())),
        Kind::Float(real) => Some(Number::Real(real.into())),
        Kind::Double(real) => Some(Number::Real(real)),
        _ => None,
    }
}

/// Times count seconds, from 1970 in UTC. Octets are Latin-1 text.
pub(crate) fn to_eddl(kind: &Kind) -> eddl::Value {
    let seconds = |ms: f64| eddl::Value::Number(Number::Real(ms / 1000.0));
    match kind {
        Kind::Bool(bit) => eddl::Value::Number((*bit).into()),
        Kind::Text(text) => eddl::Value::Text(text.clone()),
        Kind::Bytes(bytes) => eddl::Value::Text(bytes.iter().copied().map(char::from).collect()),
        Kind::Time(time) => seconds(time.timestamp_millis() as f64),
        Kind::Milliseconds(ms) => seconds(*ms),
        other => number(other).map_or(eddl::Value::Text(String::new()), eddl::Value::Number),
    }
}

/// As C assigns: a real loses its fraction in an integer. It may still be too large for the item.
pub(crate) fn from_eddl(item: Item, value: &eddl::Value) -> Result<Kind, Failure> {
    let misfit =
        || failure!(BadTypeMismatch, "the EDD gives it a value that is no {item}; mend the EDD");
    let number = match value {
        eddl::Value::Text(text) if item.edd_type.is_text() => return Ok(Kind::Text(text.clone())),
        eddl::Value::Text(text) if item.edd_type == EddType::Octet => {
            let bytes: Result<_, _> = text.chars().map(u8::try_from).collect();
            return bytes.map(Kind::Bytes).map_err(|_| misfit());
        }
        eddl::Value::Text(_) => return Err(misfit()),
        eddl::Value::Number(number) => *number,
    };
    let real = number.real();
    let whole = number.whole().or(real.is_finite().then_some(real as i128));
    let unsigned = whole.and_then(|whole| u64::try_from(whole).ok());
    let kind = match item.edd_type {
        EddType::Boolean => Some(Kind::Bool(number.is_true())),
        EddType::Float => Some(real as f32)
            .filter(|narrow| narrow.is_finite() || !real.is_finite())
            .map(Kind::Float),
        EddType::Double => Some(Kind::Double(real)),
        EddType::Integer => whole.and_then(|whole| whole.try_into().ok()).map(Kind::Int),
        EddType::UnsignedInteger | EddType::Enumerated => unsigned.map(Kind::Uint),
        EddType::BitEnumerated => unsigned.map(Kind::Bits),
        EddType::Duration => Some(Kind::Milliseconds((real * 1000.0).round())),
        EddType::Date | EddType::DateAndTime | EddType::Time => whole
            .and_then(|_| DateTime::from_timestamp_millis((real * 1000.0).round() as i64))
            .map(Kind::Time),
        _ => None,
    };
    kind.ok_or_else(misfit)
}

/// The value as the item holds it. Only a FLOAT may round.
pub(crate) fn fitted(item: Item, kind: &Kind) -> Result<Kind, Failure> {
    let bytes = edd::pack_one(item, kind)?;
    let held = edd::unpack(&[item], &bytes)?.pop().unwrap_or_default().kind;
    if matches!(kind, Kind::Time(_)) && held != *kind {
        fail!(BadOutOfRange, "{item} cannot hold so fine a time; round it");
    }
    Ok(held)
}

/// The text that [`Item::parse`] reads back as the same value.
pub(crate) fn to_text(item: Item, kind: &Kind) -> String {
    match kind {
        Kind::Time(time) if item.edd_type == EddType::Date => time.format("%F").to_string(),
        _ => Value::from(kind.clone()).to_string(),
    }
}

/// As `==`, but NaN is the same as NaN.
pub(crate) fn is_same(a: &Kind, b: &Kind) -> bool {
    let is_nan = |kind| number(kind).is_some_and(|number| number.real().is_nan());
    a == b || (is_nan(a) && is_nan(b))
}
