//! A compiled method. Names are resolved: each local, constant and step on the way has a slot.

use super::cell::{Cell, Operator};
use crate::source::Span;
use crate::syntax::{CType, Name};

pub(super) type Slot = usize;

/// The first slot of each takes the result.
#[derive(Debug)]
pub(super) enum Op {
    /// Follows a reference parameter.
    Copy(Slot, Slot),
    Convert(Slot, Slot, CType),
    /// Through a reference parameter.
    Store(Slot, Slot),
    Binary(Slot, Operator, Slot, Slot),
    Jump(usize),
    /// If the slot's truth is that.
    Branch(usize, Slot, bool),
    Array(Slot, CType, usize),
    /// Of an array, a string or an item.
    Element(Slot, Slot, Slot),
    /// The array, the index, the value.
    SetElement(Slot, Slot, Slot),
    Member(Slot, Slot, Name),
    /// An item's value.
    Load(Slot, Slot),
    /// Gives an item a value.
    Assign(Slot, Slot),
    /// The text of a literal or a key, in the user's language.
    Text(Slot, crate::syntax::Expr),
    /// Each argument says whether it goes by reference.
    Call(Slot, Name, Vec<(Slot, bool)>),
    Builtin(Slot, Name, Vec<Slot>),
    Return(Option<Slot>),
}

#[derive(Debug, Default)]
pub(crate) struct Program {
    pub(super) ops: Vec<Op>,
    pub(super) spans: Vec<Span>,
    /// As a call starts with them. The parameters come first.
    pub(super) slots: Vec<Cell>,
    /// For `%{name}` in a prompt and for out-arguments: each with the operations that see it.
    pub(super) locals: Vec<Variable>,
    pub effects: Vec<(Effect, Span)>,
}

/// What a method may do that not every caller allows, as far as its text tells.
#[derive(Debug)]
pub(crate) enum Effect {
    Prompt,
    Command(Name),
    /// The COMMAND with that NUMBER.
    Numbered(i128),
    /// Also as an abort method.
    Call(Name),
}

#[derive(Debug, Clone)]
pub(super) struct Variable {
    pub name: Name,
    pub slot: Slot,
    pub ctype: CType,
    pub is_array: bool,
    pub is_reference: bool,
    pub seen: std::ops::Range<usize>,
}
