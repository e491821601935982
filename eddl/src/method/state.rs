//! What a running method has: its stack, its copy of the values, and the request that it waits for.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::cell::{Cell, Scalar};
use super::host::{Answer, Host, Request, Rights};
use super::program::{Program, Slot};
use super::secrets::{MASK, Secrets, is_password};
use crate::edd::Edd;
use crate::evaluate::{Known, Path, Scope, Target, Unknown, Value, Values};
use crate::problem::Problem;
use crate::source::Span;
use crate::syntax::{CType, Item, Name};
use crate::wording::{brief, listed};

pub(super) const MAX_BYTES: usize = 16 * 1024 * 1024;

/// Why an operation did not finish. After a wait it starts again, so it changes nothing before.
pub(super) enum Stop {
    Wait,
    Abort(String),
    Fault(Box<Problem>),
}

pub(super) type Ran<T> = Result<T, Stop>;

impl Stop {
    /// A reason may quote an operand, such as an index.
    pub fn masked(self, secrets: &Secrets) -> Self {
        let mask =
            |text: &str| regex::regex!(r"(?-u)\b[0-9]+\b").replace_all(text, MASK).into_owned();
        match self {
            Self::Abort(why) if secrets.was_read() => Self::Abort(mask(&why)),
            Self::Fault(own) if secrets.was_read() => {
                Self::Fault(Box::new(Problem { message: mask(&own.message).into(), ..*own }))
            }
            stop => stop,
        }
    }
}

impl From<&str> for Stop {
    fn from(message: &str) -> Self {
        Self::Abort(message.to_owned())
    }
}

pub(super) struct Frame {
    pub program: Arc<Program>,
    pub base: usize,
    pub next: usize,
    /// Where on the stack its result goes.
    pub result: usize,
}

/// Whether a refusal aborts (`ABORT_ON_`), is ignored, or is tried again.
#[derive(Default)]
pub(super) struct Policy {
    pub all_codes: Option<&'static str>,
    pub codes: BTreeMap<i128, &'static str>,
    pub no_answer: Option<&'static str>,
    pub retries: u8,
}

#[derive(Default)]
pub(super) struct State {
    pub edd: Arc<Edd>,
    pub language: String,
    pub rights: Rights,
    pub stack: Vec<Cell>,
    pub frames: Vec<Frame>,
    pub fetched: BTreeMap<Path, Value>,
    pub changes: BTreeMap<Path, Value>,
    pub action_value: Option<Value>,
    /// The one that was started.
    pub method: Name,
    pub abort_methods: Vec<Name>,
    pub is_aborting: bool,
    pub secrets: Secrets,
    pub ids: Vec<Arc<Target>>,
    pub policy: Policy,
    /// The request that is out: the paths if it is for values.
    pub asked: Option<Option<Vec<Path>>>,
    pub answer: Option<Answer>,
    /// Since the last wait. Costly operations count for more.
    pub steps: usize,
    /// Bytes made since memory was last counted.
    pub made: usize,
}

/// With the paths that were read.
struct Copy<'a>(&'a State, &'a dyn Host, RefCell<BTreeSet<Path>>);

impl Values for Copy<'_> {
    fn value(&self, path: &Path) -> Option<Value> {
        self.2.borrow_mut().insert(path.clone());
        self.0
            .changes
            .get(path)
            .or(self.0.fetched.get(path))
            .cloned()
            .or_else(|| self.1.value(path))
    }
}

fn size(value: &Value) -> usize {
    100 + if let Value::Text(text) = value { text.len() } else { 0 }
}

/// The C type that a variable's value has in a method. Under a condition it is left as it is.
pub(super) fn ctype_of(variable: &Item) -> Option<CType> {
    let own = variable.fixed("TYPE")?;
    let bits = if own
        .values
        .first()
        .and_then(|size| size.constant()?.whole())
        .is_some_and(|size| size > 4)
    {
        64
    } else {
        32
    };
    let is_narrow =
        own.values.first().is_none_or(|size| size.constant().is_some_and(|size| size.real() < 4.0));
    match own.word() {
        "FLOAT" => Some(CType::Float),
        "DOUBLE" => Some(CType::Double),
        "UNSIGNED_INTEGER" | "ENUMERATED" | "BIT_ENUMERATED" | "INDEX" if !is_narrow => {
            Some(CType::Unsigned(bits))
        }
        "INTEGER" | "UNSIGNED_INTEGER" | "ENUMERATED" | "BIT_ENUMERATED" | "INDEX" | "BOOLEAN" => {
            Some(CType::Signed(bits))
        }
        _ => None,
    }
}

impl State {
    /// Where a slot of the present call is on the stack, following a reference.
    pub fn address(&self, slot: Slot) -> usize {
        let at = self.frames.last().map_or(0, |frame| frame.base) + slot;
        if let Cell::Slot(other) = self.stack[at] { other } else { at }
    }

