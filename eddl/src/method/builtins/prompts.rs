//! The text of a prompt, with its placeholders filled.

use std::sync::Arc;

use super::format::formatted;
use crate::evaluate::{Known, Path, Scope, Target, Unknown};
use crate::method::cell::{Cell, Scalar};
use crate::method::host::Host;
use crate::method::program::Slot;
use crate::method::secrets::MASK;
use crate::method::signatures::placeholders;
use crate::method::state::{Ran, State, Stop};
use crate::source::Span;
use crate::wording::brief;

const MAX_PROMPT_BYTES: usize = 64 * 1024;

/// A fault in what only adorns a prompt does not abort the method.
fn unless_faulty<T>(known: Known<T>) -> Known<Option<T>> {
    match known {
        Err(Unknown::Fault(_)) => Ok(None),
        known => known.map(Some),
    }
}

/// The variable whose value is the unit of that path, or of what holds it.
fn unit_variable(scope: &Scope, units: &[&str], path: &Path) -> Known<Option<Path>> {
    let holds = |own: &Path| own.item == path.item && path.steps.starts_with(&own.steps);
    for unit in units {
        let relation = unless_faulty(scope.relation(scope.named(unit, Span::default())?))?;
        if let Some(own) = relation.filter(|own| own.dependent.iter().any(holds)) {
            return Ok(own.dominant.into_iter().next());
        }
    }
    Ok(None)
}

/// `None` where the variable has no text for the value.
fn enumerated(scope: &Scope, name: &str, value: i128, language: &str) -> Known<Option<String>> {
    let item = scope.named(name, Span::default())?;
    let (mut texts, mut rest) = (Vec::new(), value);
    let has_bits = value != 0 && &*scope.type_of(item)?.name == "BIT_ENUMERATED";
    for own in scope.enumerators(item)?.into_iter().flatten() {
        let is_set = has_bits && own.value != 0 && value & own.value == own.value;
        if let Some(text) = own.text.filter(|_| is_set || own.value == value) {
            texts.push(text.in_language(language).to_owned());
            rest &= !own.value;
        }
    }
    if rest != 0 && !texts.is_empty() {
        texts.push(format!("{rest:#X}"));
    }
    Ok((!texts.is_empty()).then(|| texts.join(", ")))
}

/// A variable's SCALING_FACTOR, unless that is 1.
fn scaling(scope: &Scope, name: &str) -> Known<Option<f64>> {
    let item = scope.named(name, Span::default())?;
    if item.kind != "VARIABLE" {
        return Ok(None);
    }
    Ok(scope.number(item, "SCALING_FACTOR")?.map(|own| own.real()).filter(|own| *own != 1.0))
}

impl State {
    fn value_text(&mut self, host: &mut dyn Host, target: &Target, format: &str) -> Ran<String> {
        let mut cell = self.load(host, target)?;
        self.steps += cell.bytes() / 8;
        if let (Target::Item(_, name), Cell::Scalar(own)) = (target, &cell)
            && let Some(factor) = self.evaluate(host, |scope| scaling(scope, name))?
        {
            // By its shortest text, and to 15 digits, as every other display of it.
            let raw = formatted(&cell, "").parse().unwrap_or(own.real());
            let real = format!("{:.14e}", raw * factor).parse().unwrap_or(f64::NAN);
            let format = if format.ends_with(['f', 'e', 'g', 'E', 'G']) { format } else { "" };
            return Ok(formatted(&Cell::Scalar(Scalar::Double(real)), format));
        }
        if let (Target::Item(_, name), Cell::Scalar(own)) = (target, &cell)
            && !own.is_real()
            && (format.is_empty() || format.ends_with('s'))
        {
            let language = self.language.clone();
            let text = self.evaluate(host, |scope| {
                unless_faulty(enumerated(scope, name, own.whole(), &language))
            })?;
            self.steps += self
                .edd
                .item(name)
                .and_then(|own| own.first("TYPE"))
                .map_or(0, |own| 50 * own.body.len());
            cell = text.flatten().map_or(cell, |text| Cell::Text(text.into()));
        }
        Ok(formatted(&cell, format))
    }

