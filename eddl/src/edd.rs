//! An EDD as a whole: its items by name, its dictionaries, and what was not supplied.

use foldhash::HashMap;

use crate::problem::Problem;
use crate::source::{Sources, Span};
use crate::strings::{self, Literal, Piece};
use crate::syntax::{Identity, Item, Name};

/// What was read. It does not change, so any number of instruments can share it.
#[derive(Default)]
pub struct Edd {
    /// For showing where a span stands.
    pub sources: Sources,
    /// Of the main file.
    pub identity: Identity,
    pub(crate) items: Vec<Item>,
    pub(crate) places: HashMap<Name, usize>,
    pub(crate) dictionary: HashMap<Name, Literal>,
    pub(crate) dictionary_ids: HashMap<u32, Name>,
    pub(crate) repeated: foldhash::HashSet<Name>,
    pub(crate) has_dictionary: bool,
    /// An import that was not supplied brings items that it does not name.
    pub(crate) has_unnamed_imports: bool,
    /// For the items that have any: what the checks found, each with its attribute.
    pub(crate) faults: HashMap<Name, Vec<(&'static str, Problem)>>,
}

impl Edd {
    /// Imported ones first, and then in the order of the source.
    pub fn items(&self) -> &[Item] {
        &self.items
    }

    /// The item of that name.
    pub fn item(&self, name: &str) -> Option<&Item> {
        self.items.get(*self.places.get(name)?)
    }

    /// Whether two items have that name. Neither is evaluated.
    pub fn is_repeated(&self, name: &str) -> bool {
        self.repeated.contains(name)
    }

    /// Whether a name that is not defined may come from an import that was not supplied.
    pub fn is_incomplete(&self) -> bool {
        self.has_unnamed_imports
    }

    /// What is wrong in these attributes of an item, or in the item as a whole. An attribute that
    /// we do not know always counts, since it may be a misspelt one of them.
    pub fn faults<'a>(
        &'a self,
        item: &'a Item,
        attributes: &[&str],
    ) -> impl Iterator<Item = &'a Problem> {
        let own = self.faults.get(&item.name).into_iter().flatten();
        let own = own.filter(|(key, _)| *key == crate::syntax::UNKNOWN || attributes.contains(key));
        item.doubt.as_deref().into_iter().chain(own.map(|(_, problem)| problem))
    }

    /// The first of the gravest of [`Edd::faults`].
    pub fn fault<'a>(&'a self, item: &'a Item, attributes: &[&str]) -> Option<&'a Problem> {
        self.faults(item, attributes).min_by_key(|problem| std::cmp::Reverse(problem.severity))
    }

    /// A literal's characters, each with where it stands.
    pub fn characters<'a>(
        &'a self,
        literal: &'a Literal,
    ) -> impl Iterator<Item = (Piece, Span)> + 'a {
        strings::characters(&self.sources, literal)
    }
}
