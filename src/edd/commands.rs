//! A COMMAND as the profile reads it.

use std::sync::Arc;

use fdi_opcua_eddl::{
    self as eddl, Datum, Edd, Number, Problem, ResponseCode, Scope, Severity, Span, Value,
};

use super::header;
use super::model::{Command, DataItem, Known, Transaction, beyond_us, known};
use super::variables::Variables;
use crate::profile::{Service, response_code};
use crate::value::Kind;
use crate::value::edd::{EddType, Item, pack_one};

/// How HART, PROFIBUS and PROFINET address a command.
const OTHER_ADDRESSING: [&str; 8] =
    ["NUMBER", "SLOT", "SUB_SLOT", "INDEX", "API", "BLOCK", "CONNECTION", "MODULE"];
/// Far more than a message holds in practice.
const MAX_ITEMS: usize = 100_000;

pub(super) fn command<'a>(
    edd: &'a Edd,
    scope: &Scope<'a>,
    item: &'a eddl::Item,
    variables: &mut Variables<'_, 'a>,
    warnings: &mut Vec<Problem>,
) -> Command {
    let (span, mut obstacles) = (item.span, Vec::new());
    let missing = |what| match OTHER_ADDRESSING.iter().any(|key| item.attribute_span(key).is_some())
        && item.attribute_span("HEADER").is_none()
    {
        true => beyond_us(span, "a command for another protocol, with no HEADER"),
        false => Problem::error(span, format!("it has no {what}; add one")),
    };
    let header = known(scope.header(item), span, "its HEADER")
        .and_then(|own| own.ok_or_else(|| missing("HEADER")));
    let header = header.and_then(|(literal, span)| header::parse(edd.characters(literal), span));
    let at = item.attribute_span("OPERATION").unwrap_or(span);
    let operation = known(scope.words(item, "OPERATION"), span, "its OPERATION").and_then(
        |words| match words {
            [] => Err(missing("OPERATION")),
            _ => Ok((operation(words, at)?, at)),
        },
    );
    obstacles.extend(edd.fault(item, &["HEADER", "OPERATION"]).cloned());
    // Without the texts, the command still runs as it would in a host.
    let mut codes = |codes: eddl::Known<Arc<[ResponseCode]>>| {
        // A shared list is a named one, which is looked at where it is defined.
        let own = codes.as_ref().ok().filter(|own| Arc::strong_count(own) == 1);
        warnings.extend(own.and_then(|own| unshifted(own)));
        codes.unwrap_or_default()
    };
    let mut items = |data, span| match known::<Vec<_>>(data, span, "its items") {
        Ok(data) if data.len() > MAX_ITEMS => vec![Err(too_long(span))],
        Ok(data) => Vec::from_iter(
            data.into_iter()
                .flat_map(|datum| data_items(edd, scope, known(datum, span, "an item"), variables))
                .take(MAX_ITEMS + 1)
                .zip(1..)
                .map(|(item, count)| if count > MAX_ITEMS { Err(too_long(span)) } else { item }),
        ),
        Err(problem) => vec![Err(problem)],
    };
    let response_codes = codes(scope.response_codes(item));
    let transactions = known(scope.transactions(item), span, "its TRANSACTIONs")
        .map_err(|problem| obstacles.push(problem));
    let mut transactions =
        Vec::from_iter(transactions.into_iter().flatten().map(|own| Transaction {
            number: own.number,
            span: own.span,
            request: items(own.request, own.span),
            reply: items(own.reply, own.span),
            response_codes: codes(own.response_codes),
        }));
    // A fault that no item shows, such as a misspelt REQUEST, may concern any transaction.
    let is_shown = |fault: &&Problem| {
        let mut items = transactions.iter().flat_map(|own| own.request.iter().chain(&own.reply));
        transactions.len() > 1
            && items.any(|item| item.as_ref().is_err_and(|own| own.span == fault.span))
    };
    obstacles.extend(
        edd.faults(item, &["TRANSACTION"])
            .filter(|own| own.severity == Severity::Error && !is_shown(own))
            .cloned(),
    );
    if transactions.is_empty() && obstacles.is_empty() {
        obstacles.push(missing("TRANSACTION"));
    }
    transactions.sort_by_key(|own| own.number);
    for pair in transactions.windows(2).filter(|pair| pair[0].number == pair[1].number) {
        obstacles.push(Problem::error(
            pair[1].span,
            "two TRANSACTIONs have this number; number them apart",
        ));
    }
    Command {
        name: item.name.to_string(),
        is_defined_twice: edd.is_repeated(&item.name),
        header,
        operation,
        transactions,
        response_codes,
        obstacles,
    }
}