    fn attribute_text(
        &mut self,
        host: &mut dyn Host,
        item: &str,
        key: &str,
    ) -> Ran<Option<String>> {
        let text =
            self.evaluate(host, |scope| scope.text(scope.named(item, Span::default())?, key))?;
        Ok(text.map(|text| text.in_language(&self.language).to_owned()))
    }

    fn unit(&mut self, host: &mut dyn Host, path: &Path, item: &str) -> Ran<String> {
        if let Some(unit) = self.attribute_text(host, item, "CONSTANT_UNIT")? {
            return Ok(unit);
        }
        let edd = self.edd.clone();
        let units = edd.items.iter().filter(|own| own.kind == "UNIT");
        let units = Vec::from_iter(units.map(|own| &*own.name));
        self.steps += edd.items.len();
        let variable = self.evaluate(host, |scope| {
            let Some(path) = unit_variable(scope, &units, path)? else { return Ok(None) };
            let name = scope.item_at(&path)?.name.clone();
            Ok(Some(Target::Item(path, name)))
        })?;
        variable.map_or(Ok(String::new()), |target| self.value_text(host, &target, ""))
    }

    /// `%{name}` is a local or an item, and `%{0}` the first of `ids`.
    fn placeholder(
        &mut self,
        host: &mut dyn Host,
        name: &str,
        format: &str,
        ids: Option<Slot>,
    ) -> Ran<String> {
        self.steps += self.frames.last().map_or(0, |frame| frame.program.locals.len());
        let local = self.frames.last().and_then(|frame| {
            let mut locals = frame.program.locals.iter();
            locals.rfind(|own| *own.name == *name && own.seen.contains(&frame.next))
        });
        let listed = match (name.parse::<usize>(), ids) {
            (Ok(at), Some(ids)) => match self.cell(ids) {
                Cell::Array(ids) => ids.get(at),
                one => Some(one).filter(|_| at == 0),
            },
            _ => None,
        };
        let target = match (local.map(|own| self.cell(own.slot)), listed) {
            (Some(Cell::Item(target)), _) | (_, Some(Cell::Item(target))) => target.clone(),
            (Some(cell), _) => {
                let (text, bytes) = (formatted(cell, format), cell.bytes());
                self.steps += bytes / 32;
                return Ok(text);
            }
            (_, Some(Cell::Scalar(id))) if let Some(target) = self.with_id(*id) => target.clone(),
            _ if self.edd.item(name).is_some() => {
                Arc::new(Target::Item(Path::from(name), name.into()))
            }
            _ => {
                return Err(Stop::Abort(format!(
                    "the prompt names {}, which is no local, item or id; check its spelling",
                    brief(name)
                )));
            }
        };
        match (&*target, format) {
            (Target::Item(_, item), "L") => {
                Ok(self.attribute_text(host, item, "LABEL")?.unwrap_or_default())
            }
            (Target::Item(path, item), "U") => self.unit(host, path, item),
            _ => self.value_text(host, &target, format),
        }
    }

    /// Unless `is_shown`, secrets stay in it, and make it one.
    pub(super) fn expand(
        &mut self,
        host: &mut dyn Host,
        slot: Slot,
        ids: Option<Slot>,
        is_shown: bool,
    ) -> Ran<String> {
        let (text, mut shown, mut end) = (self.text(slot)?, String::new(), 0);
        if self.secrets.was_read() {
            return Ok(if is_shown && self.secrets.forget() { MASK.into() } else { text });
        }
        for found in placeholders().captures_iter(&text) {
            let (whole, format) =
                (found.get_match(), found.get(1).or(found.get(2)).map_or("", |own| own.as_str()));
            shown += &text[std::mem::replace(&mut end, whole.end())..whole.start()];
            let part = self.placeholder(host, &found[3], format, ids)?;
            shown += if is_shown && self.secrets.forget() { MASK } else { &part };
            self.steps += 100;
            if shown.len() > MAX_PROMPT_BYTES {
                return Err("the prompt passes the limit of 64 KiB; shorten it".into());
            }
        }
        Ok(shown + &text[end..])
    }

    pub(super) fn prompt(
        &mut self,
        host: &mut dyn Host,
        slot: Slot,
        ids: Option<Slot>,
    ) -> Ran<String> {
        self.secrets.forget();
        // It was built and shown already, and building it again could lose the answer.
        if self.answer.is_some() { Ok(String::new()) } else { self.expand(host, slot, ids, true) }
    }
}
