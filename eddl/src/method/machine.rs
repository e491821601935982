//! Runs a method in slices, without a thread of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::cell::{Cell, Operator, Scalar};
use super::compile;
use super::host::{Answer, Ending, Host, Outcome, Progress, Rights};
use super::program::{Op, Program, Slot};
use super::secrets::{MASK, is_password};
use super::state::{Frame, Ran, State, Stop};
use crate::check::names::Resolver;
use crate::edd::Edd;
use crate::evaluate::{Path, Step, Target, Value};
use crate::problem::{Problem, Severity};
use crate::source::Span;
use crate::strings::Literal;
use crate::syntax::{CType, Form, Name};
use crate::wording::brief;

const MAX_STEPS: usize = 10_000_000;
const MAX_CALLS: usize = 64;
/// About a millisecond.
const SLICE: usize = 100_000;

/// A method at work. It can move between threads, and be dropped at any time.
pub struct Machine {
    state: State,
    programs: HashMap<Name, Arc<Program>>,
    parameters: usize,
    span: Span,
    aborted: Option<Problem>,
    outcome: Option<Outcome>,
}

impl Machine {
    /// An error if there is no such method, if it has errors, or if the arguments do not fit.
    pub fn new(
        edd: Arc<Edd>,
        method: &str,
        arguments: Vec<Value>,
        rights: Rights,
        language: &str,
    ) -> Result<Self, Problem> {
        let (span, parameters) =
            edd.item(method).map(|own| (own.span, own.parameters.clone())).unwrap_or_default();
        let state = State { edd, rights, language: language.to_owned(), ..State::default() };
        let mut this = Self {
            state,
            programs: HashMap::default(),
            parameters: arguments.len(),
            span,
            aborted: None,
            outcome: None,
        };
        // The arguments lie below the first call, so that references have something to refer to.
        let mut start = || {
            this.state.stack.extend(arguments.iter().cloned().map(Cell::of).chain([Cell::ZERO]));
            for (at, own) in parameters.iter().enumerate().take(arguments.len()) {
                if matches!(arguments[at], Value::Number(it) if !Scalar::fits(it, own.ctype)) {
                    return Err(Stop::Abort(format!(
                        "the argument for {} does not fit its type; give one that does",
                        brief(&own.name)
                    )));
                }
                this.state.stack[at] = this.state.convert(at, own.ctype)?;
            }
            let passed = Vec::from_iter(
                (0..arguments.len())
                    .map(|at| (at, parameters.get(at).is_some_and(|own| own.is_reference))),
            );
            this.call(method, &passed, arguments.len())
        };
        match start() {
            Ok(()) => Ok(this),
            Err(stop) => Err(this.problem(stop)),
        }
    }

    /// For an action: the value in transit, which `fgetval` and its kin give.
    pub fn set_action_value(&mut self, value: Value) {
        self.state.action_value = Some(value);
    }

    /// What it has assigned and not sent, without what it has made of a password.
    pub fn changes(&self) -> BTreeMap<Path, Value> {
        let mut all = self.state.changes.clone();
        self.state.exposed().iter().for_each(|path| drop(all.remove(path)));
        all
    }

    /// Whether it has assigned what was made of a password to another kind of variable.
    pub fn holds_secret(&self) -> bool {
        !self.state.exposed().is_empty()
    }

    /// As if it had assigned these itself.
    pub fn change(&mut self, values: BTreeMap<Path, Value>) {
        self.state.changes.extend(values);
    }

    /// Answers the request that it waits for, if any, after a real wait. Its steps count anew.
    pub fn answer(&mut self, answer: Answer) {
        if self.state.asked.is_some() && self.state.answer.is_none() {
            (self.state.answer, self.state.steps) = (Some(answer), 0);
        }
    }

    /// Answers it with no wait worth the name, so that an endless loop of such requests ends.
    pub fn supply(&mut self, answer: Answer) {
        let steps = self.state.steps;
        self.answer(answer);
        self.state.steps = steps;
    }

    /// Aborts it. Resume it afterwards, for its abort methods. Drop the answer to an open request.
    pub fn cancel(&mut self) {
        self.abort_with("the method was cancelled");
    }

