//! From what a device sent to what a caller sees.

use opcua::types::{
    self as ua, ByteStringBody, DataValue, DiagnosticInfo, ExpandedNodeId, ExtensionObject,
    StatusCode, UAString, UaNullable, Variant,
};

use super::binary::{too_deep, too_many_elements};
use super::data_type::Field;
use super::{
    Builtin, Catalog, DataType, ELEMENT_WEIGHT, Kind, Layout, MAX_ARRAY_ELEMENTS, MAX_NESTING,
    Opaque, Reader, Unconverted, Value, element_count, standard,
};
use crate::failure::fail;
use crate::profile::{Namespace, NodeRef};

/// Converts a value, and takes the weight of its elements and fields from `budget`.
pub(crate) fn from_ua(
    variant: &Variant,
    catalog: &Catalog,
    budget: &mut usize,
) -> Result<Value, Unconverted> {
    let mut expander = Expander { catalog, budget: *budget, depth: 0 };
    let value = expander.value(variant)?;
    *budget = expander.budget;
    Ok(value)
}

struct Expander<'a> {
    catalog: &'a Catalog,
    budget: usize,
    depth: usize,
}

fn typed(kind: Kind, builtin: Builtin) -> Value {
    Value { kind, data_type: Some(builtin), locale: String::new() }
}

fn text(text: &UAString) -> Kind {
    text.value().clone().map_or(Kind::Null, Kind::Text)
}

fn expanded_node_id(id: &ExpandedNodeId) -> String {
    let mut node = NodeRef::from_ua(&id.node_id);
    if !id.namespace_uri.is_empty() {
        node.namespace = Namespace::Uri(id.namespace_uri.to_string());
    }
    match id.server_index {
        0 => node.to_string(),
        server => format!("svr={server};{node}"),
    }
}

