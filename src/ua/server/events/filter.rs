//! An EventFilter: which events a client wants, and which of their fields (OPC UA Part 4, 7.22.3).

use std::borrow::Cow;

use opcua::types::{
    AttributeId, ByteStringBody, ContentFilterElementResult, ContentFilterResult,
    EventFilterResult, ExtensionObject, FilterOperator, NodeId, ObjectId, ObjectTypeId, StatusCode,
    Variant,
};

use super::event::Event;
use super::operators::{self, operand_counts};
use crate::profile::IndexRange;
use crate::ua::server::codec::{self, Writer, request_reader, status_of};
use crate::ua::server::limits::{MAX_FILTER_BYTES, MAX_SELECT_CLAUSES, MAX_WHERE_OPERANDS};
use crate::ua::server::space::{AddressSpace, is_subtype, parse_range, part};
use crate::value::Reader;

/// A pattern is matched against every event, so it is short.
const MAX_LITERAL_BYTES: usize = 2048;
/// The characters that one filter may compare for one event. An honest pattern needs each once.
const MAX_EFFORT: usize = 20_000;

pub(crate) struct EventFilter {
    /// `None` for one that was refused. It keeps its place, and is null.
    select: Vec<Option<Field>>,
    elements: Vec<Element>,
}

/// A SimpleAttributeOperand.
struct Field {
    event_type: NodeId,
    /// `None` for the ConditionId.
    path: Option<String>,
    range: Option<IndexRange>,
    /// An event has no attributes but values, and the NodeId of its condition.
    is_present: bool,
}

struct Element {
    operator: FilterOperator,
    operands: Vec<Operand>,
}

enum Operand {
    /// Always a later one, so there is no circle.
    Element(usize),
    Literal(Variant),
    Field(Field),
}

impl Field {
    /// The outer error is the whole filter's. A path is not held against the type, of which we have
    /// only a part: a field that an event lacks is null.
    fn decode(
        reader: &mut Reader,
        space: &dyn AddressSpace,
    ) -> Result<Result<Self, StatusCode>, StatusCode> {
        let (event_type, names) = (reader.node_id()?, reader.array(Reader::qualified_name)?);
        let (attribute, range) = (AttributeId::from_u32(reader.flat()?), codec::bytes(reader)?);
        let base = NodeId::from(ObjectTypeId::BaseEventType);
        let event_type = if event_type.is_null() { base.clone() } else { event_type };
        let checked = || {
            if !is_subtype(space, &event_type, &base) {
                let is_known = space.node(&event_type).is_some();
                return Err(if is_known {
                    StatusCode::BadTypeDefinitionInvalid
                } else {
                    StatusCode::BadNodeIdUnknown
                });
            } else if names.iter().any(|name| name.name.is_empty()) {
                return Err(StatusCode::BadBrowseNameInvalid);
            }
            let attribute = attribute.map_err(|_| StatusCode::BadAttributeIdInvalid)?;
            let step = |name: &opcua::types::QualifiedName| match name.namespace_index {
                0 => name.name.as_ref().to_owned(),
                index => format!("{index}:{}", name.name.as_ref()),
            };
            let path =
                (!names.is_empty()).then(|| Vec::from_iter(names.iter().map(step)).join("/"));
            let is_present =
                attribute == if path.is_some() { AttributeId::Value } else { AttributeId::NodeId };
            Ok(Self { event_type, path, range: parse_range(range)?, is_present })
        };
        Ok(checked())
    }

    fn of<'a>(&self, event: &'a Event) -> Cow<'a, Variant> {
        let whole = match &self.path {
            _ if !self.is_present || !event.types.contains(&self.event_type) => {
                Cow::Owned(Variant::Empty)
            }
            Some(path) => Cow::Borrowed(event.field(path)),
            None => Cow::Owned(event.condition.clone().map(Variant::from).unwrap_or_default()),
        };
        match &self.range {
            Some(range) => Cow::Owned(part(&whole, range).unwrap_or_default()),
            None => whole,
        }
    }
}

impl Operand {
    /// `later` are the elements that it may name.
    fn decode(
        object: &ExtensionObject,
        later: &std::ops::Range<usize>,
        space: &dyn AddressSpace,
    ) -> Result<Self, StatusCode> {
        const INVALID: StatusCode = StatusCode::BadFilterOperandInvalid;
        let body = object.inner_as::<ByteStringBody>().ok_or(INVALID)?;
        let mut reader = request_reader(body.raw_body().as_ref());
        match body.encoding_id().as_object_id().map_err(|_| INVALID)? {
            ObjectId::ElementOperand_Encoding_DefaultBinary => {
                let index = codec::number(&mut reader).map_err(|_| INVALID)? as usize;
                later
                    .contains(&index)
                    .then_some(Self::Element(index))
                    .ok_or(StatusCode::BadFilterElementInvalid)
            }
            ObjectId::LiteralOperand_Encoding_DefaultBinary => {
                let literal =
                    reader.variant().ok().filter(|it| codec::weight(it) <= MAX_LITERAL_BYTES);
                literal.map(Self::Literal).ok_or(StatusCode::BadFilterLiteralInvalid)
            }
            ObjectId::SimpleAttributeOperand_Encoding_DefaultBinary => {
                Field::decode(&mut reader, space).map_err(|_| INVALID)?.map(Self::Field)
            }
            _ => Err(INVALID),
        }
    }
}