fn too_long(span: Span) -> Problem {
    Problem::error(
        span,
        format!("the list passes the limit of {MAX_ITEMS} items; split the command"),
    )
}

pub(super) fn operation(words: &[eddl::Name], span: Span) -> Known<Service> {
    match words {
        [word] if **word == *"READ" => Ok(Service::Read),
        [word] if **word == *"WRITE" => Ok(Service::Write),
        [word] if **word == *"COMMAND" => Ok(Service::MethodCall),
        _ => Err(Problem::error(
            span,
            "the OPERATION of an OPC UA command is READ, WRITE or COMMAND",
        )),
    }
}

/// A record or an array stands for its values.
fn data_items<'a>(
    edd: &'a Edd,
    scope: &Scope<'a>,
    datum: Known<Datum>,
    variables: &mut Variables<'_, 'a>,
) -> Vec<Known<DataItem>> {
    match datum {
        Err(problem) => vec![Err(problem)],
        Ok(Datum { mask: Some(mask), span, .. }) => {
            vec![Err(beyond_us(span, format!("the mask {mask:#04X}")))]
        }
        Ok(Datum { content: Err(value), span, .. }) => {
            vec![constant(value, span).map(|(item, kind)| DataItem::Constant(item, kind, span))]
        }
        Ok(Datum { content: Ok(path), span, .. }) => {
            let mut item =
                |leaf| Ok(DataItem::Variable(variables.get(edd, scope, leaf, span)?, span));
            match known(scope.leaves(&path), span, "the reference") {
                Ok(leaves) => leaves.into_iter().map(&mut item).collect(),
                Err(problem) => vec![Err(problem)],
            }
        }
    }
}

pub(super) fn constant(value: Value, span: Span) -> Known<(Item, Kind)> {
    // A real is sent as a FLOAT, which must keep every digit that was written.
    let is_float = |real: f64| (real as f32).to_string().parse() == Ok(real);
    let (edd_type, size, kind) = match value {
        Value::Number(Number::Whole(byte @ 0..=255)) => {
            (EddType::UnsignedInteger, 1, Kind::Uint(byte as u64))
        }
        Value::Number(Number::Real(real)) if is_float(real) => {
            (EddType::Float, 4, Kind::Double(real))
        }
        Value::Number(number) => {
            return Err(beyond_us(span, format!("the size of the constant {number}")));
        }
        Value::Text(text) => (EddType::Ascii, text.chars().count().max(1), Kind::Text(text)),
    };
    let item = Item::new(edd_type, size).and_then(|item| pack_one(item, &kind).map(|_| item));
    let item = item.map_err(|failure| Problem::error(span, format!("the constant: {failure}")))?;
    Ok((item, kind))
}

pub(super) fn unshifted(codes: &[ResponseCode]) -> Option<Problem> {
    let mut all = codes.iter().filter(|code| code.value >> 31 == 1);
    let (value, span): (u32, Span) = all.next().map(|code| (code.value as u32, code.span))?;
    let rest = match all.count() {
        0 => String::new(),
        others => format!(", and shift the {others} others in this list too"),
    };
    let message = format!(
        "{value:#010X} is an unshifted StatusCode, which a host never gets as a response code \
         (Table 5); write {:#010X}{rest}",
        response_code(value)
    );
    Some(Problem::warning(span, message))
}
