//! From a Write command to the value that its node takes.

use opcua::types::{AttributeId, DataTypeId, DataValue, NodeId, NumericRange, Variant, WriteValue};

use super::sent::Sent;
use super::target::Scope;
use super::{Command, Data};
use crate::failure::{Delivery, Failure, fail};
use crate::profile::Service;
use crate::session::{Recency, attribute};
use crate::value::{Builtin, Catalog, Kind, Slot, Unconverted, edd};

pub(super) struct Prepared {
    pub value: WriteValue,
    pub sent: Option<Box<Sent>>,
}

/// One command on its way to one node.
struct Preparation<'a> {
    scope: &'a Scope<'a>,
    command: &'a Command,
    node: &'a NodeId,
    recency: Recency,
}

impl Scope<'_> {
    /// `declared` is the node's slot, for a command that `needs_declaration`.
    pub(super) async fn prepare_write(
        &self,
        command: &Command,
        node: &NodeId,
        declared: Option<Result<Slot, Failure>>,
        recency: Recency,
    ) -> Result<Prepared, Failure> {
        let (header, preparation) =
            (&command.header, Preparation { scope: self, command, node, recency });
        let id = AttributeId::from_u32(header.attribute.id()).unwrap_or(AttributeId::Value);
        let (variant, sent) = match (declared, &command.data) {
            (Some(declared), _) => preparation.by_declaration(declared?).await?,
            (None, Data::Value(value)) if let Some(builtin) = value.data_type => {
                preparation
                    .convert(&Slot::new(NodeId::new(0, builtin as u32), Slot::ANY_RANK))
                    .await?
            }
            (None, _) => preparation.convert(&attribute_slot(id)).await?,
        };
        let range = header.index_range.as_ref();
        if range.is_some() && !self.connection.honours_ranges_of(node, id, self.deadline()).await? {
            fail!(
                BadWriteNotSupported,
                "the device ignores INDEXRANGE and would replace the whole value; write all of it"
            );
        }
        let value = WriteValue {
            node_id: node.clone(),
            attribute_id: header.attribute.id(),
            index_range: range.map_or(NumericRange::None, |range| range.to_numeric_range()),
            // Many devices refuse a status or a timestamp.
            value: DataValue::value_only(variant),
        };
        Ok(Prepared { value, sent })
    }
}

type Converted = (Variant, Option<Box<Sent>>);

