//! Encodes a caller's structure by its definition (OPC UA Part 6, 5.2.6 to 5.2.8).

use std::collections::HashMap;
use std::sync::Arc;

use opcua::types::{
    ByteStringBody, DataTypeId, DataValue, DiagnosticInfo, ExtensionObject, NodeId, TryFromVariant,
    Variant,
};

use super::data_type::Field;
use super::to_ua::check_dimensions;
use super::{
    Builtin, Converter, DataType, Kind, Layout, MAX_MESSAGE_BYTES, Structure, Unconverted, Value,
    codec_context, from_ua, scalar, standard,
};
use crate::failure::{fail, failure};
use crate::text::{brief, listed, quoted};

impl Converter<'_> {
    pub(super) fn extension_object(
        &self,
        value: &Value,
        declared: &DataType,
    ) -> Result<ExtensionObject, Unconverted> {
        let (encoding, body) = match &value.kind {
            Kind::Null if *declared == DataType::Builtin(Builtin::ExtensionObject) => {
                return Ok(ExtensionObject::null());
            }
            Kind::Opaque(opaque) => {
                let encoding = self.namespaces.node(&scalar::node_ref(&opaque.encoding_id)?)?;
                (encoding, opaque.body.clone())
            }
            Kind::Structure(structure) if let Some(opaque) = &structure.encoded => {
                let encoding = self.namespaces.node(&scalar::node_ref(&opaque.encoding_id)?)?;
                let DataType::Structure(layout) = self.catalog.encoded_as(&encoding)? else {
                    fail!(
                        BadTypeMismatch,
                        "the device does not describe this encoding_id, so the fields cannot be \
                         held against the body; leave out one of the two"
                    );
                };
                self.check_agreement(structure, &layout)?;
                (encoding, opaque.body.clone())
            }
            Kind::Structure(structure) => {
                let layout = self.layout_named(&structure.type_name, declared)?;
                let mut body = Vec::new();
                self.encode_fields(structure, &layout, &mut body)?;
                (layout.encoding.clone(), body)
            }
            other => return Err(not_a_structure(other, declared)),
        };
        Ok(ExtensionObject::new(ByteStringBody::new(body.into(), encoding)))
    }

    /// A caller who changes only the fields or only the body means that one, and we cannot tell
    /// which. Both are encoded afresh, since one value can have several encodings.
    fn check_agreement(&self, structure: &Structure, layout: &Layout) -> Result<(), Unconverted> {
        let Some(opaque) = &structure.encoded else { return Ok(()) };
        let body = ByteStringBody::new(opaque.body.as_slice().into(), layout.encoding.clone());
        let decoded =
            from_ua(&ExtensionObject::new(body).into(), self.catalog, &mut { MAX_MESSAGE_BYTES })?;
        let (mut of_fields, mut of_body) = (Vec::new(), Vec::new());
        self.encode_fields(structure, layout, &mut of_fields)?;
        if let Kind::Structure(decoded) = &decoded.kind {
            self.encode_fields(decoded, layout, &mut of_body)?;
        }
        if !matches!(decoded.kind, Kind::Structure(_)) || of_fields != of_body {
            fail!(
                BadTypeMismatch,
                "the structure's fields and its body disagree; leave out encoding_id and body to \
                 write the fields, or the fields to write the body"
            );
        }
        Ok(())
    }

    /// The declared layout, or that of the subtype which the caller names.
    fn layout_named(&self, name: &str, declared: &DataType) -> Result<Arc<Layout>, Unconverted> {
        let base = match declared {
            DataType::Structure(layout) if name.is_empty() || name == layout.name => {
                return Ok(layout.clone());
            }
            DataType::Structure(layout) => layout.data_type.clone(),
            DataType::Undescribed => fail!(
                BadTypeMismatch,
                "the device does not describe this structure; send its encoding_id and body"
            ),
            _ if name.is_empty() => {
                fail!(BadTypeMismatch, "any structure fits here; name its type in type_name")
            }
            _ => NodeId::from(DataTypeId::Structure),
        };
        match (self.catalog.subtype(&base, name)?, declared) {
            (DataType::Structure(layout), _) => Ok(layout),
            (_, DataType::Structure(layout)) => {
                fail!(BadTypeMismatch, "{} is needed, not {}", brief(&layout.name), quoted(name))
            }
            _ => fail!(BadTypeMismatch, "the device describes no structure {}", quoted(name)),
        }
    }

    fn encode_fields(
        &self,
        structure: &Structure,
        layout: &Layout,
        out: &mut Vec<u8>,
    ) -> Result<(), Unconverted> {
        let names: Vec<&str> = layout.fields.iter().map(|field| field.name.as_str()).collect();
        let values = by_name(structure, &layout.name, &names)?;
        if layout.is_union {
            if values.iter().flatten().count() > 1 {
                fail!(BadTypeMismatch, "{} is a union; give one field", brief(&layout.name));
            }
            let chosen = values.iter().position(Option::is_some).map_or(0, |at| at + 1);
            out.extend((chosen as u32).to_le_bytes());
        } else if layout.fields.iter().any(|field| field.is_optional) {
            let optional = layout.fields.iter().zip(&values).filter(|(field, _)| field.is_optional);
            let bits = (0..32).zip(optional).map(|(bit, (_, v))| u32::from(v.is_some()) << bit);
            out.extend(bits.sum::<u32>().to_le_bytes());
        }
        for (field, value) in layout.fields.iter().zip(values) {
            match value {
                Some(value) => self
                    .encode_field(value, field, out)
                    .map_err(|error| error.at(format!("field {}", brief(&field.name))))?,
                None if field.is_optional || layout.is_union => {}
                None => fail!(
                    BadTypeMismatch,
                    "{} needs the field {}; add it",
                    brief(&layout.name),
                    brief(&field.name)
                ),
            }
        }
        Ok(())
    }

    fn encode_field(
        &self,
        value: &Value,
        field: &Field,
        out: &mut Vec<u8>,
    ) -> Result<(), Unconverted> {
        let data_type = self.catalog.field_type(field)?;
        let mut count = |count: usize| out.extend((count as i32).to_le_bytes());
        let array = match &value.kind {
            _ if field.rank < 0 => return self.encode_element(value, &data_type, out),
            Kind::Null => {
                out.extend((-1_i32).to_le_bytes());
                return Ok(());
            }
            Kind::Bytes(bytes) if field.rank < 2 && data_type.builtin() == Builtin::Byte => {
                count(bytes.len());
                out.extend(bytes);
                return Ok(());
            }
            Kind::Array(array) if array.dimensions.len().max(1) == field.rank.max(1) as usize => {
                array
            }
            _ => fail!(BadTypeMismatch, "an array of {} dimensions is needed", field.rank.max(1)),
        };
        check_dimensions(array)?;
        if field.rank < 2 {
            count(array.elements.len());
        } else {
            count(array.dimensions.len());
            array.dimensions.iter().for_each(|length| count(*length as usize));
        }
        self.each(&array.elements, |element| self.encode_element(element, &data_type, out))?;
        Ok(())
    }

    fn encode_element(
        &self,
        value: &Value,
        data_type: &DataType,
        out: &mut Vec<u8>,
    ) -> Result<(), Unconverted> {
        let variant = match (data_type, &value.kind) {
            (DataType::Structure(layout), Kind::Structure(structure))
                if structure.type_name.is_empty() || structure.type_name == layout.name =>
            {
                self.check_agreement(structure, layout)?;
                return self.encode_fields(structure, layout, out);
            }
            (DataType::Structure(_) | DataType::Undescribed, other) => {
                return Err(not_a_structure(other, data_type));
            }
            _ if data_type.is_abstract() => {
                Variant::Variant(Box::new(self.scalar(value, data_type)?))
            }
            _ => self.scalar(value, data_type)?,
        };
        variant
            .encode_value(out, &codec_context(0))
            .map_err(|error| failure!(BadEncodingError, "{}", brief(error)).into())
    }

    /// The fields of a DataValue or a DiagnosticInfo, any of which may be absent.
    fn sparse_fields<const N: usize>(
        &self,
        value: &Value,
        builtin: Builtin,
        layout: [(&str, Builtin); N],
    ) -> Result<[Option<Variant>; N], Unconverted> {
        let Kind::Structure(structure) = &value.kind else {
            fail!(BadTypeMismatch, "{builtin} needs a structure, not {}", value.kind.described());
        };
        let values = by_name(structure, &builtin.to_string(), &layout.map(|(name, _)| name))?;
        let mut converted = [const { None }; N];
        for ((slot, value), (name, builtin)) in converted.iter_mut().zip(values).zip(layout) {
            let variant = value.map(|value| self.scalar(value, &DataType::Builtin(builtin)));
            *slot = variant.transpose().map_err(|error| error.at(format!("field {name}")))?;
        }
        Ok(converted)
    }

    pub(super) fn data_value(&self, value: &Value) -> Result<DataValue, Unconverted> {
        let [value, status, source, source_ps, server, server_ps] =
            self.sparse_fields(value, Builtin::DataValue, standard::DATA_VALUE)?;
        Ok(DataValue {
            value,
            status: unwrapped(status),
            source_timestamp: unwrapped(source),
            source_picoseconds: unwrapped(source_ps),
            server_timestamp: unwrapped(server),
            server_picoseconds: unwrapped(server_ps),
        })
    }

    pub(super) fn diagnostic_info(&self, value: &Value) -> Result<DiagnosticInfo, Unconverted> {
        let [symbol, namespace, locale, text, additional, status, inner] =
            self.sparse_fields(value, Builtin::DiagnosticInfo, standard::DIAGNOSTIC_INFO)?;
        Ok(DiagnosticInfo {
            symbolic_id: unwrapped(symbol),
            namespace_uri: unwrapped(namespace),
            locale: unwrapped(locale),
            localized_text: unwrapped(text),
            additional_info: unwrapped(additional),
            inner_status_code: unwrapped(status),
            inner_diagnostic_info: match inner {
                Some(Variant::DiagnosticInfo(inner)) => Some(inner),
                _ => None,
            },
        })
    }
}

