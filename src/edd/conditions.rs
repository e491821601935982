//! Gathers the values that one command's conditions depend on.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use fdi_opcua_eddl::{self as eddl, Edd, Path, Scope, Values};

use super::commands;
use super::model::{Command, Model};
use super::plan::{Plan, Planned};
use super::values::number;
use super::variables::Variables;
use crate::profile::Service;
use crate::value::{Kind, Value};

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
    /// The commands and transactions that have been sent.
    tried: Vec<(String, i128)>,
}

fn as_condition(kind: &Kind) -> Option<eddl::Value> {
    match kind {
        Kind::Text(text) => Some(eddl::Value::Text(text.clone())),
        other => number(other).map(eddl::Value::Number),
    }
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
        let mut variables = Variables::new(&present);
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
            as_condition(&variable.parse_unchecked(text, self.language).ok()?)
        });
        let is_settled = for_present.is_empty() && for_coming.is_empty();
        self.present.known.extend(for_present);
        self.coming.known.extend(for_coming);
        (command, is_settled)
    }

    /// What only the device can tell.
    fn wanted(&self) -> Vec<Path> {
        let missing = |values: &Gathered| {
            let wanted = values.wanted.borrow();
            Vec::from_iter(wanted.iter().filter(|it| !values.known.contains_key(it)).cloned())
        };
        let not_given = missing(&self.coming)
            .into_iter()
            .filter(|it| !self.given.contains_key(&it.to_string()));
        missing(&self.present).into_iter().chain(not_given).collect()
    }

    /// The shortest Read of a wanted value, of those that have not been tried.
    pub fn next_read<'m>(&self, model: &'m Model) -> Option<Plan<'m>> {
        let wanted = BTreeSet::from_iter(self.wanted().iter().map(Path::to_string));
        if wanted.is_empty() || self.tried.len() >= MAX_ROUNDS {
            return None;
        }
        let commands = model.commands.iter().filter(|command| !command.is_defined_twice);
        let plans = commands.flat_map(|command| model.plans(command, &mut drop));
        let is_of_use = |plan: &Plan| {
            let mut variables = plan.reply.iter().filter_map(Planned::variable);
            plan.header.parsed.service == Service::Read
                && !self.tried.contains(&(plan.command.name.clone(), plan.number))
                && variables.any(|it| !it.is_shown_raw && wanted.contains(&it.name))
        };
        plans.filter(is_of_use).min_by_key(|plan| plan.reply.len())
    }

    /// `values` are those of its REPLY, or none unless it was answered Good.
    pub fn learn(&mut self, read: &Plan, values: &[Value]) {
        self.tried.push((read.command.name.clone(), read.number));
        let named = read.reply.iter().zip(values).filter_map(|(planned, value)| {
            let variable = planned.variable().filter(|it| !it.is_shown_raw)?;
            Some((variable, as_condition(&value.kind)?))
        });
        for (variable, value) in named {
            if !self.given.contains_key(&variable.name) {
                self.coming.known.entry(variable.path.clone()).or_insert_with(|| value.clone());
            }
            self.present.known.entry(variable.path.clone()).or_insert(value);
        }
    }
}
