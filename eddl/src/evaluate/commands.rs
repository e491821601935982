//! A COMMAND's HEADER, transactions and response codes.

use std::sync::Arc;

use super::attributes::all;
use super::known::{Known, Path, ResponseCode, Unknown, Value, both, wrong};
use super::scope::Scope;
use crate::problem::Problem;
use crate::source::Span;
use crate::strings::{self, Literal};
use crate::syntax::{Entry, Form, Item, Node, ROW};

/// One exchange of a command. Each part has its own answer.
#[derive(Debug)]
pub struct Transaction {
    /// 0 where it has none.
    pub number: i128,
    /// Of its keyword.
    pub span: Span,
    /// What is sent.
    pub request: Known<Vec<Known<Datum>>>,
    /// What comes back.
    pub reply: Known<Vec<Known<Datum>>>,
    /// Its own. They come before the command's.
    pub response_codes: Known<Arc<[ResponseCode]>>,
}

/// An item of a REQUEST or a REPLY.
#[derive(Debug, Clone, PartialEq)]
pub struct Datum {
    /// Where it stands.
    pub span: Span,
    /// A path, or else a constant.
    pub content: Result<Path, Value>,
    /// The bits that it takes of a shared byte.
    pub mask: Option<i128>,
    /// INDEX: it chooses an array's element.
    pub is_index: bool,
    /// INFO: it is not stored in the device.
    pub is_info: bool,
}

impl<'a> Scope<'a> {
    /// It stays a literal, so that a fault in it can be shown at its character.
    pub fn header(&self, command: &'a Item) -> Known<Option<(&'a Literal, Span)>> {
        let Some(expr) = self.attribute(command, "HEADER")?.and_then(|own| own.values.first())
        else {
            return Ok(None);
        };
        match &expr.form {
            Form::Text(literal) => Ok(Some((literal, expr.span))),
            _ => Err(Unknown::Fault(Problem::warning(
                expr.span,
                "cannot evaluate a HEADER that refers to another item; write it as a string",
            ))),
        }
    }

    /// Those that it has now.
    pub fn transactions(&self, command: &'a Item) -> Known<Vec<Transaction>> {
        if let Some(doubt) = &command.doubt {
            return Err(Unknown::Fault((**doubt).clone()));
        }
        all(self.entries(&command.body, "TRANSACTION")?.into_iter().map(|own| {
            let data = |key| {
                // It may be a misspelt REQUEST.
                self.entries(&own.body, crate::syntax::UNKNOWN)?;
                let rows =
                    self.entries(self.only(&own.body, key)?.map_or(&[], |list| &list.body), ROW)?;
                Ok(rows.into_iter().map(|row| self.datum(row)).collect())
            };
            let number = own.values.first().map_or(Ok(0), |number| self.whole_of(number))?;
            Ok(Transaction {
                number,
                span: own.span,
                request: data("REQUEST"),
                reply: data("REPLY"),
                response_codes: self.codes_in(&own.body),
            })
        }))
    }

    fn only(&self, nodes: &'a [Node], key: &str) -> Known<Option<&'a Entry>> {
        match self.entries(nodes, key)?[..] {
            [_, second, ..] => wrong(second.span, format!("{key} is given twice; remove one")),
            ref one => Ok(one.first().copied()),
        }
    }

    fn datum(&self, row: &Entry) -> Known<Datum> {
        let expr = &row.values[0];
        let content = match &expr.form {
            Form::Name(_) | Form::Member(..) | Form::Index(_) => self.path_of(expr).map(Ok),
            Form::Text(literal) => Ok(Err(Value::Text(strings::plain(&self.edd.sources, literal)))),
            _ => self.value_of(expr).map(Err),
        };
        let (content, mask) =
            both(content, row.values.get(1).map(|mask| self.whole_of(mask)).transpose())?;
        Ok(Datum {
            span: row.span,
            content,
            mask,
            is_index: row.has_word("INDEX"),
            is_info: row.has_word("INFO"),
        })
    }

    /// Of a command, a variable or a named list.
    pub fn response_codes(&self, item: &'a Item) -> Known<Arc<[ResponseCode]>> {
        self.codes_in(&item.body)
    }

    fn codes_in(&self, nodes: &'a [Node]) -> Known<Arc<[ResponseCode]>> {
        let list = self.only(nodes, "RESPONSE_CODES")?;
        let Some(name) = list.and_then(|own| own.values.first()) else {
            return self.codes(list).map(Arc::from);
        };
        let named = self.item_at(&self.path_of(name)?)?;
        let mut lists = self.code_lists.borrow_mut();
        let list = || self.codes(self.attribute(named, "RESPONSE_CODES")?).map(Arc::from);
        lists.entry(named.name.clone()).or_insert_with(list).clone()
    }

    fn codes(&self, list: Option<&'a Entry>) -> Known<Vec<ResponseCode>> {
        let rows = self.entries(list.map_or(&[], |own| &own.body), ROW)?;
        all(rows.into_iter().filter(|row| row.values.len() > 2).map(|row| {
            let (value, text) = both(self.whole_of(&row.values[0]), self.text_of(&row.values[2]))?;
            Ok(ResponseCode { value, span: row.span, text })
        }))
    }
}
