//! A variable as an item of a Transfer.

use std::collections::HashMap;
use std::sync::Arc;

use fdi_opcua_eddl::{self as eddl, Edd, Path, Problem, Scope, Span, Type};

use super::model::{Known, Variable, beyond_us, known};
use crate::text::{brief, quoted};
use crate::value::edd::{EddType, Item};

/// The types of EDDL that Table 3 does not map.
const OTHER_TYPES: [&str; 6] =
    ["BITSTRING", "BIT_STRING", "EUC", "INDEX", "OBJECT_REFERENCE", "TIME_VALUE"];

/// Each is worked out once, however many commands have it.
pub(super) struct Variables<'s, 'a> {
    /// It decides whether a variable may be written.
    present: &'s Scope<'a>,
    all: HashMap<Path, Arc<Variable>>,
}

impl<'s, 'a> Variables<'s, 'a> {
    pub fn new(present: &'s Scope<'a>) -> Self {
        Self { present, all: HashMap::new() }
    }

    pub fn get(
        &mut self,
        edd: &'a Edd,
        scope: &Scope<'a>,
        path: Path,
        span: Span,
    ) -> Known<Arc<Variable>> {
        if let Some(variable) = self.all.get(&path) {
            return Ok(variable.clone());
        }
        let (name, item) = (path.to_string(), known(scope.item_at(&path), span, "the reference")?);
        match item.kind {
            "VARIABLE" | "" => {}
            "COMMAND" | "METHOD" | "MENU" => {
                return Err(Problem::error(
                    span,
                    format!("{} is no variable; name one", brief(name)),
                ));
            }
            kind => return Err(beyond_us(span, format!("{} (a whole {kind})", brief(name)))),
        }
        let own_type = known(scope.type_of(item), span, "the TYPE").and_then(transfer_item);
        let own_type = own_type.map_err(|problem| problem.of("VARIABLE", &name))?;
        let owner = edd.item(&path.item).filter(|_| !path.steps.is_empty());
        let variable =
            Arc::new(variable([self.present, scope], item, owner, path.clone(), own_type));
        Ok(self.all.entry(path).or_insert(variable).clone())
    }
}

/// `owner` is the record or the array that it is part of.
fn variable<'a>(
    [present, scope]: [&Scope<'a>; 2],
    item: &'a eddl::Item,
    owner: Option<&'a eddl::Item>,
    path: Path,
    own_type: Item,
) -> Variable {
    let (span, text) = (item.span, |key| scope.text(item, key).ok().flatten());
    let ranges = known(scope.ranges(item), span, "its limits");
    let enumerators =
        known(scope.enumerators(item), span, "its enumerators").and_then(|all| match all {
            // A number may have texts for some of its values.
            _ if !matches!(own_type.edd_type, EddType::Enumerated | EddType::BitEnumerated) => {
                Ok(Vec::new())
            }
            Some(all) if all.is_empty() => Err(Problem::warning(
                span,
                "none of its enumerators holds now, so no value is allowed",
            )),
            all => Ok(all.unwrap_or_default()),
        });
    let is_scaled = !scope
        .number(item, "SCALING_FACTOR")
        .is_ok_and(|factor| factor.is_none_or(|own| own.real() == 1.0));
    let has = |key| {
        item.attribute_span(key).is_some()
            && !scope.rows(item, key).is_ok_and(|rows| rows.is_empty())
    };
    let unhonoured =
        [("SCALING_FACTOR", is_scaled), ("PRE_WRITE_ACTIONS", has("PRE_WRITE_ACTIONS"))];
    let unhonoured = unhonoured
        .into_iter()
        .find(|(_, is_there)| *is_there)
        .map(|(key, _)| beyond_us(span, format!("its {key}")));
    let may_write = [item].into_iter().chain(owner).try_for_each(|item| {
        let refuse = |why| {
            Err(Problem::warning(span, format!("it has {why}, so a host lets nobody change it")))
        };
        match (
            known(present.is_valid(item), span, "its VALIDITY")?,
            known(present.handling(item), span, "its HANDLING")?.write,
        ) {
            (false, _) => refuse("VALIDITY FALSE"),
            (_, false) => refuse("HANDLING READ"),
            _ => Ok(()),
        }
    });
    Variable {
        name: path.to_string(),
        path,
        label: text("LABEL"),
        help: text("HELP"),
        unit: text("CONSTANT_UNIT"),
        item: own_type,
        fault: ranges.as_ref().err().or(enumerators.as_ref().err()).cloned().or(unhonoured),
        may_write,
        ranges: ranges.unwrap_or_default(),
        enumerators: enumerators.unwrap_or_default(),
        is_shown_raw: is_scaled || has("POST_READ_ACTIONS"),
        has_post_write_actions: has("POST_WRITE_ACTIONS"),
    }
}

fn transfer_item(Type { name, size, span }: Type) -> Known<Item> {
    let refuse = |message| Err(Problem::error(span, message));
    let Some(edd_type) = EddType::named(&name) else {
        return refuse(match OTHER_TYPES.contains(&&*name) {
            true => {
                format!("IEC 62769-151-1 maps no OPC UA type to {name}; use a type of its Table 3")
            }
            false => format!("{} is no type; use one such as FLOAT or ASCII (32)", quoted(name)),
        });
    };
    let size = size.map_or(edd_type.is_integer().into(), usize::from);
    // EDDL counts the characters of this type, and a Transfer its bytes.
    let bytes = match edd_type {
        EddType::PackedAscii if !size.is_multiple_of(4) => {
            return refuse(
                "PACKED_ASCII packs four characters at a time; give it a multiple of 4".into(),
            );
        }
        EddType::PackedAscii => size / 4 * 3,
        _ => size,
    };
    Item::new(edd_type, bytes).map_err(|failure| Problem::error(span, failure.message))
}
