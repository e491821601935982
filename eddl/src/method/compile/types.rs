//! The C type of an expression, where that is known before running.

use super::emit::{Compiler, type_of};
use crate::method::cell::{Operator, Scalar};
use crate::method::signatures;
use crate::method::state::ctype_of;
use crate::number::Number;
use crate::syntax::{CType, Expr, Form, Item};

/// A constant has the type that its spelling gives it.
pub(super) fn constant(number: Number, spelling: &str) -> Scalar {
    let plain = Scalar::of(number, spelling.starts_with('0'));
    let ctype =
        match (number, spelling.contains(['u', 'U']), spelling.matches(['l', 'L']).count() > 1) {
            (Number::Real(_), ..) if spelling.ends_with(['f', 'F']) => CType::Float,
            (Number::Whole(whole), true, is_long) => {
                CType::Unsigned(if is_long || whole >> 32 != 0 { 64 } else { 32 })
            }
            (Number::Whole(whole), false, true) if whole >> 63 == 0 => CType::Signed(64),
            _ => return plain,
        };
    plain.convert(ctype).unwrap_or(plain)
}

impl<'a> Compiler<'a, '_> {
    /// Its problems were reported when it was compiled.
    fn item_of(&mut self, expr: &Expr) -> Option<&'a Item> {
        let count = self.names.found.len();
        let item = match &expr.form {
            Form::Name(name) if self.local(name).is_none() => self.names.edd.item(name),
            Form::Member(base, name) => {
                let item = self.item_of(base);
                self.names.member(base, item, name, expr.span)
            }
            Form::Index(parts) => {
                let item = self.item_of(&parts[0]);
                self.names.element(item, &parts[1])
            }
            _ => None,
        };
        self.names.found.truncate(count);
        item
    }

    /// A 1 of the type in which the two meet.
    pub(super) fn common(&mut self, a: &Expr, b: &Expr) -> Option<Scalar> {
        self.sample(a)?.apply(Operator::Mul, self.sample(b)?).ok()
    }

    /// A 1 of the expression's type.
    fn sample(&mut self, expr: &Expr) -> Option<Scalar> {
        let (one, edd) = (Scalar::Int(1), self.names.edd);
        match &expr.form {
            Form::Number(number, text) => {
                let zero =
                    constant(*number, edd.sources.text(*text)).apply(Operator::Mul, Scalar::Int(0));
                zero.ok()?.apply(Operator::Add, one).ok()
            }
            Form::Name(name) if let Some(local) = self.local(name) => {
                one.convert(local.ctype).filter(|_| !local.is_array)
            }
            Form::Name(name) if self.named_constant(name).is_some() => Some(one),
            Form::Index(parts)
                if let Some(local) = parts[0].name().and_then(|name| self.local(name))
                    && local.ctype != CType::Item =>
            {
                let is_character = local.ctype == CType::String && !local.is_array;
                if is_character { Some(one) } else { one.convert(local.ctype) }
            }
            Form::Index(parts) if self.item_of(&parts[0])?.kind == "VARIABLE" => Some(one),
            Form::Name(_) | Form::Member(..) | Form::Index(_) => {
                one.convert(ctype_of(self.item_of(expr)?)?)
            }
            Form::Call(name, _) => one.convert(match edd.item(name) {
                Some(method) if method.kind == "METHOD" => type_of(method)?,
                _ => signatures::result(name)?,
            }),
            Form::Cast(ctype, _) => one.convert(*ctype),
            Form::Unary("!", _)
            | Form::Binary("&&" | "||" | "==" | "!=" | "<" | ">" | "<=" | ">=", _) => Some(one),
            Form::Unary(_, operand) | Form::Postfix(_, operand) => self.sample(operand),
            Form::Binary("<<" | ">>", parts) | Form::Assign(_, parts) => self.sample(&parts[0]),
            Form::Binary(",", parts) => self.sample(&parts[1]),
            Form::Binary(_, parts) => self.common(&parts[0], &parts[1]),
            Form::Ternary(parts) => self.common(&parts[1], &parts[2]),
            Form::Text(_) | Form::Key(_) => None,
        }
    }

    /// An item of that name comes first.
    pub(super) fn named_constant(&self, name: &str) -> Option<i128> {
        signatures::constant(name).filter(|_| self.names.edd.item(name).is_none())
    }
}