    /// As [`Machine::cancel`], with the reason that its outcome will give.
    pub fn abort_with(&mut self, why: &str) {
        if self.outcome.is_none() {
            self.abort(why.into());
        }
    }

    /// Runs until it waits, ends, or has been busy for a moment.
    pub fn resume(&mut self, host: &mut dyn Host) -> Progress {
        let until = self.state.steps + SLICE;
        loop {
            if let Some(outcome) = &self.outcome {
                return Progress::Ended(outcome.clone());
            } else if self.state.asked.is_some() && self.state.answer.is_none() {
                return Progress::Waiting;
            } else if self.state.steps > MAX_STEPS {
                self.abort(Stop::Abort(format!("the method takes more than {MAX_STEPS} steps without a wait; look for an endless loop")));
                return Progress::Busy;
            } else if self.state.steps > until {
                return Progress::Busy;
            }
            match self.state.receive().and_then(|()| self.run(host, until)) {
                Ok(()) => {}
                Err(Stop::Wait) => self.state.steps += 100,
                Err(stop) => {
                    self.abort(stop);
                    return Progress::Busy;
                }
            }
        }
    }

    fn problem(&self, stop: Stop) -> Problem {
        let span = self
            .state
            .frames
            .last()
            .and_then(|own| own.program.spans.get(own.next))
            .copied()
            .unwrap_or(self.span);
        match stop {
            Stop::Fault(problem) => Problem { severity: Severity::Error, ..*problem },
            Stop::Abort(message) => Problem::error(span, message),
            Stop::Wait => Problem::error(span, "the method cannot wait here"),
        }
    }

    /// An abort in an abort method ends everything, so they cannot go round.
    fn abort(&mut self, stop: Stop) {
        let problem = self.problem(stop);
        match &mut self.aborted {
            Some(first) => {
                self.state.abort_methods.clear();
                let line = self.state.edd.sources.place(problem.span).line;
                first.message = format!(
                    "{}. Its abort method did not finish either, so check the device: line {line}: {}",
                    first.message, problem.message
                )
                .into();
            }
            None => self.aborted = Some(problem),
        }
        self.state.is_aborting = true;
        self.state.frames.clear();
        self.state.secrets.truncate(self.parameters + 1);
        self.state.stack.truncate(self.parameters + 1);
        (self.state.asked, self.state.answer, self.state.steps) = (None, None, 0);
        self.finish(None);
    }

    fn finish(&mut self, result: Option<Value>) {
        while self.aborted.is_some() && !self.state.abort_methods.is_empty() {
            let method = self.state.abort_methods.remove(0);
            if self.call(&method, &[], self.parameters).is_ok() {
                return;
            }
        }
        let shown = |(at, cell): (usize, &Cell)| match self.state.secrets.cells.contains(&at) {
            true => Some(Value::Text(MASK.into())),
            false => cell.value(),
        };
        let parameters =
            self.state.stack.iter().take(self.parameters).enumerate().map(shown).collect();
        self.outcome = Some(Outcome {
            ending: self.aborted.clone().map_or(Ending::Returned(result), Ending::Aborted),
            parameters,
            action_value: self.state.action_value.take(),
            changes: self.changes(),
        });
    }

