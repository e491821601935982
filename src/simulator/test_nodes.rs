//! Nodes to try a client on: a variable of each type, arrays, methods, events and alarms.

use std::time::Duration;

use opcua::types::{
    Array, ByteString, DataTypeId as Type, DataValue, DateTime, ExpandedNodeId, ExtensionObject,
    Guid, LocalizedText, NodeId, ObjectId, ObjectTypeId, QualifiedName, Range, ReferenceTypeId,
    StatusCode, VariableTypeId, Variant,
};

use super::nodes::{method, object, object_node, property, scalar, variable};
use super::values::Values;
use crate::ua::server::space::{
    Access, Class, MethodCall, Nodes, Request, Source, Texts, ValueType, Write, argument, below,
    replace_part,
};
use crate::ua::server::{AddressSpace, Alarm, Event, Notifier};
use crate::value::Builtin;

pub(super) const NAMESPACE: &str = "urn:fdi-opcua:simulator:test";
pub(super) const INDEX: u16 = 5;
const DOUBLES: usize = 1_000;
const MAX_WAIT: Duration = Duration::from_secs(60);
/// Of an event, which may wait in many queues.
const MAX_MESSAGE_BYTES: usize = 1024;

fn name(name: &str) -> QualifiedName {
    QualifiedName::new(INDEX, name)
}

/// Each has the name of its type.
fn scalars() -> Vec<(Type, Variant)> {
    vec![
        (Type::Boolean, false.into()),
        (Type::SByte, 0_i8.into()),
        (Type::Byte, 0_u8.into()),
        (Type::Int16, 0_i16.into()),
        (Type::UInt16, 0_u16.into()),
        (Type::Int32, 0_i32.into()),
        (Type::UInt32, 0_u32.into()),
        (Type::Int64, 0_i64.into()),
        (Type::UInt64, 0_u64.into()),
        (Type::Float, 0_f32.into()),
        (Type::Double, 0_f64.into()),
        (Type::String, "Grüße".into()),
        (Type::DateTime, DateTime::ymd(2024, 2, 29).into()),
        (Type::Guid, Guid::null().into()),
        (Type::ByteString, ByteString::from(&[1, 2, 3, 4]).into()),
        (Type::XmlElement, Variant::XmlElement("<a/>".into())),
        (Type::NodeId, NodeId::from(ObjectId::Server).into()),
        (Type::ExpandedNodeId, ExpandedNodeId::from(ObjectId::Server).into()),
        (Type::StatusCode, StatusCode::Good.into()),
        (Type::QualifiedName, name("Name").into()),
        (Type::LocalizedText, LocalizedText::new("en", "Text").into()),
        (Type::BaseDataType, 0_i32.into()),
        (Type::Number, 0_i32.into()),
        (Type::Duration, 0_f64.into()),
        (Type::Range, range()),
    ]
}

fn range() -> Variant {
    ExtensionObject::new(Range { low: 0.0, high: 100.0 }).into()
}

/// Gives the alarms, which are yet to be registered.
pub(super) fn add(nodes: &mut Nodes, values: &Values) -> Vec<Alarm> {
    let (root, plain) = (
        object_node(NodeId::new(INDEX, "Test"), name("Test")),
        VariableTypeId::BaseDataVariableType,
    );
    let root = nodes.add_typed(
        &ObjectId::ObjectsFolder.into(),
        ReferenceTypeId::Organizes,
        root,
        ObjectTypeId::BaseObjectType,
    );
    let matrix = Array {
        value_type: Builtin::Int32,
        values: (0..12).map(Variant::Int32).collect(),
        dimensions: Some(vec![3, 4]),
    };
    let arrays: [(&str, ValueType, Variant); 4] = [
        ("Numbers", ValueType::new(Type::Int32, 1), Vec::from_iter(0..10).into()),
        (
            "Texts",
            ValueType::new(Type::String, 1),
            Vec::from(["zero", "one", "two"].map(String::from)).into(),
        ),
        (
            "Triple",
            ValueType { dimensions: vec![3], ..ValueType::new(Type::Double, 1) },
            vec![0.0; 3].into(),
        ),
        ("Matrix", ValueType::new(Type::Int32, 2), Variant::Array(Box::new(matrix))),
    ];
    let mut writable = Vec::new();
    for (data_type, value) in scalars() {
        writable.push(variable(
            nodes,
            &root,
            name(&format!("{data_type:?}")),
            plain,
            scalar(data_type),
            value,
        ));
    }
    for (own, value_type, value) in arrays {
        writable.push(variable(nodes, &root, name(own), plain, value_type, value));
    }
    let analog = variable(
        nodes,
        &root,
        name("Analog"),
        VariableTypeId::AnalogItemType,
        scalar(Type::Double),
        0_f64,
    );
    writable.extend([property(nodes, &analog, "EURange".into(), Type::Range, range()), analog]);
    let many = object(nodes, &root, name("Doubles"), ObjectTypeId::FolderType);
    writable.extend((0..DOUBLES).map(|at| {
        variable(nodes, &many, name(&at.to_string()), plain, scalar(Type::Double), 0_f64)
    }));
    writable.into_iter().for_each(|id| drop(values.adopt(nodes, id, Access::WriteQuality)));

    let clock = variable(nodes, &root, name("Clock"), plain, scalar(Type::Int64), Variant::Empty);
    nodes.edit_variable(&clock, |clock| clock.source = Source::Polled);
    nodes.edit(&clock, |clock| {
        let texts = |texts: [&str; 2]| {
            Texts(
                ["en", "de"]
                    .into_iter()
                    .zip(texts)
                    .map(|(a, b)| LocalizedText::new(a, b))
                    .collect(),
            )
        };
        clock.display_name = texts(["Clock", "Uhr"]);
        clock.description = texts(["Milliseconds since 1970", "Millisekunden seit 1970"]);
    });
    let (any, number) =
        ([argument("Value", Type::BaseDataType, -2)], |name| argument(name, Type::Int32, -1));
    method(nodes, &root, name("Echo"), [&any, &any]);
    method(nodes, &root, name("Add"), [&[number("A"), number("B")], &[number("Sum")]]);
    method(nodes, &root, name("Wait"), [&[argument("Milliseconds", Type::UInt32, -1)], &[]]);
    make_notifier(nodes, &ObjectId::Server.into(), &root);
    ["North", "South"].map(|area| add_area(nodes, &root, area)).into()
}

