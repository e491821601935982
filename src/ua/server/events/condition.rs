//! An alarm that is to be acknowledged (OPC UA Part 9, 5.5 to 5.8). It has no branches, and is
//! always enabled.

use std::collections::VecDeque;
use std::sync::Arc;

use opcua::types::{
    DateTime, LocalizedText, NodeId, ObjectTypeId, QualifiedName, ReferenceTypeId, StatusCode,
    Variant,
};

use super::event::Event;
use crate::ua::server::space::{AddressSpace, Executable, Nodes, Source};

const MAX_COMMENT_BYTES: usize = 4096;
/// The events of one activation by which it can still be named.
const MAX_EVENT_IDS: usize = 100;

/// What an alarm is about.
pub(crate) struct Alarm {
    pub id: NodeId,
    pub name: QualifiedName,
    /// AlarmConditionType, or a subtype.
    pub event_type: NodeId,
    pub source: NodeId,
}

impl Alarm {
    /// As a component of its source. Each variable shows a field of its last event.
    pub fn add_nodes(&self, nodes: &mut Nodes) {
        let place = (&self.source, ReferenceTypeId::HasComponent);
        for (path, child) in
            nodes.instantiate(place, self.id.clone(), self.name.clone(), &self.event_type, &[])
        {
            nodes.set_executable(
                &child,
                if path == "Disable" { Executable::Never } else { Executable::ByWriters },
            );
            if !path.ends_with("Arguments") {
                nodes.edit_variable(&child, |it| {
                    it.source = Source::Condition(Box::new((self.id.clone(), path)))
                });
            }
        }
        nodes.refer(&self.source, ReferenceTypeId::HasCondition, &self.id);
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Acknowledge,
    AddComment,
}

pub(crate) struct Condition {
    last: Arc<Event>,
    is_active: bool,
    is_acknowledged: bool,
    /// Since it last became active, so that an old acknowledgement never covers a new alarm.
    event_ids: VecDeque<[u8; 16]>,
}

fn set_state(event: &mut Event, state: &str, is_true: bool, [when_true, when_false]: [&str; 2]) {
    event.set(state, LocalizedText::new("en", if is_true { when_true } else { when_false }));
    event.set(&format!("{state}/Id"), is_true);
}

/// A variable of ConditionVariableType.
fn set_stamped(event: &mut Event, name: &str, value: impl Into<Variant>) {
    event.set(name, value);
    event.set(&format!("{name}/SourceTimestamp"), DateTime::now());
}

impl Condition {
    pub fn new(space: &dyn AddressSpace, alarm: Alarm) -> Self {
        let mut event =
            Event::new(space, &alarm.event_type, &alarm.source, 1, LocalizedText::null());
        event.condition = Some(alarm.id);
        event.set("ConditionClassId", NodeId::from(ObjectTypeId::BaseConditionClassType));
        event.set("ConditionClassName", LocalizedText::from("BaseConditionClassType"));
        event.set("ConditionName", alarm.name.name);
        event.set("BranchId", NodeId::null());
        event.set("ClientUserId", "");
        event.set("InputNode", NodeId::null());
        event.set("SuppressedOrShelved", false);
        set_state(&mut event, "EnabledState", true, ["Enabled", "Disabled"]);
        set_stamped(&mut event, "Quality", StatusCode::Good);
        set_stamped(&mut event, "LastSeverity", 0_u16);
        set_stamped(&mut event, "Comment", LocalizedText::null());
        let mut condition = Self {
            last: Arc::new(event),
            is_active: false,
            is_acknowledged: true,
            event_ids: VecDeque::new(),
        };
        condition.next_event(|_| ());
        condition
    }

    fn next_event(&mut self, change: impl FnOnce(&mut Event)) -> Arc<Event> {
        let is_retained = self.is_retained();
        let event = Arc::make_mut(&mut self.last);
        change(event);
        event.set("Retain", is_retained);
        set_state(event, "ActiveState", self.is_active, ["Active", "Inactive"]);
        set_state(event, "AckedState", self.is_acknowledged, ["Acknowledged", "Unacknowledged"]);
        if self.event_ids.len() == MAX_EVENT_IDS {
            self.event_ids.pop_front();
        }
        self.event_ids.push_back(event.renew());
        self.last.clone()
    }

    fn is_retained(&self) -> bool {
        self.is_active || !self.is_acknowledged
    }

    /// Its last event, if a client that comes now must hear of it.
    pub fn retained(&self) -> Option<Arc<Event>> {
        self.is_retained().then(|| self.last.clone())
    }

    pub fn field(&self, path: &str) -> Variant {
        self.last.field(path).clone()
    }

    /// `None` if there is nothing to tell.
    pub fn set(
        &mut self,
        is_active: bool,
        severity: u16,
        message: LocalizedText,
    ) -> Option<Arc<Event>> {
        let (severity, message) = (Variant::from(severity.clamp(1, 1000)), Variant::from(message));
        let last_severity = Some(self.field("Severity")).filter(|last| *last != severity);
        let is_same = is_active == self.is_active
            && last_severity.is_none()
            && *self.last.field("Message") == message;
        if is_same || !(is_active || self.is_retained()) {
            return None;
        }
        if is_active && !self.is_active {
            self.is_acknowledged = false;
            self.event_ids.clear();
        }
        self.is_active = is_active;
        Some(self.next_event(|event| {
            last_severity.into_iter().for_each(|last| set_stamped(event, "LastSeverity", last));
            event.set("Severity", severity);
            event.set("Message", message);
        }))
    }

    pub fn operate(
        &mut self,
        operation: Operation,
        event_id: &[u8],
        comment: LocalizedText,
        user: &str,
    ) -> Result<Arc<Event>, StatusCode> {
        // A null comment leaves the last one, and an empty one with a locale clears it.
        let is_null = comment.text.is_empty() && comment.locale.is_empty();
        if !self.event_ids.iter().any(|id| id == event_id) {
            return Err(StatusCode::BadEventIdUnknown);
        } else if comment.text.as_ref().len() + comment.locale.as_ref().len() > MAX_COMMENT_BYTES {
            return Err(StatusCode::BadInvalidArgument);
        }
        match operation {
            Operation::Acknowledge if self.is_acknowledged => {
                return Err(StatusCode::BadConditionBranchAlreadyAcked);
            }
            Operation::Acknowledge => self.is_acknowledged = true,
            Operation::AddComment if is_null => return Err(StatusCode::BadInvalidArgument),
            Operation::AddComment => {}
        }
        Ok(self.next_event(|event| {
            event.set("ClientUserId", user);
            if !is_null {
                set_stamped(event, "Comment", comment);
            }
        }))
    }
}