    fn call(&mut self, name: &str, arguments: &[(Slot, bool)], result: Slot) -> Ran<()> {
        let edd = self.state.edd.clone();
        let Some(method) = edd
            .item(name)
            .filter(|own| own.kind == "METHOD" && own.parameters.len() == arguments.len())
        else {
            return Err(Stop::Abort(format!(
                "there is no METHOD {} with {} parameters; check the call",
                brief(name),
                arguments.len()
            )));
        };
        if !self.programs.contains_key(name) {
            let scope = crate::evaluate::Scope::new(&edd, &(), "");
            let definition = scope
                .attribute(method, "DEFINITION")
                .ok()
                .flatten()
                .ok_or("the method has no DEFINITION that holds always; give it one")?;
            let mut names = Resolver::new(&edd);
            let program = compile::method(&mut names, method, definition);
            if let Some(error) = names.found.into_iter().find(|own| own.severity == Severity::Error)
            {
                return Err(Stop::Fault(Box::new(error)));
            }
            self.programs.insert(method.name.clone(), Arc::new(program));
        }
        if self.state.frames.len() == MAX_CALLS {
            return Err(Stop::Abort(format!(
                "calls nest more than {MAX_CALLS} deep; look for a method that calls itself"
            )));
        }
        let (state, program) = (&mut self.state, self.programs[name].clone());
        if state.method.is_empty() {
            state.method = method.name.clone();
        }
        state.spend(size_of_val(&program.slots[..]))?;
        let (base, result) = (state.stack.len(), state.address(result));
        state.stack.extend_from_slice(&program.slots);
        for (at, (slot, by_reference)) in arguments.iter().enumerate() {
            state.secrets.forget();
            state.stack[base + at] =
                if *by_reference { Cell::Slot(state.address(*slot)) } else { state.copy(*slot) };
            state.secrets.write(base + at, true);
        }
        state.frames.push(Frame { program, base, next: 0, result });
        Ok(())
    }

    /// Arithmetic and jumps stay in this loop; anything else leaves it for one operation.
    fn run(&mut self, host: &mut dyn Host, until: usize) -> Ran<()> {
        let Some(frame) = self.state.frames.last_mut() else {
            return Err("nothing is left to run".into());
        };
        let (program, slots) = (frame.program.clone(), &mut self.state.stack[frame.base..]);
        let (mut next, mut steps) = (frame.next, self.state.steps);
        // Only the slow way follows a secret.
        let is_plain = self.state.secrets.cells.is_empty();
        while steps <= until {
            steps += 1;
            next = match program.ops[next] {
                Op::Binary(to, operator, a, b)
                    if is_plain
                        && let (Cell::Scalar(a), Cell::Scalar(b)) = (&slots[a], &slots[b])
                        && let Ok(result) = a.apply(operator, *b) =>
                {
                    slots[to] = Cell::Scalar(result);
                    next + 1
                }
                Op::Convert(to, from, ctype)
                    if is_plain
                        && let Cell::Scalar(own) = slots[from]
                        && let Some(result) = own.convert(ctype) =>
                {
                    slots[to] = Cell::Scalar(result);
                    next + 1
                }
                Op::Jump(goal) => goal,
                Op::Branch(goal, test, when) if let Cell::Scalar(own) = slots[test] => {
                    if own.is_true() == when { goal } else { next + 1 }
                }
                _ => {
                    (frame.next, self.state.steps) = (next, steps);
                    return self.operate(host, &program.ops[next]);
                }
            };
        }
        (frame.next, self.state.steps) = (next, steps);
        Ok(())
    }

    fn operate(&mut self, host: &mut dyn Host, op: &Op) -> Ran<()> {
        self.state.secrets.forget();
        match op {
            Op::Call(to, name, arguments) => return self.call(name, arguments, *to),
            Op::Return(slot) => {
                let result = slot.map(|slot| self.state.copy(slot));
                if let Some(frame) = self.state.frames.pop() {
                    self.state.stack.truncate(frame.base);
                    self.state.secrets.truncate(frame.base);
                    self.state.secrets.write(frame.result, true);
                    self.state.stack[frame.result] = result.clone().unwrap_or(Cell::ZERO);
                }
                if self.state.frames.is_empty() {
                    let is_secret = self.state.secrets.was_read();
                    let masked = |own| if is_secret { Value::Text(MASK.into()) } else { own };
                    self.finish(result.as_ref().and_then(Cell::value).map(masked));
                    return Ok(());
                }
            }
            _ => self.state.operate(host, op).map_err(|stop| stop.masked(&self.state.secrets))?,
        }
        self.state.frames.last_mut().into_iter().for_each(|frame| frame.next += 1);
        Ok(())
    }
}

