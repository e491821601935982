//! From a name as a user gives it to the values that it stands for.

use std::collections::BTreeSet;
use std::str::FromStr;

use super::known::{Known, Path, Step, Target, wrong};
use super::scope::Scope;
use crate::edd::Edd;
use crate::source::Span;
use crate::syntax::{CType, Expr, Form, Item, Name, ROW, each};
use crate::wording::{brief, remedy};

/// In one record or array, with all that it holds.
const MAX_VALUES: usize = 100_000;
const MAX_NESTING: usize = 32;

/// Reads `name`, `record.MEMBER` or `array[2]`.
impl FromStr for Path {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if !regex::regex!(r"(?-u)^\w+(\.\w+|\[\d{1,30}\]){0,32}$").is_match(text) {
            return Err(format!(
                "\"{}\" is no name; write one such as damping, range.HIGH or table[2]",
                brief(text)
            ));
        }
        let (item, rest) = text.split_at(text.find(['.', '[']).unwrap_or(text.len()));
        let step = |part: &str| match part.strip_suffix(']').map(str::parse) {
            Some(Ok(index)) => Step::Index(index),
            _ => Step::Member(part.into()),
        };
        Ok(Self { item: item.into(), steps: rest.split(['.', '[']).skip(1).map(step).collect() })
    }
}

impl<'a> Scope<'a> {
    /// What it evaluates.
    pub fn edd(&self) -> &'a Edd {
        self.edd
    }

    /// The path that holds the value, and the item that describes it. A collection's member is
    /// only another name for an item.
    pub fn resolve(&self, path: &Path) -> Known<(Path, &'a Item)> {
        let span = self.named(&path.item, Span::default())?.span;
        let start = Target::Item(Path::from(&*path.item), path.item.clone());
        match path.steps.iter().try_fold(start, |base, step| self.step(base, step.clone(), span))? {
            Target::Item(path, name) => Ok((path, self.named(&name, span)?)),
            _ => wrong(span, format!("{} is no item; name one", brief(path))),
        }
    }

    /// The values of a record or an array, in their order. Any other item stands for itself.
    pub fn leaves(&self, path: &Path) -> Known<Vec<Path>> {
        let (mut waiting, mut leaves) = (vec![path.clone()], Vec::new());
        while let Some(path) = waiting.pop() {
            let (path, item) = self.resolve(&path)?;
            let steps: Vec<Step> = match item.kind {
                "RECORD" => {
                    let keys = self.rows(item, "MEMBERS")?.into_iter().filter_map(|row| row.key);
                    keys.map(|key| Step::Member(key.into())).collect()
                }
                "ARRAY" => {
                    let count = self.number(item, "NUMBER_OF_ELEMENTS")?.and_then(|it| it.whole());
                    (0..count.unwrap_or(0).min(MAX_VALUES as i128 + 1)).map(Step::Index).collect()
                }
                _ => {
                    leaves.push(path);
                    continue;
                }
            };
            if leaves.len() + waiting.len() + steps.len() > MAX_VALUES
                || path.steps.len() == MAX_NESTING
            {
                let name = brief(&path.item);
                return wrong(
                    item.span,
                    format!("{name} holds itself, or more than {MAX_VALUES} values; divide it"),
                );
            }
            waiting.extend(steps.into_iter().rev().map(|step| Path {
                item: path.item.clone(),
                steps: [&path.steps[..], &[step]].concat(),
            }));
        }
        Ok(leaves)
    }
}

fn root(expr: &Expr) -> Option<&Name> {
    match &expr.form {
        Form::Name(name) => Some(name),
        Form::Member(base, _) => root(base),
        Form::Index(parts) => root(&parts[0]),
        _ => None,
    }
}

impl Edd {
    /// The items that a command's `REQUEST` or `REPLY` may carry, whichever conditions hold.
    pub fn mentions(&self, command: &Item, list: &str) -> BTreeSet<Name> {
        let (mut waiting, mut found) = (Vec::new(), BTreeSet::new());
        each(&command.body, &mut |transaction| {
            each(&transaction.body, &mut |own| {
                if own.key == list {
                    each(&own.body, &mut |row| waiting.extend(row.values.first().and_then(root)));
                }
            });
        });
        while let Some(name) = waiting.pop() {
            let item = self.item(name).filter(|_| found.insert(name.clone()));
            if let Some(item) = item.filter(|it| !matches!(it.kind, "VARIABLE" | "RECORD")) {
                each(&item.body, &mut |own| {
                    each(&own.body, &mut |row| {
                        waiting.extend(row.values.get(1).filter(|_| row.key == ROW).and_then(root));
                    });
                });
            }
        }
        found
    }

    /// The items that a menu may list, whichever conditions hold.
    pub fn listed(&self, menu: &Item) -> BTreeSet<Name> {
        let mut found = BTreeSet::new();
        each(&menu.body, &mut |list| {
            each(&list.body, &mut |row| found.extend(row.values.first().and_then(root).cloned()));
        });
        found
    }

    /// "did you mean …?" if an item of one of these kinds has a name like that, and else `otherwise`.
    pub fn suggestion(&self, name: &str, kinds: &[&str], otherwise: &str) -> String {
        let known = self.items.iter().filter(|item| kinds.contains(&item.kind));
        remedy(name, known.map(|item| &*item.name), otherwise)
    }
}

impl Item {
    /// A method's parameters, each with whether it takes a text.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, bool)> {
        self.parameters.iter().map(|own| (&*own.name, own.ctype == CType::String))
    }
}
