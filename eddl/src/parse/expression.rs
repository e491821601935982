//! Expressions and references, which attributes and methods share.

use super::cursor::{Parsed, Parser};
use crate::lexer::Kind;
use crate::number::{self, Number};
use crate::source::Span;
use crate::strings::Literal;
use crate::syntax::{CType, Expr, Form};
use crate::vocabulary;

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Parsed<Expr> {
        self.nested(|this| {
            let (left, span) = (this.binary(0)?, this.span());
            let form = if this.eat("?") {
                let then = this.expression()?;
                this.expect(":")?;
                Form::Ternary(Box::new([left, then, this.expression()?]))
            } else if this.eat("=") {
                Form::Assign(None, Box::new([left, this.expression()?]))
            } else if let Some((operator, _)) = this.operator().filter(|_| this.ahead(1) == "=") {
                if matches!(operator, "&&" | "||" | "==" | "!=" | "<" | ">" | "<=" | ">=") {
                    return this.fail(format!("{operator} = is no operator; join or remove the ="));
                }
                this.go_to(this.at + 2);
                Form::Assign(Some(operator), Box::new([left, this.expression()?]))
            } else {
                return Ok(left);
            };
            Ok(Expr { span, form })
        })
    }

    /// With C's comma operator.
    pub(super) fn sequence(&mut self) -> Parsed<Expr> {
        let first = self.expression()?;
        match self.eat(",") {
            true => Ok(Expr {
                span: first.span,
                form: Form::Binary(",", Box::new([first, self.nested(Self::sequence)?])),
            }),
            false => Ok(first),
        }
    }

    pub(super) fn bracketed(&mut self) -> Parsed<Expr> {
        self.expect("(")?;
        let inside = self.sequence()?;
        self.expect(")").map(|()| inside)
    }

    fn operator(&self) -> Option<(&'static str, usize)> {
        self.is(Kind::Sign).then(|| number::operator(self.next))?
    }

    pub(super) fn binary(&mut self, loosest: usize) -> Parsed<Expr> {
        self.chain(|this| this.operators(loosest))
    }

    fn operators(&mut self, loosest: usize) -> Parsed<Expr> {
        let mut left = self.unary()?;
        while let Some((operator, level)) = self.operator()
            && level >= loosest
            && self.ahead(1) != "="
        {
            self.link()?;
            self.bump();
            let span = left.span;
            left = Expr {
                span,
                form: Form::Binary(operator, Box::new([left, self.binary(level + 1)?])),
            };
        }
        Ok(left)
    }

    /// The operator of `++` or `--`, which the lexer leaves as two signs. A macro's sign joins none.
    fn doubled(&mut self) -> Option<&'static str> {
        let is_doubled = |sign: &&str| {
            self.next == *sign
                && self.ahead(1) == *sign
                && self.tokens[self.at].text.end == self.tokens[self.at + 1].text.start
        };
        ["+", "-"].into_iter().find(is_doubled).inspect(|_| self.go_to(self.at + 2))
    }

    fn unary(&mut self) -> Parsed<Expr> {
        if !self.is(Kind::Sign) {
            return self.postfix(true);
        }
        let span = self.span();
        let sign = if self.next == "−" { "-" } else { self.next };
        let form = if let Some(operator) = self.doubled() {
            let one = Expr { span, form: Form::Number(Number::Whole(1), Span::default()) };
            Form::Assign(Some(operator), Box::new([self.nested(Self::unary)?, one]))
        } else if let Some(sign) = ["-", "+", "!", "~", "&"].into_iter().find(|own| *own == sign) {
            self.bump();
            Form::Unary(sign, Box::new(self.nested(Self::unary)?))
        } else if sign == "(" && vocabulary::is_ctype_word(self.ahead(1)) {
            self.bump();
            let ctype = self.ctype()?;
            self.expect(")")?;
            Form::Cast(ctype, Box::new(self.nested(Self::unary)?))
        } else {
            return self.postfix(true);
        };
        Ok(Expr { span, form })
    }

    /// The examples of IEC 62769-8 declare locals with the types of a VARIABLE.
    pub(super) fn variable_type(&self) -> Option<CType> {
        let is_it = self.next.starts_with(|c: char| c.is_ascii_uppercase())
            && (self.is_ahead(1, Kind::Word) || matches!(self.ahead(1), "(" | "&"))
            && vocabulary::TYPES.contains(&self.next);
        is_it.then(|| vocabulary::ctype(&[self.next]))?
    }

    pub(super) fn ctype(&mut self) -> Parsed<CType> {
        if let Some(ctype) = self.variable_type() {
            self.bump();
            let size = (self.next == "(").then(|| self.bracketed()).transpose()?;
            return Ok(vocabulary::widened(ctype, size.as_ref()));
        }
        let mut words = Vec::new();
        while vocabulary::is_ctype_word(self.next) {
            words.push(self.bump());
        }
        vocabulary::ctype(&words).map_or_else(
            || self.fail("this needs a type such as int, float or DD_STRING before it".into()),
            Ok,
        )
    }

    /// In a list without commas, `a (X)` is no call, and `a [k]` is two items.
    pub(super) fn postfix(&mut self, is_alone: bool) -> Parsed<Expr> {
        self.chain(|this| this.suffixes(is_alone))
    }

    fn suffixes(&mut self, is_alone: bool) -> Parsed<Expr> {
        let mut left = self.primary(is_alone)?;
        while self.is(Kind::Sign)
            && !matches!(left.form, Form::Number(..) | Form::Text(_) | Form::Key(_))
        {
            let mut span = left.span;
            let is_key = |this: &Self| {
                !is_alone
                    && !this.touches(0)
                    && this.is_ahead(1, Kind::Word)
                    && this.ahead(2) == "]"
            };
            let form = if self.eat(".") {
                span = self.span();
                Form::Member(Box::new(left), self.name()?)
            } else if self.next == "[" && !is_key(self) {
                self.bump();
                let index = self.expression()?;
                self.expect("]")?;
                Form::Index(Box::new([left, index]))
            } else if let Some(operator) = self.doubled() {
                Form::Postfix(operator, Box::new(left))
            } else {
                break;
            };
            self.link()?;
            left = Expr { span, form };
        }
        Ok(left)
    }

    pub(super) fn literal(&mut self) -> Literal {
        let start = self.at;
        while self.is(Kind::String) || (self.next == "+" && self.is_ahead(1, Kind::String)) {
            self.bump();
        }
        let tokens = &self.tokens[start..self.at];
        Literal(match tokens {
            [one] => [*one].into(),
            _ => tokens.iter().filter(|token| token.kind == Kind::String).copied().collect(),
        })
    }

    fn primary(&mut self, may_call: bool) -> Parsed<Expr> {
        let span = self.span();
        let Some(token) = self.tokens.get(self.at) else { return self.expected("a value") };
        let whole = |value: i128| Form::Number(Number::Whole(value), Span::default());
        let form = match (token.kind, self.next) {
            (Kind::Number, text) => {
                let Some(value) = number::number(text) else {
                    return self.expected("a number of at most 64 bits");
                };
                self.bump();
                Form::Number(value, token.text)
            }
            (Kind::Character, text) => {
                let Some(c) = crate::strings::character(text) else {
                    return self.expected("one character");
                };
                self.bump();
                whole(u32::from(c).into())
            }
            (Kind::String, _) => Form::Text(self.literal()),
            (Kind::Word, "TRUE" | "FALSE") => whole((self.bump() == "TRUE").into()),
            (Kind::Word, _) if may_call && self.ahead(1) == "(" => {
                let (name, mut arguments) = (self.name()?, Vec::new());
                self.bump();
                while !self.eat(")") {
                    if !arguments.is_empty() && !self.eat(",") {
                        return self.expected(", or )");
                    }
                    arguments.push(self.expression()?);
                }
                Form::Call(name, arguments)
            }
            (Kind::Word, _) => Form::Name(self.name()?),
            (_, "(") => return self.bracketed(),
            (_, "[") => {
                self.bump();
                let key = self.name()?;
                self.expect("]")?;
                Form::Key(key)
            }
            _ => return self.expected("a value"),
        };
        Ok(Expr { span, form })
    }
}
