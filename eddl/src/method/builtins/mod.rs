//! The builtins of HART and PROFIBUS. The compiler has checked the number of their arguments.

mod commands;
mod dialogue;
mod format;
mod prompts;
mod pure;
mod status;

pub(super) use pure::of_one;

use super::cell::{Cell, Scalar};
use super::host::{Host, Request};
use super::program::Slot;
use super::secrets::serves_password;
use super::signatures;
use super::state::{Ran, State, Stop};
use crate::evaluate::Target;
use crate::source::Span;
use crate::syntax::{CType, Expr, Form, Name};
use crate::wording::brief;

const MAX_ABORT_METHODS: usize = 64;
const MAX_IDS: usize = 10_000;

impl State {
    pub(in crate::method) fn item_name(&self, slot: Slot) -> Ran<Name> {
        if let Target::Item(_, name) = &*self.target(slot)? {
            Ok(name.clone())
        } else {
            Err("this is no item; name one".into())
        }
    }

    /// Sets an out-argument, in the type that it was declared with.
    pub(in crate::method) fn give(&mut self, slot: Slot, cell: Cell) -> Ran<()> {
        let is_array = matches!(self.stack[self.address(slot)], Cell::Array(_));
        let ctype = self.declared(slot).filter(|_| !is_array);
        self.store(slot, cell)?;
        ctype
            .map_or(Ok(()), |ctype| self.convert(slot, ctype).and_then(|cell| self.set(slot, cell)))
    }

