//! A variable as an item of a Transfer.

use std::collections::HashMap;
use std::sync::Arc;

use fdi_opcua_eddl::{
    self as eddl, Edd, Enumerator, Handling, Path, Problem, Scope, Span, Type, Unknown,
};

use super::model::{Known, Variable, beyond_us, known};
use crate::text::{brief, quoted};
use crate::value::edd::{EddType, Item};

/// The types of EDDL that Table 3 does not map.
const OTHER_TYPES: [&str; 6] =
    ["BITSTRING", "BIT_STRING", "EUC", "INDEX", "OBJECT_REFERENCE", "TIME_VALUE"];

/// Each is worked out once, however many commands have it.
pub(super) struct Variables<'s, 'a> {
    /// It decides whether a variable may be written. With none, as in a check, a guard that depends
    /// on the device's values is left for later.
    present: Option<&'s Scope<'a>>,
    all: HashMap<Path, Arc<Variable>>,
}

impl<'s, 'a> Variables<'s, 'a> {
    pub fn new(present: Option<&'s Scope<'a>>) -> Self {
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
        let variable = Arc::new(variable(self.present, scope, item, owner, path.clone(), own_type));
        Ok(self.all.entry(path).or_insert(variable).clone())
    }
}

/// `owner` is the record or the array that it is part of.
fn variable<'a>(
    present: Option<&Scope<'a>>,
    scope: &Scope<'a>,
    item: &'a eddl::Item,
    owner: Option<&'a eddl::Item>,
    path: Path,
    own_type: Item,
) -> Variable {
    let (span, text) = (item.span, |key| scope.text(item, key).ok().flatten());
    let is_checking = present.is_none();
    let ranges = guard(is_checking, scope.ranges(item), Vec::new(), span, "its limits");
    let enumerators = enumerators(scope, item, own_type);
    let enumerators = guard(is_checking, enumerators, Vec::new(), span, "its enumerators");
    let is_scaled = !scope
        .number(item, "SCALING_FACTOR")
        .is_ok_and(|factor| factor.is_none_or(|own| own.real() == 1.0));
    let unhonoured = (is_scaled && !is_checking).then(|| {
        Problem::warning(span, "edd run does not apply its SCALING_FACTOR; use instrument set")
    });
    let (present, open) = (present.unwrap_or(scope), Handling { read: true, write: true });
    let may_write = [item].into_iter().chain(owner).try_for_each(|item| {
        let refuse = |why| {
            Err(Problem::warning(span, format!("it has {why}, so a host lets nobody change it")))
        };
        match (
            guard(is_checking, present.is_valid(item), true, span, "its VALIDITY")?,
            guard(is_checking, present.handling(item), open, span, "its HANDLING")?.write,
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
        is_shown_raw: is_scaled,
    }
}

/// A check takes `open` for a guard that needs values.
fn guard<T>(
    is_checking: bool,
    answer: eddl::Known<T>,
    open: T,
    span: Span,
    what: &str,
) -> Known<T> {
    match answer {
        Err(Unknown::Needs(_)) if is_checking => Ok(open),
        answer => known(answer, span, what),
    }
}

/// Empty where the type has none.
pub(crate) fn enumerators<'a>(
    scope: &Scope<'a>,
    item: &'a eddl::Item,
    own_type: Item,
) -> eddl::Known<Vec<Enumerator>> {
    match scope.enumerators(item)? {
        // A number may have texts for some of its values.
        _ if !matches!(own_type.edd_type, EddType::Enumerated | EddType::BitEnumerated) => {
            Ok(Vec::new())
        }
        Some(all) if all.is_empty() => Err(Unknown::Fault(Problem::warning(
            item.span,
            "none of its enumerators holds now, so no value is allowed",
        ))),
        all => Ok(all.unwrap_or_default()),
    }
}

/// The type and the size of a variable's value.
pub(crate) fn item_of(scope: &Scope, path: &Path) -> eddl::Known<Item> {
    let item = scope.item_at(path)?;
    let own_type = match item.kind {
        "VARIABLE" | "" => transfer_item(scope.type_of(item)?),
        kind => Err(Problem::error(
            item.span,
            format!("it is a {kind}, which has no value; name a variable"),
        )),
    };
    own_type.map_err(Unknown::Fault)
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