impl Preparation<'_> {
    /// The present value is read only where the declaration says too little, or refuses the shape.
    async fn by_declaration(&self, declared: Slot) -> Result<Converted, Failure> {
        let data_type = self.with_types(|catalog| catalog.data_type(&declared.data_type)).await?;
        let is_abstract = data_type.is_abstract();
        let is_matrix = matches!(
            &self.command.data,
            Data::Value(value) if matches!(&value.kind, Kind::Array(of) if of.dimensions.len() > 1)
        );
        let needs_dimensions = declared.rank > 1 && !is_matrix;
        // Numbers are one ByteString's bytes, unless the declared rank is wrong.
        let may_be_joined = data_type.builtin() == Builtin::ByteString
            && declared.rank == Slot::SCALAR
            && matches!(&self.command.data, Data::Value(value) if matches!(value.kind, Kind::Array(_)));
        if !is_abstract && !needs_dimensions && !may_be_joined {
            let refusal = match self.convert(&declared).await {
                Ok(converted) => return Ok(converted),
                Err(refusal) => refusal,
            };
            // No shape would mend this one.
            if self.convert(&Slot { rank: Slot::ANY_RANK, ..declared.clone() }).await.is_err() {
                return Err(refusal);
            }
        }
        let (present, range) =
            (self.present_value(is_abstract).await?, &self.command.header.index_range);
        let mut refined = declared.refined(&present, is_abstract, range.as_ref());
        if may_be_joined {
            refined.rank = Slot::rank_of(&present).unwrap_or(refined.rank);
        }
        match (self.convert(&refined).await, Slot::rank_of(&present)) {
            (Err(refusal), Some(rank)) if rank != refined.rank => {
                self.convert(&Slot { rank, ..refined }).await.map_err(|_| refusal)
            }
            (converted, _) => converted,
        }
    }

    /// Null where the node has none. One that is not Good still shows its type and its shape.
    async fn present_value(&self, is_for_type: bool) -> Result<Variant, Failure> {
        let asked = [attribute(self.node, AttributeId::Value)];
        let why =
            match self.scope.connection.read(&asked, self.scope.deadline()).await.swap_remove(0) {
                Ok(reading) => match (reading.status(), reading.value.value.unwrap_or_default()) {
                    (status, Variant::Empty) if status.is_bad() => Failure::from(status),
                    (_, present) => return Ok(present),
                },
                Err(error) if error.delivery == Delivery::Answered => error.failure,
                Err(error) => return Err(error.failure),
            };
        // A node that was never set must be writable. But its value may also be on its way, and
        // then text that spells a number would turn a number into a String.
        let is_ambiguous =
            is_for_type && self.command.data.values().iter().any(|v| v.spells_other_type());
        match why.is_definite() || (why.means_unset() && !is_ambiguous) {
            true => Ok(Variant::Empty),
            false => Err(why.at("only the present value tells the node's type or shape, so name it in data_type or try again")),
        }
    }

    async fn with_types<T>(
        &self,
        convert: impl FnMut(&Catalog) -> Result<T, Unconverted>,
    ) -> Result<T, Failure> {
        let Self { scope, node, recency, .. } = self;
        scope.connection.with_types(Some(node), *recency, scope.deadline(), convert).await
    }

    async fn convert(&self, slot: &Slot) -> Result<Converted, Failure> {
        let (data, range) = (&self.command.data, self.command.header.index_range.as_ref());
        let convert = |catalog: &Catalog| {
            let slots = std::slice::from_ref(slot);
            let assembled;
            let value = match data {
                Data::Value(value) => value,
                Data::Items(_, items) => {
                    assembled = edd::assemble(items.clone(), slots, catalog)?;
                    let [only] = &assembled[..] else {
                        fail!(
                            BadTypeMismatch,
                            "the REQUEST has {} items, and the node takes fewer; make them agree",
                            items.len()
                        );
                    };
                    only
                }
                Data::None | Data::Arguments(_) => {
                    fail!(BadArgumentsMissing, "a Write needs a value")
                }
            };
            let variant = self.scope.converter(catalog).convert(value, slot, range)?;
            let sent = Sent::of(data, std::slice::from_ref(&variant), Some(slot), catalog);
            Ok((variant, sent))
        };
        self.with_types(convert).await
    }
}

/// A value that names its type needs none, unless only the node can say what it means.
pub(super) fn needs_declaration(command: &Command) -> bool {
    let is_plain = |builtin| match builtin {
        Builtin::ExtensionObject | Builtin::Variant => false,
        Builtin::String | Builtin::ByteString => command.header.index_range.is_none(),
        _ => true,
    };
    let names_type =
        matches!(&command.data, Data::Value(value) if value.data_type.is_some_and(is_plain));
    command.service() == Service::Write && command.is_for_value() && !names_type
}

/// The types of the attributes other than Value (OPC UA Part 3, 5).
fn attribute_slot(id: AttributeId) -> Slot {
    use {AttributeId as A, DataTypeId as T};
    let scalar = |data_type: T| Slot::new(data_type, Slot::SCALAR);
    match id {
        A::NodeId | A::DataType => scalar(T::NodeId),
        A::NodeClass | A::ValueRank => scalar(T::Int32),
        A::BrowseName => scalar(T::QualifiedName),
        A::DisplayName | A::Description | A::InverseName => scalar(T::LocalizedText),
        A::WriteMask | A::UserWriteMask | A::AccessLevelEx => scalar(T::UInt32),
        A::IsAbstract | A::Symmetric | A::ContainsNoLoops => scalar(T::Boolean),
        A::Historizing | A::Executable | A::UserExecutable => scalar(T::Boolean),
        A::EventNotifier | A::AccessLevel | A::UserAccessLevel => scalar(T::Byte),
        A::ArrayDimensions => Slot::new(T::UInt32, 1),
        A::MinimumSamplingInterval => scalar(T::Duration),
        A::DataTypeDefinition => scalar(T::Structure),
        A::RolePermissions | A::UserRolePermissions => Slot::new(T::RolePermissionType, 1),
        A::AccessRestrictions => scalar(T::UInt16),
        A::Value => Slot::new(T::BaseDataType, Slot::ANY_RANK),
    }
}
