//! The top level: the identity, imports, items, and the entries of a dictionary.

use std::sync::Arc;

use super::cursor::{Context, Parsed, Parser};
use crate::lexer::Kind;
use crate::number::Number;
use crate::problem::{Problem, Problems};
use crate::strings::Literal;
use crate::syntax::{Entry, Form, Identity, Import, Item, Name, Node, Unit, Verb};
use crate::vocabulary::{self, KINDS, SKIPPED_KINDS, Shape};
use crate::wording::{brief, remedy};

const FIELDS: [&str; 4] = ["MANUFACTURER", "DEVICE_TYPE", "DEVICE_REVISION", "DD_REVISION"];

impl Parser<'_> {
    /// An error where nothing can be relied on.
    pub fn unit(mut self, problems: &mut Problems) -> Result<Unit, Problem> {
        let (mut unit, tokens) = (Unit::default(), self.tokens);
        for (end, fault) in self.pieces()? {
            self.tokens = &tokens[..end];
            self.go_to(self.at);
            let Some(fault) = fault else {
                self.constructs(&mut unit, problems)?;
                continue;
            };
            // Its name is kept, so that its users get no error of their own.
            let doubt = Some(Box::new(fault.clone()));
            match (self.head(), unit.items.last_mut()) {
                (Ok(head), _) => unit.items.push(Item { doubt, ..head }),
                (Err(_), Some(last)) => last.doubt = doubt,
                (Err(_), None) => return Err(fault),
            }
            problems.add(fault);
            self.go_to(end);
        }
        Ok(unit)
    }

    fn constructs(&mut self, unit: &mut Unit, problems: &mut Problems) -> Result<(), Problem> {
        while !self.next.is_empty() {
            let start = self.at;
            let parsed = match self.next {
                ";" => self.expect(";"),
                "IMPORT" => self.import(problems).map(|import| unit.imports.push(import)),
                _ if self.is_field() => self.fields().map(|identity| unit.identity = identity),
                _ if (self.is_verb() || self.next == "REDEFINITIONS") && !self.is_item() => {
                    let message =
                        "this patch stands outside an IMPORT and a LIKE; move it into one";
                    return Err(Problem::error(self.span(), message));
                }
                _ if let Some(last) = unit.items.last_mut()
                    && self.is_part_of(last) =>
                {
                    let message = format!(
                        "{} stands outside {}; move it between its braces, or remove the ; before them",
                        brief(self.next),
                        brief(&last.name)
                    );
                    let problem = Box::new(Problem::error(self.span(), message));
                    last.doubt = Some(problem.clone());
                    Err(problem)
                }
                _ => self.item(false).map(|item| unit.items.push(item)),
            };
            if let Err(problem) = parsed {
                problems.add(*problem);
                self.skip_item(start);
            }
        }
        Ok(())
    }

    fn is_item(&self) -> bool {
        self.ahead(1) == "LIKE" || vocabulary::kind(self.next).is_some()
    }

    /// Whether what stands here was meant for the item before it, whose guard it may be.
    fn is_part_of(&self, last: &Item) -> bool {
        let is_cut_short = last.like.is_some()
            && self.tokens[..self.at].last().is_some_and(|own| own.kind == Kind::Word);
        !self.is_item()
            && (is_cut_short
                || self.next == "{"
                || self.is_choice()
                || vocabulary::attribute(self.next).is_some())
    }

    /// Stops early at what looks like the next item, so that a stray word costs no item.
    fn skip_item(&mut self, start: usize) {
        self.recover(start, ";");
        let end = self.at;
        self.go_to(start + 1);
        while self.at < end && self.next != "{" {
            if vocabulary::kind(self.next).is_some()
                && self.tokens[self.at].starts_line
                && self.ahead(2) == "{"
            {
                return;
            }
            self.bump();
        }
        self.go_to(end);
    }

    /// Reads no further than the identity.
    pub fn identity(mut self) -> Option<Identity> {
        while !self.next.is_empty() && !self.is_field() && self.next != "IMPORT" {
            self.bump();
        }
        self.is_field().then(|| self.fields().ok())?
    }

    fn is_field(&self) -> bool {
        (FIELDS.contains(&self.next)
            || self.next.starts_with("EDD_")
            || self.next == "MANUFACTURER_EXT")
            && self.ahead(1) != "LIKE"
    }

    fn fields(&mut self) -> Parsed<Identity> {
        let mut identity = Identity::default();
        loop {
            let field = match self.next {
                "STANDARD" => {
                    identity[0] = self.bump().to_owned();
                    "DEVICE_TYPE"
                }
                _ if self.is_field() => self.bump(),
                _ => return Ok(identity),
            };
            let value = self.binary(0)?;
            if let Some(at) = FIELDS.iter().position(|own| *own == field) {
                identity[at] = match (value.name(), value.constant()) {
                    (Some(name), _) => name.to_string(),
                    (_, number) => number.map(|number| number.to_string()).unwrap_or_default(),
                };
            }
            self.eat(",");
        }
    }

    fn import(&mut self, problems: &mut Problems) -> Parsed<Import> {
        let mut import = Import { span: self.span(), ..Import::default() };
        self.bump();
        // Some tools name a file, which we do not look for.
        if self.is(Kind::String) {
            import.identity[0] = self.bump().to_owned();
        } else {
            import.identity = self.fields()?;
        }
        self.expect("{")?;
        while !self.eat("}") {
            let (word, plural) = (self.next, self.next.strip_suffix('S').unwrap_or_default());
            if self.eat(";") || self.eat("&") || self.eat(",") {
                continue;
            } else if self.eat("REDEFINITIONS") {
                self.redefinitions(&mut import, problems)?;
            } else if let Some(kind) =
                vocabulary::kind(word).filter(|_| self.is_ahead(1, Kind::Word))
            {
                self.bump();
                let span = self.span();
                import.wanted.push((Some(kind), Some((self.name()?, span))));
            } else {
                let kinds = match (word, vocabulary::kind(plural).or(vocabulary::kind(word))) {
                    ("EVERYTHING", _) => vec![None],
                    ("AXES", _) => vec![Some("AXIS")],
                    ("RELATIONS", _) => vec![Some("UNIT"), Some("REFRESH"), Some("WRITE_AS_ONE")],
                    (_, None) => {
                        return self.expected("EVERYTHING, a kind of item, or REDEFINITIONS");
                    }
                    (_, kind) => vec![kind],
                };
                import.wanted.extend(kinds.into_iter().map(|kind| (kind, None)));
                self.bump();
            }
        }
        Ok(import)
    }

    fn redefinitions(&mut self, import: &mut Import, problems: &mut Problems) -> Parsed<()> {
        self.expect("{")?;
        while !self.is_closing() {
            if self.eat(";") {
                continue;
            }
            let (start, verb) = (self.at, self.verb());
            match self.item(verb == Verb::Delete) {
                Ok(item) => import.redefinitions.push((verb, item)),
                Err(problem) => {
                    // A patch that is lost may be a limit, so none of the import is to be trusted.
                    import.fault = Some((*problem).clone());
                    problems.add(*problem);
                    self.recover(start, ";");
                }
            }
        }
        self.expect("}")
    }

    /// An item without its parameters and its body.
    fn head(&mut self) -> Parsed<Item> {
        let (mut like, mut of, start) = (None, None, self.span());
        let (kind, span, name);
        if self.ahead(1) == "LIKE" {
            (span, name) = (self.span(), self.name()?);
            self.bump();
            kind = vocabulary::kind(self.next)
                .filter(|_| self.is_ahead(1, Kind::Word))
                .inspect(|_| self.go_to(self.at + 1))
                .unwrap_or("");
            if self.eat("OF") {
                self.bump();
            }
            like = Some(self.name()?);
        } else {
            let Some(written) = vocabulary::kind(self.next) else {
                return Err(Box::new(self.stray()));
            };
            self.bump();
            if self.eat("OF") {
                of = vocabulary::kind(self.next);
                self.name()?;
            }
            kind = if written == "ARRAY" && of.is_some() { "ITEM_ARRAY" } else { written };
            span = self.span();
            name = match self.next {
                "{" if kind == "SEMANTIC_MAP" => self.intern(""),
                _ => self.name().map_err(|_| {
                    Problem::error(start, format!("write this as {kind} name {{ … }}"))
                })?,
            };
        }
        Ok(Item {
            kind,
            name,
            span,
            of,
            like,
            parameters: Vec::new(),
            body: Vec::new(),
            doubt: None,
            is_patched: false,
            spelling: 0,
        })
    }

    fn item(&mut self, is_bare: bool) -> Parsed<Item> {
        let (first, mut item) = (self.at, self.head()?);
        let kind = item.kind;
        if kind == "METHOD" && self.eat("(") {
            self.eat("void");
            while !self.eat(")") {
                let ctype = self.ctype()?;
                item.parameters.push(self.local(ctype)?);
                self.eat(",");
            }
        }
        if self.next == "{" || !(is_bare || item.like.is_some()) {
            item.body = self.item_body(kind)?;
        }
        Ok(Item { spelling: self.spelling(first), ..item })
    }

    fn stray(&self) -> Problem {
        if let Some(kind) = vocabulary::kind(&self.next.to_uppercase()) {
            return Problem::error(self.span(), format!("write this as {kind} name {{ … }}"));
        }
        let advice = remedy(self.next, KINDS, "check its spelling");
        let message = format!(
            "{} starts no construct that we know, so this is skipped; {advice}",
            brief(self.next)
        );
        Problem::warning(self.span(), message)
    }

    fn item_body(&mut self, kind: &'static str) -> Parsed<Vec<Node>> {
        let span = self.span();
        let part = |key, body| Node::Entry(Arc::new(Entry { key, span, body, ..Entry::default() }));
        let items = Context::Rows(Shape::Items);
        Ok(match kind {
            "RESPONSE_CODES" => vec![part(kind, self.braced(Context::Rows(Shape::Codes))?)],
            "SEMANTIC_MAP" => {
                vec![part("SEMANTICS", self.braced(Context::Rows(Shape::Semantics))?)]
            }
            "WRITE_AS_ONE" => vec![part("DEPENDENT", self.braced(items)?)],
            "UNIT" | "REFRESH" => {
                self.expect("{")?;
                let dominant = self.nodes(items, |this| this.next == ":");
                self.expect(":")?;
                let dependent = self.nodes(items, |_| false);
                self.expect("}")?;
                vec![part("DOMINANT", dominant), part("DEPENDENT", dependent)]
            }
            _ if SKIPPED_KINDS.contains(&kind) => {
                self.recover(self.at, ";");
                Vec::new()
            }
            // `w LIKE v { … }` does not say its kind, and a variable's is the usual one.
            "" => self.braced(Context::Attributes("VARIABLE"))?,
            _ => self.braced(Context::Attributes(kind))?,
        })
    }

    /// Each entry is `[section, offset] key "text"`.
    pub fn dictionary(mut self, problems: &mut Problems) -> Vec<(u32, Name, Literal)> {
        let mut entries = Vec::new();
        while !self.next.is_empty() {
            let start = self.at;
            match self.dictionary_entry() {
                Ok(entry) => entries.push(entry),
                Err(problem) => {
                    problems.add(*problem);
                    self.go_to(self.at.max(start + 1));
                    while !matches!(self.next, "[" | "") {
                        self.bump();
                    }
                }
            }
        }
        entries
    }

    fn dictionary_entry(&mut self) -> Parsed<(u32, Name, Literal)> {
        let mut id = 0_u32;
        for before in ["[", ","] {
            self.expect(before)?;
            let Form::Number(Number::Whole(part), _) = self.postfix(false)?.form else {
                return self.expected("[section, offset]");
            };
            id = (id << 16).wrapping_add(part as u32);
        }
        self.expect("]")?;
        let key = self.name()?;
        if self.is(Kind::String) {
            Ok((id, key, self.literal()))
        } else {
            self.expected("a string")
        }
    }
}
