//! The C of a method's DEFINITION.

use super::cursor::{Parsed, Parser};
use crate::lexer::Kind;
use crate::syntax::{CType, Expr, Local, Loop, Statement};
use crate::vocabulary::is_ctype_word;

impl Parser<'_> {
    pub(super) fn block(&mut self) -> Parsed<Vec<Statement>> {
        self.expect("{")?;
        let mut statements = Vec::new();
        while !self.is_closing() {
            let start = self.at;
            statements.push(self.statement().unwrap_or_else(|problem| {
                self.recover(start, ";");
                Statement::Broken(*problem)
            }));
        }
        self.expect("}").map(|()| statements)
    }

    fn statement(&mut self) -> Parsed<Statement> {
        self.nested(|this| match this.next {
            "{" => this.block().map(Statement::Block),
            "if" => this.branches(),
            "for" | "while" | "do" => this.repetition(),
            _ => this.simple(),
        })
    }

    fn branches(&mut self) -> Parsed<Statement> {
        let mut arms = Vec::new();
        while self.eat("if") {
            arms.push((self.bracketed()?, self.statement()?));
            if !self.eat("else") {
                return Ok(Statement::If(arms, None));
            }
        }
        Ok(Statement::If(arms, Some(Box::new(self.statement()?))))
    }

    fn until(&mut self, end: &str) -> Parsed<Option<Expr>> {
        let expression = (self.next != end).then(|| self.sequence()).transpose()?;
        self.expect(end).map(|()| expression)
    }

    fn repetition(&mut self) -> Parsed<Statement> {
        let (span, word) = (self.span(), self.bump());
        let (mut before, mut test, mut step) = (Vec::new(), None, None);
        if word == "for" {
            self.expect("(")?;
            before.push(self.simple()?);
            (test, step) = (self.until(";")?, self.until(")")?);
        } else if word == "while" {
            test = Some(self.bracketed()?);
        }
        let body = self.statement()?;
        if word == "do" {
            self.expect("while")?;
            test = Some(self.bracketed()?);
            self.eat(";");
        }
        before.push(Statement::Loop(Box::new(Loop {
            span,
            test,
            step,
            body,
            tests_last: word == "do",
        })));
        Ok(Statement::Block(before))
    }

    fn simple(&mut self) -> Parsed<Statement> {
        let span = self.span();
        if is_ctype_word(self.next) || self.variable_type().is_some() {
            let ctype = self.ctype()?;
            let mut locals = vec![self.local(ctype)?];
            while self.eat(",") {
                locals.push(self.local(ctype)?);
            }
            self.expect(";").map(|()| Statement::Declare(locals))
        } else if self.eat("switch") {
            Ok(Statement::Switch(self.bracketed()?, self.block()?))
        } else if self.eat("case") || self.eat("default") {
            Ok(Statement::Case(span, self.until(":")?))
        } else if self.eat("break") {
            self.expect(";").map(|()| Statement::Break(span))
        } else if self.eat("continue") {
            self.expect(";").map(|()| Statement::Continue(span))
        } else if self.eat("return") {
            Ok(Statement::Return(span, self.until(";")?))
        } else if self.is(Kind::Word) && self.is_ahead(1, Kind::Word) {
            self.expected("a statement, or a type such as int")
        } else {
            Ok(self.until(";")?.map_or(Statement::Block(Vec::new()), Statement::Expression))
        }
    }

    pub(super) fn local(&mut self, ctype: CType) -> Parsed<Local> {
        let is_reference = self.eat("&");
        let (span, name, is_array) = (self.span(), self.name()?, self.eat("["));
        let length = if is_array { self.until("]")? } else { None };
        let mut initial = Vec::new();
        if self.eat("=") {
            if is_array && self.eat("{") {
                while !self.eat("}") {
                    initial.push(self.expression()?);
                    self.eat(",");
                }
            } else {
                initial.push(self.expression()?);
            }
        }
        Ok(Local { name, span, ctype, is_reference, is_array, length, initial })
    }
}
