//! RESPONSE_CODES, with semicolons as in IEC 61804-3 or without as in the profile's examples.

use std::sync::Arc;

use super::strings;
use super::tokens::{Attribute, Tokens};
use crate::edd::lexer::Kind;
use crate::edd::model::{ResponseCode, ResponseCodes};
use crate::edd::source::Span;
use crate::edd::{Problem, Problems};
use crate::profile::response_code;

pub(super) fn parse(attribute: Attribute, problems: &mut Problems) -> Option<ResponseCodes> {
    let Attribute { span, mut value, .. } = attribute;
    match (value.block(), value.word(0)) {
        (Some(body), _) => Some(ResponseCodes::Listed(list(body, span, problems))),
        (_, Some(name)) if value.all.len() == 1 => {
            Some(ResponseCodes::Named(name.to_owned(), value.span_or(span)))
        }
        _ => {
            problems.add(Problem::beyond_us(span, "RESPONSE_CODES that are no list and no name"));
            None
        }
    }
}

pub(super) fn list(mut body: Tokens, span: Span, problems: &mut Problems) -> Arc<[ResponseCode]> {
    let (mut codes, mut unshifted) = (Vec::new(), Vec::new());
    while !body.is_empty() {
        if body.eat(";") {
            continue;
        }
        let entry = body.take_until(|all, at| {
            let follows_text = at > 0
                && (all.all[at - 1].kind == Kind::String || matches!(all.text(at - 1), "]" | "}"));
            all.text(at) == ";" || (follows_text && all.all[at].kind == Kind::Number)
        });
        let (span, mut parts) = (entry.span_or(span), entry.list());
        let value =
            parts.next().and_then(Tokens::whole).and_then(|value| u32::try_from(value).ok());
        match (value, parts.nth(1)) {
            (Some(value), Some(text)) => {
                unshifted.extend((value >> 31 == 1).then_some((value, span)));
                codes.push(ResponseCode { value, text: strings::text(text) });
            }
            _ if entry.is_conditional() => {
                problems.add(Problem::beyond_us(span, "conditional response codes"))
            }
            _ => problems
                .add(Problem::error(span, "write a response code as number, class, \"text\";")),
        }
    }
    if let Some((value, span)) = unshifted.first() {
        let (shifted, others) = (response_code(*value), unshifted.len() - 1);
        let rest = if others == 0 {
            String::new()
        } else {
            format!(", and shift the {others} others in this list too")
        };
        let message = format!(
            "{value:#010X} is an unshifted StatusCode, which a host never gets as a response code \
             (Table 5); write {shifted:#010X}{rest}"
        );
        problems.add(Problem::warning(*span, message));
    }
    codes.into()
}