impl Expander<'_> {
    fn value(&mut self, variant: &Variant) -> Result<Value, Unconverted> {
        let mut locale = String::new();
        let kind = match variant {
            Variant::Empty => Kind::Null,
            Variant::Boolean(value) => Kind::Bool(*value),
            Variant::SByte(value) => Kind::Int((*value).into()),
            Variant::Int16(value) => Kind::Int((*value).into()),
            Variant::Int32(value) => Kind::Int((*value).into()),
            Variant::Int64(value) => Kind::Int(*value),
            Variant::Byte(value) => Kind::Uint((*value).into()),
            Variant::UInt16(value) => Kind::Uint((*value).into()),
            Variant::UInt32(value) => Kind::Uint((*value).into()),
            Variant::UInt64(value) => Kind::Uint(*value),
            Variant::StatusCode(value) => Kind::Uint(value.bits().into()),
            Variant::Float(value) => Kind::Float(*value),
            Variant::Double(value) => Kind::Double(*value),
            Variant::String(value) => text(value),
            Variant::DateTime(value) => {
                Kind::Time((**value).clamp(ua::DateTime::epoch(), ua::DateTime::endtimes()).into())
            }
            Variant::Guid(value) => Kind::Text(value.to_string()),
            Variant::ByteString(value) if value.is_null() => Kind::Null,
            Variant::ByteString(value) => Kind::Bytes(value.as_ref().to_vec()),
            Variant::XmlElement(value) if value.is_ua_null() => Kind::Null,
            Variant::XmlElement(value) => Kind::Text(value.to_string()),
            Variant::QualifiedName(value) => {
                Kind::Text(format!("{}:{}", value.namespace_index, value.name.as_ref()))
            }
            Variant::LocalizedText(value) => {
                value.locale.as_ref().clone_into(&mut locale);
                Kind::Text(value.text.as_ref().to_owned())
            }
            Variant::NodeId(value) => Kind::Text(NodeRef::from_ua(value).to_string()),
            Variant::ExpandedNodeId(value) => Kind::Text(expanded_node_id(value)),
            Variant::ExtensionObject(value) => self.extension_object(value)?,
            Variant::DataValue(value) => self.data_value(value)?,
            Variant::DiagnosticInfo(value) => self.diagnostic_info(value)?,
            Variant::Variant(inner) => return self.value(inner),
            Variant::Array(array) => {
                let mut values = array.values.iter();
                let dimensions = array.dimensions.clone().unwrap_or_default();
                return self.array(array.value_type, values.len(), dimensions, |this| {
                    values.next().map_or(Ok(Value::default()), |element| this.value(element))
                });
            }
        };
        Ok(Value { kind, data_type: variant.scalar_type_id(), locale })
    }

    /// Enters an array or a structure of this weight.
    fn nested<T>(
        &mut self,
        weight: usize,
        inside: impl FnOnce(&mut Self) -> Result<T, Unconverted>,
    ) -> Result<T, Unconverted> {
        if self.depth == MAX_NESTING {
            return Err(too_deep().into());
        }
        self.budget = self.budget.checked_sub(weight).ok_or_else(too_many_elements)?;
        self.depth += 1;
        let inside = inside(self);
        self.depth -= 1;
        inside
    }

    fn array(
        &mut self,
        builtin: Builtin,
        length: usize,
        dimensions: Vec<u32>,
        mut element: impl FnMut(&mut Self) -> Result<Value, Unconverted>,
    ) -> Result<Value, Unconverted> {
        if length > MAX_ARRAY_ELEMENTS {
            return Err(too_many_elements().into());
        }
        let mut elements: Vec<Value> = self
            .nested(length * ELEMENT_WEIGHT, |this| (0..length).map(|_| element(this)).collect())?;
        if builtin != Builtin::Variant {
            elements.iter_mut().for_each(|element| element.data_type = None);
        }
        Ok(typed(Kind::array(elements, dimensions), builtin))
    }

    fn sparse_structure(
        &mut self,
        type_name: &str,
        names: &[(&str, Builtin)],
        values: &[Option<Variant>],
    ) -> Result<Kind, Unconverted> {
        let present =
            names.iter().zip(values).filter_map(|((name, _), v)| Some((name, v.as_ref()?)));
        let fields = self.nested(present.clone().count() * 4 * ELEMENT_WEIGHT, |this| {
            present.map(|(name, value)| Ok(((*name).to_owned(), this.value(value)?))).collect()
        })?;
        Ok(Kind::structure(type_name, fields))
    }

    fn data_value(&mut self, value: &DataValue) -> Result<Kind, Unconverted> {
        let values = [
            value.value.clone(),
            value.status.map(Variant::from),
            value.source_timestamp.map(Variant::from),
            // Without their timestamp they mean nothing (OPC UA Part 6, 5.2.2.17).
            value.source_timestamp.and(value.source_picoseconds).map(Variant::from),
            value.server_timestamp.map(Variant::from),
            value.server_timestamp.and(value.server_picoseconds).map(Variant::from),
        ];
        self.sparse_structure("DataValue", &standard::DATA_VALUE, &values)
    }

    fn diagnostic_info(&mut self, info: &DiagnosticInfo) -> Result<Kind, Unconverted> {
        let values = [
            info.symbolic_id.map(Variant::from),
            info.namespace_uri.map(Variant::from),
            info.locale.map(Variant::from),
            info.localized_text.map(Variant::from),
            info.additional_info.clone().map(Variant::from),
            info.inner_status_code.map(Variant::from),
            info.inner_diagnostic_info.clone().map(Variant::DiagnosticInfo),
        ];
        self.sparse_structure("DiagnosticInfo", &standard::DIAGNOSTIC_INFO, &values)
    }

    fn extension_object(&mut self, object: &ExtensionObject) -> Result<Kind, Unconverted> {
        let Some(object) = object.inner_as::<ByteStringBody>() else { return Ok(Kind::Null) };
        let body = object.raw_body().as_ref();
        let bytes = || {
            let encoding_id = NodeRef::from_ua(object.encoding_id()).to_string();
            Opaque { encoding_id, body: body.to_vec() }
        };
        if let DataType::Structure(layout) = self.catalog.encoded_as(object.encoding_id())? {
            let mut reader = Reader::new(body);
            match self.structure(&mut reader, &layout) {
                Ok(Kind::Structure(mut structure))
                    if reader.take_flaw().is_none() && reader.rest().is_empty() =>
                {
                    if layout.is_from_dictionary {
                        self.nested(body.len(), |_| Ok(()))?;
                        structure.encoded = Some(bytes());
                    }
                    return Ok(Kind::Structure(structure));
                }
                // Bytes that do not fit their definition are passed on, never guessed at.
                Ok(_) => {}
                Err(Unconverted::Refused(why)) if why.status == StatusCode::BadDecodingError => {}
                Err(other) => return Err(other),
            }
        }
        Ok(Kind::Opaque(Box::new(bytes())))
    }

    fn structure(&mut self, reader: &mut Reader, layout: &Layout) -> Result<Kind, Unconverted> {
        let present = present_fields(reader, layout)?;
        let names: usize = present.iter().map(|field| ELEMENT_WEIGHT + field.name.len()).sum();
        let fields = self.nested(layout.name.len() + layout.fields.len() + names, |this| {
            present
                .iter()
                .map(|field| Ok((field.name.clone(), this.field(reader, field)?)))
                .collect()
        })?;
        Ok(Kind::structure(&layout.name, fields))
    }

    fn field(&mut self, reader: &mut Reader, field: &Field) -> Result<Value, Unconverted> {
        let data_type = self.catalog.field_type(field)?;
        let builtin = data_type.builtin();
        let (length, dimensions) = match field.rank {
            ..0 => return self.element(reader, &data_type),
            0 | 1 => (reader.length()?, Vec::new()),
            _ => {
                let dimensions = reader.array(Reader::flat::<u32>)?;
                ((!dimensions.is_empty()).then(|| element_count(&dimensions)), dimensions)
            }
        };
        match length {
            None => Ok(typed(Kind::Null, builtin)),
            Some(length) if length > reader.rest().len() => {
                fail!(BadDecodingError, "an array is longer than its structure")
            }
            Some(length) => {
                self.array(builtin, length, dimensions, |this| this.element(reader, &data_type))
            }
        }
    }

    fn element(&mut self, reader: &mut Reader, data_type: &DataType) -> Result<Value, Unconverted> {
        match data_type {
            DataType::Structure(layout) => {
                Ok(typed(self.structure(reader, layout)?, Builtin::ExtensionObject))
            }
            DataType::Undescribed => fail!(BadDecodingError, "a field's type is not described"),
            other => self.value(&reader.scalar(other.builtin())?),
        }
    }
}

/// Reads the switch of a union or the mask of optional fields (OPC UA Part 6, 5.2.7 and 5.2.8).
fn present_fields<'a>(
    reader: &mut Reader,
    layout: &'a Layout,
) -> Result<Vec<&'a Field>, Unconverted> {
    if layout.is_union {
        return match reader.flat::<u32>()?.checked_sub(1).map(|at| layout.fields.get(at as usize)) {
            Some(None) => fail!(BadDecodingError, "a union chooses a field that it does not have"),
            chosen => Ok(chosen.flatten().into_iter().collect()),
        };
    }
    let has_mask = layout.fields.iter().any(|field| field.is_optional);
    let mut mask: u32 = if has_mask { reader.flat()? } else { 0 };
    let mut next_bit = || {
        let bit = mask & 1;
        mask >>= 1;
        bit == 1
    };
    let present = layout.fields.iter().filter(|field| !field.is_optional || next_bit()).collect();
    if mask != 0 {
        fail!(BadDecodingError, "a structure marks an optional field that it does not have");
    }
    Ok(present)
}
