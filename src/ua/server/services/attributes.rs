//! A node's attributes (OPC UA Part 3, 5), and the ReadValueId that names one.

use std::sync::Arc;

use opcua::types::{AttributeId, DataTypeId, LocalizedText, NodeId, StatusCode, Variant};

use crate::profile::IndexRange;
use crate::ua::server::codec::{self, milliseconds};
use crate::ua::server::limits::MIN_POLLING_INTERVAL;
use crate::ua::server::space::{
    Access, AddressSpace, Class, Client, Executable, Node, Source, ValueType, is_subtype,
    parse_range,
};
use crate::value::Reader;

/// An attribute that exists, or may.
pub(super) struct Target {
    pub node: Arc<Node>,
    pub attribute: AttributeId,
    pub range: Option<IndexRange>,
}

impl Target {
    /// The node, the attribute and the range. The outer error is the whole request's.
    pub fn decode(
        reader: &mut Reader,
        space: &dyn AddressSpace,
    ) -> Result<Result<Self, StatusCode>, StatusCode> {
        let (id, attribute, range) =
            (reader.node_id()?, codec::number(reader)?, codec::bytes(reader)?);
        let found = || {
            let node = space.node(&id).ok_or(StatusCode::BadNodeIdUnknown)?;
            let attribute =
                AttributeId::from_u32(attribute).map_err(|_| StatusCode::BadAttributeIdInvalid)?;
            Ok(Self { node, attribute, range: parse_range(range)? })
        };
        Ok(found())
    }

    /// As `decode`, with the encoding that follows in a ReadValueId.
    pub fn decode_with_encoding(
        reader: &mut Reader,
        space: &dyn AddressSpace,
    ) -> Result<Result<Self, StatusCode>, StatusCode> {
        let (target, namespace, name) =
            (Self::decode(reader, space)?, reader.flat::<u16>()?, codec::bytes(reader)?);
        Ok(target.and_then(|target| match (namespace, name) {
            (_, b"") => Ok(target),
            _ if !target.may_hold_structure(space) => Err(StatusCode::BadDataEncodingInvalid),
            (0, b"Default Binary") => Ok(target),
            _ => Err(StatusCode::BadDataEncodingUnsupported),
        }))
    }

    fn may_hold_structure(&self, space: &dyn AddressSpace) -> bool {
        let (structure, variable) = (NodeId::from(DataTypeId::Structure), self.node.variable());
        variable.filter(|_| self.attribute == AttributeId::Value).is_some_and(|variable| {
            let own = &variable.value_type.data_type;
            is_subtype(space, own, &structure) || *own == DataTypeId::BaseDataType
        })
    }

    /// Whether it is a value that has to be asked for.
    pub fn is_live(&self) -> bool {
        let variable = self.node.variable().filter(|_| self.attribute == AttributeId::Value);
        variable
            .is_some_and(|it| it.access != Access::None && !matches!(it.source, Source::Fixed(_)))
    }

    /// For any that is not live.
    pub fn fixed_value(&self, client: &Client) -> Result<Variant, StatusCode> {
        use AttributeId as A;
        let node = &self.node;
        Ok(match (self.attribute, &node.class) {
            (A::NodeId, _) => node.id.clone().into(),
            (A::NodeClass, _) => (node.node_class() as i32).into(),
            (A::BrowseName, _) => node.name.clone().into(),
            (A::DisplayName, _) => node.shown_name(&client.locales).into(),
            (A::Description, _) => {
                node.description.best(&client.locales).cloned().unwrap_or_default().into()
            }
            (A::WriteMask | A::UserWriteMask, _) => 0_u32.into(),
            (A::EventNotifier, Class::Object { is_notifier }) => u8::from(*is_notifier).into(),
            (
                A::IsAbstract,
                Class::ObjectType { is_abstract }
                | Class::VariableType { is_abstract, .. }
                | Class::ReferenceType { is_abstract, .. }
                | Class::DataType { is_abstract, .. },
            ) => (*is_abstract).into(),
            (A::Symmetric, Class::ReferenceType { is_symmetric, .. }) => (*is_symmetric).into(),
            (A::InverseName, Class::ReferenceType { inverse_name, .. }) => {
                inverse_name.as_ref().map(LocalizedText::from).unwrap_or_default().into()
            }
            (A::DataTypeDefinition, Class::DataType { definition: Some(definition), .. }) => {
                definition.clone().into()
            }
            (A::Executable, Class::Method(method)) => {
                (method.executable != Executable::Never).into()
            }
            (A::UserExecutable, Class::Method(method)) => {
                may_execute(method.executable, client).is_ok().into()
            }
            (A::Value, Class::VariableType { .. }) => Variant::Empty,
            (_, Class::VariableType { value_type, .. }) => of_type(self.attribute, value_type)?,
            (A::Value, Class::Variable(variable)) => match &variable.source {
                Source::Fixed(value) if variable.access != Access::None => value.clone(),
                _ => return Err(StatusCode::BadNotReadable),
            },
            (A::AccessLevel, Class::Variable(variable)) => {
                access_level(variable.access, true).into()
            }
            (A::AccessLevelEx, Class::Variable(variable)) => {
                u32::from(access_level(variable.access, true)).into()
            }
            (A::UserAccessLevel, Class::Variable(variable)) => {
                access_level(variable.access, client.user.may_write).into()
            }
            (A::MinimumSamplingInterval, Class::Variable(variable)) => match variable.source {
                Source::Fixed(_) | Source::Pushed => 0_f64.into(),
                _ => milliseconds(MIN_POLLING_INTERVAL).into(),
            },
            (A::Historizing, Class::Variable(_)) => false.into(),
            (_, Class::Variable(variable)) => of_type(self.attribute, &variable.value_type)?,
            _ => return Err(StatusCode::BadAttributeIdInvalid),
        })
    }
}

pub(super) fn may_execute(executable: Executable, client: &Client) -> Result<(), StatusCode> {
    match executable {
        Executable::Never => Err(StatusCode::BadNotExecutable),
        Executable::ByWriters if !client.user.may_write => Err(StatusCode::BadUserAccessDenied),
        _ => Ok(()),
    }
}

fn access_level(access: Access, may_write: bool) -> u8 {
    match access {
        Access::None => 0,
        Access::ReadWrite if may_write => 0x03,
        Access::WriteQuality if may_write => 0x63,
        _ => 1,
    }
}

fn of_type(attribute: AttributeId, value_type: &ValueType) -> Result<Variant, StatusCode> {
    Ok(match attribute {
        AttributeId::DataType => value_type.data_type.clone().into(),
        AttributeId::ValueRank => value_type.rank.into(),
        AttributeId::ArrayDimensions if value_type.rank <= 0 => Variant::Empty,
        AttributeId::ArrayDimensions => {
            let mut dimensions = value_type.dimensions.clone();
            dimensions.resize(value_type.rank as usize, 0);
            dimensions.into()
        }
        _ => return Err(StatusCode::BadAttributeIdInvalid),
    })
}
