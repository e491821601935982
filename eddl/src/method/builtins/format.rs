//! The formats of printf, without their `%`.

use crate::evaluate::Value;
use crate::method::cell::{Cell, Scalar};

const MAX_WIDTH: usize = 100;

/// The digits, and the power of ten.
fn scientific(real: f64, precision: usize) -> (String, i32) {
    let text = format!("{real:.precision$e}");
    let (digits, power) = text.split_once('e').unwrap_or((&text, "0"));
    (digits.to_owned(), power.parse().unwrap_or(0))
}

/// Without its sign.
fn real(real: f64, letter: char, precision: usize) -> String {
    let trimmed = |text: String| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text,
    };
    match letter {
        _ if !real.is_finite() => real.to_string().to_lowercase(),
        'f' => format!("{real:.precision$}"),
        'e' => {
            let (digits, power) = scientific(real, precision);
            format!("{digits}e{power:+03}")
        }
        _ => {
            let most = precision.max(1) as i32;
            match scientific(real, most as usize - 1) {
                (_, power) if (-4..most).contains(&power) => {
                    trimmed(format!("{real:.*}", (most - 1 - power) as usize))
                }
                (digits, power) => format!("{}e{power:+03}", trimmed(digits)),
            }
        }
    }
}

/// Whether it is negative, and the rest. `None` if the letter is not one for numbers.
fn number(own: Scalar, letter: char, precision: Option<usize>) -> Option<(bool, String)> {
    let (whole, digits) = (own.whole(), precision.unwrap_or(1));
    let bits = if let Scalar::Int(own) = own { u64::from(own as u32) } else { whole as u64 };
    Some(match letter {
        'd' | 'i' => (whole < 0, format!("{:0digits$}", whole.unsigned_abs())),
        'u' => (false, format!("{bits:0digits$}")),
        'x' => (false, format!("{bits:0digits$x}")),
        'o' => (false, format!("{bits:0digits$o}")),
        'c' => (false, char::from(bits as u8).to_string()),
        'f' | 'e' | 'g' => {
            (own.real() < 0.0, real(own.real().abs(), letter, precision.unwrap_or(6)))
        }
        _ => return None,
    })
}

pub(super) fn formatted(cell: &Cell, format: &str) -> String {
    let letter = format.chars().last().unwrap_or('s');
    let sizes = format.trim_start_matches(['-', '+', ' ', '0', '#']);
    let has = |flag| format[..format.len() - sizes.len()].contains(flag);
    let mut sizes = (sizes.trim_end_matches(char::is_alphabetic).split('.'))
        .map(|own| own.parse::<usize>().unwrap_or(0).min(MAX_WIDTH));
    let (width, precision) = (sizes.next().unwrap_or(0), sizes.next());
    let text = match (cell, cell.value()) {
        (Cell::Scalar(own), _)
            if let Some((is_negative, rest)) =
                number(*own, letter.to_ascii_lowercase(), precision) =>
        {
            let signs = [("-", is_negative), ("+", has('+')), (" ", has(' '))];
            let sign = signs.into_iter().find(|(_, is_it)| *is_it).map_or("", |(sign, _)| sign);
            let width = if has('0') && !has('-') { width.saturating_sub(sign.len()) } else { 0 };
            let text = format!("{sign}{rest:0>width$}");
            if letter.is_uppercase() { text.to_uppercase() } else { text }
        }
        (Cell::Scalar(Scalar::Float(own)), _) => own.to_string(),
        (_, Some(Value::Number(number))) => number.to_string(),
        (_, Some(Value::Text(text))) => match precision.filter(|_| letter == 's') {
            Some(most) => text.chars().take(most).collect(),
            None => text,
        },
        (_, None) => String::new(),
    };
    if has('-') { format!("{text:<width$}") } else { format!("{text:>width$}") }
}