/// The content of a variant that was just converted to `T`'s built-in type.
fn unwrapped<T: TryFromVariant>(variant: Option<Variant>) -> Option<T> {
    T::try_from_variant(variant?).ok()
}

fn not_a_structure(found: &Kind, declared: &DataType) -> Unconverted {
    let wanted = match declared {
        DataType::Structure(layout) => {
            let fields = listed(layout.fields.iter().map(|field| &field.name));
            format!("a structure {} with the fields {fields}", brief(&layout.name))
        }
        _ => "a structure that the device describes, or its encoding_id and body,".to_owned(),
    };
    failure!(BadTypeMismatch, "{wanted} is needed, not {}", found.described()).into()
}

/// The caller's fields in the order of `names`. An unknown or repeated one is refused.
fn by_name<'a>(
    structure: &'a Structure,
    type_name: &str,
    names: &[&str],
) -> Result<Vec<Option<&'a Value>>, Unconverted> {
    let places: HashMap<&str, usize> = names.iter().copied().zip(0..).collect();
    let mut values = vec![None; names.len()];
    for (name, value) in &structure.fields {
        let Some(at) = places.get(name.as_str()) else {
            let (type_name, names) = (brief(type_name), listed(names));
            fail!(BadTypeMismatch, "{type_name} has no field {}; it has {names}", quoted(name));
        };
        if values[*at].replace(value).is_some() {
            fail!(BadTypeMismatch, "the field {} is given twice; remove one", brief(name));
        }
    }
    Ok(values)
}
