//! The standard structures that this server reads for its own use.

use opcua::types::{ByteStringBody, ObjectId, StructureDefinition, StructureField, Variant};

use super::Reader;
use crate::failure::Failure;

/// The elements of an array; a scalar is its own only element.
pub(crate) fn elements(value: &Variant) -> &[Variant] {
    match value {
        Variant::Empty => &[],
        Variant::Array(array) => &array.values,
        scalar => std::slice::from_ref(scalar),
    }
}

/// A reader over the structure in `value`, if it has this encoding.
pub(crate) fn body_of(value: &Variant, encoding: ObjectId) -> Option<Reader<'_>> {
    let Variant::ExtensionObject(object) = value else { return None };
    let body =
        object.inner_as::<ByteStringBody>().filter(|body| *body.encoding_id() == encoding)?;
    Some(Reader::new(body.raw_body().as_ref()))
}

// These are read field by field, so that one text or id in Latin-1 spoils nothing else.

/// `None` if the value is no StructureDefinition.
pub(crate) fn structure_definition(value: &Variant) -> Option<StructureDefinition> {
    let field = |reader: &mut Reader| {
        Ok(StructureField {
            name: reader.string()?,
            description: reader.localized_text()?,
            data_type: reader.node_id()?,
            value_rank: reader.flat()?,
            array_dimensions: Some(reader.array(Reader::flat)?),
            max_string_length: reader.flat()?,
            is_optional: reader.flat::<u8>()? != 0,
        })
    };
    let mut reader = body_of(value, ObjectId::StructureDefinition_Encoding_DefaultBinary)?;
    Some(StructureDefinition {
        default_encoding_id: reader.node_id().ok()?,
        base_data_type: reader.node_id().ok()?,
        structure_type: reader.flat().ok()?,
        fields: Some(reader.list(field).ok()?),
    })
}

fn display_name_and_value(reader: &mut Reader) -> Result<(String, i64), Failure> {
    let (value, shown, _description) =
        (reader.flat()?, reader.localized_text()?, reader.localized_text()?);
    Ok((shown.text.into(), value))
}

/// The names and values of an EnumDefinition.
pub(crate) fn enumerators(value: &Variant) -> Option<Vec<(String, i64)>> {
    let mut reader = body_of(value, ObjectId::EnumDefinition_Encoding_DefaultBinary)?;
    let field = |reader: &mut Reader| {
        let (_, value) = display_name_and_value(reader)?;
        Ok((reader.string()?.into(), value))
    };
    reader.list(field).ok().filter(|all| !all.is_empty())
}

/// The name and the value of an EnumValueType.
pub(crate) fn enumerator(value: &Variant) -> Option<(String, i64)> {
    display_name_and_value(&mut body_of(value, ObjectId::EnumValueType_Encoding_DefaultBinary)?)
        .ok()
}
