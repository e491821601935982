//! Numbers outside methods, where integers have no width.

use std::cmp::Ordering;
use std::fmt;

/// An integer of any EDDL type, or a real.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Number {
    /// An integer.
    Whole(i128),
    /// A FLOAT or a DOUBLE.
    Real(f64),
}

impl Number {
    /// `None` for a real.
    pub fn whole(self) -> Option<i128> {
        match self {
            Self::Whole(whole) => Some(whole),
            Self::Real(_) => None,
        }
    }

    /// The nearest real.
    pub fn real(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Real(real) => real,
        }
    }

    /// As in C.
    pub fn is_true(self) -> bool {
        self.real() != 0.0
    }

    /// `None` where one is NaN.
    pub fn compare(self, other: Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Whole(a), Self::Whole(b)) => Some(a.cmp(&b)),
            _ => self.real().partial_cmp(&other.real()),
        }
    }
}

impl From<bool> for Number {
    fn from(truth: bool) -> Self {
        Self::Whole(truth.into())
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(whole) => whole.fmt(f),
            Self::Real(real) => write!(f, "{real:?}"),
        }
    }
}

/// How tightly an operator binds, as in C.
pub(crate) fn operator(text: &str) -> Option<(&'static str, usize)> {
    macro_rules! levels {
        ($($level:literal: $($sign:literal)*;)*) => {
            match text { $($($sign => Some(($sign, $level)),)*)* _ => None }
        };
    }
    levels!(0: "||"; 1: "&&"; 2: "|"; 3: "^"; 4: "&"; 5: "==" "!="; 6: "<" ">" "<=" ">=";
        7: "<<" ">>"; 8: "+" "-"; 9: "*" "/" "%";)
}

pub(crate) fn number(text: &str) -> Option<Number> {
    let digits = text.trim_end_matches(['u', 'U', 'l', 'L']);
    let (digits, radix) = match digits.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&digits[2..], 16),
        [b'0', b'b' | b'B', ..] => (&digits[2..], 2),
        _ if digits.contains(['.', 'e', 'E']) => {
            return digits.trim_end_matches(['f', 'F']).parse().ok().map(Number::Real);
        }
        [b'0', ..] => (digits, 8),
        _ => (digits, 10),
    };
    u64::from_str_radix(digits, radix).ok().map(|whole| Number::Whole(whole.into()))
}

pub(crate) fn apply(left: Number, operator: &str, right: Option<Number>) -> Option<Number> {
    if !matches!(operator, "&&" | "||") {
        right?;
    }
    let order = || left.compare(right?);
    Some(match operator {
        "&&" => (left.is_true() && right?.is_true()).into(),
        "||" => (left.is_true() || right?.is_true()).into(),
        "==" => order().is_some_and(Ordering::is_eq).into(),
        "!=" => order().is_none_or(Ordering::is_ne).into(),
        "<" => order().is_some_and(Ordering::is_lt).into(),
        ">" => order().is_some_and(Ordering::is_gt).into(),
        "<=" => order().is_some_and(Ordering::is_le).into(),
        ">=" => order().is_some_and(Ordering::is_ge).into(),
        _ => match (left, right?) {
            (Number::Whole(a), Number::Whole(b)) => Number::Whole(whole(a, operator, b)?),
            (a, b) => Number::Real(match operator {
                "+" => a.real() + b.real(),
                "-" => a.real() - b.real(),
                "*" => a.real() * b.real(),
                "/" if b.is_true() => a.real() / b.real(),
                _ => return None,
            }),
        },
    })
}

pub(crate) fn unary(operator: &str, operand: Number) -> Option<Number> {
    match operator {
        "+" => Some(operand),
        "-" => apply(Number::Whole(0), "-", Some(operand)),
        "~" => apply(Number::Whole(-1), "^", Some(operand)),
        "!" => Some((!operand.is_true()).into()),
        _ => None,
    }
}

fn whole(a: i128, operator: &str, b: i128) -> Option<i128> {
    let places = || u32::try_from(b).ok().filter(|places| *places < 64);
    match operator {
        "+" => a.checked_add(b),
        "-" => a.checked_sub(b),
        "*" => a.checked_mul(b),
        "/" => a.checked_div(b),
        "%" => a.checked_rem(b),
        "<<" => a.checked_mul(1 << places()?),
        ">>" => Some(a >> places()?),
        "&" => Some(a & b),
        "|" => Some(a | b),
        "^" => Some(a ^ b),
        _ => None,
    }
}
