//! The parser's place among the tokens, and how it finds its feet after a fault.

use std::hash::{BuildHasher, Hash, Hasher};

use crate::lexer::{Kind, Token};
use crate::problem::Problem;
use crate::source::{Sources, Span};
use crate::syntax::{Entry, Name};
use crate::vocabulary::Shape;
use crate::wording::brief;

/// Everything later walks the syntax by recursion, so this bounds their stacks too.
const MAX_DEPTH: usize = 128;

pub(super) type Parsed<T> = Result<T, Box<Problem>>;
pub(crate) type Names = foldhash::HashSet<Name>;

/// What the entries of a list are.
#[derive(Clone, Copy)]
pub(super) enum Context<'a> {
    /// Of an item's kind, or of `TYPE` or `TRANSACTION`.
    Attributes(&'static str),
    /// The value of an attribute whose keyword was read, within that kind.
    Value(&'static str, Shape, &'a Entry),
    Rows(Shape),
}

pub(crate) struct Parser<'a> {
    pub(super) sources: &'a Sources,
    pub(super) tokens: &'a [Token],
    names: &'a mut Names,
    pub(super) at: usize,
    /// The text of the token at `at`; empty at the end.
    pub(super) next: &'a str,
    pub(super) depth: usize,
    /// The most that `depth` has been in the present chain of operators.
    deepest: usize,
    pub is_import: bool,
}

impl<'a> Parser<'a> {
    pub fn new(sources: &'a Sources, tokens: &'a [Token], names: &'a mut Names) -> Self {
        let mut parser = Self {
            sources,
            tokens,
            names,
            at: 0,
            next: "",
            depth: 0,
            deepest: 0,
            is_import: false,
        };
        parser.go_to(0);
        parser
    }

    pub(super) fn go_to(&mut self, at: usize) {
        self.at = at.min(self.tokens.len());
        self.next = self.ahead(0);
    }

    pub(super) fn ahead(&self, count: usize) -> &'a str {
        self.tokens.get(self.at + count).map_or("", |token| self.sources.text(token.text))
    }

    pub(super) fn is(&self, kind: Kind) -> bool {
        self.is_ahead(0, kind)
    }

    pub(super) fn is_ahead(&self, count: usize, kind: Kind) -> bool {
        self.tokens.get(self.at + count).is_some_and(|token| token.kind == kind)
    }

    pub(super) fn touches(&self, count: usize) -> bool {
        self.tokens.get(self.at + count).is_some_and(|token| !token.follows_blank)
    }

    pub(super) fn span(&self) -> Span {
        self.tokens
            .get(self.at)
            .or(self.tokens.last())
            .map(|token| token.origin)
            .unwrap_or_default()
    }

    pub(super) fn bump(&mut self) -> &'a str {
        let text = self.next;
        self.go_to(self.at + 1);
        text
    }

    pub(super) fn eat(&mut self, text: &str) -> bool {
        self.next == text && !self.bump().is_empty()
    }

    pub(super) fn is_closing(&self) -> bool {
        matches!(self.next, "}" | "")
    }

    pub(super) fn fail<T>(&self, message: String) -> Parsed<T> {
        Err(Box::new(Problem::error(self.span(), message)))
    }

    pub(super) fn expected<T>(&self, what: &str) -> Parsed<T> {
        let found = if self.next.is_empty() { "the end".to_owned() } else { brief(self.next) };
        self.fail(format!("expected {what}, not {found}"))
    }

    pub(super) fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { self.expected(text) }
    }

    pub(super) fn intern(&mut self, text: &str) -> Name {
        self.names.get(text).cloned().unwrap_or_else(|| {
            let name = Name::from(text);
            self.names.insert(name.clone());
            name
        })
    }

    pub(super) fn name(&mut self) -> Parsed<Name> {
        if !self.is(Kind::Word) {
            return self.expected("a name");
        }
        let text = self.bump();
        Ok(self.intern(text))
    }

    /// Of the tokens since `start`. Only imports are compared, so the main file is spared the work.
    pub(super) fn spelling(&self, start: usize) -> u64 {
        let mut hasher = foldhash::quality::FixedState::default().build_hasher();
        for token in self.tokens[start..self.at].iter().take_while(|_| self.is_import) {
            self.sources.text(token.text).hash(&mut hasher);
        }
        hasher.finish()
    }

    pub(super) fn deepen(&mut self) -> Parsed<()> {
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        match self.deepest > MAX_DEPTH {
            true => self.fail(format!("this nests more than {MAX_DEPTH} deep; split it up")),
            false => Ok(()),
        }
    }

    pub(super) fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.chain(|this| this.deepen().and_then(|()| parse(this)))
    }

    pub(super) fn chain<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let (depth, before) = (self.depth, std::mem::replace(&mut self.deepest, self.depth));
        let parsed = parse(self);
        // What failed is not kept, and so has no depth.
        self.deepest = if parsed.is_ok() { before.max(self.deepest) } else { before };
        self.depth = depth;
        parsed
    }

    /// A further operator of a chain puts all that came before it one deeper.
    pub(super) fn link(&mut self) -> Parsed<()> {
        self.deepest += 1;
        self.deepen()
    }

    /// Passes over what began at `start` and failed here: up to its `end`, or past its block.
    pub(super) fn recover(&mut self, start: usize, end: &str) {
        let (failed, mut braces) = (self.at, 0_usize);
        self.go_to(start);
        while !self.next.is_empty() && (braces > 0 || self.next != "}" || self.at == start) {
            let text = self.bump();
            braces = (braces + usize::from(text == "{")).saturating_sub(usize::from(text == "}"));
            let is_end = text == end || (text == "}" && !matches!(self.next, "ELSE" | "else"));
            if braces == 0 && is_end && self.at > failed {
                return;
            }
        }
    }
}
