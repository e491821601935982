//! Constant expressions in `#if`.

use crate::lexer::{Kind, Token};
use crate::number::{self, Number, apply, number};
use crate::source::Sources;

const MAX_DEPTH: usize = 64;

/// `None` unless the tokens are one expression with a value. `named` gives a word's value.
pub(crate) fn evaluate(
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
            let level = number::operator(operator).map(|(_, level)| level);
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
