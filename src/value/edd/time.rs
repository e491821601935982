//! The items DATE, DATE_AND_TIME, TIME and DURATION, all in UTC and in whole milliseconds.

use chrono::{DateTime, Datelike, NaiveDate, Timelike, Utc};

use super::{EddType, Item, YearBase};
use crate::failure::{Failure, fail, failure};
use crate::value::{Kind, scalar};

const MS_PER_DAY: i64 = 86_400_000;

/// 1984-01-01, from which TIME counts, in Unix milliseconds.
const TIME_EPOCH_MS: i64 = 5113 * MS_PER_DAY;

/// DATE is HART's, whatever the setting.
fn first_year(item: &Item) -> i32 {
    let base = if item.edd_type == EddType::Date { YearBase::From1900 } else { item.year_base };
    base as i32
}

pub(super) fn decode(item: &Item, bytes: &[u8]) -> Result<Kind, Failure> {
    let date = |day: u8, month: u8, year: u8| {
        NaiveDate::from_ymd_opt(first_year(item) + i32::from(year), month.into(), day.into())
    };
    let time = match *bytes {
        [day, month, year] => date(day, month, year).and_then(|date| date.and_hms_opt(0, 0, 0)),
        // The top bits of the hour and the day hold summer time and the weekday.
        [high, low, minute, hour, day, month, year] => {
            date(day & 0x1F, month, year).and_then(|date| {
                let ms = u32::from(u16::from_be_bytes([high, low]));
                date.and_hms_milli_opt((hour & 0x7F).into(), minute.into(), ms / 1000, ms % 1000)
            })
        }
        [a, b, c, d, high, low] => {
            let ms = i64::from(u32::from_be_bytes([a, b, c, d]));
            let total = i64::from(u16::from_be_bytes([high, low])) * MS_PER_DAY + ms;
            if item.edd_type == EddType::Duration {
                return Ok(Kind::Milliseconds(total as f64));
            }
            let time = DateTime::from_timestamp_millis(TIME_EPOCH_MS + total);
            time.filter(|_| ms < MS_PER_DAY).map(|time| time.naive_utc())
        }
        _ => None,
    };
    time.map(|time| Kind::Time(time.and_utc())).ok_or_else(|| {
        failure!(BadOutOfRange, "the bytes {bytes:02X?} are no date or time; check their order")
    })
}

pub(super) fn encode(item: &Item, time: DateTime<Utc>, out: &mut Vec<u8>) -> Result<(), Failure> {
    if item.edd_type == EddType::Time {
        return days_and_ms(time.timestamp_millis() - TIME_EPOCH_MS, out).ok_or_else(|| {
            failure!(BadOutOfRange, "it holds 1984-01-01 to 2163-06-06, not {time}")
        });
    }
    let first = first_year(item);
    let Ok(year) = u8::try_from(time.year() - first) else {
        fail!(BadOutOfRange, "it holds the years {first} to {}, not {time}", first + 255);
    };
    let mut day = time.day() as u8;
    if item.edd_type == EddType::DateAndTime {
        out.extend(((time.second() * 1000 + time.timestamp_subsec_millis()) as u16).to_be_bytes());
        out.extend([time.minute() as u8, time.hour() as u8]);
        day |= (time.weekday().number_from_monday() as u8) << 5;
    }
    out.extend([day, time.month() as u8, year]);
    Ok(())
}

pub(super) fn encode_duration(ms: f64, out: &mut Vec<u8>) -> Result<(), Failure> {
    // Allows for the noise of a Double, not for a real fraction.
    let is_whole = (ms - ms.round()).abs() < 1e-6;
    is_whole.then(|| days_and_ms(ms.round() as i64, out)).flatten().ok_or_else(|| {
        failure!(
            BadOutOfRange,
            "it holds whole milliseconds below 65536 days, not {ms:?}; use DOUBLE"
        )
    })
}

fn days_and_ms(total_ms: i64, out: &mut Vec<u8>) -> Option<()> {
    let days = u16::try_from(total_ms.div_euclid(MS_PER_DAY)).ok()?;
    out.extend((total_ms.rem_euclid(MS_PER_DAY) as u32).to_be_bytes());
    out.extend(days.to_be_bytes());
    Some(())
}

pub(super) fn parse(edd_type: EddType, text: &str) -> Result<Kind, Failure> {
    if edd_type == EddType::Date {
        let midnight = scalar::parse_time(&format!("{}T00:00:00Z", text.trim()));
        return midnight
            .map(Kind::Time)
            .map_err(|_| failure!(BadTypeMismatch, "DATE needs a date such as 2024-02-29"));
    }
    match scalar::parse_time(text)? {
        time if time.nanosecond().is_multiple_of(1_000_000)
            && time.nanosecond() < 1_000_000_000 =>
        {
            Ok(Kind::Time(time))
        }
        _ => fail!(BadOutOfRange, "it holds whole milliseconds; round the time"),
    }
}

pub(super) fn parse_duration(text: &str) -> Result<Kind, Failure> {
    let span = humantime::parse_duration(text.trim()).map_err(|_| {
        failure!(BadTypeMismatch, "DURATION needs a time with its unit, such as 1500ms or 2h")
    })?;
    Ok(Kind::Milliseconds(span.as_nanos() as f64 / 1e6))
}
