//! The standard structures that this server reads for its own use.

use opcua::types::{BinaryDecodable, ByteStringBody, ObjectId, Variant};

use super::{Reader, Slot};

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

/// For a structure that holds no Variant.
pub(crate) fn decoded<T: BinaryDecodable>(value: &Variant, encoding: ObjectId) -> Option<T> {
    body_of(value, encoding)?.flat().ok()
}

/// The name and the type of an Argument.
pub(crate) fn argument(value: &Variant) -> Option<(String, Slot)> {
    let mut reader = body_of(value, ObjectId::Argument_Encoding_DefaultBinary)?;
    let name = reader.string().ok()?.into();
    Some((name, Slot::new(reader.flat::<opcua::types::NodeId>().ok()?, reader.flat().ok()?)))
}