    pub fn cell(&self, slot: Slot) -> &Cell {
        let at = self.address(slot);
        self.secrets.read(self.secrets.cells.contains(&at));
        &self.stack[at]
    }

    /// A copy, whose cost is counted.
    pub fn copy(&mut self, slot: Slot) -> Cell {
        let cell = self.cell(slot).clone();
        if let Cell::Array(cells) = &cell {
            self.steps += cells.len();
        }
        cell
    }

    /// For a request.
    pub fn copy_changes(&mut self) -> BTreeMap<Path, Value> {
        self.steps += self.changes.values().map(size).sum::<usize>() / 10;
        self.changes.clone()
    }

    /// The assigned variables that hold what was made of a password, and are none themselves.
    pub fn exposed(&self) -> Vec<Path> {
        let scope = Scope::new(&self.edd, &(), "");
        let assigned = self.secrets.paths.iter().filter(|path| self.changes.contains_key(path));
        assigned.filter(|path| !scope.item_at(path).is_ok_and(is_password)).cloned().collect()
    }

    /// The type of a local, or of its elements.
    pub fn declared(&self, slot: Slot) -> Option<CType> {
        let locals = &self.frames.last()?.program.locals;
        Some(locals[locals.binary_search_by_key(&slot, |own| own.slot).ok()?].ctype)
    }

    /// Puts bytes at the start of an array, in its type. The caller sees to its length.
    pub fn fill(&mut self, slot: Slot, bytes: impl IntoIterator<Item = u8>) -> Ran<()> {
        let (at, ctype) = (self.address(slot), self.declared(slot).unwrap_or(CType::Signed(8)));
        let Cell::Array(cells) = &mut self.stack[at] else {
            return Err("this takes an array of char; declare it so".into());
        };
        for (cell, byte) in cells.iter_mut().zip(bytes) {
            let byte = Scalar::Int(byte.into()).convert(ctype);
            *cell = Cell::Scalar(byte.ok_or("this takes an array of char; declare it so")?);
            self.steps += 1;
        }
        self.secrets.write(at, false);
        Ok(())
    }

    pub fn scalar(&self, slot: Slot) -> Ran<Scalar> {
        if let Cell::Scalar(own) = self.cell(slot) {
            Ok(*own)
        } else {
            Err("this is no number; give one".into())
        }
    }

    pub fn text(&mut self, slot: Slot) -> Ran<String> {
        let text = match (self.cell(slot), self.cell(slot).value()) {
            (Cell::Scalar(Scalar::Float(own)), _) => own.to_string(),
            (_, Some(Value::Text(text))) => text,
            (_, Some(Value::Number(number))) => number.to_string(),
            _ => return Err("this is no text; give one".into()),
        };
        self.steps += text.len() / 8;
        Ok(text)
    }

    /// An item, or the id that VARID gave for one.
    pub fn target(&self, slot: Slot) -> Ran<Arc<Target>> {
        let found = match self.cell(slot) {
            Cell::Item(target) => Some(target),
            Cell::Scalar(id) => self.with_id(*id),
            _ => None,
        };
        Ok(found.ok_or("this is no item; name one")?.clone())
    }

    pub fn with_id(&self, id: Scalar) -> Option<&Arc<Target>> {
        self.ids.get(usize::try_from(id.whole()).ok()?.checked_sub(1)?)
    }

    /// Memory is counted in full only after every MiB that was made.
    pub fn spend(&mut self, bytes: usize) -> Ran<()> {
        (self.made, self.steps) = (self.made + bytes, self.steps + bytes / 32);
        if self.made > MAX_BYTES / 16 {
            let values: usize = self.changes.values().chain(self.fetched.values()).map(size).sum();
            self.made = 0;
            if bytes + values + self.stack.iter().map(Cell::bytes).sum::<usize>() > MAX_BYTES {
                return Err("the method passes its limit of 16 MiB; look for a string that grows, or use smaller arrays".into());
            }
        }
        Ok(())
    }

    pub fn set(&mut self, slot: Slot, cell: Cell) -> Ran<()> {
        self.spend(cell.bytes() - size_of::<Cell>())?;
        let at = self.address(slot);
        self.stack[at] = cell;
        self.secrets.write(at, true);
        Ok(())
    }

    /// A text goes into an array as bytes, and must leave room for its 0.
    pub fn store(&mut self, slot: Slot, cell: Cell) -> Ran<()> {
        let at = self.address(slot);
        let Cell::Array(cells) = &self.stack[at] else { return self.set(slot, cell) };
        let Some(Value::Text(text)) =
            cell.value().filter(|own| matches!(own, Value::Text(text) if text.len() < cells.len()))
        else {
            return Err("the array cannot hold this; give it a text that is shorter than it".into());
        };
        self.fill(slot, text.bytes().chain([0]))
    }

