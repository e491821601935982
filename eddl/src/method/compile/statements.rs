//! Declarations and the flow of control.

use super::emit::{Compiler, Place, sort_of_type, type_of};
use crate::check::names::{Resolver, Sort};
use crate::method::cell::{Cell, Operator};
use crate::method::program::{Op, Program, Variable};
use crate::number::Number;
use crate::source::Span;
use crate::strings;
use crate::syntax::{CType, Entry, Expr, Form, Item, Local, Loop, Statement};
use crate::wording::brief;

const MAX_ELEMENTS: i128 = 500_000;

/// The program may run only if this added no error to `names`.
pub(crate) fn method(names: &mut Resolver, item: &Item, definition: &Entry) -> Program {
    let (program, visible, exits) = Default::default();
    let mut this = Compiler { names, program, visible, exits, result: type_of(item) };
    let parameters = Vec::from_iter(item.parameters.iter().map(|own| this.variable(own, 0)));
    for own in parameters.iter().filter(|own| !own.is_reference && !own.is_array) {
        this.emit(item.span, Op::Convert(own.slot, own.slot, own.ctype));
    }
    this.block(definition.code.as_ref().map_or(&[], |code| code), &mut Vec::new());
    this.emit(definition.span, Op::Return(None));
    this.program
}

impl Compiler<'_, '_> {
    /// `block` is where the locals of the present block begin.
    fn variable(&mut self, local: &Local, block: usize) -> Variable {
        let slot = self.slot(if local.ctype == CType::String {
            Cell::Text("".into())
        } else {
            Cell::ZERO
        });
        let &Local { ctype, is_array, is_reference, .. } = local;
        let is_reference =
            is_reference || (is_array && local.length.is_none() && local.initial.is_empty());
        let seen = self.program.ops.len()..usize::MAX;
        let variable =
            Variable { name: local.name.clone(), slot, ctype, is_array, is_reference, seen };
        let places = self.visible.entry(local.name.clone()).or_default();
        if places.last().is_some_and(|last| *last >= block) {
            self.names
                .error(local.span, format!("{} is declared twice; remove one", brief(&local.name)));
        }
        places.push(self.program.locals.len());
        self.program.locals.push(variable.clone());
        variable
    }

    fn declare(&mut self, local: &Local, block: usize) {
        let (variable, span) = (self.variable(local, block), local.span);
        if variable.is_reference {
            self.names.error(
                span,
                "only a parameter can be a reference; remove the &, or give the array's length"
                    .into(),
            );
        } else if local.is_array {
            let length = match (&local.length, &local.initial[..]) {
                (Some(length), _) => length.constant().and_then(Number::whole),
                (None, [Expr { form: Form::Text(text), .. }]) if local.ctype != CType::String => {
                    Some(strings::plain(&self.names.edd.sources, text).len() as i128 + 1)
                }
                (None, values) => Some(values.len() as i128),
            };
            match length.filter(|length| (local.initial.len().max(1) as i128..=MAX_ELEMENTS).contains(length)) {
                Some(length) => _ = self.emit(span, Op::Array(variable.slot, local.ctype, length as usize)),
                None => self.names.error(span, format!("an array's length is a constant from 1 to {MAX_ELEMENTS} that holds its values; change it")),
            }
        } else if local.initial.is_empty() && local.ctype != CType::Item {
            let empty = self.slot(self.program.slots[variable.slot].clone());
            self.emit(span, Op::Convert(variable.slot, empty, local.ctype));
        }
        for (at, initial) in local.initial.iter().enumerate() {
            let place = match local.is_array
                && (local.ctype == CType::String || !matches!(initial.form, Form::Text(_)))
            {
                true => Place::Element(variable.clone(), self.slot(Cell::whole(at as i128))),
                false => Place::Local(variable.clone()),
            };
            let value = self.value_for(&place, initial);
            self.store(&place, value, span);
        }
    }

