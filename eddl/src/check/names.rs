//! What a reference names, as far as that can be told without values.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::edd::Edd;
use crate::problem::Problem;
use crate::source::Span;
use crate::syntax::{Expr, Form, Item, Name, each, find};
use crate::vocabulary::{self, BLOCK_WORDS};
use crate::wording::{MAX_SUGGESTIONS, brief, remedy};

/// Roughly what an expression is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sort {
    Number,
    Text,
    /// An item without a value of its own.
    Item,
    Unknown,
}

pub(crate) struct Resolver<'a> {
    pub edd: &'a Edd,
    pub found: Vec<Problem>,
    /// Names that a missing import may bring.
    pub unknown_names: BTreeSet<Name>,
    /// The first key that a missing dictionary may have.
    pub first_key: Option<Span>,
    /// A member was named since this was last cleared. Only that can lead an attribute back to itself.
    pub has_member: bool,
    /// By item, or by a word such as PARAM.
    members: HashMap<Name, HashMap<Name, Option<&'a Item>>>,
    suggestions: usize,
}

pub(crate) fn sort_of(item: Option<&Item>) -> Sort {
    match item.map(|item| (item.kind, item.first("TYPE").map_or("", |own| own.word()))) {
        Some(("VARIABLE", word)) if vocabulary::is_text_type(word) => Sort::Text,
        None | Some(("" | "VARIABLE", "" | "OCTET" | "BITSTRING")) => Sort::Unknown,
        Some(("VARIABLE", _)) => Sort::Number,
        _ => Sort::Item,
    }
}

impl<'a> Resolver<'a> {
    pub fn new(edd: &'a Edd) -> Self {
        Self {
            edd,
            found: Vec::new(),
            unknown_names: BTreeSet::new(),
            first_key: None,
            has_member: false,
            members: HashMap::default(),
            suggestions: 0,
        }
    }

    pub fn error(&mut self, span: Span, message: String) {
        self.found.push(Problem::error(span, message));
    }

