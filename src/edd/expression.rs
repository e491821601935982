//! Constant expressions, as in `#if` and in a size or a limit.

use std::cmp::Ordering;
use std::fmt;

use super::lexer::{Kind, Token};
use super::source::Sources;

const MAX_DEPTH: usize = 64;
/// From the loosest to the tightest.
const OPERATORS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", ">", "<=", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Number {
    Whole(i128),
    Real(f64),
}

impl Number {
    pub fn whole(self) -> Option<i128> {
        match self {
            Self::Whole(whole) => Some(whole),
            Self::Real(_) => None,
        }
    }

    pub fn real(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Real(real) => real,
        }
    }

    pub fn is_true(self) -> bool {
        self.real() != 0.0
    }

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

/// `None` unless the tokens are one expression with a value. `named` gives a word's value.
pub(super) fn evaluate(
    sources: &Sources,
    tokens: &[Token],
    named: fn(&str) -> Option<Number>,
) -> Option<Number> {
    let mut parser = Parser { sources, rest: tokens, named };
    parser.conditional(0).ok().filter(|_| parser.rest.is_empty())?
}

struct Malformed;

/// `None` has no value, as after a division by zero; a branch that is not taken may be so.
type Parsed = Result<Option<Number>, Malformed>;

struct Parser<'a> {
    sources: &'a Sources,
    rest: &'a [Token],
    named: fn(&str) -> Option<Number>,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> &'a str {
        self.rest.first().map_or("", |token| self.sources.text(token.text))
    }

    fn expect(&mut self, sign: &str) -> Result<(), Malformed> {
        (self.peek() == sign).then(|| self.rest = &self.rest[1..]).ok_or(Malformed)
    }

    fn conditional(&mut self, depth: usize) -> Parsed {
        let condition = self.binary(0, depth)?;
        if self.expect("?").is_err() {
            return Ok(condition);
        }
        let then = self.conditional(depth + 1)?;
        self.expect(":")?;
        let otherwise = self.conditional(depth + 1)?;
        Ok(condition.and_then(|condition| if condition.is_true() { then } else { otherwise }))
    }

    fn binary(&mut self, loosest: usize, depth: usize) -> Parsed {
        let mut left = self.unary(depth)?;
        loop {
            let operator = self.peek();
            let level = OPERATORS.iter().position(|level| level.contains(&operator));
            let Some(level) = level.filter(|level| *level >= loosest) else { return Ok(left) };
            self.expect(operator)?;
            let right = self.binary(level + 1, depth + 1)?;
            left = left.and_then(|left| apply(left, operator, right));
        }
    }

    fn unary(&mut self, depth: usize) -> Parsed {
        let token = self.rest.split_off_first().filter(|_| depth < MAX_DEPTH).ok_or(Malformed)?;
        Ok(match (token.kind, self.sources.text(token.text)) {
            (Kind::Number, text) => Some(number(text).ok_or(Malformed)?),
            (Kind::Character, text) => match text.as_bytes() {
                [_, byte, _] => Some(Number::Whole((*byte).into())),
                _ => None,
            },
            (Kind::Word, name) => (self.named)(name),
            (_, "(") => {
                let inside = self.conditional(depth + 1)?;
                self.expect(")")?;
                inside
            }
            (_, "+") => self.unary(depth + 1)?,
            (_, "-" | "−") => apply(Number::Whole(0), "-", self.unary(depth + 1)?),
            (_, "~") => apply(Number::Whole(-1), "^", self.unary(depth + 1)?),
            (_, "!") => self.unary(depth + 1)?.map(|value| (!value.is_true()).into()),
            _ => return Err(Malformed),
        })
    }
}

fn number(text: &str) -> Option<Number> {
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

fn apply(left: Number, operator: &str, right: Option<Number>) -> Option<Number> {
    let order = || left.compare(right?);
    Some(match operator {
        "&&" => (left.is_true() && right?.is_true()).into(),
        "||" => (left.is_true() || right?.is_true()).into(),
        "==" => order()?.is_eq().into(),
        "!=" => order()?.is_ne().into(),
        "<" => order()?.is_lt().into(),
        ">" => order()?.is_gt().into(),
        "<=" => order()?.is_le().into(),
        ">=" => order()?.is_ge().into(),
        _ => match (left, right?) {
            (Number::Whole(a), Number::Whole(b)) => Number::Whole(whole(a, operator, b)?),
            (a, b) => Number::Real(match operator {
                "+" => a.real() + b.real(),
                "-" => a.real() - b.real(),
                "*" => a.real() * b.real(),
                "/" => a.real() / b.real(),
                _ => return None,
            }),
        },
    })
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
        _ => Some(a ^ b),
    }
}
