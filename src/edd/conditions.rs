//! Gathers the values that one command's conditions depend on.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use fdi_opcua_eddl::{self as eddl, Edd, Path, Scope, Values};

use super::allowed::parse;
use super::commands;
use super::convert::to_eddl;
use super::model::Command;
use super::variables::Variables;

/// A branch that one value chooses may need another. Real files stay far below this.
const MAX_ROUNDS: usize = 64;

/// Values, and the paths that were asked for in vain.
#[derive(Default)]
struct Gathered {
    known: BTreeMap<Path, eddl::Value>,
    wanted: RefCell<BTreeSet<Path>>,
}

impl Values for Gathered {
    fn value(&self, path: &Path) -> Option<eddl::Value> {
        let known = self.known.get(path).cloned();
        self.wanted.borrow_mut().extend(known.is_none().then(|| path.clone()));
        known
    }
}

/// Whether a variable may be written depends on the device as it is. Its limits depend on the
/// device as it will be, so a unit in the same REQUEST counts with its new value.
pub(crate) struct Conditions<'a> {
    edd: &'a Edd,
    item: &'a eddl::Item,
    given: &'a HashMap<String, String>,
    language: &'a str,
    present: Gathered,
    coming: Gathered,
    tried: BTreeSet<Path>,
}

impl<'a> Conditions<'a> {
    /// `given` has the texts for the REQUEST of the command `item`.
    pub fn new(
        edd: &'a Edd,
        item: &'a eddl::Item,
        given: &'a HashMap<String, String>,
        language: &'a str,
    ) -> Self {
        let (present, coming, tried) = Default::default();
        Self { edd, item, given, language, present, coming, tried }
    }

    /// The command, as far as the values at hand decide it.
    pub fn command(&mut self) -> Command {
        for _ in 0..MAX_ROUNDS {
            let (command, is_settled) = self.evaluate();
            if is_settled {
                return command;
            }
        }
        self.evaluate().0
    }

    /// Also takes what it wants of the given and the LOCAL values, and says whether there was none.
    fn evaluate(&mut self) -> (Command, bool) {
        let [present, coming] =
            [&self.present, &self.coming].map(|values| Scope::new(self.edd, values, self.language));
        let mut variables = Variables::new(Some(&present));
        let command =
            commands::command(self.edd, &coming, self.item, &mut variables, &mut Vec::new());
        let local = |path: &Path| {
            let item = present.item_at(path).ok()?;
            present.words(item, "CLASS").ok()?.iter().find(|class| ***class == *"LOCAL")?;
            present.value(item, "DEFAULT_VALUE").ok()?
        };
        let found = |values: &Gathered, find: &mut dyn FnMut(&Path) -> Option<eddl::Value>| {
            let wanted = values.wanted.borrow().clone();
            let missing = wanted.into_iter().filter(|path| !values.known.contains_key(path));
            Vec::from_iter(missing.filter_map(|path| find(&path).map(|value| (path, value))))
        };
        let for_present = found(&self.present, &mut |path| local(path));
        let for_coming = found(&self.coming, &mut |path| {
            let Some(text) = self.given.get(&path.to_string()) else { return local(path) };
            let variable = variables.get(self.edd, &coming, path.clone(), self.item.span).ok()?;
            Some(to_eddl(&parse(variable.item, &variable.enumerators, text, self.language).ok()?))
        });
        let is_settled = for_present.is_empty() && for_coming.is_empty();
        self.present.known.extend(for_present);
        self.coming.known.extend(for_coming);
        (command, is_settled)
    }

    /// What only the device can tell, and has not been asked for.
    pub fn wanted(&self) -> Vec<Path> {
        let missing = |values: &Gathered| {
            let wanted = values.wanted.borrow();
            Vec::from_iter(wanted.iter().filter(|it| !values.known.contains_key(it)).cloned())
        };
        let not_given = missing(&self.coming)
            .into_iter()
            .filter(|it| !self.given.contains_key(&it.to_string()));
        let all = BTreeSet::from_iter(missing(&self.present).into_iter().chain(not_given));
        all.difference(&self.tried).cloned().collect()
    }

    /// `None` where the device gave no Good value.
    pub fn learn(&mut self, path: Path, value: Option<eddl::Value>) {
        self.tried.insert(path.clone());
        let Some(value) = value else { return };
        if !self.given.contains_key(&path.to_string()) {
            self.coming.known.entry(path.clone()).or_insert_with(|| value.clone());
        }
        self.present.known.entry(path).or_insert(value);
    }
}
