//! What a literal means where the declared type leaves that open: the type that it names, or else
//! that of the value which it replaces, or else the one that it looks like.

use regex::regex;

use super::display::is_variant_field;
use super::literal::Literal;
use super::{Builtin, Form, Kind, Value, number};
use crate::failure::{Failure, fail};
use crate::text::brief;

const ANY: Form = Form::Builtin(Builtin::Variant);

/// Whether its values are read as text.
pub(super) fn is_textual(builtin: Builtin) -> bool {
    use Builtin as B;
    matches!(builtin, B::String | B::XmlElement | B::LocalizedText | B::QualifiedName)
        || matches!(builtin, B::NodeId | B::ExpandedNodeId | B::Guid)
}

/// `form` is `None` for a field that Describe does not list, such as a union's. The service
/// heeds a field's `data_type` only where the field's own type is abstract.
pub(super) fn of(
    literal: &Literal,
    form: Option<&Form>,
    present: Option<&Value>,
) -> Result<Value, Failure> {
    let is_open = form.is_none_or(|form| *form == ANY);
    let present_type = present
        .and_then(|present| present.data_type)
        .filter(|builtin| is_open && *builtin != Builtin::Variant);
    let typed = |kind, data_type| Value { data_type, ..Value::from(kind) };
    Ok(match literal {
        Literal::Null => {
            let is_null = present.is_some_and(|present| present.kind == Kind::Null);
            typed(Kind::Null, present_type.filter(|_| is_null))
        }
        Literal::Bare(text) if !is_open || present_type.is_some() => {
            typed(Kind::Text(text.clone()), present_type)
        }
        Literal::Bare(text) if form.is_some() => by_look(text)?.into(),
        // The field may yet be a String, for which 007 is not 7.
        Literal::Bare(text) => {
            typed(Kind::Text(text.clone()), by_look(text).ok().as_ref().and_then(usual_type))
        }
        Literal::Quoted { text, locale } => {
            let data_type = present_type.map(|builtin| match is_textual(builtin) {
                _ if !locale.is_empty() => Builtin::LocalizedText,
                true => builtin,
                false => Builtin::String,
            });
            Value { locale: locale.clone(), ..typed(Kind::Text(text.clone()), data_type) }
        }
        Literal::Typed(builtin, inner) => {
            if let Some(declared) = form.map(Form::builtin).filter(|own| !is_open && own != builtin)
            {
                fail!(
                    BadTypeMismatch,
                    "{declared} is needed, not {builtin}; leave out {builtin}()"
                );
            }
            let present = present.filter(|present| present.data_type == Some(*builtin));
            let value = of(inner, Some(&Form::Builtin(*builtin)), present)?;
            Value { data_type: Some(*builtin), ..value }
        }
        Literal::Array(elements, dimensions) => {
            // Elements that do not suit the present type make an array of Variants.
            let shared = present_type.filter(|builtin| {
                let is_quoted = |element: &Literal| matches!(element, Literal::Quoted { .. });
                !literal.names_types() && (is_textual(*builtin) || !elements.iter().any(is_quoted))
            });
            let shared_form = shared.map(Form::Builtin);
            let array = array(elements, dimensions, shared_form.as_ref().or(form), present)?;
            let holds_variants = is_open && (literal.names_types() || present.is_some_and(is_set));
            typed(array, shared.or(holds_variants.then_some(Builtin::Variant)))
        }
        Literal::Structure(name, fields) => {
            let has_fields = |builtin: &Builtin| {
                use Builtin as B;
                matches!(builtin, B::ExtensionObject | B::DataValue | B::DiagnosticInfo)
            };
            let data_type = present_type.filter(|builtin| name.is_empty() && has_fields(builtin));
            typed(structure(name, fields, form, present)?, data_type)
        }
    })
}

fn is_set(value: &Value) -> bool {
    value.data_type.is_some()
}

impl Literal {
    /// Whether it is an array with an element that names its type.
    pub(super) fn names_types(&self) -> bool {
        matches!(self, Self::Array(all, _) if all.iter().any(|one| matches!(one, Self::Typed(..))))
    }
}

