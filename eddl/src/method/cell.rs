//! A method's values, with the widths and conversions of C.

use std::sync::Arc;

use crate::evaluate::{Target, Value};
use crate::number::Number;
use crate::syntax::CType;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Cell {
    Scalar(Scalar),
    Text(Arc<str>),
    Array(Box<[Cell]>),
    Item(Arc<Target>),
    /// A reference parameter: where its slot is on the stack.
    Slot(usize),
}

/// After C's promotions, so nothing is narrower than an int.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Scalar {
    Int(i32),
    Uint(u32),
    Long(i64),
    Ulong(u64),
    Float(f32),
    Double(f64),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Operator {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    And,
    Or,
    Xor,
    Shl,
    Shr,
    Eq,
    Ne,
    Lt,
    Gt,
    Le,
    Ge,
}

impl Operator {
    pub fn of(sign: &str) -> Option<Self> {
        use Operator::*;
        let signs =
            ["+", "-", "*", "/", "%", "&", "|", "^", "<<", ">>", "==", "!=", "<", ">", "<=", ">="];
        Some(
            [Add, Sub, Mul, Div, Rem, And, Or, Xor, Shl, Shr, Eq, Ne, Lt, Gt, Le, Ge]
                [signs.iter().position(|own| *own == sign)?],
        )
    }

    #[inline]
    pub fn compare<T: PartialOrd>(self, a: T, b: T) -> Option<Scalar> {
        Some(Scalar::Int(i32::from(match self {
            Self::Eq => a == b,
            Self::Ne => a != b,
            Self::Lt => a < b,
            Self::Gt => a > b,
            Self::Le => a <= b,
            Self::Ge => a >= b,
            _ => return None,
        })))
    }
}

macro_rules! cast {
    ($value:expr, $to:ty) => {
        match $value {
            Scalar::Int(own) => own as $to,
            Scalar::Uint(own) => own as $to,
            Scalar::Long(own) => own as $to,
            Scalar::Ulong(own) => own as $to,
            Scalar::Float(own) => own as $to,
            Scalar::Double(own) => own as $to,
        }
    };
}

#[allow(clippy::unnecessary_cast, reason = "one macro casts from every type to every type")]
impl Scalar {
    pub fn whole(self) -> i128 {
        cast!(self, i128)
    }

    pub fn real(self) -> f64 {
        cast!(self, f64)
    }

    #[inline]
    pub fn is_true(self) -> bool {
        if let Self::Int(own) = self { own != 0 } else { self.real() != 0.0 }
    }

    pub fn is_real(self) -> bool {
        matches!(self, Self::Float(_) | Self::Double(_))
    }

    /// The first type that holds it, as for a constant in C.
    pub fn of(number: Number, may_be_unsigned: bool) -> Self {
        let Number::Whole(whole) = number else { return Self::Double(number.real()) };
        let narrow = whole.try_into().map(Self::Int).ok().or(whole
            .try_into()
            .map(Self::Uint)
            .ok()
            .filter(|_| may_be_unsigned));
        narrow.or(whole.try_into().map(Self::Long).ok()).unwrap_or(Self::Ulong(whole as u64))
    }

    /// Whether a user's number is still that number in the type, but for a real's rounding.
    pub fn fits(number: Number, ctype: CType) -> bool {
        let converted = Self::of(number, false).convert(ctype);
        match ctype {
            CType::Float => {
                converted.is_some_and(|own| own.real().is_finite() == number.real().is_finite())
            }
            CType::Signed(_) | CType::Unsigned(_) => converted.is_some_and(|own| {
                Number::Whole(own.whole()).compare(number).is_some_and(|order| order.is_eq())
            }),
            _ => true,
        }
    }

    /// `None` for a real that the integer cannot hold, where C promises nothing.
    #[inline]
    pub fn convert(self, to: CType) -> Option<Self> {
        let converted = match to {
            CType::Signed(32) if let Self::Int(_) = self => return Some(self),
            CType::Float => return Some(Self::Float(cast!(self, f32))),
            CType::Double => return Some(Self::Double(self.real())),
            CType::Signed(8) => Self::Int((self.whole() as i8).into()),
            CType::Signed(16) => Self::Int((self.whole() as i16).into()),
            CType::Signed(32) => Self::Int(self.whole() as i32),
            CType::Signed(_) => Self::Long(self.whole() as i64),
            CType::Unsigned(8) => Self::Int((self.whole() as u8).into()),
            CType::Unsigned(16) => Self::Int((self.whole() as u16).into()),
            CType::Unsigned(32) => Self::Uint(self.whole() as u32),
            CType::Unsigned(_) => Self::Ulong(self.whole() as u64),
            CType::String | CType::Item => return None,
        };
        (!self.is_real() || (self.real().is_finite() && converted.whole() == self.whole()))
            .then_some(converted)
    }

