//! Attributes, and the IF and SELECT that may stand around them, in them and among rows.

use std::sync::Arc;

use foldhash::HashSet;

use super::cursor::{Context, Parsed, Parser};
use crate::lexer::Kind;
use crate::problem::Problem;
use crate::syntax::{Case, Choice, Entry, Expr, Node, ROW, UNKNOWN, Verb, find};
use crate::vocabulary::{self, ATTRIBUTES, Shape};
use crate::wording::{brief, remedy};

impl Parser<'_> {
    pub(super) fn braced(&mut self, context: Context) -> Parsed<Vec<Node>> {
        self.expect("{")?;
        let nodes = self.nodes(context, |_| false);
        self.expect("}").map(|()| nodes)
    }

    pub(super) fn nodes(&mut self, context: Context, ends: fn(&Self) -> bool) -> Vec<Node> {
        let mut nodes = Vec::new();
        loop {
            while self.eat(";") || self.eat(",") {}
            if self.is_closing() || ends(self) {
                return nodes;
            }
            let (start, span) = (self.at, self.span());
            nodes.push(self.node(context).unwrap_or_else(|problem| {
                let (key, end) = self.key_and_end(start, context);
                self.recover(start, end);
                // Another attribute was lost with it, and that one may guard a write.
                let is_attribute = matches!(context, Context::Attributes(_));
                let key =
                    if is_attribute && self.attributes_since(start) > 1 { UNKNOWN } else { key };
                Node::Entry(Arc::new(Entry { key, span, fault: Some(problem), ..Entry::default() }))
            }));
        }
    }

    /// Of the entry that begins at `start`.
    fn key_and_end(&mut self, start: usize, context: Context) -> (&'static str, &'static str) {
        let failed = self.at;
        self.go_to(start);
        let word = self.ahead(usize::from(self.is_verb()));
        self.go_to(failed);
        match context {
            Context::Attributes("TYPE") if word == "{" => (ROW, ";"),
            Context::Attributes(_) => {
                (vocabulary::attribute(word).map_or(UNKNOWN, |(key, ..)| key), ";")
            }
            Context::Value(_, _, head) => (head.key, ";"),
            Context::Rows(Shape::Items | Shape::Actions | Shape::Data) => (ROW, ","),
            Context::Rows(_) => (ROW, ";"),
        }
    }

    /// Outside braces.
    fn attributes_since(&mut self, start: usize) -> usize {
        let (end, mut braces, mut count) = (self.at, 0, 0);
        self.go_to(start);
        while self.at < end {
            let is_first = self.at == start;
            let text = self.bump();
            braces += i32::from(text == "{") - i32::from(text == "}");
            count +=
                usize::from(is_first || (braces == 0 && vocabulary::attribute(text).is_some()));
        }
        count
    }

    fn node(&mut self, context: Context) -> Parsed<Node> {
        self.nested(|this| {
            if this.is_choice() {
                return this.choice(context).map(|choice| Node::Choice(Arc::new(choice)));
            }
            let entry = match context {
                Context::Attributes(within) => return this.attribute(within),
                Context::Value(within, shape, head) => this.value(within, shape, head.clone())?,
                Context::Rows(shape) => {
                    let verb = this.verb();
                    this.row(shape, verb)?
                }
            };
            Ok(Node::Entry(Arc::new(entry)))
        })
    }

    pub(super) fn is_choice(&self) -> bool {
        matches!(self.next, "IF" | "SELECT") && self.ahead(1) == "("
    }

    fn choice(&mut self, context: Context) -> Parsed<Choice> {
        let (is_if, subject, mut branches) = (self.bump() == "IF", self.bracketed()?, Vec::new());
        let is_value = matches!(context, Context::Value(..));
        if is_if {
            branches.push((Case::True, self.braced(context)?));
            if self.eat("ELSE") {
                let nodes = if self.is_choice() {
                    vec![self.node(context)?]
                } else {
                    self.braced(context)?
                };
                branches.push((Case::Otherwise, nodes));
            }
            return Ok(Choice { subject, branches, is_value });
        }
        Ok(Choice { subject, branches: self.cases(context)?, is_value })
    }

    /// `None` for DEFAULT. `seen` has the constants so far, as their text.
    fn label(&mut self, seen: &mut HashSet<String>) -> Parsed<Option<Expr>> {
        let span = self.span();
        let label = match self.next {
            "CASE" | "DEFAULT" => (self.bump() == "CASE").then(|| self.binary(0)).transpose()?,
            _ => return self.expected("CASE or DEFAULT"),
        };
        let text = label.as_ref().map_or(Some("DEFAULT".to_owned()), |own| {
            own.constant().map(|own| own.whole().map_or(own.real().to_string(), |n| n.to_string()))
        });
        if text.is_some_and(|text| !seen.insert(text)) {
            return Err(Box::new(Problem::error(span, "this label is given twice; remove one")));
        }
        self.expect(":").map(|()| label)
    }

    fn cases(&mut self, context: Context) -> Parsed<Vec<(Case, Vec<Node>)>> {
        let is_label =
            |this: &Self| this.next == "CASE" || (this.next == "DEFAULT" && this.ahead(1) == ":");
        let (mut branches, mut seen) = (Vec::new(), HashSet::default());
        self.expect("{")?;
        while !self.eat("}") {
            let mut labels = vec![self.label(&mut seen)?];
            while is_label(self) {
                labels.push(self.label(&mut seen)?);
            }
            let nodes = self.nodes(context, is_label);
            // Labels in a row share an attribute. An empty list is a list too, so they share no rows.
            if find(&nodes, &|own| own.key == ROW).is_some() {
                let empty = labels.drain(..labels.len() - 1);
                branches.extend(empty.map(|own| {
                    (own.map_or(Case::Otherwise, |own| Case::Equal(vec![own])), Vec::new())
                }));
            }
            let has_default = labels.iter().any(Option::is_none);
            let labels = Vec::from_iter(labels.into_iter().flatten());
            if let Some(own) = labels.iter().find(|own| has_default && own.constant().is_none()) {
                let message = "only a constant can share a branch with DEFAULT; remove this CASE";
                return Err(Box::new(Problem::error(own.span, message)));
            }
            branches.push((if has_default { Case::Otherwise } else { Case::Equal(labels) }, nodes));
        }
        Ok(branches)
    }

    pub(super) fn is_verb(&self) -> bool {
        matches!(self.next, "ADD" | "DELETE" | "REDEFINE") && self.ahead(1) != ","
    }

    pub(super) fn verb(&mut self) -> Verb {
        match self.is_verb().then(|| self.bump()) {
            Some("ADD") => Verb::Add,
            Some("DELETE") => Verb::Delete,
            Some(_) => Verb::Redefine,
            None => Verb::None,
        }
    }

    fn attribute(&mut self, within: &'static str) -> Parsed<Node> {
        let (verb, span) = (self.verb(), self.span());
        let Some((key, shape, number)) = vocabulary::attribute(self.next) else {
            if within == "TYPE" && (self.next == "{" || verb == Verb::Delete) {
                return Ok(Node::Entry(Arc::new(self.enumerator(verb)?)));
            } else if self.next == "{" {
                return self.fail("this { belongs to nothing; remove the ; before it".into());
            } else if !self.is(Kind::Word) {
                return self.expected("an attribute");
            }
            let fitting = ATTRIBUTES.iter().copied().filter(|key| vocabulary::belongs(key, within));
            let advice = remedy(self.next, fitting, "check its spelling");
            let message = format!("{} is no attribute that we know; {advice}", brief(self.next));
            // A later edition may have it, but a command is never sent on a guess.
            return match within {
                "COMMAND" | "TRANSACTION" => self.fail(message),
                _ => Err(Box::new(Problem::warning(span, message))),
            };
        };
        self.bump();
        let head = Entry { key, number, span, verb, ..Entry::default() };
        match verb {
            Verb::Delete if key != "TRANSACTION" => {
                self.end().map(|()| Node::Entry(Arc::new(head)))
            }
            _ => self.node(Context::Value(within, shape, &head)),
        }
    }

    /// The standards' own examples leave out semicolons.
    fn end(&mut self) -> Parsed<()> {
        let is_end = self.eat(";")
            || self.is_closing()
            || self.is_verb()
            || self.is_choice()
            || vocabulary::attribute(self.next).is_some();
        if is_end { Ok(()) } else { self.expected(";") }
    }

    fn value(&mut self, within: &'static str, shape: Shape, mut entry: Entry) -> Parsed<Entry> {
        match shape {
            Shape::Text | Shape::Number | Shape::Value | Shape::Reference => {
                entry.values = vec![self.expression()?];
                if entry.key == "HEADER" && self.end().is_err() {
                    return self
                        .fail("a HEADER is one string; write each quote inside it as \\\"".into());
                } else if entry.key == "HEADER" {
                    return Ok(entry);
                } else if self.next == "," {
                    return self
                        .expected("; after one value (a number has '.' before its decimals)");
                }
            }
            Shape::Words if self.is(Kind::String) => entry.values = vec![self.expression()?],
            Shape::Words => {
                entry.words.push(self.name()?);
                while self.eat("&")
                    || (self.is(Kind::Word)
                        && vocabulary::attribute(self.next).is_none()
                        && entry.key == "HANDLING"
                        && matches!(self.next, "READ" | "WRITE"))
                {
                    entry.words.push(self.name()?);
                }
                if self.next == "(" || self.is(Kind::Number) {
                    entry.values.push(self.expression()?);
                }
            }
            Shape::Type => return self.type_of(within, entry),
            Shape::Group => {
                if !matches!(self.next, "{" | ";") {
                    entry.values.push(self.expression()?);
                }
                if entry.verb != Verb::Delete {
                    entry.body = self.braced(Context::Attributes(entry.key))?;
                }
                return Ok(entry);
            }
            Shape::Code => return Ok(Entry { code: Some(Arc::new(self.block()?)), ..entry }),
            Shape::Codes if self.is(Kind::Word) => entry.values = vec![self.expression()?],
            shape => return Ok(Entry { body: self.braced(Context::Rows(shape))?, ..entry }),
        }
        self.end().map(|()| entry)
    }

    fn type_of(&mut self, within: &'static str, mut entry: Entry) -> Parsed<Entry> {
        match within {
            "ARRAY" | "LIST" => entry.values.push(self.expression()?),
            "METHOD" if vocabulary::is_ctype_word(self.next) => {
                while vocabulary::is_ctype_word(self.next) {
                    entry.words.push(self.name()?);
                }
            }
            _ => {
                entry.span = self.span();
                entry.words.push(self.name()?);
                if self.next == "(" || self.is(Kind::Number) {
                    entry.values.push(self.expression()?);
                }
                if entry.word() == "INDEX" && self.is(Kind::Word) {
                    entry.words.push(self.name()?);
                }
                if self.next == "{" {
                    let inside = if within == "VARIABLE" { "TYPE" } else { within };
                    return Ok(Entry { body: self.braced(Context::Attributes(inside))?, ..entry });
                }
            }
        }
        self.end().map(|()| entry)
    }
}
