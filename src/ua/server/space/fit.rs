//! Whether a client's value is of the type that a variable or an argument declares.

use opcua::types::{
    ByteStringBody, DataTypeId, NodeId, ObjectId, Range, ReferenceTypeId, StructureDefinition,
    Variant,
};

use super::{AddressSpace, Class, is_subtype, supertypes};
use crate::ua::server::codec::request_reader;
use crate::value::{Builtin, MAX_NESTING, Reader, body_of, builtin_with_id, element_count};

/// Nothing is converted (OPC UA Part 4, 5.11.4.2). A ByteString may stand for an array of Byte.
pub(crate) fn fits(
    space: &dyn AddressSpace,
    value: &Variant,
    data_type: &NodeId,
    rank: i32,
) -> bool {
    let admits = |dimensions: usize| match rank {
        -3 => dimensions <= 1,
        -2 => true,
        -1 => dimensions == 0,
        0 => dimensions >= 1,
        _ => dimensions == rank as usize,
    };
    match value {
        Variant::Empty => *data_type == DataTypeId::BaseDataType,
        Variant::ByteString(_) if *data_type == DataTypeId::Byte => admits(1),
        Variant::Array(array) => {
            let dimensions = array.dimensions.as_deref();
            let is_whole =
                dimensions.is_none_or(|lengths| element_count(lengths) == array.values.len());
            let elements_fit = || match array.value_type {
                Builtin::ExtensionObject | Builtin::Variant => {
                    array.values.iter().all(|element| element_fits(space, element, data_type))
                }
                builtin => builtin_fits(space, builtin, data_type),
            };
            is_whole && admits(dimensions.map_or(1, <[u32]>::len)) && elements_fit()
        }
        scalar => admits(0) && element_fits(space, scalar, data_type),
    }
}

fn element_fits(space: &dyn AddressSpace, element: &Variant, data_type: &NodeId) -> bool {
    match element {
        _ if *data_type == DataTypeId::BaseDataType => true,
        Variant::ExtensionObject(object) => {
            let Some(body) = object.inner_as::<ByteStringBody>() else { return false };
            let encoding = space.node(body.encoding_id());
            let own = encoding
                .as_ref()
                .and_then(|it| it.targets(ReferenceTypeId::HasEncoding, false).next());
            let mut reader = request_reader(body.raw_body().as_ref());
            own.is_some_and(|own| {
                is_subtype(space, own, data_type) && skip(space, own, &mut reader, 0).is_some()
            }) && reader.rest().is_empty()
                && reader.take_flaw().is_none()
        }
        // Only an abstract type has elements of several types.
        Variant::Variant(inner) => {
            let is_number = [DataTypeId::Number, DataTypeId::Integer, DataTypeId::UInteger];
            is_number.iter().any(|it| data_type == it)
                && inner.is_numeric()
                && element_fits(space, inner, data_type)
        }
        other => {
            other.scalar_type_id().is_some_and(|builtin| builtin_fits(space, builtin, data_type))
        }
    }
}

/// Reads past one value of a structure's field. `None` if the bytes hold none.
fn skip(
    space: &dyn AddressSpace,
    data_type: &NodeId,
    reader: &mut Reader,
    depth: usize,
) -> Option<()> {
    let node = space.node(data_type).filter(|_| depth < MAX_NESTING)?;
    if let Class::DataType { definition: Some(definition), .. } = &node.class
        && let Some(structure) = definition.inner_as::<StructureDefinition>()
    {
        return structure.fields.iter().flatten().try_for_each(|field| {
            let count = if field.value_rank < 0 { 1 } else { reader.length().ok()?.unwrap_or(0) };
            (count <= reader.rest().len()).then_some(())?;
            (0..count).try_for_each(|_| skip(space, &field.data_type, reader, depth + 1))
        });
    }
    let builtin = supertypes(space, data_type).find_map(|above| match &above.id {
        id if *id == DataTypeId::Enumeration => Some(Builtin::Int32),
        id => builtin_with_id(id.as_u32().filter(|_| id.namespace == 0)?),
    });
    reader.scalar(builtin?).ok().map(drop)
}

/// The declared type is above the built-in one, as Number is, or is sent as it, as Duration is.
fn builtin_fits(space: &dyn AddressSpace, builtin: Builtin, data_type: &NodeId) -> bool {
    let own = NodeId::new(0, builtin as u32);
    is_subtype(space, &own, data_type)
        || supertypes(space, data_type).any(|above| {
            above.id == own || (above.id == DataTypeId::Enumeration && builtin == Builtin::Int32)
        })
}

/// A Range, whether the space made it or a client wrote it.
pub(crate) fn range_of(value: &Variant) -> Option<Range> {
    let Variant::ExtensionObject(object) = value else { return None };
    let written = || body_of(value, ObjectId::Range_Encoding_DefaultBinary)?.flat().ok();
    object.inner_as::<Range>().cloned().or_else(written)
}
