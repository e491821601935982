//! ADD, DELETE and REDEFINE, for LIKE and for an IMPORT's REDEFINITIONS alike.

use std::sync::Arc;

use crate::problem::Problem;
use crate::syntax::{Entry, Node, ROW, Verb, each, find};
use crate::vocabulary::{self, Shape};

/// Entries copied or compared, in all. Without it, many LIKEs of one large item would take the
/// square of the file's size.
pub(crate) const MAX_WORK: usize = 20_000_000;

/// Whether both are the same attribute, or rows with the same name, index or value.
pub(crate) fn is_same(a: &Entry, b: &Entry) -> bool {
    if a.key != b.key || a.number != b.number {
        return false;
    }
    let (first, second) = (a.values.first(), b.values.first());
    match a.key {
        ROW => first.zip(second).is_some_and(|(a, b)| match a.name() {
            Some(name) => b.name() == Some(name),
            None => a.constant().is_some_and(|own| b.constant() == Some(own)),
        }),
        "TRANSACTION" => a.transaction_number() == b.transaction_number(),
        _ => true,
    }
}

/// Whether it changes parts of the original's attribute, rather than giving a whole new one.
fn is_partial(change: &Entry) -> bool {
    change.verb == Verb::None
        && find(&change.body, &|own| own.verb != Verb::None || is_partial(own)).is_some()
}

/// Applies `edit` to the entries that `change` means, in every branch, and drops those for which
/// it says false. Gives their number.
fn edit_all(
    nodes: &mut Vec<Node>,
    change: &Entry,
    work: &mut usize,
    edit: &mut dyn FnMut(&mut Arc<Entry>, &mut usize) -> bool,
) -> usize {
    let mut count = 0;
    *work += nodes.len();
    nodes.retain_mut(|node| match node {
        Node::Entry(entry) if is_same(entry, change) => {
            count += 1;
            edit(entry, work)
        }
        Node::Entry(_) => true,
        Node::Choice(choice) => {
            let mut is_meant = false;
            for (_, own) in &choice.branches {
                each(own, &mut |entry| {
                    *work += 1;
                    is_meant |= is_same(entry, change);
                });
            }
            if is_meant {
                for (_, own) in &mut Arc::make_mut(choice).branches {
                    count += edit_all(own, change, work, edit);
                }
            }
            true
        }
    });
    count
}

fn faulty(change: &Entry, message: &'static str) -> Node {
    let fault = Some(Box::new(Problem::error(change.span, message)));
    Node::Entry(Arc::new(Entry { key: change.key, span: change.span, fault, ..Entry::default() }))
}

/// The changes take effect in order. One that fails is left in `nodes` as a fault, so that nothing
/// is evaluated as if it had not been asked for. The caller looks at `work`.
pub(crate) fn apply(nodes: &mut Vec<Node>, changes: &[Node], work: &mut usize) {
    for node in changes {
        if *work > MAX_WORK {
            return;
        }
        match node {
            Node::Entry(change) if change.fault.is_some() => nodes.push(node.clone()),
            Node::Entry(change) => apply_one(nodes, change, work),
            Node::Choice(_) => apply_choice(nodes, node, work),
        }
    }
}

/// `REDEFINE HANDLING IF …` replaces the attribute in all its branches.
fn apply_choice(nodes: &mut Vec<Node>, choice: &Node, work: &mut usize) {
    let changes = std::slice::from_ref(choice);
    let is_unclear = |own: &Entry| {
        own.verb == Verb::Delete
            || is_partial(own)
            || (own.key == ROW && own.verb == Verb::Redefine)
    };
    if let Some(change) = find(changes, &is_unclear) {
        return nodes.push(faulty(
            change,
            "a patch cannot depend on a condition; REDEFINE the whole attribute",
        ));
    }
    each(changes, &mut |change| {
        if change.key != ROW && *work <= MAX_WORK {
            edit_all(nodes, change, work, &mut |_, _| false);
        }
    });
    nodes.push(choice.clone());
}

fn apply_one(nodes: &mut Vec<Node>, change: &Arc<Entry>, work: &mut usize) {
    let found = match change.verb {
        Verb::Delete => {
            edit_all(nodes, change, work, &mut |_, _| false) + usize::from(change.key != ROW)
        }
        Verb::Redefine if change.key == ROW => edit_all(nodes, change, work, &mut |own, _| {
            *own = change.clone();
            true
        }),
        _ if change.key != ROW && is_partial(change) => {
            let mut is_other_type = false;
            let found = edit_all(nodes, change, work, &mut |own, work| {
                let own = Arc::make_mut(own);
                is_other_type |= own.word() != change.word();
                if vocabulary::shape(own.key) == Shape::Type && !change.values.is_empty() {
                    own.values.clone_from(&change.values);
                }
                apply(&mut own.body, &change.body, work);
                true
            });
            if is_other_type {
                nodes.push(faulty(
                    change,
                    "the original has another TYPE; write that, or REDEFINE TYPE",
                ));
            } else if found == 0 {
                let mut fresh = Entry { body: Vec::new(), ..(**change).clone() };
                apply(&mut fresh.body, &change.body, work);
                nodes.push(Node::Entry(Arc::new(fresh)));
            }
            1
        }
        _ => {
            if change.key != ROW {
                edit_all(nodes, change, work, &mut |_, _| false);
            }
            nodes.push(Node::Entry(change.clone()));
            1
        }
    };
    match change.verb {
        _ if found > 0 => {}
        Verb::Redefine => nodes.push(Node::Entry(change.clone())),
        _ => nodes.push(faulty(
            change,
            "the original has no such entry to DELETE; check it, or remove this",
        )),
    }
}
