//! One event, and the notifiers at which it is heard.

use std::collections::HashMap;

use opcua::types::{
    ByteString, DateTime, LocalizedText, NodeId, ObjectId, ObjectTypeId, ReferenceTypeId, Variant,
};

use crate::ua::server::codec;
use crate::ua::server::space::{AddressSpace, supertypes};

#[derive(Debug, Clone)]
pub(crate) struct Event {
    /// Its own type first, and then those above it.
    pub(super) types: Vec<NodeId>,
    pub(crate) notifiers: Vec<NodeId>,
    pub(super) condition: Option<NodeId>,
    /// By path, as in `ActiveState/Id`. A name outside namespace 0 follows its index and a colon.
    pub(super) fields: HashMap<String, Variant>,
}

/// The source itself, the notifiers above it, and the Server object, which hears everything.
fn notifiers(space: &dyn AddressSpace, source: &NodeId) -> Vec<NodeId> {
    let mut found = vec![NodeId::from(ObjectId::Server)];
    let mut open = vec![source.clone()];
    while let Some(id) = open.pop() {
        if let Some(node) = space.node(&id).filter(|_| !found.contains(&id)) {
            for kind in [ReferenceTypeId::HasEventSource, ReferenceTypeId::HasNotifier] {
                open.extend(node.targets(kind, false).cloned());
            }
            found.push(id);
        }
    }
    found
}

impl Event {
    pub fn new(
        space: &dyn AddressSpace,
        event_type: &NodeId,
        source: &NodeId,
        severity: u16,
        message: LocalizedText,
    ) -> Self {
        let types = supertypes(space, event_type).map(|node| node.id.clone()).collect();
        let name =
            space.node(source).map(|node| node.name.name.as_ref().to_owned()).unwrap_or_default();
        Self {
            notifiers: notifiers(space, source),
            ..Self::of(types, source, &name, severity, message)
        }
    }

    fn of(
        types: Vec<NodeId>,
        source: &NodeId,
        source_name: &str,
        severity: u16,
        message: LocalizedText,
    ) -> Self {
        let own_type = types.first().cloned().unwrap_or_default();
        let mut event =
            Self { types, notifiers: Vec::new(), condition: None, fields: HashMap::new() };
        event.set("EventType", own_type);
        event.set("SourceNode", source.clone());
        event.set("SourceName", source_name);
        event.set("Severity", severity.clamp(1, 1000));
        event.set("Message", message);
        event.renew();
        event
    }

    fn of_server(types: &[ObjectTypeId], source_name: &str, message: &str) -> Self {
        let types = types
            .iter()
            .chain([&ObjectTypeId::BaseEventType])
            .map(|id| NodeId::from(*id))
            .collect();
        Self::of(types, &ObjectId::Server.into(), source_name, 1, LocalizedText::new("en", message))
    }

    pub(crate) fn overflow() -> Self {
        Self::of_server(
            &[ObjectTypeId::EventQueueOverflowEventType],
            "Internal/EventQueueOverflow",
            "Events were lost",
        )
    }

    pub(crate) fn refresh_start() -> Self {
        Self::of_server(
            &[ObjectTypeId::RefreshStartEventType, ObjectTypeId::SystemEventType],
            "Server",
            "A refresh begins",
        )
    }

    pub(crate) fn refresh_end() -> Self {
        Self::of_server(
            &[ObjectTypeId::RefreshEndEventType, ObjectTypeId::SystemEventType],
            "Server",
            "A refresh ends",
        )
    }

    pub fn set(&mut self, path: &str, value: impl Into<Variant>) {
        self.fields.insert(path.to_owned(), value.into());
    }

    /// What it takes in memory, near enough.
    pub(crate) fn weight(&self) -> usize {
        self.fields.iter().map(|(path, value)| 64 + path.len() + codec::weight(value)).sum()
    }

    /// Null for one that it does not have.
    pub(super) fn field(&self, path: &str) -> &Variant {
        self.fields.get(path).unwrap_or(&Variant::Empty)
    }

    /// Makes it a new event, of this moment. Gives its id.
    pub(super) fn renew(&mut self) -> [u8; 16] {
        let (id, now): ([u8; 16], _) = (rand::random(), DateTime::now());
        self.set("EventId", ByteString::from(&id[..]));
        self.set("Time", now);
        self.set("ReceiveTime", now);
        id
    }
}