    /// Integers wrap.
    #[inline]
    pub fn apply(self, operator: Operator, other: Self) -> Result<Self, &'static str> {
        const NOT_WHOLE: &str = "this operator takes integers; cast its operands";
        use Operator::*;
        macro_rules! integers {
            ($variant:ident, $a:expr, $b:expr) => {{
                let (a, b) = ($a, $b);
                Ok(Self::$variant(match operator {
                    Add => a.wrapping_add(b),
                    Sub => a.wrapping_sub(b),
                    Mul => a.wrapping_mul(b),
                    Div | Rem if b == 0 => return Err("division by zero; test the divisor first"),
                    Div => a.wrapping_div(b),
                    Rem => a.wrapping_rem(b),
                    And => a & b,
                    Or => a | b,
                    Xor => a ^ b,
                    Shl | Shr => {
                        let places = u32::try_from(other.whole()).ok().filter(|_| !other.is_real());
                        let shifted = places.and_then(|n| if operator == Shl { a.checked_shl(n) } else { a.checked_shr(n) });
                        shifted.ok_or("this shifts by more than the width, or by no natural number; check the count")?
                    }
                    _ => return operator.compare(a, b).ok_or(NOT_WHOLE),
                }))
            }};
        }
        macro_rules! reals {
            ($variant:ident, $type:ty) => {{
                let (a, b) = (cast!(self, $type), cast!(other, $type));
                Ok(Self::$variant(match operator {
                    Add => a + b,
                    Sub => a - b,
                    Mul => a * b,
                    Div if b == 0.0 => return Err("division by zero; test the divisor first"),
                    Div => a / b,
                    _ => return operator.compare(a, b).ok_or(NOT_WHOLE),
                }))
            }};
        }
        // A shift has the type of its left side alone.
        match (self, if matches!(operator, Shl | Shr) { self } else { other }) {
            (Self::Int(a), Self::Int(b)) => integers!(Int, a, b),
            (Self::Double(_), _) | (_, Self::Double(_)) => reals!(Double, f64),
            (Self::Float(_), _) | (_, Self::Float(_)) => reals!(Float, f32),
            (Self::Ulong(_), _) | (_, Self::Ulong(_)) => {
                integers!(Ulong, cast!(self, u64), cast!(other, u64))
            }
            (Self::Long(_), _) | (_, Self::Long(_)) => {
                integers!(Long, cast!(self, i64), cast!(other, i64))
            }
            _ => integers!(Uint, cast!(self, u32), cast!(other, u32)),
        }
    }
}

impl Cell {
    pub const ZERO: Self = Self::Scalar(Scalar::Int(0));

    pub fn whole(whole: i128) -> Self {
        Self::Scalar(Scalar::of(Number::Whole(whole), false))
    }

    pub fn of(value: Value) -> Self {
        match value {
            Value::Number(number) => Self::Scalar(Scalar::of(number, false)),
            Value::Text(text) => Self::Text(text.into()),
        }
    }

    /// An array is the string that ends at its first 0.
    pub fn value(&self) -> Option<Value> {
        Some(match self {
            Self::Scalar(own) if own.is_real() => Value::Number(Number::Real(own.real())),
            Self::Scalar(own) => Value::Number(Number::Whole(own.whole())),
            Self::Text(text) => Value::Text(text.to_string()),
            Self::Array(cells) => {
                let bytes = cells.iter().map_while(|own| {
                    if let Self::Scalar(own) = own { Some(own.whole() as u8) } else { None }
                });
                Value::Text(
                    String::from_utf8_lossy(&Vec::from_iter(bytes.take_while(|byte| *byte != 0)))
                        .into_owned(),
                )
            }
            _ => return None,
        })
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Text(text) => text.len(),
                Self::Array(cells) => cells.iter().map(Self::bytes).sum(),
                _ => 0,
            }
    }
}