impl Element {
    fn check(
        operator: i32,
        operands: &[ExtensionObject],
        later: std::ops::Range<usize>,
        space: &dyn AddressSpace,
    ) -> Result<Self, ContentFilterElementResult> {
        let refused =
            |status_code| ContentFilterElementResult { status_code, ..Default::default() };
        let operator = FilterOperator::try_from(operator)
            .map_err(|_| refused(StatusCode::BadFilterOperatorInvalid))?;
        let counts = operand_counts(operator)
            .ok_or_else(|| refused(StatusCode::BadFilterOperatorUnsupported))?;
        if !counts.contains(&operands.len()) {
            return Err(refused(StatusCode::BadFilterOperandCountMismatch));
        }
        let operands = Vec::from_iter(operands.iter().map(|operand| {
            match Operand::decode(operand, &later, space)? {
                Operand::Literal(Variant::NodeId(id))
                    if operator == FilterOperator::OfType && space.node(&id).is_some() =>
                {
                    Ok(Operand::Literal(Variant::NodeId(id)))
                }
                _ if operator == FilterOperator::OfType => Err(StatusCode::BadFilterOperandInvalid),
                operand => Ok(operand),
            }
        }));
        let statuses = Some(
            operands.iter().map(|it| status_of(it.as_ref().map_err(|status| *status))).collect(),
        );
        let operands = operands.into_iter().collect::<Result<_, _>>().map_err(|_| {
            ContentFilterElementResult {
                operand_status_codes: statuses,
                ..refused(StatusCode::BadFilterOperandInvalid)
            }
        })?;
        Ok(Self { operator, operands })
    }
}

impl EventFilter {
    /// `result` is set where any part is at fault.
    pub fn decode(
        bytes: &[u8],
        space: &dyn AddressSpace,
        result: &mut ExtensionObject,
    ) -> Result<Self, StatusCode> {
        let mut reader = request_reader(bytes);
        let invalid = |status| match status {
            StatusCode::BadTooManyOperations => StatusCode::BadMonitoredItemFilterUnsupported,
            _ => StatusCode::BadEventFilterInvalid,
        };
        let select =
            codec::list(&mut reader, MAX_SELECT_CLAUSES, |reader| Field::decode(reader, space))
                .map_err(invalid)?;
        let element = |reader: &mut Reader| {
            Ok((reader.flat::<i32>()?, reader.array(Reader::extension_object)?))
        };
        let elements = codec::list(&mut reader, MAX_WHERE_OPERANDS, element).map_err(invalid)?;
        if elements.iter().map(|(_, operands)| operands.len()).sum::<usize>() > MAX_WHERE_OPERANDS {
            return Err(StatusCode::BadMonitoredItemFilterUnsupported);
        }
        let count = elements.len();
        let checked =
            Vec::from_iter(elements.iter().enumerate().map(|(at, (operator, operands))| {
                Element::check(*operator, operands, at + 1..count, space)
            }));
        let literals =
            checked.iter().flatten().flat_map(|element| &element.operands).map(|operand| {
                match operand {
                    Operand::Literal(value) => codec::weight(value),
                    _ => 0,
                }
            });
        if literals.sum::<usize>() > 2 * MAX_FILTER_BYTES {
            return Err(StatusCode::BadMonitoredItemFilterUnsupported);
        }
        let is_where_sound = checked.iter().all(Result::is_ok);
        if !is_where_sound || select.iter().any(Result::is_err) {
            let of_elements =
                checked.iter().map(|it| it.as_ref().err().cloned().unwrap_or_default());
            let element_results = Some(of_elements.filter(|_| !is_where_sound).collect());
            *result = ExtensionObject::new(EventFilterResult {
                select_clause_results: Some(
                    select.iter().map(|it| status_of(it.as_ref().map_err(|s| *s))).collect(),
                ),
                where_clause_result: ContentFilterResult { element_results, ..Default::default() },
                ..Default::default()
            });
        }
        if !is_where_sound || !select.iter().any(Result::is_ok) {
            return Err(StatusCode::BadEventFilterInvalid);
        }
        Ok(Self {
            select: select.into_iter().map(Result::ok).collect(),
            elements: checked.into_iter().flatten().collect(),
        })
    }

    /// From the last element to the first, so that each is evaluated once. An event that is too
    /// much work to judge is admitted, since a lost alarm is worse than one too many.
    pub fn admits(&self, event: &Event) -> bool {
        let (mut results, mut effort) = (vec![Variant::Empty; self.elements.len()], MAX_EFFORT);
        for (at, Element { operator, operands }) in self.elements.iter().enumerate().rev() {
            let values = Vec::from_iter(operands.iter().map(|operand| match operand {
                Operand::Element(index) => Cow::Borrowed(&results[*index]),
                Operand::Literal(value) => Cow::Borrowed(value),
                Operand::Field(field) => field.of(event),
            }));
            let result = operators::apply(
                *operator,
                &Vec::from_iter(values.iter().map(Cow::as_ref)),
                &event.types,
                &mut effort,
            );
            if effort == 0 {
                return true;
            }
            results[at] = result;
        }
        results.first().is_none_or(|first| *first == Variant::Boolean(true))
    }

    pub(crate) fn put_fields(&self, event: &Event, out: &mut Writer) {
        out.length(self.select.len());
        for field in &self.select {
            out.put(field.as_ref().map(|field| field.of(event)).unwrap_or_default().as_ref());
        }
    }
}
