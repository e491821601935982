//! Text, mathematics and time. A time is the seconds since 1970, in UTC.

use chrono::{DateTime, Datelike, Timelike, Utc};

use crate::method::cell::{Cell, Scalar};
use crate::method::program::Slot;
use crate::method::state::{Ran, State, Stop};

pub(in crate::method) fn of_one(name: &str) -> Option<fn(f64) -> f64> {
    macro_rules! same_name {
        ($($own:ident)*) => {
            match name {
                $(stringify!($own) => Some(f64::$own),)*
                "fabs" => Some(f64::abs),
                "log" => Some(f64::ln),
                _ => None,
            }
        };
    }
    same_name!(abs acos asin atan cbrt ceil cos cosh exp floor log10 log2 round sin sinh sqrt tan tanh trunc)
}

impl State {
    pub(super) fn pure(&mut self, name: &str, arguments: &[Slot]) -> Ran<Cell> {
        let real = |real| Cell::Scalar(Scalar::Double(real));
        let text = |text: &str| Cell::Text(text.into());
        let time = |at: Scalar| {
            i64::try_from(at.whole())
                .ok()
                .and_then(|at| DateTime::from_timestamp(at, 0))
                .ok_or("this is no time; give the seconds since 1970")
        };
        let result = match (name, arguments) {
            (_, &[x]) if let Some(function) = of_one(name) => {
                real(function(self.scalar(x)?.real()))
            }
            ("pow", &[x, y]) => real(self.scalar(x)?.real().powf(self.scalar(y)?.real())),
            ("fmod", &[x, y]) => real(self.scalar(x)?.real() % self.scalar(y)?.real()),
            ("atan2", &[x, y]) => real(self.scalar(x)?.real().atan2(self.scalar(y)?.real())),
            ("is_NaN", &[x]) => Cell::whole(self.scalar(x)?.real().is_nan().into()),
            ("strlen", &[s]) => Cell::whole(self.text(s)?.chars().count() as i128),
            ("strcmp", &[a, b]) => Cell::whole(self.text(a)?.cmp(&self.text(b)?) as i128),
            ("strstr", &[a, b]) => {
                let (whole, part) = (self.text(a)?, self.text(b)?);
                text(whole.find(&part).map_or("", |at| &whole[at..]))
            }
            ("strupr", &[s]) => text(&self.text(s)?.to_uppercase()),
            ("strlwr", &[s]) => text(&self.text(s)?.to_lowercase()),
            ("strtrim", &[s]) => text(self.text(s)?.trim()),
            ("strmid", &[s, start, length]) => {
                let count = |slot| {
                    usize::try_from(self.scalar(slot)?.whole())
                        .map_err(|_| Stop::from("strmid counts from 0; give no negative number"))
                };
                let (start, length) = (count(start)?, count(length)?);
                text(&String::from_iter(self.text(s)?.chars().skip(start).take(length)))
            }
            ("atoi", &[s]) => Cell::whole(
                regex::regex!(r"^\s*[-+]?[0-9]{1,18}")
                    .find(&self.text(s)?)
                    .and_then(|own| own.as_str().trim().parse().ok())
                    .unwrap_or(0),
            ),
            ("atof", &[s]) => real(
                regex::regex!(r"^\s*[-+]?[0-9]*\.?[0-9]*([eE][-+]?[0-9]+)?")
                    .find(&self.text(s)?)
                    .and_then(|own| own.as_str().trim().parse().ok())
                    .unwrap_or(0.0),
            ),
            ("itoa", &[x]) => text(&self.scalar(x)?.whole().to_string()),
            ("ftoa" | "dictionary_string", &[x]) => text(&self.text(x)?),
            ("GetCurrentDate", _) => Cell::whole((Utc::now().timestamp() / 86_400 * 86_400).into()),
            ("GetCurrentTime" | "GetCurrentDateAndTime", _) => {
                Cell::whole(Utc::now().timestamp().into())
            }
            ("DiffTime", &[a, b]) => real(self.scalar(a)?.real() - self.scalar(b)?.real()),
            ("AddTime", &[a, b]) => {
                Cell::whole(self.scalar(a)?.whole().saturating_add(self.scalar(b)?.whole()))
            }
            ("Date_to_Year", &[at]) => Cell::whole(time(self.scalar(at)?)?.year().into()),
            ("Date_to_Month", &[at]) => Cell::whole(time(self.scalar(at)?)?.month().into()),
            ("Date_to_DayOfMonth", &[at]) => Cell::whole(time(self.scalar(at)?)?.day().into()),
            ("Time_to_Hour", &[at]) => Cell::whole(time(self.scalar(at)?)?.hour().into()),
            ("Time_to_Minute", &[at]) => Cell::whole(time(self.scalar(at)?)?.minute().into()),
            ("Time_to_Second", &[at]) => Cell::whole(time(self.scalar(at)?)?.second().into()),
            _ => {
                return Err(Stop::Abort(format!(
                    "{name} cannot take these arguments; change the call"
                )));
            }
        };
        if matches!(name, "strlen" | "strcmp") {
            self.secrets.forget();
        }
        Ok(result)
    }
}