fn array(
    elements: &[Literal],
    dimensions: &[u32],
    form: Option<&Form>,
    present: Option<&Value>,
) -> Result<Kind, Failure> {
    let (old, old_dimensions) = match present.map(|present| &present.kind) {
        Some(Kind::Array(array)) => (&array.elements[..], &array.dimensions[..]),
        _ => (&[][..], &[][..]),
    };
    // No brackets can show the dimensions of a matrix that has no elements.
    if elements.is_empty() && dimensions.is_empty() && old.is_empty() {
        return Ok(Kind::array(Vec::new(), old_dimensions.to_vec()));
    }
    let mut set = old.iter().filter(|element| element.kind != Kind::Null);
    let shared = set.next().filter(|first| set.all(|other| other.data_type == first.data_type));
    let mut values = Vec::with_capacity(elements.len());
    for (at, element) in elements.iter().enumerate() {
        let same_place =
            old.get(at).filter(|own| old.len() == elements.len() && own.kind != Kind::Null);
        let value = of(element, form, same_place.or(shared));
        values.push(value.map_err(|failure| failure.at(format!("element {at}")))?);
    }
    // In [1, 2.5], both are Doubles.
    if values.iter().all(|value| matches!(value.kind, Kind::Int(_) | Kind::Double(_)))
        && values.iter().any(|value| matches!(value.kind, Kind::Double(_)))
    {
        for value in &mut values {
            value.kind = Kind::Double(number::double(&value.kind)?);
        }
    }
    Ok(Kind::array(values, dimensions.to_vec()))
}

fn structure(
    given_name: &str,
    fields: &[(String, Literal)],
    form: Option<&Form>,
    present: Option<&Value>,
) -> Result<Kind, Failure> {
    let (declared_name, declared_fields) = match form {
        Some(Form::Structure(name, fields)) => (name.as_str(), &fields[..]),
        Some(Form::Builtin(Builtin::DataValue)) => ("DataValue", &[][..]),
        _ => ("", &[][..]),
    };
    let old = match present.map(|present| &present.kind) {
        Some(Kind::Structure(old)) if given_name.is_empty() || given_name == old.type_name => {
            Some(old)
        }
        _ => None,
    };
    // The present value may be of a subtype, which is kept unless only the declared fields are given.
    let is_as_declared = |old_fields: usize| {
        fields.len() == declared_fields.len() && !fields.is_empty() && fields.len() != old_fields
    };
    let name = match old {
        Some(old) if !is_as_declared(old.fields.len()) => &old.type_name,
        _ => given_name,
    };
    let values = fields.iter().map(|(field, literal)| {
        let form = match [name, declared_name].iter().any(|name| is_variant_field(name, field)) {
            true => Some(&ANY),
            false => declared_fields.iter().find(|own| own.name == *field).map(|own| &own.form),
        };
        let present = old.and_then(|old| old.fields.iter().find(|(own, _)| own == field));
        let value = of(literal, form, present.map(|(_, value)| value));
        Ok((field.clone(), value.map_err(|failure| failure.at(format!("field {}", brief(field))))?))
    });
    Ok(Kind::structure(name, values.collect::<Result<_, Failure>>()?))
}

/// A Boolean counts too, and so does a number with separators, which is refused.
pub(super) fn looks_like_number(text: &str) -> bool {
    !matches!(by_look(text), Ok(Kind::Text(_)))
}

/// The service picks the width of a whole number, since it alone knows Integer from UInteger.
fn by_look(text: &str) -> Result<Kind, Failure> {
    let (typed, tidy) = (Kind::Text(text.to_owned()), number::tidied(text));
    let is_real = regex!(r"^([+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|-?inf|NaN)$");
    Ok(match number::parse_whole(&tidy).filter(|_| !tidy.contains('.')) {
        Some(whole) if let Ok(signed) = i64::try_from(whole) => Kind::Int(signed),
        Some(_) => Kind::Uint(number::integer(&typed, Builtin::UInt64)?),
        None if is_real.is_match(&tidy) => Kind::Double(number::double(&typed)?),
        None if regex!("^(?i:true|false)$").is_match(&tidy) => Kind::Bool(number::boolean(&typed)?),
        None if regex!(r"^[+-]?[0-9][0-9.]*[,;'\s][-+0-9.,;'\s]*$").is_match(&tidy) => fail!(
            BadTypeMismatch,
            "this may be a number or a text; write a number with '.' before decimals and no other \
             separator, and a text in double quotes"
        ),
        None => typed,
    })
}

fn usual_type(kind: &Kind) -> Option<Builtin> {
    match kind {
        Kind::Bool(_) => Some(Builtin::Boolean),
        Kind::Int(number) if i32::try_from(*number).is_ok() => Some(Builtin::Int32),
        Kind::Int(_) => Some(Builtin::Int64),
        Kind::Uint(_) => Some(Builtin::UInt64),
        Kind::Double(_) => Some(Builtin::Double),
        _ => None,
    }
}
