//! The constructs that tie items together: UNIT and SEMANTIC_MAP.

use std::sync::Arc;

use super::strings;
use super::tokens::Tokens;
use crate::edd::Problem;
use crate::edd::lexer::Kind;
use crate::edd::model::{Known, Model, SemanticMap, SemanticTarget, Semantics};
use crate::edd::source::Span;

/// `unit: first, second`. References into other items are passed over.
pub(super) fn add_unit(model: &mut Model, mut body: Tokens) {
    let name =
        |tokens: Tokens<'_>| tokens.word(0).filter(|_| tokens.all.len() == 1).map(str::to_owned);
    let unit = name(body.take_until(|all, at| all.text(at) == ":")).map(Arc::<str>::from);
    if let Some(unit) = unit.filter(|_| body.eat(":")) {
        model.unit_variables.extend(body.list().filter_map(name).map(|name| (name, unit.clone())));
    }
}

pub(super) fn add_semantic_map(model: &mut Model, name: &str, span: Span, body: Tokens) {
    match entries(body, span) {
        Ok(entries) => model.semantic_maps.push(SemanticMap { name: name.to_owned(), entries }),
        Err(problem) => model.problems.add(problem),
    }
}

/// Each is `"id", "id": item, item { { value, "id" }, … }`.
fn entries(mut body: Tokens, span: Span) -> Known<Vec<Semantics>> {
    let mut entries = Vec::new();
    while !body.is_empty() {
        let span = body.span_or(span);
        let malformed = || Problem::error(span, "write an entry of a SEMANTIC_MAP as \"id\": item");
        if body.is_conditional() {
            return Err(Problem::beyond_us(span, "a conditional SEMANTIC_MAP"));
        }
        let ids = body.take_until(|all, at| all.text(at) == ":").list().map(strings::plain);
        let ids = ids.collect::<Option<Vec<_>>>().filter(|ids| !ids.is_empty() && body.eat(":"));
        let targets =
            body.take_until(|all, at| all.text(at) == ";" || all.all[at].kind == Kind::String);
        let targets =
            targets.list().map(target).collect::<Option<Vec<_>>>().filter(|all| !all.is_empty());
        entries.push(Semantics {
            ids: ids.ok_or_else(malformed)?,
            targets: targets.ok_or_else(malformed)?,
        });
        body.eat(";");
    }
    Ok(entries)
}

fn target(mut tokens: Tokens) -> Option<SemanticTarget> {
    let (item, span) = (tokens.word(0)?.to_owned(), tokens.take(1).all.first()?.origin);
    let member = tokens.take_until(|all, at| all.text(at) == "{").spelled();
    let value = |mut pair: Tokens| {
        let mut parts = pair.block()?.list();
        Some((parts.next()?.whole()?, strings::plain(parts.next()?)?))
    };
    let values =
        tokens.block().into_iter().flat_map(Tokens::list).map(value).collect::<Option<_>>()?;
    Some(SemanticTarget { item, member, span, values })
}
