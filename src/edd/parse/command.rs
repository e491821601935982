//! COMMAND. An attribute that is not understood is never skipped, since it may be a misspelt one.

use super::tokens::{Attribute, Tokens};
use super::{response_codes, strings};
use crate::edd::expression::Number;
use crate::edd::model::{Command, DataItem, Known, Transaction};
use crate::edd::source::Span;
use crate::edd::{Problem, Problems};
use crate::profile::Service;
use crate::text::brief;
use crate::value::Kind;
use crate::value::edd::{EddType, Item, pack_one};

/// How HART, PROFIBUS and PROFINET address a command.
const OTHER_ADDRESSING: [&str; 8] =
    ["NUMBER", "SLOT", "SUB_SLOT", "INDEX", "API", "BLOCK", "CONNECTION", "MODULE"];
const ACTIONS: &str = "POST_RQSTRECEIVE_ACTIONS";

fn is_attribute(word: &str) -> bool {
    matches!(word, "HEADER" | "OPERATION" | "TRANSACTION" | "REQUEST" | "REPLY" | "RESPONSE_CODES")
}

/// A command of which only the name is known.
pub(super) fn opaque(name: &str, span: Span, what: &str) -> Command {
    let unknown = Problem::beyond_us(span, what);
    Command {
        name: name.to_owned(),
        span,
        header: Err(unknown.clone()),
        operation: Err(unknown),
        transactions: Vec::new(),
        response_codes: None,
        obstacles: Vec::new(),
    }
}

pub(super) fn parse(name: &str, span: Span, body: Tokens, problems: &mut Problems) -> Command {
    let (mut header, mut operation, mut codes) = (None, None, None);
    let (mut transactions, mut obstacles, mut is_foreign) = (Vec::new(), Vec::new(), false);
    for attribute in body.attributes(is_attribute) {
        let Attribute { span, value, .. } = attribute;
        match attribute.name {
            "HEADER" if header.is_none() => header = Some(strings::header(value, span)),
            "OPERATION" if operation.is_none() => {
                operation = Some(service(value, value.span_or(span)))
            }
            "RESPONSE_CODES" if codes.is_none() => {
                codes = response_codes::parse(attribute, problems)
            }
            "TRANSACTION" => match transaction(attribute, &mut obstacles, problems) {
                Ok(transaction) => transactions.push(transaction),
                Err(problem) => obstacles.push(problem),
            },
            ACTIONS => {}
            other if OTHER_ADDRESSING.contains(&other) => is_foreign = true,
            _ if attribute.is_condition() => return opaque(name, span, "conditional attributes"),
            // What follows a broken HEADER is the rest of it.
            _ if header.as_ref().is_some_and(Result::is_err) => {}
            _ => obstacles.push(misplaced(
                attribute,
                "a COMMAND",
                "HEADER, OPERATION or TRANSACTION",
            )),
        }
    }
    if is_foreign && header.is_none() {
        return opaque(name, span, "a command for another protocol, with no HEADER");
    }
    let missing = |what| Problem::error(span, format!("it has no {what}; add one"));
    if transactions.is_empty() && obstacles.is_empty() {
        obstacles.push(missing("TRANSACTION"));
    }
    transactions.sort_by_key(|transaction| transaction.number);
    for pair in transactions.windows(2).filter(|pair| pair[0].number == pair[1].number) {
        obstacles.push(Problem::error(
            pair[1].span,
            "two TRANSACTIONs have this number; number them apart",
        ));
    }
    Command {
        name: name.to_owned(),
        span,
        header: header.unwrap_or_else(|| Err(missing("HEADER"))),
        operation: operation.unwrap_or_else(|| Err(missing("OPERATION"))),
        transactions,
        response_codes: codes,
        obstacles,
    }
}

fn misplaced(attribute: Attribute, within: &str, expected: &str) -> Problem {
    let name = brief(attribute.name);
    Problem::error(
        attribute.span,
        format!("{name} is repeated, or no part of {within}; expected {expected}"),
    )
}

fn service(value: Tokens, span: Span) -> Known<(Service, Span)> {
    match (value.text(0), value.all.len()) {
        ("READ", 1) => Ok((Service::Read, span)),
        ("WRITE", 1) => Ok((Service::Write, span)),
        ("COMMAND", 1) => Ok((Service::MethodCall, span)),
        _ if value.is_conditional() => Err(Problem::beyond_us(span, "a conditional OPERATION")),
        _ => Err(Problem::error(
            span,
            "the OPERATION of an OPC UA command is READ, WRITE or COMMAND",
        )),
    }
}

