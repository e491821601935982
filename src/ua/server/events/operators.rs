//! The operators of a where clause (OPC UA Part 4, 7.7.3). A null operand makes a null result.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use opcua::types::{FilterOperator, NodeId, Variant};

use crate::value::{Builtin, builtin_with_id};

/// `None` for an operator that events do not have.
pub(super) fn operand_counts(operator: FilterOperator) -> Option<RangeInclusive<usize>> {
    use FilterOperator as F;
    match operator {
        F::InView | F::RelatedTo => None,
        F::IsNull | F::Not | F::OfType => Some(1..=1),
        F::Between => Some(3..=3),
        F::InList => Some(2..=usize::MAX),
        _ => Some(2..=2),
    }
}

/// `types` are the event's own and those above it. The result means nothing if `effort` is used up.
pub(super) fn apply(
    operator: FilterOperator,
    operands: &[&Variant],
    types: &[NodeId],
    effort: &mut usize,
) -> Variant {
    use FilterOperator as F;
    // Values that cannot be compared are not equal, nor is either greater.
    let holds = |a: &Variant, b: &Variant, test: fn(Ordering) -> bool| {
        (!a.is_empty() && !b.is_empty()).then(|| order(a, b).is_some_and(test))
    };
    let equals =
        |a: &Variant, b: &Variant| holds(a, b, Ordering::is_eq).map(|is_equal| is_equal || a == b);
    let truth = match (operator, operands) {
        (F::Equals, [a, b]) => equals(a, b),
        (F::GreaterThan, [a, b]) => holds(a, b, Ordering::is_gt),
        (F::LessThan, [a, b]) => holds(a, b, Ordering::is_lt),
        (F::GreaterThanOrEqual, [a, b]) => holds(a, b, Ordering::is_ge),
        (F::LessThanOrEqual, [a, b]) => holds(a, b, Ordering::is_le),
        (F::Between, [a, low, high]) => {
            holds(a, low, Ordering::is_ge).zip(holds(a, high, Ordering::is_le)).map(|(a, b)| a && b)
        }
        (F::InList, [a, list @ ..]) => {
            (!a.is_empty()).then(|| list.iter().any(|b| equals(a, b) == Some(true)))
        }
        (F::IsNull, [a]) => Some(is_null(a)),
        (F::Like, [a, b]) if !a.is_empty() && !b.is_empty() => {
            Some(text(a).zip(text(b)).is_some_and(|(a, b)| is_like(a, b, effort)))
        }
        (F::Not, [a]) => boolean(a).map(|a| !a),
        (F::And | F::Or, [a, b]) => {
            let (decisive, both) = (operator == F::Or, [boolean(a), boolean(b)]);
            if both.contains(&Some(decisive)) { Some(decisive) } else { both[0].and(both[1]) }
        }
        (F::OfType, [Variant::NodeId(id)]) => Some(types.contains(id)),
        (F::BitwiseAnd, [a, b]) => {
            return whole(a).zip(whole(b)).map(|(a, b)| from_whole(a & b)).unwrap_or_default();
        }
        (F::BitwiseOr, [a, b]) => {
            return whole(a).zip(whole(b)).map(|(a, b)| from_whole(a | b)).unwrap_or_default();
        }
        (F::Cast, [a, Variant::NodeId(to)]) => return cast(a, to).unwrap_or_default(),
        _ => None,
    };
    truth.map(Variant::Boolean).unwrap_or_default()
}

fn is_null(value: &Variant) -> bool {
    match value {
        Variant::String(text) => text.is_null(),
        Variant::ByteString(bytes) => bytes.is_null(),
        Variant::NodeId(id) => id.is_null(),
        Variant::LocalizedText(text) => text.text.is_empty() && text.locale.is_empty(),
        other => other.is_empty(),
    }
}

fn boolean(value: &Variant) -> Option<bool> {
    match value {
        Variant::Boolean(truth) => Some(*truth),
        Variant::String(text) => match text.as_ref().to_ascii_lowercase().as_str() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        },
        _ => None,
    }
}

fn text(value: &Variant) -> Option<&str> {
    match value {
        Variant::String(text) => Some(text.as_ref()),
        Variant::LocalizedText(text) => Some(text.text.as_ref()),
        Variant::QualifiedName(name) => Some(name.name.as_ref()),
        _ => None,
    }
}