    pub fn advice<'n>(&mut self, name: &str, known: impl Iterator<Item = &'n str>) -> String {
        self.suggestions += 1;
        remedy(
            name,
            known.take_while(|_| self.suggestions <= MAX_SUGGESTIONS),
            "check its spelling, or define it",
        )
    }

    /// `others` are further names that may be meant.
    pub fn item<'n>(
        &mut self,
        name: &Name,
        span: Span,
        others: impl Iterator<Item = &'n str>,
    ) -> Option<&'a Item>
    where
        'a: 'n,
    {
        let (edd, item) = (self.edd, self.edd.item(name));
        if item.is_some() || BLOCK_WORDS.iter().any(|(word, _)| *word == &**name) {
        } else if edd.has_unnamed_imports {
            self.unknown_names.insert(name.clone());
        } else {
            let advice = self.advice(name, others.chain(edd.items.iter().map(|own| &*own.name)));
            self.error(span, format!("{} is not defined; {advice}", brief(name)));
        }
        item
    }

    pub fn key(&mut self, key: &str, span: Span) {
        let edd = self.edd;
        if key == "blank" || edd.dictionary.contains_key(key) {
        } else if edd.has_dictionary {
            let advice = self.advice(key, edd.dictionary.keys().map(|own| &**own));
            self.error(span, format!("no dictionary has {}; {advice}", brief(key)));
        } else {
            self.first_key.get_or_insert(span);
        }
    }

    fn members_of(&mut self, owner: &Name) -> &HashMap<Name, Option<&'a Item>> {
        let edd = self.edd;
        self.members.entry(owner.clone()).or_insert_with(|| {
            let (mut members, own) = (HashMap::<Name, Option<&Item>>::default(), edd.item(owner));
            let key = BLOCK_WORDS
                .iter()
                .find(|(word, _)| *word == &**owner)
                .map_or("MEMBERS", |(_, key)| key);
            let blocks =
                edd.items.iter().take_while(|_| own.is_none()).filter(|item| item.kind == "BLOCK");
            for item in blocks.chain(own) {
                each(&item.body, &mut |list| {
                    each(if list.key == key { &list.body } else { &[] }, &mut |row| {
                        if let [name, item, ..] = &row.values[..]
                            && let Some(name) = name.name()
                        {
                            let item = item.name().and_then(|name| edd.item(name));
                            // Two blocks or branches may give one name to different items.
                            let is_other = |own: &&mut Option<&Item>| {
                                own.map(|own| &own.name) != item.map(|own| &own.name)
                            };
                            Some(members.entry(name.clone()).or_insert(item))
                                .filter(is_other)
                                .map(Option::take);
                        }
                    })
                });
            }
            members
        })
    }

    /// `item` is what `base` was found to be.
    pub fn member(
        &mut self,
        base: &Expr,
        item: Option<&'a Item>,
        name: &Name,
        span: Span,
    ) -> Option<&'a Item> {
        self.has_member = true;
        let word =
            base.name().filter(|word| matches!(&***word, "PARAM" | "LOCAL_PARAM" | "PARAM_LIST"));
        let owner = item
            .filter(|own| own.doubt.is_none() && own.kind != "BLOCK")
            .map(|own| &own.name)
            .or(word.filter(|_| item.is_none()))?;
        if let Some(member) = self.members_of(owner).get(name) {
            return *member;
        }
        if let Some(own) = item.and_then(|own| own.first("TYPE"))
            && matches!(vocabulary::attribute(name), Some(("MIN_VALUE" | "MAX_VALUE", ..)))
            && find(&own.body, &|limit| limit.key == &**name && limit.number > 0).is_some()
        {
            let message = format!("{} has numbered limits; name one, as in {name}1", brief(owner));
            self.found.push(Problem::warning(span, message));
        }
        if if item.is_some() {
            !vocabulary::is_readable_attribute(name)
        } else {
            !self.edd.has_unnamed_imports
        } {
            let most = if self.suggestions < MAX_SUGGESTIONS { usize::MAX } else { 0 };
            let known = Vec::from_iter(self.members_of(owner).keys().take(most).cloned());
            let advice = self.advice(name, known.iter().map(|own| &**own));
            let message = format!("{} has no member {}; {advice}", brief(owner), brief(name));
            // A library's item may name a parameter of a block that this device does not have.
            let problem = if item.is_some() { Problem::error } else { Problem::warning };
            self.found.push(problem(span, message));
        }
        None
    }

    pub fn element(&mut self, item: Option<&'a Item>, index: &Expr) -> Option<&'a Item> {
        let item = item.filter(|own| own.doubt.is_none())?;
        let count = item
            .first("NUMBER_OF_ELEMENTS")
            .filter(|_| item.body.iter().all(|node| matches!(node, crate::syntax::Node::Entry(_))));
        // Foundation Fieldbus counts from 1, so the count itself may be an index.
        let count = count.and_then(|own| own.values.first()?.constant());
        if index
            .constant()
            .zip(count)
            .is_some_and(|(at, count)| !(0.0..=count.real()).contains(&at.real()))
        {
            self.error(
                index.span,
                format!("{} has no such element; check the index", brief(&item.name)),
            );
        }
        match (item.kind, item.first("TYPE")) {
            ("ARRAY" | "LIST", own) => return self.edd.item(own?.values.first()?.name()?),
            ("ITEM_ARRAY" | "BLOCK", _) => {}
            ("VARIABLE", Some(own))
                if matches!(own.word(), "BIT_ENUMERATED" | "OCTET" | "BITSTRING") => {}
            _ => self
                .error(index.span, format!("{} is no array; remove the index", brief(&item.name))),
        }
        None
    }

    pub fn reference(&mut self, expr: &Expr) -> Option<&'a Item> {
        match &expr.form {
            Form::Name(name) => self.item(name, expr.span, std::iter::empty()),
            Form::Member(base, name) => {
                let item = self.reference(base);
                self.member(base, item, name, expr.span)
            }
            Form::Index(parts) => {
                let item = self.reference(&parts[0]);
                self.expect(&parts[1], Sort::Number);
                self.element(item, &parts[1])
            }
            _ => {
                self.error(expr.span, "this is no reference; name an item".into());
                None
            }
        }
    }

    pub fn require(&mut self, span: Span, sort: Sort, wanted: Sort) {
        match (sort, wanted) {
            (Sort::Item, _) => self.error(span, "this item has no value; name a variable".into()),
            (Sort::Text, Sort::Number) => self.error(span, "this is a text; write a number".into()),
            (Sort::Number, Sort::Text) => self.error(span, "this is a number; write a text".into()),
            _ => {}
        }
    }

    pub fn expect(&mut self, expr: &Expr, wanted: Sort) {
        let sort = self.sort(expr);
        self.require(expr.span, sort, wanted);
    }

    /// Of an expression outside a method.
    pub fn sort(&mut self, expr: &Expr) -> Sort {
        match &expr.form {
            Form::Number(..) => {}
            Form::Text(_) => return Sort::Text,
            Form::Key(key) => {
                self.key(key, expr.span);
                return Sort::Text;
            }
            Form::Name(_) | Form::Member(..) | Form::Index(_) => {
                return sort_of(self.reference(expr));
            }
            Form::Call(name, arguments) => {
                self.item(name, expr.span, std::iter::empty());
                arguments.iter().for_each(|own| _ = self.sort(own));
                return Sort::Unknown;
            }
            Form::Unary(_, operand) => self.expect(operand, Sort::Number),
            Form::Binary(sign @ ("+" | "==" | "!="), parts) => {
                let left = self.sort(&parts[0]);
                self.require(expr.span, left, Sort::Unknown);
                self.expect(&parts[1], left);
                return if *sign == "+" && left != Sort::Item { left } else { Sort::Number };
            }
            Form::Binary(_, parts) => parts.iter().for_each(|own| self.expect(own, Sort::Number)),
            Form::Ternary(parts) => {
                parts.iter().for_each(|own| self.expect(own, Sort::Unknown));
                return Sort::Unknown;
            }
            _ => self
                .error(expr.span, "only a method can assign or cast; to compare, write ==".into()),
        }
        Sort::Number
    }
}