impl State {
    fn operate(&mut self, host: &mut dyn Host, op: &Op) -> Ran<()> {
        let outside = |index: i128, length: usize| {
            usize::try_from(index).ok().filter(|at| *at < length).ok_or_else(|| {
                Stop::Abort(format!("the index {index} is outside the {length} elements; check it"))
            })
        };
        let (to, cell) = match *op {
            Op::Copy(to, from) => (to, self.cell(from).clone()),
            Op::Convert(to, from, ctype) => (to, self.convert(from, ctype)?),
            Op::Store(to, from) => {
                let cell = self.copy(from);
                return self.store(to, cell);
            }
            Op::Binary(to, operator, a, b) => match (self.scalar(a), self.scalar(b)) {
                (Ok(a), Ok(b)) => (to, Cell::Scalar(a.apply(operator, b)?)),
                _ if operator == Operator::Add => {
                    (to, Cell::Text((self.text(a)? + &self.text(b)?).into()))
                }
                _ => (
                    to,
                    Cell::Scalar(
                        operator
                            .compare(self.text(a)?, self.text(b)?)
                            .ok_or("this operator takes numbers; give it two")?,
                    ),
                ),
            },
            Op::Array(to, ctype, length) => {
                let zero = Scalar::Int(0).convert(ctype).map_or(Cell::ZERO, Cell::Scalar);
                (
                    to,
                    Cell::Array(
                        vec![
                            if ctype == CType::String { Cell::Text("".into()) } else { zero };
                            length
                        ]
                        .into(),
                    ),
                )
            }
            Op::Element(to, from, index) => match (self.cell(from), self.scalar(index)?.whole()) {
                (Cell::Array(cells), index) => (to, cells[outside(index, cells.len())?].clone()),
                (Cell::Text(_), index) => {
                    let text = Vec::from_iter(self.text(from)?.chars().chain(['\0']));
                    (to, Cell::whole(u32::from(text[outside(index, text.len())?]).into()))
                }
                (_, index) => (to, self.part(host, from, Step::Index(index))?),
            },
            Op::SetElement(array, index, from) => {
                let (at, index, cell) =
                    (self.address(array), self.scalar(index)?.whole(), self.cell(from).clone());
                self.spend(cell.bytes())?;
                let Cell::Array(cells) = &mut self.stack[at] else {
                    return Err("this is no array; declare it before it is used".into());
                };
                cells[outside(index, cells.len())?] = cell;
                self.secrets.write(at, false);
                return Ok(());
            }
            Op::Member(to, from, ref name) => {
                (to, self.part(host, from, Step::Member(name.clone()))?)
            }
            Op::Load(to, from) => (to, self.load(host, &*self.target(from)?)?),
            Op::Assign(to, from) => {
                return self.assign_from(to, from, self.cell(from).clone());
            }
            Op::Text(to, ref expr) => {
                // All its languages are decoded.
                let literal = match &expr.form {
                    Form::Text(literal) => Some(literal),
                    Form::Key(key) => self.edd.dictionary.get(key),
                    _ => None,
                };
                self.steps += literal.map_or(0, Literal::bytes);
                (to, Cell::of(self.evaluate(host, |scope| scope.value_of(expr))?))
            }
            Op::Builtin(to, ref name, ref arguments) => (to, self.builtin(host, name, arguments)?),
            Op::Jump(_) | Op::Branch(..) | Op::Call(..) | Op::Return(_) => {
                return Err("this is no number; test one".into());
            }
        };
        if matches!(op, Op::Binary(_, operator, ..) if operator.compare(0, 0).is_some()) {
            self.secrets.forget();
        }
        self.set(to, cell)
    }

    /// A local that becomes a PASSWORD's value is as secret as that.
    fn assign_from(&mut self, to: Slot, from: Slot, cell: Cell) -> Ran<()> {
        let target = self.target(to)?;
        if matches!(&*target, Target::Item(_, name) if self.edd.item(name).is_some_and(is_password))
        {
            self.secrets.cells.insert(self.address(from));
        }
        self.assign(&target, cell)
    }

    fn part(&mut self, host: &mut dyn Host, slot: Slot, step: Step) -> Ran<Cell> {
        let base = (*self.target(slot)?).clone();
        Ok(Cell::Item(Arc::new(
            self.evaluate(host, |scope| scope.step(base, step, Span::default()))?,
        )))
    }
}