fn whole(value: &Variant) -> Option<i128> {
    match value {
        Variant::Boolean(truth) => Some((*truth).into()),
        Variant::Int64(number) => Some((*number).into()),
        Variant::UInt64(number) => Some((*number).into()),
        Variant::StatusCode(status) => Some(status.bits().into()),
        Variant::String(text) => text.as_ref().parse().ok(),
        Variant::Float(_) | Variant::Double(_) => None,
        other => other.as_f64().map(|number| number as i128),
    }
}

fn from_whole(number: i128) -> Variant {
    i64::try_from(number)
        .map(Variant::from)
        .or_else(|_| u64::try_from(number).map(Variant::from))
        .unwrap_or_default()
}

fn real(value: &Variant) -> Option<f64> {
    match value {
        Variant::String(text) => text.as_ref().parse().ok(),
        other => other.as_f64().or_else(|| whole(other).map(|number| number as f64)),
    }
}

fn node(value: &Variant) -> Option<NodeId> {
    match value {
        Variant::NodeId(id) => Some((**id).clone()),
        Variant::ExpandedNodeId(id) if id.namespace_uri.is_empty() && id.server_index == 0 => {
            Some(id.node_id.clone())
        }
        other => text(other)?.parse().ok(),
    }
}

/// After the implicit conversions of Part 4, table 121.
fn order(a: &Variant, b: &Variant) -> Option<Ordering> {
    match (a, b) {
        (Variant::DateTime(a), Variant::DateTime(b)) => Some(a.as_chrono().cmp(&b.as_chrono())),
        _ if let Some((a, b)) = text(a).zip(text(b)) => Some(a.cmp(b)),
        _ if let Some((a, b)) = boolean(a).zip(boolean(b)) => Some(a.cmp(&b)),
        _ if let Some((a, b)) = whole(a).zip(whole(b)) => Some(a.cmp(&b)),
        _ if let Some((a, b)) = real(a).zip(real(b)) => a.partial_cmp(&b),
        _ => node(a).zip(node(b)).filter(|(a, b)| a == b).map(|_| Ordering::Equal),
    }
}

/// To a number, a Boolean or a text. `None` where the value does not fit.
fn cast(value: &Variant, data_type: &NodeId) -> Option<Variant> {
    fn fitted<T: TryFrom<i128> + Into<Variant>>(value: &Variant) -> Option<Variant> {
        let rounded =
            || real(value).filter(|it| it.is_finite()).map(|it| (it + 0.5).floor() as i128);
        Some(T::try_from(whole(value).or_else(rounded)?).ok()?.into())
    }
    match builtin_with_id(data_type.as_u32().filter(|_| data_type.namespace == 0)?)? {
        builtin if value.scalar_type_id() == Some(builtin) => Some(value.clone()),
        Builtin::Boolean => boolean(value).or_else(|| Some(real(value)? != 0.0)).map(Variant::from),
        Builtin::SByte => fitted::<i8>(value),
        Builtin::Byte => fitted::<u8>(value),
        Builtin::Int16 => fitted::<i16>(value),
        Builtin::UInt16 => fitted::<u16>(value),
        Builtin::Int32 => fitted::<i32>(value),
        Builtin::UInt32 => fitted::<u32>(value),
        Builtin::Int64 => fitted::<i64>(value),
        Builtin::UInt64 => fitted::<u64>(value),
        Builtin::Float => real(value).map(|number| (number as f32).into()),
        Builtin::Double => real(value).map(Variant::from),
        Builtin::NodeId => node(value).map(Variant::from),
        Builtin::String => {
            let number = || {
                whole(value)
                    .map(|it| it.to_string())
                    .or_else(|| real(value).map(|it| it.to_string()))
            };
            text(value)
                .map(str::to_owned)
                .or_else(number)
                .or_else(|| node(value).map(|id| id.to_string()))
                .map(Variant::from)
        }
        _ => None,
    }
}

/// One position of a pattern.
enum Step {
    AnyRun,
    /// One character within these ranges, or with `true` outside them.
    One(bool, Vec<RangeInclusive<char>>),
}

impl Step {
    fn effort(&self) -> usize {
        match self {
            Self::AnyRun => 1,
            Self::One(_, ranges) => 1 + ranges.len() / 4,
        }
    }
}