    /// `cases` has the jump to each label of a switch, last first.
    fn block(&mut self, statements: &[Statement], cases: &mut Vec<usize>) {
        let first = self.program.locals.len();
        for statement in statements {
            match statement {
                Statement::Declare(locals) => {
                    locals.iter().for_each(|own| self.declare(own, first))
                }
                Statement::Case(..) if let Some(jump) = cases.pop() => self.land(jump),
                _ => self.statement(statement),
            }
        }
        for own in self.program.locals[first..].iter_mut().filter(|own| own.seen.end == usize::MAX)
        {
            own.seen.end = self.program.ops.len();
            self.visible.get_mut(&own.name).and_then(Vec::pop);
        }
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Declare(_) => self.block(std::slice::from_ref(statement), &mut Vec::new()),
            Statement::Block(statements) => self.block(statements, &mut Vec::new()),
            Statement::Expression(expr) => self.effect(expr),
            Statement::If(arms, otherwise) => {
                let mut ends = Vec::new();
                for (test, body) in arms {
                    let skip = self.branch(test, false);
                    self.statement(body);
                    ends.push(self.emit(test.span, Op::Jump(0)));
                    self.land(skip);
                }
                otherwise.iter().for_each(|body| self.statement(body));
                ends.into_iter().for_each(|end| self.land(end));
            }
            Statement::Loop(own) => self.repeat(own),
            Statement::Switch(subject, body) => self.switch(subject, body),
            Statement::Case(span, _) => {
                self.names.error(*span, "this label stands directly in no switch; move it".into())
            }
            Statement::Break(span) => self.leave(0, *span),
            Statement::Continue(span) => self.leave(1, *span),
            Statement::Return(span, value) => {
                let wanted = self.result.map_or(Sort::Unknown, sort_of_type);
                let mut slot = value.as_ref().map(|value| self.expect(value, wanted));
                if let Some((value, ctype)) = slot.zip(self.result) {
                    slot = Some(self.compute(*span, |to| Op::Convert(to, value, ctype)));
                }
                self.emit(*span, Op::Return(slot));
            }
            Statement::Broken(problem) => self.names.found.push(problem.clone()),
        }
    }

    fn leave(&mut self, kind: usize, span: Span) {
        let jump = self.emit(span, Op::Jump(0));
        match self.exits[kind].last_mut() {
            Some(jumps) => jumps.push(jump),
            None => self.names.error(span, "this stands in no loop; remove it".into()),
        }
    }

    fn land_exits(&mut self, kind: usize) {
        self.exits[kind].pop().into_iter().flatten().for_each(|jump| self.land(jump));
    }

    /// The test comes last, so that a round takes one jump.
    fn repeat(&mut self, own: &Loop) {
        let entry = (!own.tests_last).then(|| self.emit(own.span, Op::Jump(0)));
        let start = self.program.ops.len();
        self.exits.iter_mut().for_each(|exits| exits.push(Vec::new()));
        self.statement(&own.body);
        self.land_exits(1);
        own.step.iter().for_each(|step| self.effect(step));
        entry.into_iter().for_each(|entry| self.land(entry));
        let test = own.test.as_ref().map(|test| self.expect(test, Sort::Number));
        self.emit(own.span, test.map_or(Op::Jump(start), |test| Op::Branch(start, test, true)));
        self.land_exits(0);
    }

    fn switch(&mut self, subject: &Expr, body: &[Statement]) {
        let (value, mut cases, mut default) =
            (self.expect(subject, Sort::Number), Vec::new(), None);
        let mut seen = foldhash::HashSet::default();
        for statement in body {
            if let Statement::Case(span, label) = statement
                && let Some(key) =
                    label.as_ref().map_or(Some(None), |own| own.constant()?.whole().map(Some))
                && !seen.insert(key)
            {
                self.names.error(*span, "this label is given twice; remove one".into());
            }
            match statement {
                Statement::Case(span, Some(label)) => {
                    let label = self.expect(label, Sort::Number);
                    let is_it =
                        self.compute(*span, |to| Op::Binary(to, Operator::Eq, value, label));
                    cases.push(self.emit(*span, Op::Branch(0, is_it, true)));
                }
                Statement::Case(_, None) => default = Some(cases.len()),
                _ => {}
            }
        }
        let otherwise = self.emit(subject.span, Op::Jump(0));
        default.into_iter().for_each(|at| cases.insert(at, otherwise));
        self.exits[0].push(Vec::from_iter(default.is_none().then_some(otherwise)));
        cases.reverse();
        self.block(body, &mut cases);
        self.land_exits(0);
    }
}