    pub fn convert(&mut self, slot: Slot, ctype: CType) -> Ran<Cell> {
        Ok(match ctype {
            CType::String => Cell::Text(self.text(slot)?.into()),
            CType::Item => Cell::Item(self.target(slot)?),
            _ => Cell::Scalar(
                self.scalar(slot)?
                    .convert(ctype)
                    .ok_or("the real does not fit the integer; test its range first")?,
            ),
        })
    }

    /// The answer, if this is the second time that the operation comes here.
    pub fn ask(&mut self, host: &mut dyn Host, request: Request) -> Ran<Answer> {
        match self.answer.take() {
            Some(Answer::Cancelled) => Err("the method was cancelled".into()),
            Some(answer) => Ok(answer),
            None => {
                self.asked = Some(if let Request::Values(paths) = &request {
                    Some(paths.clone())
                } else {
                    None
                });
                self.answer = host.request(request);
                Err(Stop::Wait)
            }
        }
    }

    /// Takes in the answer to the request that was out.
    pub fn receive(&mut self) -> Ran<()> {
        let Some(paths) = self.asked.take().flatten() else { return Ok(()) };
        match self.answer.take() {
            Some(Answer::Values(values))
                if paths.iter().all(|path| values.iter().any(|(own, _)| own == path)) =>
            {
                self.fetched.extend(values);
                self.spend(100 * paths.len())
            }
            Some(Answer::Failed(why)) => {
                Err(Stop::Abort(format!("cannot read {}: {why}", listed(paths))))
            }
            _ => Err(Stop::Abort(format!(
                "cannot read {}; check that a command reads it",
                listed(paths)
            ))),
        }
    }

    /// Evaluates on the method's copy of the values, and waits for those that are missing.
    pub fn evaluate<T>(
        &mut self,
        host: &mut dyn Host,
        question: impl for<'a> FnOnce(&Scope<'a>) -> Known<T>,
    ) -> Ran<T> {
        let (known, steps) = {
            let copy = Copy(self, host, RefCell::default());
            let scope = Scope::new(&self.edd, &copy, &self.language);
            let known = question(&scope);
            self.secrets.read(copy.2.take().iter().any(|path| {
                self.secrets.paths.contains(path) || scope.item_at(path).is_ok_and(is_password)
            }));
            (known, scope.steps())
        };
        self.steps += 10 + steps;
        match known {
            Ok(answer) => Ok(answer),
            Err(Unknown::Fault(problem)) if problem.span == Span::default() => {
                Err(Stop::Abort(problem.message.into()))
            }
            Err(Unknown::Fault(problem)) => Err(Stop::Fault(Box::new(problem))),
            Err(Unknown::Needs(paths)) => {
                self.answer = None;
                self.ask(host, Request::Values(paths)).and(Err(Stop::Wait))
            }
        }
    }

    fn typed(&self, name: &str, cell: Cell) -> Ran<Cell> {
        match (self.edd.item(name).and_then(ctype_of), cell) {
            (Some(ctype), Cell::Scalar(own)) => Ok(Cell::Scalar(
                own.convert(ctype)
                    .ok_or("the real does not fit the variable; test its range first")?,
            )),
            (Some(_), _) => Err(Stop::Abort(format!("{} takes a number; give one", brief(name)))),
            (None, cell) => Ok(cell),
        }
    }

    pub fn load(&mut self, host: &mut dyn Host, target: &Target) -> Ran<Cell> {
        let cell = Cell::of(self.evaluate(host, |scope| scope.load(target, Span::default()))?);
        if let Target::Attribute(name, key) = target {
            self.secrets
                .read(key.ends_with("_VALUE") && self.edd.item(name).is_some_and(is_password));
        }
        if let Target::Item(_, name) = target { self.typed(name, cell) } else { Ok(cell) }
    }

    /// An integer is not cut to the variable's size: the host refuses to send what does not fit.
    pub fn assign(&mut self, target: &Target, cell: Cell) -> Ran<()> {
        let (path, cell) = match target {
            Target::Item(path, name)
                if self.edd.item(name).is_some_and(|own| own.kind == "VARIABLE") =>
            {
                let is_real = matches!(
                    self.edd.item(name).and_then(ctype_of),
                    Some(CType::Float | CType::Double)
                );
                (
                    path,
                    if matches!(cell, Cell::Scalar(own) if !own.is_real() && !is_real) {
                        cell
                    } else {
                        self.typed(name, cell)?
                    },
                )
            }
            Target::State(path) => (path, cell),
            _ => return Err("only a variable can be assigned; name one".into()),
        };
        self.spend(100 + cell.bytes())?;
        // It stays so, since the device may give it back.
        if self.secrets.was_read() {
            self.secrets.paths.insert(path.clone());
        }
        self.changes
            .insert(path.clone(), cell.value().ok_or("this is no value; give a number or a text")?);
        Ok(())
    }
}
