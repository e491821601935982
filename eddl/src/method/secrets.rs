//! Follows a PASSWORD's value through a method, so that no prompt shows it or what is made of it.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::edd::Edd;
use crate::evaluate::Path;
use crate::syntax::{Item, find};

pub(super) const MASK: &str = "****";

/// What an operation writes is secret if anything that it read is.
#[derive(Default)]
pub(super) struct Secrets {
    /// Places on the stack.
    pub cells: BTreeSet<usize>,
    /// Other variables that were given one.
    pub paths: BTreeSet<Path>,
    /// Whether the value in transit is one, once that was asked.
    pub is_in_transit: Option<bool>,
    was_read: AtomicBool,
}

impl Secrets {
    /// Whether the present operation has read one.
    pub fn was_read(&self) -> bool {
        self.was_read.load(Relaxed)
    }

    pub fn read(&self, is_secret: bool) {
        if is_secret {
            self.was_read.store(true, Relaxed);
        }
    }

    /// Gives what [`Secrets::was_read`] would have.
    pub fn forget(&mut self) -> bool {
        std::mem::take(self.was_read.get_mut())
    }

    /// Where only a part is written, the rest may still be secret.
    pub fn write(&mut self, at: usize, is_whole: bool) {
        if self.was_read() {
            self.cells.insert(at);
        } else if is_whole {
            self.cells.remove(&at);
        }
    }

    pub fn truncate(&mut self, length: usize) {
        self.cells.split_off(&length);
    }
}

pub(super) fn is_password(item: &Item) -> bool {
    find(&item.body, &|own| own.key == "TYPE" && own.word() == "PASSWORD").is_some()
}

/// Whether a PASSWORD has that method among its actions.
pub(super) fn serves_password(edd: &Edd, method: &str) -> bool {
    let names_it = |row: &crate::syntax::Entry| {
        row.values.first().is_some_and(|own| own.name().is_none_or(|name| **name == *method))
    };
    edd.items.iter().filter(|item| is_password(item)).any(|item| {
        find(&item.body, &|list| {
            list.key.ends_with("_ACTIONS") && find(&list.body, &names_it).is_some()
        })
        .is_some()
    })
}
