//! A run of tokens, and the ways in which EDDL nests and separates them.

use crate::edd::Problem;
use crate::edd::expression::{Number, evaluate};
use crate::edd::lexer::{Kind, Token};
use crate::edd::source::{Sources, Span};

/// Its braces are balanced, or it was cut from a run whose braces are.
#[derive(Clone, Copy)]
pub(super) struct Tokens<'a> {
    pub sources: &'a Sources,
    pub all: &'a [Token],
}

/// `NAME value;` or `NAME value { … }`.
#[derive(Clone, Copy)]
pub(super) struct Attribute<'a> {
    pub name: &'a str,
    pub span: Span,
    pub value: Tokens<'a>,
}

impl<'a> Tokens<'a> {
    pub fn is_empty(self) -> bool {
        self.all.is_empty()
    }

    /// Empty past the end.
    pub fn text(self, at: usize) -> &'a str {
        self.all.get(at).map_or("", |token| self.sources.text(token.text))
    }

    pub fn word(self, at: usize) -> Option<&'a str> {
        self.all.get(at).filter(|token| token.kind == Kind::Word).map(|_| self.text(at))
    }

    pub fn position(self, text: &str) -> Option<usize> {
        (0..self.all.len()).position(|at| self.text(at) == text)
    }

    pub fn spelled(self) -> String {
        (0..self.all.len()).map(|at| self.text(at)).collect()
    }

    /// Of the first token, or else `otherwise`.
    pub fn span_or(self, otherwise: Span) -> Span {
        self.all.first().map_or(otherwise, |token| token.origin)
    }

    /// Removes and gives the first `count`.
    pub fn take(&mut self, count: usize) -> Self {
        let taken;
        (taken, self.all) = self.all.split_at(count.min(self.all.len()));
        Self { all: taken, ..*self }
    }

    pub fn eat(&mut self, text: &str) -> bool {
        self.text(0) == text && !self.take(1).is_empty()
    }

    /// Takes tokens up to the first outside all brackets at which `ends` holds.
    pub fn take_until(&mut self, mut ends: impl FnMut(Self, usize) -> bool) -> Self {
        let (mut braces, mut brackets) = (0_usize, 0_usize);
        let end = (0..self.all.len()).position(|at| {
            let is_end = braces + brackets == 0 && ends(*self, at);
            match self.text(at) {
                "{" => braces += 1,
                "}" => braces = braces.saturating_sub(1),
                // Only braces are known to be balanced.
                "(" | "[" if braces == 0 => brackets += 1,
                ")" | "]" if braces == 0 => brackets = brackets.saturating_sub(1),
                _ => {}
            }
            is_end
        });
        self.take(end.unwrap_or(usize::MAX))
    }

    /// An open bracket would hide the attributes after it.
    pub fn check_brackets(self) -> Result<(), Problem> {
        let mut open = Vec::new();
        for (at, token) in self.all.iter().enumerate() {
            match self.text(at) {
                "(" | "[" => open.push(token.origin),
                ")" | "]" => drop(open.pop()),
                _ => {}
            }
        }
        open.first().map_or(Ok(()), |span| {
            Err(Problem::error(*span, "this bracket is never closed; close it"))
        })
    }

    /// Takes `{ … }` if that comes next, and gives its inside.
    pub fn block(&mut self) -> Option<Self> {
        let mut whole = (self.text(0) == "{").then(|| self.take_until(|_, at| at > 0))?;
        whole.take(1);
        Some(whole.take(whole.all.len().saturating_sub(1)))
    }

    /// The parts between commas. A comma at the end adds none.
    pub fn list(mut self) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let part =
                (!self.is_empty()).then(|| self.take_until(|all, at| all.text(at) == ","))?;
            self.take(1);
            Some(part)
        })
    }

    /// An attribute also ends where one of `names` begins: the standards' own examples leave out
    /// semicolons.
    pub fn attributes(mut self, names: fn(&str) -> bool) -> impl Iterator<Item = Attribute<'a>> {
        std::iter::from_fn(move || {
            while self.eat(";") {}
            let span = self.all.first()?.origin;
            let name = if self.text(0) == "{" { "{" } else { self.take(1).text(0) };
            let value = self.take_until(|all, at| {
                let (before, text) = (all.text(at.wrapping_sub(1)), all.text(at));
                text == ";" || (before == "}" && text != "ELSE") || (before != "." && names(text))
            });
            Some(Attribute { name, span, value })
        })
    }

    pub fn is_conditional(self) -> bool {
        matches!(self.text(0), "IF" | "SELECT")
    }

    pub fn number(self) -> Option<Number> {
        evaluate(self.sources, self.all, |name| match name {
            "TRUE" | "FALSE" => Some((name == "TRUE").into()),
            _ => None,
        })
    }

    pub fn whole(self) -> Option<i128> {
        self.number()?.whole()
    }
}

impl Attribute<'_> {
    /// Whether it is `IF` or `SELECT` around other attributes.
    pub fn is_condition(&self) -> bool {
        matches!(self.name, "IF" | "SELECT")
    }
}
