//! The Write service.

use std::sync::atomic::Ordering;

use opcua::types::{
    AttributeId, BinaryEncodable, DataTypeId, DataValue, NodeId, NumericRange, StatusCode, Variant,
    WriteValue,
};

use super::locate::Located;
use super::target::Scope;
use super::{Command, Data, Outcome};
use crate::failure::{Delivery, Failure, fail, without_flags};
use crate::link::LinkError;
use crate::session::attribute;
use crate::value::{Builtin, Kind, Slot, codec_context, edd};

impl Scope<'_> {
    /// Sends each Write once, in as few requests as the device allows.
    pub async fn write(&self, commands: &[&Command]) -> Vec<Outcome> {
        let prepared = match self.unless_gone(self.prepare_writes(commands)).await {
            Ok(prepared) => prepared,
            Err(failure) => return vec![Outcome::not_sent(failure); commands.len()],
        };
        let mut values = Vec::new();
        let unsent: Vec<_> = prepared
            .into_iter()
            .map(|(value, located)| (value.map(|v| values.push(v)), located))
            .collect();
        let mut answers = self.send_writes(&values).await.into_iter();
        let outcomes = unsent.into_iter().map(|(prepared, located)| {
            let mut outcome = match prepared.map(|()| answers.next()) {
                Ok(answer) => {
                    Outcome::of_mutation(answer.unwrap_or(Ok(StatusCode::BadUnknownResponse)))
                }
                Err(failure) => Outcome::not_sent(failure),
            };
            outcome.node = located.as_ref().and_then(|located| located.only_node().ok()).cloned();
            outcome.warnings = located.map(|located| located.warnings()).unwrap_or_default();
            // The node's type may have changed, and the next Write should ask again.
            if let Some(node) = outcome
                .node
                .as_ref()
                .filter(|_| without_flags(outcome.status) == StatusCode::BadTypeMismatch)
            {
                self.connection.caches.slots.remove(node);
            }
            outcome
        });
        outcomes.collect()
    }

    async fn send_writes(&self, mut values: &[WriteValue]) -> Vec<Result<StatusCode, LinkError>> {
        let (link, limit) = (&self.connection.link, &self.connection.limits.write);
        let mut answers = Vec::with_capacity(values.len());
        let context = codec_context(0);
        while !values.is_empty() {
            let mut bytes = 4;
            let fitting = values.iter().take(limit.load(Ordering::Relaxed)).take_while(|value| {
                bytes += value.byte_len(&context);
                bytes <= link.max_request_bytes()
            });
            let (part, rest) = values.split_at(fitting.count().max(1));
            match link.write(part, self.patience).await {
                Ok(statuses) => answers.extend(statuses.into_iter().map(Ok)),
                Err(error) => {
                    let is_too_many = matches!(
                        error.failure.status,
                        StatusCode::BadTooManyOperations | StatusCode::BadRequestTooLarge
                    );
                    if is_too_many
                        && !error.was_crowded
                        && error.delivery == Delivery::Answered
                        && part.len() > 1
                    {
                        limit.fetch_min(part.len() / 2, Ordering::Relaxed);
                    }
                    answers.extend(std::iter::repeat_n(Err(error), part.len()));
                }
            }
            values = rest;
        }
        answers
    }

    /// The declared types of those commands' nodes that need them, in one request.
    pub async fn declared_slots(
        &self,
        commands: &[&Command],
        located: &[Result<Located, Failure>],
    ) -> Vec<Option<Result<Slot, Failure>>> {
        let nodes: Vec<Option<&NodeId>> = (commands.iter().zip(located))
            .map(|(command, located)| {
                located.as_ref().ok().filter(|_| needs_look_up(command))?.only_node().ok()
            })
            .collect();
        let wanted: Vec<&NodeId> = nodes.iter().flatten().copied().collect();
        let mut slots = self.connection.slots(&wanted, self.deadline()).await.into_iter();
        nodes.iter().map(|node| node.and_then(|_| slots.next())).collect()
    }

    async fn prepare_writes(
        &self,
        commands: &[&Command],
    ) -> Vec<(Result<WriteValue, Failure>, Option<Located>)> {
        let located = self.locate(commands.iter().map(|command| &command.header)).await;
        let slots = self.declared_slots(commands, &located).await;
        let mut prepared = Vec::with_capacity(commands.len());
        for ((command, located), slot) in commands.iter().zip(located).zip(slots) {
            prepared.push(match located {
                Ok(located) => (self.prepare_write(command, &located, slot).await, Some(located)),
                Err(failure) => (Err(failure), None),
            });
        }
        prepared
    }

    async fn prepare_write(
        &self,
        command: &Command,
        located: &Located,
        declared: Option<Result<Slot, Failure>>,
    ) -> Result<WriteValue, Failure> {
        let (node, header, deadline) = (located.only_node()?, &command.header, self.deadline());
        let slot = match (declared, &command.data) {
            (Some(declared), _) => self.refined(declared?, node, command).await?,
            (None, Data::Value(value)) if let Some(builtin) = value.data_type => {
                Slot::new(NodeId::new(0, builtin as u32), Slot::ANY_RANK)
            }
            (None, _) => attribute_slot(header.attribute.id()),
        };
        let range = header.index_range.as_ref();
        if range.is_some()
            && !self.connection.honours_ranges(deadline).await?
            && !self.connection.honours_ranges_of(node, deadline).await?
        {
            fail!(
                BadWriteNotSupported,
                "the device ignores INDEXRANGE and would replace the whole value; write all of it"
            );
        }
        let variant = self.connection.with_types(Some(node), deadline, |catalog| {
            let assembled;
            let value = match &command.data {
                Data::Value(value) => value,
                Data::Items(_, items) => {
                    assembled = edd::assemble(items.clone(), std::slice::from_ref(&slot), catalog)?;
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
            self.converter(catalog).convert(value, &slot, range)
        });
        Ok(WriteValue {
            node_id: node.clone(),
            attribute_id: header.attribute.id(),
            index_range: range.map_or(NumericRange::None, |range| range.to_numeric_range()),
            // Many devices refuse a status or a timestamp.
            value: DataValue::value_only(variant.await?),
        })
    }

    /// Adds what only the present value tells: the type behind an abstract one, and a matrix's shape.
    async fn refined(
        &self,
        mut slot: Slot,
        node: &NodeId,
        command: &Command,
    ) -> Result<Slot, Failure> {
        let deadline = self.deadline();
        let declared = self
            .connection
            .with_types(None, deadline, |catalog| catalog.data_type(&slot.data_type))
            .await?;
        let is_flat = !matches!(&command.data, Data::Value(v) if matches!(&v.kind, Kind::Array(a) if a.dimensions.len() > 1));
        if !declared.is_abstract() && (slot.rank < 2 || !is_flat) {
            return Ok(slot);
        }
        let present = match self
            .connection
            .look_up(&[attribute(node, AttributeId::Value)], deadline)
            .await?
            .pop()
        {
            Some(Err(failure)) if failure.is_transient() => return Err(failure),
            present => present.and_then(Result::ok).unwrap_or_default(),
        };
        if let Some(builtin) = present.scalar_type_id().filter(|_| declared.is_abstract()) {
            slot.data_type = NodeId::new(0, builtin as u32);
        }
        if let Variant::Array(array) = present {
            slot.dimensions = array.dimensions.unwrap_or_default();
        }
        Ok(slot)
    }
}

/// A value that names its type needs none, unless only the node can say what it means.
fn needs_look_up(command: &Command) -> bool {
    let is_plain = |builtin| match builtin {
        Builtin::ExtensionObject => false,
        Builtin::String | Builtin::ByteString => command.header.index_range.is_none(),
        _ => true,
    };
    let names_type =
        matches!(&command.data, Data::Value(value) if value.data_type.is_some_and(is_plain));
    command.service() == crate::profile::Service::Write && command.is_for_value() && !names_type
}

/// The types of the attributes other than Value (OPC UA Part 3, 5).
fn attribute_slot(id: u32) -> Slot {
    use {AttributeId as A, DataTypeId as T};
    let scalar = |data_type: T| Slot::new(data_type, Slot::SCALAR);
    match A::from_u32(id).unwrap_or(A::Value) {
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
