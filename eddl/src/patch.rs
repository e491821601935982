//! ADD, DELETE and REDEFINE, for LIKE and for an IMPORT's REDEFINITIONS alike.

use std::sync::Arc;

use crate::problem::Problem;
use crate::syntax::{Case, Entry, Expr, Form, Node, ROW, Verb, each, find};
use crate::vocabulary::{self, Shape, belongs};

/// Entries copied or compared, in all. Without it, many LIKEs of one large item would take the
/// square of the file's size.
pub(crate) const MAX_WORK: usize = 20_000_000;

/// What a search for one attribute passes, and so what each copy costs its readers.
pub(crate) fn size(nodes: &[Node]) -> usize {
    let inside = |node: &Node| match node {
        Node::Entry(_) => 0,
        Node::Choice(own) => own.branches.iter().map(|(_, nodes)| 1 + size(nodes)).sum(),
    };
    nodes.len() + nodes.iter().map(inside).sum::<usize>()
}

/// Whether both are the same attribute, or rows with the same name, index or value.
pub(crate) fn is_same(a: &Entry, b: &Entry) -> bool {
    if a.key != b.key || a.number != b.number {
        return false;
    }
    let (first, second) = (a.values.first(), b.values.first());
    match a.key {
        ROW => first.zip(second).is_some_and(|(a, b)| is_same_value(a, b)),
        "TRANSACTION" => a.transaction_number() == b.transaction_number(),
        _ => true,
    }
}

fn is_same_value(a: &Expr, b: &Expr) -> bool {
    match (&a.form, &b.form) {
        (Form::Name(a), Form::Name(b)) => a == b,
        (Form::Member(a, own), Form::Member(b, other)) => own == other && is_same_value(a, b),
        (Form::Index(a), Form::Index(b)) => a.iter().zip(&**b).all(|(a, b)| is_same_value(a, b)),
        _ => a.constant().is_some_and(|own| b.constant() == Some(own)),
    }
}

/// Whether it names the original's TYPE again, and so keeps the limits that it does not name.
fn keeps_type(nodes: &[Node], change: &Entry) -> bool {
    let has = |is_it: fn(&Entry) -> bool| find(&change.body, &is_it).is_some();
    change.key == "TYPE"
        && !change.words.is_empty()
        && match change.verb {
            Verb::None => !has(|own| own.key == ROW),
            _ => has(|own| own.verb != Verb::None),
        }
        && find(nodes, &|own| own.key == "TYPE" && own.words != change.words).is_none()
}

/// Whether the attribute is given anew whichever conditions hold.
fn always_gives(nodes: &[Node], change: &Entry, work: &mut usize) -> bool {
    *work += nodes.len();
    nodes.iter().any(|node| match node {
        Node::Entry(own) => is_same(own, change),
        Node::Choice(own) if own.is_value => {
            own.branches.iter().any(|(_, nodes)| always_gives(nodes, change, work))
        }
        Node::Choice(own) => {
            own.branches.iter().any(|(case, _)| matches!(case, Case::Otherwise))
                && own.branches.iter().all(|(_, nodes)| always_gives(nodes, change, work))
        }
    })
}

/// DEFAULT_VALUE and its kin stand beside TYPE or inside it, and a patch means both places.
/// Gives how many it removed from the place that `change` does not name.
fn displace(nodes: &mut Vec<Node>, change: &Entry, work: &mut usize) -> usize {
    let is_movable = |own: &Entry| ["TYPE", "VARIABLE"].iter().all(|at| belongs(own.key, at));
    let mut count = 0;
    if change.key == "TYPE" {
        each(&change.body, &mut |own| {
            if is_movable(own) && *work <= MAX_WORK {
                count += edit_all(nodes, own, work, &mut |_, _| false);
            }
        });
    } else if is_movable(change) {
        edit_all(nodes, &Entry { key: "TYPE", ..Entry::default() }, work, &mut |own, work| {
            *work += own.body.len();
            if find(&own.body, &|own| is_same(own, change)).is_some() {
                count += edit_all(&mut Arc::make_mut(own).body, change, work, &mut |_, _| false);
            }
            true
        });
    }
    count
}

/// Whether it changes parts of the original's attribute, rather than giving a whole new one.
fn is_partial(change: &Entry) -> bool {
    change.verb == Verb::None && has_verbs(&change.body)
}

pub(crate) fn has_verbs(nodes: &[Node]) -> bool {
    find(nodes, &|own| own.verb != Verb::None || has_verbs(&own.body)).is_some()
}

/// Whether a patch that names this kind may mean an item of that one. A LIKE need name none.
pub(crate) fn fits(named: &str, kind: &str) -> bool {
    named == kind || named.is_empty() || kind.is_empty() || (named, kind) == ("ARRAY", "ITEM_ARRAY")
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
    const UNCLEAR: &str = "a patch cannot depend on a condition; REDEFINE the whole attribute";
    if let Some(change) = find(changes, &is_unclear) {
        return nodes.push(faulty(change, UNCLEAR));
    }
    let mut lost = None;
    each(changes, &mut |change| {
        if change.key != ROW
            && *work <= MAX_WORK
            && displace(nodes, change, work) + edit_all(nodes, change, work, &mut |_, _| false) > 0
            && !always_gives(changes, change, work)
        {
            lost = Some(faulty(change, UNCLEAR));
        }
    });
    nodes.extend(lost.into_iter().chain([choice.clone()]));
}

fn apply_one(nodes: &mut Vec<Node>, change: &Arc<Entry>, work: &mut usize) {
    displace(nodes, change, work);
    let found = match change.verb {
        Verb::Delete => {
            edit_all(nodes, change, work, &mut |_, _| false) + usize::from(change.key != ROW)
        }
        Verb::Redefine if change.key == ROW => edit_all(nodes, change, work, &mut |own, _| {
            *own = change.clone();
            true
        }),
        _ if change.key != ROW && (is_partial(change) || keeps_type(nodes, change)) => {
            let mut is_other_type = false;
            let found = edit_all(nodes, change, work, &mut |own, work| {
                let own = Arc::make_mut(own);
                is_other_type |= own.word() != change.word();
                if vocabulary::shape(own.key) == Shape::Type && !change.values.is_empty() {
                    own.values.clone_from(&change.values);
                }
                own.had_rows |= find(&own.body, &|own| own.key == ROW).is_some();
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
