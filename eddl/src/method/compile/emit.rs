//! The program as it grows, and the names that are in scope.

use foldhash::HashMap;

use crate::check::names::{Resolver, Sort};
use crate::method::cell::Cell;
use crate::method::program::{Op, Program, Slot, Variable};
use crate::source::Span;
use crate::syntax::{CType, Item, Name};
use crate::vocabulary;

pub(super) struct Compiler<'a, 'r> {
    pub names: &'r mut Resolver<'a>,
    pub program: Program,
    /// For each name, its places in `program.locals`, innermost last.
    pub visible: HashMap<Name, Vec<usize>>,
    /// The jumps of `break` and of `continue` that wait for their goal.
    pub exits: [Vec<Vec<usize>>; 2],
    pub result: Option<CType>,
}

/// What can be read or assigned.
pub(super) enum Place<'a> {
    Local(Variable),
    Element(Variable, Slot),
    Item(Slot, Option<&'a Item>),
    Value(Slot, Sort),
}

pub(super) fn sort_of_type(ctype: CType) -> Sort {
    match ctype {
        CType::String => Sort::Text,
        CType::Item => Sort::Unknown,
        _ => Sort::Number,
    }
}

pub(super) fn type_of(method: &Item) -> Option<CType> {
    let own = method.first("TYPE")?;
    let ctype = vocabulary::ctype(&Vec::from_iter(own.words.iter().map(|word| &**word)))?;
    Some(vocabulary::widened(ctype, own.values.first()))
}

impl Compiler<'_, '_> {
    pub fn slot(&mut self, cell: Cell) -> Slot {
        self.program.slots.push(cell);
        self.program.slots.len() - 1
    }

    pub fn emit(&mut self, span: Span, op: Op) -> usize {
        self.program.ops.push(op);
        self.program.spans.push(span);
        self.program.ops.len() - 1
    }

    /// Emits an operation whose result goes to a new slot.
    pub fn compute(&mut self, span: Span, op: impl FnOnce(Slot) -> Op) -> Slot {
        let slot = self.slot(Cell::ZERO);
        self.emit(span, op(slot));
        slot
    }

    /// Makes the jump lead to what is emitted next.
    pub fn land(&mut self, jump: usize) {
        let here = self.program.ops.len();
        if let Op::Jump(goal) | Op::Branch(goal, ..) = &mut self.program.ops[jump] {
            *goal = here;
        }
    }

    pub fn local(&self, name: &str) -> Option<Variable> {
        Some(self.program.locals[*self.visible.get(name)?.last()?].clone())
    }
}
