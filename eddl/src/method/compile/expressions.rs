//! Expressions in a method.

use std::sync::Arc;

use super::emit::{Compiler, Place, sort_of_type};
use super::types::constant;
use crate::check::names::{Sort, sort_of};
use crate::evaluate::{Path, Target};
use crate::method::cell::{Cell, Operator};
use crate::method::program::{Op, Slot};
use crate::source::Span;
use crate::syntax::{CType, Expr, Form};
use crate::wording::brief;

impl<'a> Compiler<'a, '_> {
    pub(super) fn expect(&mut self, expr: &Expr, wanted: Sort) -> Slot {
        let (slot, sort) = self.value(expr);
        self.names.require(expr.span, sort, wanted);
        slot
    }

    pub(super) fn branch(&mut self, test: &Expr, when: bool) -> usize {
        let slot = self.expect(test, Sort::Number);
        self.emit(test.span, Op::Branch(0, slot, when))
    }

    /// Where the value is not used, `i++` need not keep the old one.
    pub(super) fn effect(&mut self, expr: &Expr) {
        match &expr.form {
            Form::Postfix(sign, operand) => _ = self.step(sign, operand, false),
            Form::Assign(sign, parts) => _ = self.assignment(*sign, parts, expr.span),
            _ => _ = self.value(expr),
        }
    }

    fn assignment(
        &mut self,
        sign: Option<&str>,
        parts: &[Expr; 2],
        span: Span,
    ) -> (Place<'a>, Slot) {
        let place = self.place(&parts[0]);
        let value = match sign {
            Some(sign) => {
                let left = self.load(&place, span);
                self.binary(sign, left, &parts[1], span).0
            }
            None => self.value_for(&place, &parts[1]),
        };
        let stored = self.store(&place, value, span);
        (place, stored)
    }

    pub(super) fn place(&mut self, expr: &Expr) -> Place<'a> {
        let span = expr.span;
        match &expr.form {
            Form::Name(name) if let Some(local) = self.local(name) => Place::Local(local),
            Form::Name(name) if let Some(whole) = self.named_constant(name) => {
                Place::Value(self.slot(Cell::whole(whole)), Sort::Number)
            }
            Form::Name(name) => {
                let item = self.names.item(name, span, self.visible.keys().map(|own| &**own));
                let target =
                    Target::Item(Path { item: name.clone(), steps: Vec::new() }, name.clone());
                Place::Item(self.slot(Cell::Item(Arc::new(target))), item)
            }
            Form::Member(base, name) => {
                let (slot, item) = self.item(base);
                let member = self.names.member(base, item, name, span);
                Place::Item(self.compute(span, |to| Op::Member(to, slot, name.clone())), member)
            }
            Form::Index(parts) => {
                match (self.place(&parts[0]), self.expect(&parts[1], Sort::Number)) {
                    (Place::Local(local), index) if local.is_array => Place::Element(local, index),
                    (Place::Item(slot, item), index) if sort_of(item) != Sort::Text => {
                        let element = self.names.element(item, &parts[1]);
                        Place::Item(self.compute(span, |to| Op::Element(to, slot, index)), element)
                    }
                    (place, index) => {
                        let (slot, sort) = self.load(&place, span);
                        if sort == Sort::Number {
                            self.names.error(span, "this is no array; remove the index".into());
                        }
                        Place::Value(
                            self.compute(span, |to| Op::Element(to, slot, index)),
                            Sort::Number,
                        )
                    }
                }
            }
            _ => {
                let (slot, sort) = self.value(expr);
                Place::Value(slot, sort)
            }
        }
    }

    /// An item itself, rather than its value.
    pub(super) fn item(&mut self, expr: &Expr) -> (Slot, Option<&'a crate::syntax::Item>) {
        match self.place(expr) {
            Place::Item(slot, item) => (slot, item),
            place => (self.load(&place, expr.span).0, None),
        }
    }

    pub(super) fn load(&mut self, place: &Place, span: Span) -> (Slot, Sort) {
        match *place {
            Place::Local(ref own) => {
                let slot = if own.is_reference {
                    self.compute(span, |to| Op::Copy(to, own.slot))
                } else {
                    own.slot
                };
                (slot, if own.is_array { Sort::Unknown } else { sort_of_type(own.ctype) })
            }
            Place::Element(ref own, index) => {
                (self.compute(span, |to| Op::Element(to, own.slot, index)), sort_of_type(own.ctype))
            }
            Place::Item(slot, item) if sort_of(item) == Sort::Item => (slot, Sort::Item),
            Place::Item(slot, item) => (self.compute(span, |to| Op::Load(to, slot)), sort_of(item)),
            Place::Value(slot, sort) => (slot, sort),
        }
    }

    pub(super) fn value_for(&mut self, place: &Place, expr: &Expr) -> Slot {
        match place {
            Place::Local(own) | Place::Element(own, _) if own.ctype == CType::Item => {
                self.item(expr).0
            }
            Place::Local(own) if own.is_array => self.expect(expr, Sort::Text),
            Place::Local(own) | Place::Element(own, _) if own.ctype != CType::String => {
                self.expect(expr, Sort::Number)
            }
            Place::Item(_, item) if sort_of(*item) == Sort::Item => self.value(expr).0,
            Place::Item(_, item) => self.expect(expr, sort_of(*item)),
            _ => self.expect(expr, Sort::Unknown),
        }
    }

    /// Gives the slot of what was stored.
    pub(super) fn store(&mut self, place: &Place, mut value: Slot, span: Span) -> Slot {
        let op = match *place {
            Place::Local(ref own) if !own.is_reference && !own.is_array => {
                Op::Convert(own.slot, std::mem::replace(&mut value, own.slot), own.ctype)
            }
            Place::Local(ref own) if own.is_array => Op::Store(own.slot, value),
            Place::Local(ref own) | Place::Element(ref own, _) => {
                value = self.compute(span, |to| Op::Convert(to, value, own.ctype));
                if let Place::Element(_, index) = *place {
                    Op::SetElement(own.slot, index, value)
                } else {
                    Op::Store(own.slot, value)
                }
            }
            Place::Item(slot, _) => Op::Assign(slot, value),
            Place::Value(..) => {
                self.names
                    .error(span, "this cannot be assigned; name a local or a variable".into());
                return value;
            }
        };
        self.emit(span, op);
        value
    }

    fn binary(
        &mut self,
        sign: &str,
        (left, sort): (Slot, Sort),
        right: &Expr,
        span: Span,
    ) -> (Slot, Sort) {
        let operator = Operator::of(sign).unwrap_or(Operator::Add);
        let takes_text = operator == Operator::Add || operator.compare(0, 0).is_some();
        self.names.require(span, sort, if takes_text { Sort::Unknown } else { Sort::Number });
        let (right, other) = self.value(right);
        self.names.require(
            span,
            other,
            if operator == Operator::Add {
                Sort::Unknown
            } else if takes_text {
                sort
            } else {
                Sort::Number
            },
        );
        let sort = [Sort::Text, Sort::Unknown]
            .into_iter()
            .find(|own| operator == Operator::Add && [sort, other].contains(own));
        (
            self.compute(span, |to| Op::Binary(to, operator, left, right)),
            sort.unwrap_or(Sort::Number),
        )
    }

    fn step(&mut self, sign: &str, operand: &Expr, keeps_old: bool) -> Slot {
        let (place, span) = (self.place(operand), operand.span);
        let (old, sort) = self.load(&place, span);
        self.names.require(span, sort, Sort::Number);
        let kept = if keeps_old { self.compute(span, |to| Op::Copy(to, old)) } else { old };
        let one = self.slot(Cell::whole(if sign == "+" { 1 } else { -1 }));
        let new = self.compute(span, |to| Op::Binary(to, Operator::Add, old, one));
        self.store(&place, new, span);
        kept
    }

    fn logical(&mut self, is_or: bool, parts: &[Expr; 2]) -> Slot {
        let [result, short, long] =
            [false, is_or, !is_or].map(|truth| self.slot(Cell::whole(truth.into())));
        let jumps = parts.each_ref().map(|own| self.branch(own, is_or));
        self.emit(parts[1].span, Op::Copy(result, long));
        let end = self.emit(parts[1].span, Op::Jump(0));
        jumps.into_iter().for_each(|jump| self.land(jump));
        self.emit(parts[1].span, Op::Copy(result, short));
        self.land(end);
        result
    }

    /// The arms of `?:` meet in one type, so the type of the arm that is not taken counts too.
    fn ternary(&mut self, parts: &[Expr; 3], span: Span) -> (Slot, Sort) {
        let (result, skip) = (self.slot(Cell::ZERO), self.branch(&parts[0], false));
        let (then, sort) = self.value(&parts[1]);
        self.emit(span, Op::Copy(result, then));
        let end = self.emit(span, Op::Jump(0));
        self.land(skip);
        let otherwise = self.expect(&parts[2], sort);
        self.emit(span, Op::Copy(result, otherwise));
        self.land(end);
        match self.common(&parts[1], &parts[2]) {
            Some(one) => {
                let one = self.slot(Cell::Scalar(one));
                (self.compute(span, |to| Op::Binary(to, Operator::Mul, result, one)), sort)
            }
            None => (result, sort),
        }
    }

    pub(super) fn value(&mut self, expr: &Expr) -> (Slot, Sort) {
        let span = expr.span;
        let slot = match &expr.form {
            Form::Number(number, text) => {
                self.slot(Cell::Scalar(constant(*number, self.names.edd.sources.text(*text))))
            }
            Form::Text(_) | Form::Key(_) => {
                self.names.sort(expr);
                return (self.compute(span, |to| Op::Text(to, expr.clone())), Sort::Text);
            }
            Form::Name(_) | Form::Member(..) | Form::Index(_) => {
                let place = self.place(expr);
                return self.load(&place, span);
            }
            Form::Call(name, arguments) => return self.call(name, arguments, span),
            Form::Unary("&", operand) => {
                let name = operand.name().map_or("this".into(), brief);
                self.names.error(
                    span,
                    format!("only an argument can be the address of {name}; remove the &"),
                );
                return self.value(operand);
            }
            Form::Unary(sign, operand) => {
                let (operator, other) = match *sign {
                    "-" => (Operator::Mul, -1),
                    "~" => (Operator::Xor, -1),
                    "!" => (Operator::Eq, 0),
                    _ => (Operator::Mul, 1),
                };
                let (operand, other) =
                    (self.expect(operand, Sort::Number), self.slot(Cell::whole(other)));
                self.compute(span, |to| Op::Binary(to, operator, operand, other))
            }
            Form::Binary(sign @ ("&&" | "||"), parts) => self.logical(*sign == "||", parts),
            Form::Binary(",", parts) => {
                self.effect(&parts[0]);
                return self.value(&parts[1]);
            }
            Form::Binary(sign, parts) => {
                let left = self.value(&parts[0]);
                return self.binary(sign, left, &parts[1], span);
            }
            Form::Ternary(parts) => return self.ternary(parts, span),
            Form::Assign(sign, parts) => {
                let slot = match self.assignment(*sign, parts, span) {
                    // Its value is the variable's, in the variable's type.
                    (place @ Place::Item(..), _) => self.load(&place, span).0,
                    (_, stored) => stored,
                };
                return (slot, Sort::Unknown);
            }
            Form::Postfix(sign, operand) => self.step(sign, operand, true),
            Form::Cast(ctype, operand) => {
                let operand = self.expect(operand, Sort::Unknown);
                return (
                    self.compute(span, |to| Op::Convert(to, operand, *ctype)),
                    sort_of_type(*ctype),
                );
            }
        };
        (slot, Sort::Number)
    }
}
