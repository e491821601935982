//! `#if` and its kin, within one file.

use super::expand::Macros;
use super::expression::evaluate;
use crate::lexer::{Kind, Token};
use crate::number::Number;
use crate::problem::Problem;
use crate::source::Span;

#[derive(Default)]
pub(crate) struct Conditions(Vec<Group>);

struct Group {
    opened: Span,
    is_active: bool,
    /// A branch was taken, or the whole group is skipped.
    is_settled: bool,
    has_else: bool,
}

impl Conditions {
    pub fn is_active(&self) -> bool {
        self.0.last().is_none_or(|group| group.is_active)
    }

    /// False if the directive is not a conditional one.
    pub fn directive(
        &mut self,
        macros: &mut Macros,
        name: &Token,
        rest: &[Token],
    ) -> Result<bool, Problem> {
        let (span, word) = (name.origin, macros.sources.text(name.text));
        let known = ["if", "ifdef", "ifndef", "elif", "else", "endif"];
        let Some(word) = known.into_iter().find(|known| *known == word) else { return Ok(false) };
        if word.starts_with("if") {
            let is_settled = !self.is_active();
            self.0.push(Group { opened: span, is_active: false, is_settled, has_else: false });
        }
        let Some(group) = self.0.last_mut().filter(|group| word == "endif" || !group.has_else)
        else {
            return Err(Problem::error(span, format!("this #{word} has no open #if; remove it")));
        };
        if word == "endif" {
            return Ok(self.0.pop().is_some());
        }
        group.has_else = word == "else";
        group.is_active = !group.is_settled
            && match (word, rest) {
                ("else", _) => true,
                ("if" | "elif", _) => holds(macros, span, rest)?,
                (_, [name, ..]) if name.kind == Kind::Word => {
                    macros.is_defined(name) == (word == "ifdef")
                }
                _ => return Err(Problem::error(span, format!("#{word} needs a macro's name"))),
            };
        group.is_settled |= group.is_active;
        Ok(true)
    }

    pub fn end(&self) -> Result<(), Problem> {
        self.0.last().map_or(Ok(()), |group| {
            Err(Problem::error(group.opened, "this conditional is never closed; add #endif"))
        })
    }
}

fn holds(macros: &mut Macros, span: Span, mut rest: &[Token]) -> Result<bool, Problem> {
    let (mut asked, mut expanded) = (Vec::new(), Vec::new());
    while let Some(token) = rest.split_off_first() {
        let is = |token: &Token, text| macros.sources.text(token.text) == text;
        let name;
        (name, rest) = match rest {
            _ if !is(token, "defined") => (None, rest),
            [open, name, close, rest @ ..] if is(open, "(") && is(close, ")") => (Some(name), rest),
            [name, rest @ ..] if name.kind == Kind::Word => (Some(name), rest),
            _ => return Err(Problem::error(token.origin, "defined needs a macro's name")),
        };
        asked.push(match name.map(|name| macros.is_defined(name)) {
            Some(truth) => {
                let text = macros.sources.add(if truth { "1" } else { "0" });
                Token { kind: Kind::Number, text, ..*token }
            }
            None => *token,
        });
    }
    macros.expand(&asked, &mut expanded)?;
    let value = evaluate(macros.sources, &expanded, |name| Some((name == "true").into()));
    value.map(Number::is_true).ok_or_else(|| {
        Problem::error(span, "this condition is no constant expression with a value; mend it")
    })
}
