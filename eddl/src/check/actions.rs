//! What a method may not do, given what starts it.

use foldhash::{HashMap, HashSet};

use super::names::Resolver;
use crate::edd::Edd;
use crate::method::{Effect, compile};
use crate::problem::{Problem, Problems};
use crate::source::Span;
use crate::syntax::{Entry, Item, each};
use crate::wording::brief;

/// None of them has a user to ask.
struct Start<'a> {
    method: &'a Item,
    may_write: bool,
    /// For the message: an attribute and its item.
    cause: (&'static str, &'a Item),
}

/// The items that a list's rows name at that place, in any branch.
fn named<'a>(edd: &'a Edd, list: &'a Entry, at: usize) -> Vec<&'a Item> {
    let mut items = Vec::new();
    each(&list.body, &mut |row| {
        items.extend(row.values.get(at).and_then(|own| edd.item(own.name()?)))
    });
    items
}

fn starts(edd: &Edd) -> Vec<Start<'_>> {
    let (mut starts, mut mapped) = (Vec::new(), Vec::new());
    // What LIKE shares is looked at once.
    let mut lists = HashSet::default();
    for item in &edd.items {
        if &*item.name == "GetHealthStatus" {
            starts.push(Start { method: item, may_write: false, cause: ("", item) });
        }
        each(&item.body, &mut |list| {
            let may_write = match list.key {
                "PRE_READ_ACTIONS" | "POST_READ_ACTIONS" | "REFRESH_ACTIONS" => false,
                "PRE_WRITE_ACTIONS" | "POST_WRITE_ACTIONS" | "PRE_EDIT_ACTIONS"
                | "POST_EDIT_ACTIONS" | "SEMANTICS" => true,
                _ => return,
            };
            if !lists.insert(std::ptr::from_ref(list)) {
            } else if list.key == "SEMANTICS" {
                each(&list.body, &mut |row| {
                    mapped.extend(named(edd, row, 0).into_iter().map(|own| (own, item)))
                });
            } else {
                let start = |method| Start { method, may_write, cause: (list.key, item) };
                starts.extend(named(edd, list, 0).into_iter().map(start));
            }
        });
    }
    // The members of a mapped collection are mapped with it.
    while let Some((item, map)) = mapped.pop() {
        starts.push(Start { method: item, may_write: true, cause: ("SEMANTICS", map) });
        each(&item.body, &mut |list| {
            if matches!(list.key, "MEMBERS" | "ELEMENTS") && lists.insert(list) {
                mapped.extend(named(edd, list, 1).into_iter().map(|own| (own, map)));
            }
        });
    }
    starts
}

fn warning(span: Span, deed: &str, (key, item): (&str, &Item)) -> Problem {
    let cause = match key {
        "" => "GetHealthStatus".to_owned(),
        "SEMANTICS" => "a SEMANTIC_MAP".to_owned(),
        _ => format!("the {key} of {}", brief(&item.name)),
    };
    let remedy = "move it to a method that a user starts";
    Problem::warning(span, format!("this {deed}, and so aborts when it runs for {cause}; {remedy}"))
}

/// These are no faults of an item: the call may never be reached.
pub(super) fn check(edd: &Edd, problems: &mut Problems) {
    let mut waiting = starts(edd);
    waiting.reverse();
    let writes = edd.items.iter().filter(|own| !waiting.is_empty() && own.kind == "COMMAND");
    let writes = HashMap::from_iter(
        writes
            .filter(|own| own.doubt.is_none() && !own.only_reads())
            .map(|own| (&own.name, own.command_number())),
    );
    let numbers = HashSet::from_iter(writes.values().flatten());
    let (mut names, mut seen, mut reported) =
        (Resolver::new(edd), HashSet::default(), HashSet::default());
    while let Some(start @ Start { method, may_write, cause }) = waiting.pop() {
        let Some(definition) = method.first("DEFINITION").filter(|own| {
            method.kind == "METHOD"
                && method.doubt.is_none()
                && seen.insert((std::ptr::from_ref(*own), may_write))
        }) else {
            continue;
        };
        for (effect, span) in compile::method(&mut names, method, definition).effects {
            const WRITES: &str = "sends a command that is no READ";
            let deed = match effect {
                Effect::Prompt => "prompts",
                Effect::Command(name) if !may_write && writes.contains_key(&name) => WRITES,
                Effect::Numbered(number) if !may_write && numbers.contains(&number) => WRITES,
                Effect::Call(name) => {
                    waiting.extend(edd.item(&name).map(|method| Start { method, ..start }));
                    continue;
                }
                _ => continue,
            };
            if reported.insert((span, deed)) {
                problems.add(warning(span, deed, cause).of(method.kind, &method.name));
            }
        }
        names.found.clear();
    }
}
