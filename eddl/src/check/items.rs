//! The attributes of every item, in every branch.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::names::{Resolver, Sort};
use crate::edd::Edd;
use crate::evaluate::{Scope, Unknown};
use crate::problem::{Problem, Problems, Severity};
use crate::syntax::{Case, Entry, Expr, Form, Item, Name, Node, ROW, UNKNOWN, Verb, each, find};
use crate::vocabulary::{self, Shape, TYPES};
use crate::wording::{brief, listed, quoted, remedy};

type Faults = HashMap<Name, Vec<(&'static str, Problem)>>;

/// Gives the faults of each item, which keep it from being evaluated wrongly.
pub(crate) fn check(
    edd: &Edd,
    mut missing_imports: Vec<Problem>,
    problems: &mut Problems,
) -> Faults {
    let (mut names, mut faults, mut reported) =
        (Resolver::new(edd), Faults::default(), HashSet::default());
    let scope = Scope::new(edd, &(), "en");
    // What LIKE shares is checked once.
    let mut shared = HashMap::<*const (), Option<Problem>>::default();
    for item in edd.items.iter().filter(|item| !vocabulary::SKIPPED_KINDS.contains(&item.kind)) {
        let mut report = |found: &mut Vec<Problem>| {
            let gravest = found.iter().min_by_key(|own| std::cmp::Reverse(own.severity)).cloned();
            problems.extend(
                found
                    .drain(..)
                    .filter(|own| reported.insert((own.span, own.message.clone())))
                    .map(|own| own.of(item.kind, &item.name)),
            );
            gravest
        };
        let mut keep = |key, fault: &Problem| {
            let own = faults.entry(item.name.clone()).or_default();
            if key == "TRANSACTION"
                || !own
                    .iter()
                    .any(|(other, first)| *other == key && first.severity >= fault.severity)
            {
                own.push((key, fault.clone()));
            }
        };
        for node in item.body.iter().filter(|_| item.doubt.is_none()) {
            let (address, users) = match node {
                Node::Entry(own) => (Arc::as_ptr(own).cast(), Arc::strong_count(own)),
                Node::Choice(own) => (Arc::as_ptr(own).cast(), Arc::strong_count(own)),
            };
            let (nodes, mut gravest) = (std::slice::from_ref(node), shared.get(&address).cloned());
            if gravest.is_none() {
                Checker { names: &mut names, item }.nodes(nodes, item.kind, None);
                gravest = Some(report(&mut names.found));
                shared.extend(gravest.clone().filter(|_| users > 1).map(|own| (address, own)));
            }
            if let Some(fault) = gravest.flatten() {
                each(nodes, &mut |own| {
                    keep(
                        if vocabulary::belongs(own.key, item.kind) { own.key } else { UNKNOWN },
                        &fault,
                    )
                });
            }
        }
        if item.doubt.is_none() {
            Checker { names: &mut names, item }.whole(&scope);
            report(&mut names.found).inspect(|fault| keep(UNKNOWN, fault));
        }
    }
    super::actions::check(edd, problems);
    if let Some(first) = missing_imports.first_mut().filter(|_| !names.unknown_names.is_empty()) {
        first.message = format!(
            "{}. Until then, nothing is known of {}",
            first.message,
            listed(&names.unknown_names)
        )
        .into();
    }
    problems.extend(missing_imports);
    let message =
        "no dictionary was supplied, so texts such as this are unknown; give one with --dictionary";
    problems.extend(names.first_key.map(|span| Problem::warning(span, message)));
    faults
}

struct Checker<'a, 'r> {
    names: &'r mut Resolver<'a>,
    item: &'a Item,
}

impl<'a> Checker<'a, '_> {
    fn whole(&mut self, scope: &Scope<'a>) {
        let item = self.item;
        let is_read = item.first(UNKNOWN).is_none();
        if let Some(key) =
            vocabulary::required(item.kind).filter(|key| is_read && item.first(key).is_none())
        {
            let severity = if matches!(item.kind, "COMMAND" | "METHOD") {
                Severity::Error
            } else {
                Severity::Warning
            };
            self.names.found.push(Problem {
                span: item.span,
                severity,
                message: format!("it has no {key}; add one").into(),
            });
        }
        if !std::mem::take(&mut self.names.has_member) {
            return;
        }
        for key in ["MIN_VALUE", "MAX_VALUE", "VALIDITY", "DEFAULT_VALUE", "NUMBER_OF_ELEMENTS"] {
            if let Err(Unknown::Fault(fault)) = scope.value(item, key)
                && fault.message.contains("depends on itself")
            {
                return self.names.found.push(fault);
            }
        }
    }

    /// `list` is the attribute whose rows these are.
    fn nodes(&mut self, nodes: &'a [Node], within: &'static str, list: Option<&'a Entry>) {
        let mut seen = HashSet::default();
        for node in nodes {
            match node {
                Node::Entry(entry) if let Some(fault) = &entry.fault => {
                    self.names.found.push((**fault).clone())
                }
                Node::Entry(entry) => {
                    let first = entry
                        .values
                        .first()
                        .filter(|_| entry.key == ROW || entry.key == "TRANSACTION");
                    let is_unique = entry.key != ROW
                        || list.is_some_and(|own| {
                            own.word() == "ENUMERATED"
                                || matches!(
                                    vocabulary::shape(own.key),
                                    Shape::Members | Shape::Elements
                                )
                        });
                    let (name, number) =
                        (first.and_then(Expr::name), first.and_then(|own| own.constant()?.whole()));
                    if is_unique
                        && nodes.len() > 1
                        && (first.is_none() || name.is_some() || number.is_some())
                        && !seen.insert((entry.key, name, number.unwrap_or(entry.number.into())))
                    {
                        let severity = if matches!(entry.key, "LABEL" | "HELP" | "CLASS") {
                            Severity::Warning
                        } else {
                            Severity::Error
                        };
                        let what = name
                            .map(brief)
                            .or(number.map(|own| own.to_string()))
                            .unwrap_or(entry.key.to_owned());
                        self.names.found.push(Problem {
                            span: entry.span,
                            severity,
                            message: format!("{what} is given twice; remove one").into(),
                        });
                    }
                    match list {
                        _ if entry.verb == Verb::Delete => self.names.error(
                            entry.span,
                            "there is no original to DELETE from; remove this".into(),
                        ),
                        Some(list) if entry.key == ROW => self.row(entry, list),
                        _ => self.attribute(entry, within),
                    }
                }
                Node::Choice(choice) => {
                    self.names.expect(&choice.subject, Sort::Number);
                    for (case, nodes) in &choice.branches {
                        if let Case::Equal(labels) = case {
                            labels.iter().for_each(|label| self.names.expect(label, Sort::Number));
                        }
                        self.nodes(nodes, within, list);
                    }
                }
            }
        }
    }

    fn of_kind(&mut self, expr: &Expr, kinds: &[&str]) {
        if let Some(item) = self
            .names
            .reference(expr)
            .filter(|own| !kinds.is_empty() && !own.kind.is_empty() && !kinds.contains(&own.kind))
        {
            self.names.error(
                expr.span,
                format!("{} is no {}; name one", brief(&item.name), kinds[0].to_lowercase()),
            );
        }
    }

    fn attribute(&mut self, entry: &'a Entry, within: &'static str) {
        let (key, shape) = (entry.key, vocabulary::shape(entry.key));
        if !vocabulary::belongs(key, within) {
            let place = if vocabulary::belongs(key, "TYPE") && within == "VARIABLE" {
                "belongs inside TYPE".to_owned()
            } else {
                format!("is no part of a {within}")
            };
            let severity = if within == "TYPE" { Severity::Warning } else { Severity::Error };
            return self.names.found.push(Problem {
                span: entry.span,
                severity,
                message: format!("{key} {place}; move it").into(),
            });
        }
        for value in &entry.values {
            match shape {
                Shape::Text => self.names.expect(value, Sort::Text),
                Shape::Value | Shape::Words => self.names.expect(value, Sort::Unknown),
                Shape::Codes => self.of_kind(value, &["RESPONSE_CODES"]),
                Shape::Reference => {
                    self.of_kind(value, if key.ends_with("AXIS") { &["AXIS"] } else { &[] })
                }
                Shape::Type if entry.words.is_empty() => self.of_kind(value, &[]),
                _ => self.names.expect(value, Sort::Number),
            }
        }
        if key == "HANDLING"
            && (entry.words.is_empty()
                || entry.words.iter().any(|own| !matches!(&**own, "READ" | "WRITE" | "READ_WRITE")))
        {
            self.names.error(entry.span, "write HANDLING as READ, WRITE or READ & WRITE".into());
        }
        let is_variable = key == "TYPE" && within == "VARIABLE";
        if is_variable && !TYPES.contains(&entry.word()) {
            let advice = remedy(entry.word(), TYPES, "use one such as FLOAT or ASCII (32)");
            self.names.found.push(Problem::warning(
                entry.span,
                format!("{} is no type; {advice}", quoted(entry.word())),
            ));
        }
        if (key, within) == ("TYPE", "METHOD")
            && !TYPES.contains(&entry.word())
            && !vocabulary::is_ctype_word(entry.word())
        {
            let advice = "use one such as int, float or DD_STRING";
            self.names.error(entry.span, format!("{} is no type; {advice}", quoted(entry.word())));
        }
        if let Some(array) = entry.words.get(1).filter(|_| is_variable) {
            self.names.item(array, entry.span, std::iter::empty());
        }
        if key == "DEFINITION" {
            crate::method::compile::method(self.names, self.item, entry);
        }
        // They would be two ranges, and a value need lie in only one.
        let limit = |number| {
            find(&entry.body, &|own| {
                matches!(own.key, "MIN_VALUE" | "MAX_VALUE")
                    && own.number == number
                    && own.fault.is_none()
            })
        };
        if is_variable && let Some(plain) = limit(1).and_then(|_| limit(0)) {
            let message =
                format!("{} stands beside numbered limits; number all or none", plain.key);
            self.names.error(plain.span, message);
        }
        self.nodes(
            &entry.body,
            if is_variable || key == "TRANSACTION" { key } else { within },
            Some(entry),
        );
    }

    fn row(&mut self, row: &'a Entry, list: &'a Entry) {
        let shape = vocabulary::shape(list.key);
        let kinds: &[&str] = match (shape, self.item.kind) {
            (Shape::Actions, _) => &["METHOD"],
            (Shape::Data, _) => {
                &["VARIABLE", "RECORD", "ARRAY", "LIST", "COLLECTION", "ITEM_ARRAY"]
            }
            (_, "RECORD") => &["VARIABLE"],
            (_, "CHART") => &["SOURCE"],
            (_, "GRAPH") => &["WAVEFORM"],
            _ => self.item.of.as_slice(),
        };
        let kinds = if kinds == ["ARRAY"] { &["ARRAY", "ITEM_ARRAY"] } else { kinds };
        for (at, value) in row.values.iter().enumerate() {
            let is_reference =
                matches!(value.form, Form::Name(_) | Form::Member(..) | Form::Index(_));
            match (shape, at) {
                (Shape::Members, 0) | (Shape::Codes, 1) => {}
                (Shape::Members | Shape::Elements, 1) | (Shape::Actions, _) => {
                    self.of_kind(value, kinds)
                }
                (Shape::Elements | Shape::Codes | Shape::Type, 0) | (Shape::Data, 1) => {
                    self.names.expect(value, Sort::Number)
                }
                // A bit's classes and method follow its help.
                (Shape::Type, 2..) if !matches!(value.form, Form::Key(_)) => {}
                (Shape::Items, _)
                    if value.name().is_some_and(|name| vocabulary::is_layout(name)) => {}
                (Shape::Items | Shape::Data, _) if is_reference => self.of_kind(value, kinds),
                (Shape::Items | Shape::Data, _) => _ = self.names.sort(value),
                _ => self.names.expect(value, Sort::Text),
            }
        }
        if shape == Shape::Data && row.words.iter().any(|own| !matches!(&**own, "INDEX" | "INFO")) {
            self.names.error(
                row.span,
                "only INDEX and INFO may follow an item here; remove the rest".into(),
            );
        }
        let size = list
            .values
            .first()
            .map_or(Some(1), |own| own.constant()?.whole())
            .filter(|size| (1..=8).contains(size));
        if list.word().ends_with("ENUMERATED")
            && let Some((size, value)) = size.zip(row.values[0].constant())
            && !value.whole().is_some_and(|value| (0..1 << (8 * size)).contains(&value))
        {
            self.names.error(
                row.span,
                format!("{} ({size}) cannot hold {value}; change one of them", list.word()),
            );
        }
        if shape == Shape::Semantics {
            each(&row.body, &mut |target| {
                self.names.reference(&target.values[0]);
                self.names.found.extend(
                    find(&target.body, &|own| own.fault.is_some())
                        .and_then(|own| own.fault.as_deref().cloned()),
                );
            });
        } else if shape == Shape::Vectors {
            each(&row.body, &mut |cell| {
                self.names.found.extend(cell.fault.as_deref().cloned());
                cell.values.iter().for_each(|own| _ = self.names.sort(own));
            });
        }
    }
}