fn steps(pattern: &str) -> Vec<Step> {
    let (mut characters, mut steps) = (pattern.chars().peekable(), Vec::new());
    while let Some(first) = characters.next() {
        steps.push(match first {
            '%' => Step::AnyRun,
            '_' => Step::One(true, Vec::new()),
            '[' => {
                let (is_negated, mut ranges) = (characters.next_if_eq(&'^').is_some(), Vec::new());
                while let Some(low) = characters.next().filter(|it| *it != ']') {
                    let low = if low == '\\' { characters.next().unwrap_or(low) } else { low };
                    match characters.next_if_eq(&'-').map(|_| characters.next_if(|it| *it != ']')) {
                        Some(Some(high)) => ranges.push(low..=high),
                        Some(None) => ranges.extend([low..=low, '-'..='-']),
                        None => ranges.push(low..=low),
                    }
                }
                Step::One(is_negated, ranges)
            }
            _ => {
                let plain = if first == '\\' { characters.next().unwrap_or(first) } else { first };
                Step::One(false, vec![plain..=plain])
            }
        });
    }
    steps
}

/// It goes back to the last `%` only, so the time is at most the product of the lengths.
fn is_like(text: &str, pattern: &str, effort: &mut usize) -> bool {
    *effort = effort.saturating_sub((text.len() + pattern.len()) / 4);
    let (text, steps) = (Vec::from_iter(text.chars()), steps(pattern));
    let (mut at, mut step, mut retry) = (0, 0, None);
    while let Some(character) = text.get(at).filter(|_| *effort > 0) {
        *effort = effort.saturating_sub(steps.get(step).map_or(1, Step::effort));
        match (steps.get(step), retry) {
            (Some(Step::AnyRun), _) => (step, retry) = (step + 1, Some((at, step + 1))),
            (Some(Step::One(is_negated, ranges)), _)
                if ranges.iter().any(|it| it.contains(character)) != *is_negated =>
            {
                (at, step) = (at + 1, step + 1);
            }
            (_, Some((from, after_run))) => {
                (at, step, retry) = (from + 1, after_run, Some((from + 1, after_run)))
            }
            (_, None) => return false,
        }
    }
    steps[step..].iter().all(|step| matches!(step, Step::AnyRun))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_has_runs_single_characters_lists_and_escapes() {
        for (pattern, matching, other) in [
            ("main%", "main valve", "domain"),
            ("%en%", "entail", "e n"),
            ("_ould", "could", "should"),
            ("5[%]", "5%", "55"),
            (r"5\%", "5%", "55"),
            ("abc[13-68]", "abc4", "abc7"),
            ("xyz[^dgh]", "xyzü", "xyzg"),
            ("%a%b", "aabab", "aaba"),
        ] {
            assert!(
                is_like(matching, pattern, &mut 100) && !is_like(other, pattern, &mut 100),
                "{pattern}"
            );
        }
    }

    #[test]
    fn a_pattern_that_goes_back_again_and_again_uses_up_its_effort_and_stops() {
        let (text, mut effort) = ("a".repeat(1000), 20_000);
        assert!(is_like(&text, "%a_a", &mut effort) && effort > 10_000);
        is_like(&text, &format!("%{}b", "a".repeat(500)), &mut effort);
        assert_eq!(effort, 0);
    }

    #[test]
    fn numbers_compare_across_types_and_null_is_neither_true_nor_false() {
        use FilterOperator as F;
        let (null, [yes, no]) = (Variant::Empty, [true, false].map(Variant::from));
        for (operator, a, b, result) in [
            (F::Equals, 500_u16.into(), 500.0.into(), &yes),
            (F::GreaterThan, 500_u16.into(), "99".into(), &yes),
            (F::LessThan, Variant::Int32(-1), u64::MAX.into(), &yes),
            (F::Equals, u64::MAX.into(), (u64::MAX - 1).into(), &no),
            (F::Equals, "a".into(), 1.into(), &no),
            (F::Equals, null.clone(), null.clone(), &null),
            (F::And, null.clone(), no.clone(), &no),
            (F::And, null.clone(), yes.clone(), &null),
            (F::Or, null.clone(), yes.clone(), &yes),
            (F::Or, no.clone(), null.clone(), &null),
            (F::Cast, 2.5.into(), NodeId::new(0, 3).into(), &Variant::Byte(3)),
            (F::Cast, 256.into(), NodeId::new(0, 3).into(), &null),
        ] {
            assert_eq!(
                apply(operator, &[&a, &b], &[], &mut 1),
                *result,
                "{operator:?} {a:?} {b:?}"
            );
        }
    }
}