    pub(in crate::method) fn builtin(
        &mut self,
        host: &mut dyn Host,
        name: &str,
        arguments: &[Slot],
    ) -> Ran<Cell> {
        if signatures::signature(name).is_none() {
            return Err(Stop::Abort(match signatures::is_fieldbus(name) {
                true => format!(
                    "{name} is a builtin of Foundation Fieldbus, which is not run; use those of HART or PROFIBUS"
                ),
                false => format!("{} is no builtin that we know; check its spelling", brief(name)),
            }));
        }
        // The first letter of `fgetval` and its kin gives the type.
        let typed = |cell| {
            match (name.as_bytes()[0], cell) {
                (b'f' | b'd', Cell::Scalar(own)) => own
                    .convert(if name.starts_with('f') { CType::Float } else { CType::Double })
                    .map(Cell::Scalar),
                (b'i' | b'l', Cell::Scalar(own)) if own.is_real() => {
                    own.convert(CType::Signed(32)).map(Cell::Scalar)
                }
                (_, cell) => Some(cell),
            }
            .ok_or("the real does not fit the integer; test its range first")
        };
        match (name, arguments) {
            ("abort" | "process_abort", _) => return Err("the method aborted itself".into()),
            // An abort method that adds itself would never end.
            ("add_abort_method" | "push_abort_method", _) if self.is_aborting => {}
            ("add_abort_method" | "push_abort_method", &[method])
                if self.abort_methods.len() < MAX_ABORT_METHODS =>
            {
                self.abort_methods.insert(
                    if name.starts_with("add") { self.abort_methods.len() } else { 0 },
                    self.item_name(method)?,
                );
            }
            ("add_abort_method" | "push_abort_method", _) => {
                return Err(Stop::Abort(format!(
                    "there are more than {MAX_ABORT_METHODS} abort methods; remove some"
                )));
            }
            ("remove_abort_method", &[method]) => {
                let method = self.item_name(method)?;
                self.abort_methods
                    .iter()
                    .position(|own| *own == method)
                    .map(|at| self.abort_methods.remove(at));
            }
            ("pop_abort_method", _) => {
                drop(self.abort_methods.drain(..self.abort_methods.len().min(1)))
            }
            ("remove_all_abort_methods", _) => self.abort_methods.clear(),
            ("save_values", _) if let Some(path) = self.exposed().first() => {
                return Err(Stop::Abort(format!(
                    "save_values would store a password in {}; make that a PASSWORD",
                    brief(path)
                )));
            }
            ("save_values", _) => {
                let changes = self.copy_changes();
                self.done(host, Request::Save(changes))?;
            }
            // Nothing is kept on exit anyway.
            ("discard_on_exit", _) => {}
            ("isOffline", _) => return Ok(Cell::whole(self.rights.is_offline.into())),
            ("VARID" | "ITEM_ID", &[item]) => {
                let target = self.target(item)?;
                let at = self.ids.iter().position(|own| *own == target).unwrap_or(self.ids.len());
                self.ids.extend((at == self.ids.len()).then_some(target));
                self.steps += at;
                return if at < MAX_IDS {
                    Ok(Cell::whole(at as i128 + 1))
                } else {
                    Err("the method takes too many ids; use fewer".into())
                };
            }
            ("vassign" | "assign_var", &[to, from]) => {
                let cell = self.load(host, &*self.target(from)?)?;
                self.assign(&*self.target(to)?, cell)?;
            }
            ("get_enum_string", &[item, value, ref out @ ..]) => {
                let (span, value) =
                    (Span::default(), crate::number::Number::Whole(self.scalar(value)?.whole()));
                let call = Expr {
                    span,
                    form: Form::Call(
                        self.item_name(item)?,
                        vec![Expr { span, form: Form::Number(value, span) }],
                    ),
                };
                let text = Cell::of(self.evaluate(host, |scope| scope.value_of(&call))?);
                let Some(out) = out.first() else { return Ok(text) };
                self.give(*out, text)?;
            }
            ("get_dictionary_string", &[key, out, ..]) => {
                let text = match self.scalar(key).map(Scalar::whole) {
                    Ok(id) => {
                        let key = u32::try_from(id)
                            .ok()
                            .and_then(|id| self.edd.dictionary_ids.get(&id))
                            .ok_or("no dictionary has this id; check it")?
                            .clone();
                        Cell::of(self.evaluate(host, |scope| {
                            scope.value_of(&Expr { span: Span::default(), form: Form::Key(key) })
                        })?)
                    }
                    Err(_) => self.copy(key),
                };
                self.give(out, text)?;
            }
            _ if name.ends_with("etval") && self.action_value.is_none() => {
                return Err(Stop::Abort(format!(
                    "{name} works only in an action; name the variable instead"
                )));
            }
            (_, []) if name.ends_with("getval") => {
                let is_secret = self
                    .secrets
                    .is_in_transit
                    .get_or_insert_with(|| serves_password(&self.edd, &self.method));
                let is_secret = *is_secret;
                self.secrets.read(is_secret);
                return Ok(typed(self.action_value.clone().map_or(Cell::ZERO, Cell::of))?);
            }
            (_, &[value]) if name.ends_with("setval") => {
                let cell = typed(self.cell(value).clone())?;
                self.spend(cell.bytes())?;
                self.action_value = cell.value();
                if self.secrets.was_read() {
                    self.secrets.is_in_transit = Some(true);
                }
            }
            ("iassign" | "lassign" | "assign_int" | "assign_long", &[to, value])
                if self.scalar(value)?.is_real() =>
            {
                let cell = self.convert(value, CType::Signed(64))?;
                self.assign(&*self.target(to)?, cell)?
            }
            (_, &[to, value]) if name.contains("assign") => {
                self.assign(&*self.target(to)?, self.cell(value).clone())?
            }
            (_, &[item]) if name.ends_with("_value") => {
                return Ok(typed(self.load(host, &*self.target(item)?)?)?);
            }
            ("get_more_status", &[status, data]) => return self.more_status(host, status, data),
            _ if name.contains("send") || name.ends_with("Command") => {
                return self.command(host, name, arguments);
            }
            _ if let Some((verb, what)) = signatures::policy(name) => {
                self.set_policy(verb, what, arguments)?
            }
            _ => {
                return self
                    .dialogue(host, name, arguments)?
                    .map_or_else(|| self.pure(name, arguments), Ok);
            }
        }
        Ok(Cell::ZERO)
    }
}
