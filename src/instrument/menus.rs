//! An EDD's menus and methods, as they stand now.

use std::collections::HashSet;

use fdi_opcua_eddl::{Known, Path, Row, Scope};

use super::describe::text;
use super::work::Work;
use crate::failure::Failure;

#[derive(Debug, Default)]
pub(crate) struct Menu {
    pub name: String,
    pub label: String,
    pub help: String,
    pub style: String,
    pub entries: Vec<Entry>,
    /// No other menu has it.
    pub is_root: bool,
    /// Why its entries are not known.
    pub problem: Option<Failure>,
}

#[derive(Debug)]
pub(crate) struct Entry {
    /// The item's keyword, such as VARIABLE. Empty for a text or a break.
    pub kind: &'static str,
    pub name: String,
    pub text: String,
    pub mask: Option<i128>,
    pub qualifiers: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Method {
    pub name: String,
    pub label: String,
    pub help: String,
    pub parameters: Vec<String>,
    /// Why it is not known whether it is valid.
    pub problem: Option<Failure>,
}

/// A record or an array stands for its values.
fn entries(scope: &Scope, row: Row, language: &str) -> Known<Vec<Entry>> {
    let entry = |kind, name| Entry {
        kind,
        name,
        text: row.text.as_ref().map_or("", |text| text.in_language(language)).to_owned(),
        mask: row.mask,
        qualifiers: row.qualifiers.iter().map(ToString::to_string).collect(),
    };
    match row.path.as_ref().map(|path| (path, scope.leaves(path))) {
        None => Ok(vec![entry("", String::new())]),
        // Such as a list's COUNT.
        Some((path, Err(fdi_opcua_eddl::Unknown::Fault(_)))) => {
            Ok(vec![entry("", path.to_string())])
        }
        Some((_, leaves)) => leaves?
            .iter()
            .map(|leaf| Ok(entry(scope.item_at(leaf)?.kind, leaf.to_string())))
            .collect(),
    }
}

impl Work {
    /// Those that are not known to be invalid, each with why it is in doubt.
    async fn valid_items(&mut self, kind: &str) -> (Vec<Path>, Vec<Option<Failure>>) {
        let items = self.template.edd.items().iter().filter(|item| item.kind == kind);
        let paths = Vec::from_iter(items.map(|item| Path::from(&*item.name)));
        let valid = self.each(&paths, |scope, path| scope.is_valid(scope.item_at(path)?)).await;
        let shown = paths.into_iter().zip(valid).filter(|(_, is_valid)| *is_valid != Ok(false));
        shown.map(|(path, is_valid)| (path, is_valid.err())).unzip()
    }

    /// Entries that are not valid now are left out.
    pub(super) async fn menus(&mut self, invalid: &HashSet<String>) -> Vec<Menu> {
        let ((paths, doubts), language) = (self.valid_items("MENU").await, self.language.clone());
        let menu = |scope: &Scope, path: &Path| {
            let (item, mut all) = (scope.item_at(path)?, Vec::new());
            for row in scope.rows(item, "ITEMS")? {
                all.extend(entries(scope, row, &language)?);
            }
            let style =
                scope.words(item, "STYLE")?.first().map(ToString::to_string).unwrap_or_default();
            Ok(Menu {
                style,
                entries: all,
                help: text(scope, path, "HELP", &language)?,
                ..Menu::default()
            })
        };
        let (menus, labels) = (self.each(&paths, menu).await, self.texts(&paths, "LABEL").await);
        let valid = [self.valid_items("METHOD").await.0, paths.clone()].concat();
        let valid = HashSet::<String>::from_iter(valid.iter().map(Path::to_string));
        let nested = self.template.edd.items().iter().filter(|item| item.kind == "MENU");
        let nested =
            HashSet::<_>::from_iter(nested.flat_map(|item| self.template.edd.listed(item)));
        let all = paths.iter().zip(doubts).zip(menus).zip(labels).map(
            |(((path, doubt), menu), label)| {
                let mut menu = menu
                    .unwrap_or_else(|problem| Menu { problem: Some(problem), ..Menu::default() });
                menu.entries.retain(|entry| match entry.kind {
                    "MENU" | "METHOD" => valid.contains(&entry.name),
                    _ => !invalid.contains(&entry.name),
                });
                Menu {
                    name: path.to_string(),
                    label,
                    is_root: !nested.contains(&path.item),
                    problem: menu.problem.or(doubt),
                    ..menu
                }
            },
        );
        all.collect()
    }

    pub(super) async fn methods(&mut self) -> Vec<Method> {
        let (paths, doubts) = self.valid_items("METHOD").await;
        let (labels, helps) = (self.texts(&paths, "LABEL").await, self.texts(&paths, "HELP").await);
        let all = paths.iter().zip(doubts).zip(labels).zip(helps).map(
            |(((path, problem), label), help)| {
                let parameters =
                    self.template.edd.item(&path.item).into_iter().flat_map(|own| own.parameters());
                Method {
                    name: path.to_string(),
                    label,
                    help,
                    parameters: parameters.map(|(name, _)| name.to_owned()).collect(),
                    problem,
                }
            },
        );
        all.collect()
    }

    /// The values that a menu and those below it have now, in their order. `None` if there is no such menu.
    pub(super) async fn values_in(&mut self, menu: &str) -> Result<Option<Vec<Path>>, Failure> {
        if self.template.edd.item(menu).is_none_or(|item| item.kind != "MENU") {
            return Ok(None);
        }
        let gather = |scope: &Scope| {
            let (mut waiting, mut seen, mut found) =
                (vec![Path::from(menu)], HashSet::new(), Vec::new());
            while let Some(path) = waiting.pop() {
                let item = scope.item_at(&path)?;
                let list = match item.kind {
                    _ if !seen.insert(path.clone()) => continue,
                    "MENU" => "ITEMS",
                    "COLLECTION" => "MEMBERS",
                    "ITEM_ARRAY" => "ELEMENTS",
                    _ => {
                        found.extend(scope.leaves(&path)?);
                        continue;
                    }
                };
                waiting
                    .extend(scope.rows(item, list)?.into_iter().rev().filter_map(|row| row.path));
            }
            Ok(Some(found))
        };
        self.one(gather).await.map_err(|failure| failure.at(format!("MENU {menu}")))
    }
}
