//! Vendors' structures and enumerations on the test device.

use opcua::types::*;

use super::{Device, own};

/// A value of the structure `name`.
pub fn encoded(name: &str, body: &[u8]) -> Variant {
    ExtensionObject::new(ByteStringBody::new(body.into(), own(&format!("{name}.Binary")))).into()
}

impl Device {
    /// Defines the structure `ns=1;s=NAME`, or defines it anew. Each field has a name, a type, a
    /// rank, and whether it is optional.
    pub fn define(
        &self,
        name: &str,
        structure_type: StructureType,
        fields: &[(&str, NodeId, i32, bool)],
    ) {
        let field = |(name, data_type, value_rank, is_optional): &(&str, NodeId, i32, bool)| {
            StructureField {
                name: (*name).into(),
                data_type: data_type.clone(),
                value_rank: *value_rank,
                is_optional: *is_optional,
                ..Default::default()
            }
        };
        let definition = StructureDefinition {
            default_encoding_id: own(&format!("{name}.Binary")),
            structure_type,
            fields: Some(fields.iter().map(field).collect()),
            ..Default::default()
        };
        self.set_definition(DataTypeId::Structure, name, ExtensionObject::new(definition));
    }

    /// A structure whose fields all have one built-in type.
    pub fn define_plain(&self, name: &str, data_type: DataTypeId, fields: &[&str]) {
        let fields: Vec<_> =
            fields.iter().map(|field| (*field, data_type.into(), -1, false)).collect();
        self.define(name, StructureType::Structure, &fields);
    }

    /// The enumerators count from 0.
    pub fn define_enumeration(&self, name: &str, enumerators: &[&str]) {
        let field = |(name, value): (&&str, i64)| EnumField {
            name: (*name).into(),
            value,
            ..Default::default()
        };
        let fields = Some(enumerators.iter().zip(0..).map(field).collect());
        let definition = ExtensionObject::new(EnumDefinition { fields });
        self.set_definition(DataTypeId::Enumeration, name, definition);
    }

    fn set_definition(&self, base: DataTypeId, name: &str, definition: ExtensionObject) {
        let space = &mut self.state().space;
        if !space.nodes.contains_key(&own(name)) {
            space.subtype(base, own(name), NodeClass::DataType);
        }
        let attributes = &mut space.nodes.get_mut(&own(name)).unwrap().attributes;
        attributes.insert(AttributeId::DataTypeDefinition as u32, definition.into());
    }

    /// Adds the variable `ns=1;s=NAME`, or changes it, with this declaration.
    pub fn declare(&self, name: &str, data_type: impl Into<NodeId>, rank: i32, value: Variant) {
        if !self.state().space.nodes.contains_key(&own(name)) {
            self.add(name, 0);
        }
        let space = &mut self.state().space;
        let node = space.set(own(name), value);
        (node.data_type, node.rank) = (data_type.into(), rank);
    }
}