fn make_notifier(nodes: &mut Nodes, above: &NodeId, id: &NodeId) {
    nodes.edit(id, |node| node.class = Class::Object { is_notifier: true });
    nodes.refer(above, ReferenceTypeId::HasNotifier, id);
}

/// A notifier with a pump, which raises events and has an alarm.
fn add_area(nodes: &mut Nodes, root: &NodeId, area: &str) -> Alarm {
    let area = object(nodes, root, name(area), ObjectTypeId::BaseObjectType);
    make_notifier(nodes, root, &area);
    let pump = object(nodes, &area, name("Pump"), ObjectTypeId::BaseObjectType);
    nodes.refer(&area, ReferenceTypeId::HasEventSource, &pump);
    let severity = argument("Severity", Type::UInt16, -1);
    method(
        nodes,
        &pump,
        name("Raise"),
        [&[severity.clone(), argument("Message", Type::String, -1)], &[]],
    );
    method(
        nodes,
        &pump,
        name("SetAlarm"),
        [&[argument("Active", Type::Boolean, -1), severity], &[]],
    );
    let event_type = ObjectTypeId::AlarmConditionType.into();
    let alarm =
        Alarm { id: below(&pump, "Overheat"), name: name("Overheat"), event_type, source: pump };
    alarm.add_nodes(nodes);
    alarm
}

/// Sets the value of the one variable that is not stored.
pub(super) fn compute(node: &NodeId, value: &mut DataValue) {
    if value.value.is_none() && *node == NodeId::new(INDEX, "Test.Clock") {
        *value = DataValue::new_now(chrono::Utc::now().timestamp_millis());
    }
}

/// Unlike a transmitter, these take a status, a source timestamp and an index range.
pub(super) fn write(
    values: &Values,
    Write { node, range, value }: Write,
    now: DateTime,
) -> Result<(), StatusCode> {
    values.change(&node.id, |present| {
        let (whole, new) =
            (present.value.as_ref().unwrap_or(&Variant::Empty), value.value.unwrap_or_default());
        let new = match range {
            Some(range) => replace_part(whole, &range, &new)?,
            None => new,
        };
        let source_timestamp = value.source_timestamp.or(Some(now));
        Ok(DataValue {
            value: Some(new),
            status: value.status,
            source_timestamp,
            ..DataValue::null()
        })
    })?;
    if node.name.name.as_ref() == "EURange" {
        node.targets(ReferenceTypeId::HasProperty, false)
            .for_each(|variable| values.notifier.semantics_changed(variable));
    }
    Ok(())
}

pub(super) async fn call(
    space: &dyn AddressSpace,
    notifier: &Notifier,
    request: &Request,
    call: MethodCall,
) -> Result<Vec<Variant>, StatusCode> {
    let method = space.node(&call.method).ok_or(StatusCode::BadMethodInvalid)?;
    let object = method
        .targets(ReferenceTypeId::HasComponent, false)
        .next()
        .ok_or(StatusCode::BadMethodInvalid)?;
    match (method.name.name.as_ref(), &call.arguments[..]) {
        ("Echo", _) => return Ok(call.arguments),
        ("Add", [Variant::Int32(a), Variant::Int32(b)]) => {
            return Ok(vec![a.checked_add(*b).ok_or(StatusCode::BadOutOfRange)?.into()]);
        }
        ("Wait", [Variant::UInt32(milliseconds)]) => {
            let waiting =
                tokio::time::sleep(Duration::from_millis((*milliseconds).into()).min(MAX_WAIT));
            request
                .cancelled
                .run_until_cancelled(waiting)
                .await
                .ok_or(StatusCode::BadRequestCancelledByClient)?;
        }
        ("Raise", [Variant::UInt16(severity), Variant::String(text)])
            if text.as_ref().len() <= MAX_MESSAGE_BYTES =>
        {
            let (kind, message) =
                (ObjectTypeId::BaseEventType.into(), LocalizedText::new("en", text.as_ref()));
            notifier.raise(Event::new(space, &kind, object, *severity, message));
        }
        ("SetAlarm", [Variant::Boolean(is_active), Variant::UInt16(severity)]) => {
            let message = LocalizedText::new(
                "en",
                if *is_active { "The pump is too hot" } else { "The pump has cooled" },
            );
            notifier.set_alarm(&below(object, "Overheat"), *is_active, *severity, message);
        }
        _ => return Err(StatusCode::BadInvalidArgument),
    }
    Ok(Vec::new())
}
