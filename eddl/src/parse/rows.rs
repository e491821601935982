//! The rows of lists: enumerators, members, a menu's items, a command's data.

use std::sync::Arc;

use super::cursor::{Context, Parsed, Parser};
use crate::lexer::Kind;
use crate::syntax::{Entry, Expr, Form, Node, Verb};
use crate::vocabulary::Shape;

impl Parser<'_> {
    fn commas(&mut self) -> Parsed<Vec<Expr>> {
        let mut values = vec![self.expression()?];
        while self.eat(",") && !self.is_closing() {
            values.push(self.expression()?);
        }
        Ok(values)
    }

    pub(super) fn enumerator(&mut self, verb: Verb) -> Parsed<Entry> {
        let (span, is_braced) = (self.span(), self.eat("{"));
        let values = if is_braced { self.commas()? } else { vec![self.expression()?] };
        if is_braced && !self.eat("}") {
            return self.expected(", or }");
        }
        Ok(Entry { span, verb, values, ..Entry::default() })
    }

    pub(super) fn row(&mut self, shape: Shape, verb: Verb) -> Parsed<Entry> {
        let mut row = Entry { span: self.span(), verb, ..Entry::default() };
        match shape {
            Shape::Members | Shape::Elements | Shape::Codes => {
                row.values = self.commas()?;
                let (least, form) = match shape {
                    Shape::Codes => (3, "a response code as number, class, \"text\";"),
                    Shape::Members => (2, "a member as NAME, item;"),
                    _ => (2, "an element as index, item;"),
                };
                let is_unnamed = shape == Shape::Members && row.values[0].name().is_none();
                if is_unnamed || (row.values.len() < least && verb != Verb::Delete) {
                    return self.fail(format!("write {form}"));
                }
            }
            Shape::Vectors => row.body = self.braced(Context::Rows(Shape::Items))?,
            Shape::Semantics => return self.semantics(row),
            _ => self.listed_item(shape, &mut row)?,
        }
        Ok(row)
    }

    fn listed_item(&mut self, shape: Shape, row: &mut Entry) -> Parsed<()> {
        row.values.push(match self.is(Kind::Word) {
            true => self.postfix(false)?,
            false => self.binary(0)?,
        });
        if shape == Shape::Data && self.eat("<") {
            row.values.push(self.binary(7)?);
            self.expect(">")?;
        }
        if self.eat("(") {
            while !self.eat(")") {
                row.words.push(self.name().or_else(|_| self.expected("a qualifier or )"))?);
                let _ = self.eat(",") || self.eat("&");
            }
        }
        let is_end = matches!(self.next, "," | ";" | "}" | "CASE" | "DEFAULT") || self.is_choice();
        match shape == Shape::Data && !is_end {
            true => self.fail("expected one variable or constant; separate items by commas".into()),
            false => Ok(()),
        }
    }

    /// `"id", "id": item, item { { value, "id" }, … }`.
    fn semantics(&mut self, mut row: Entry) -> Parsed<Entry> {
        let are_ids = |ids: &Vec<Expr>| ids.iter().all(|id| matches!(id.form, Form::Text(_)));
        match self.commas().ok().filter(|ids| are_ids(ids) && self.eat(":")) {
            Some(ids) => row.values = ids,
            None => return self.fail("write an entry of a SEMANTIC_MAP as \"id\": item".into()),
        }
        while row.body.is_empty() || (self.eat(",") && self.is(Kind::Word)) {
            let mut target =
                Entry { span: self.span(), values: vec![self.postfix(false)?], ..Entry::default() };
            if self.next == "{" {
                target.body = self.braced(Context::Attributes("TYPE"))?;
            }
            row.body.push(Node::Entry(Arc::new(target)));
        }
        Ok(row)
    }
}