fn transaction(
    Attribute { span, mut value, .. }: Attribute,
    obstacles: &mut Vec<Problem>,
    problems: &mut Problems,
) -> Known<Transaction> {
    let head = value.take_until(|all, at| all.text(at) == "{");
    let number = if head.is_empty() { Some(0) } else { head.whole() };
    let (Some(number), Some(body)) = (number, value.block()) else {
        return Err(match head.is_conditional() {
            true => Problem::beyond_us(span, "a conditional TRANSACTION"),
            false => {
                Problem::error(span, "write it as TRANSACTION { … }, or with a number before the {")
            }
        });
    };
    let (mut request, mut reply, mut codes) = (None, None, None);
    for attribute in body.attributes(is_attribute) {
        match attribute.name {
            "REQUEST" if request.is_none() => request = Some(items(attribute)),
            "REPLY" if reply.is_none() => reply = Some(items(attribute)),
            "RESPONSE_CODES" if codes.is_none() => {
                codes = response_codes::parse(attribute, problems)
            }
            ACTIONS => {}
            _ if attribute.is_condition() => {
                return Err(Problem::beyond_us(attribute.span, "a conditional REQUEST or REPLY"));
            }
            _ => obstacles.push(misplaced(attribute, "a TRANSACTION", "REQUEST or REPLY")),
        }
    }
    let (request, reply) = (request.unwrap_or_default(), reply.unwrap_or_default());
    Ok(Transaction { number, span, request, reply, response_codes: codes })
}

fn items(Attribute { span, mut value, .. }: Attribute) -> Vec<Known<DataItem>> {
    /// Far more than a message holds in practice.
    const MAX_ITEMS: usize = 100_000;
    match value.block() {
        Some(list) if list.all.len() > 4 * MAX_ITEMS || list.list().count() > MAX_ITEMS => {
            vec![Err(Problem::error(
                span,
                format!("the list passes the limit of {MAX_ITEMS} items; split the command"),
            ))]
        }
        Some(list) => list.list().map(|tokens| item(tokens, tokens.span_or(span))).collect(),
        None if value.is_conditional() => vec![Err(Problem::beyond_us(span, "conditional items"))],
        None => vec![Err(Problem::error(span, "put its items between { and }"))],
    }
}

fn item(tokens: Tokens, span: Span) -> Known<DataItem> {
    let constant = |edd_type, size, kind| {
        let item = Item::new(edd_type, size)
            .and_then(|item| pack_one(item, &kind).map(|_| item))
            .map_err(|failure| Problem::error(span, format!("the constant: {failure}")))?;
        Ok(DataItem::Constant(item, kind, span))
    };
    let beyond =
        |what: &str| Err(Problem::beyond_us(span, format!("{what} {}", brief(tokens.spelled()))));
    let is_qualifier = |at| matches!(tokens.text(at), "(" | "INFO" | "INDEX" | "," | ")");
    // A constant is sent as a FLOAT, which must keep every digit that was written.
    let is_float = |real: f64| (real as f32).to_string().parse() == Ok(real);
    tokens.check_brackets()?;
    match (tokens.word(0), tokens.text(1)) {
        _ if tokens.is_conditional() => Err(Problem::beyond_us(span, "a conditional item")),
        _ if tokens.position("<").is_some() && tokens.number().is_none() => beyond("the mask in"),
        (Some(_), "." | "[") => beyond("the reference"),
        (Some(name), "" | "(") if (1..tokens.all.len()).all(is_qualifier) => {
            Ok(DataItem::Variable(name.to_owned(), span))
        }
        _ => match (tokens.number(), strings::plain(tokens)) {
            (Some(Number::Whole(byte @ 0..=255)), _) => {
                constant(EddType::UnsignedInteger, 1, Kind::Uint(byte as u64))
            }
            (Some(Number::Real(real)), _) if is_float(real) => {
                constant(EddType::Float, 4, Kind::Double(real))
            }
            (Some(_), _) => beyond("the size of the constant"),
            (_, Some(text)) => {
                constant(EddType::Ascii, text.chars().count().max(1), Kind::Text(text))
            }
            _ => Err(Problem::error(
                span,
                "expected one variable or constant; separate items by commas",
            )),
        },
    }
}
