//! The guard of a relation: the device that answers is the one that it was made with.

use std::sync::Arc;

use fdi_opcua_scanner::Identity;
use opcua::types::{AttributeId, NodeId};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::{Answer, Connection, Recency, attribute};
use crate::failure::{Failure, Reason, Refusal, refuse};
use crate::profile::{NodeRef, ServerUrl};
use crate::text::quoted;
use crate::value::Namespaces;

const SERIAL_NUMBER: &str = "SerialNumber";

pub(super) struct SameDevice {
    url: ServerUrl,
    application_uri: String,
    partner: Partner,
    /// How its owner accepts another device.
    remedy: String,
    /// `None` after another device was seen.
    last_seen: Mutex<Option<Sighting>>,
    /// Sent to whenever another device is seen.
    changes: watch::Sender<Option<Refusal>>,
}

/// What Connect identified.
enum Partner {
    Unit(Unit),
    /// A server with several devices.
    Server,
    /// A server that listed no device, as one does while it starts.
    EmptyServer,
}

struct Unit {
    /// By URI, so that a renumbering alone is not taken for another device.
    node: NodeRef,
    /// Otherwise it was the server's only device.
    is_start_node: bool,
    /// `None` only where the device said that it has none.
    serial_number: Option<String>,
}

/// When the device was found to be the same.
#[derive(Clone)]
struct Sighting {
    generation: u64,
    model_version: u64,
    at: Instant,
    serial_node: Option<NodeId>,
}

impl Sighting {
    fn now(connection: &Connection) -> Self {
        let (generation, model_version) =
            (connection.generation, connection.caches.model_version());
        Self { generation, model_version, at: Instant::now(), serial_node: None }
    }
}

fn unidentified(failure: impl Into<Failure>) -> Refusal {
    failure.into().at("cannot identify the device").on(Reason::Unreachable)
}

/// An error if the device could not tell one of these.
fn require_known(identity: &Identity, properties: &[&str]) -> Result<(), Refusal> {
    match identity.unknown.iter().find(|(name, _)| properties.contains(name)) {
        Some((name, problem)) => Err(unidentified(Failure::from(problem.clone()).at(name))),
        None => Ok(()),
    }
}

impl SameDevice {
    /// Identifies the start node, or else the server's only device, or else the server.
    pub async fn as_now(
        connection: &Arc<Connection>,
        url: &ServerUrl,
        start: Option<&NodeRef>,
        remedy: &str,
        deadline: Instant,
    ) -> Result<(Self, Identity), Refusal> {
        let sighting = Sighting::now(connection);
        let mut server = Partner::Server;
        let node = match start {
            Some(start) => Some(existing(connection, start, deadline).await?),
            None => {
                let devices = connection.devices(Recency::FOR_CHANGE, deadline).await;
                match &*devices.map_err(unidentified)? {
                    [only] => Some(only.node.clone()),
                    [] => {
                        server = Partner::EmptyServer;
                        None
                    }
                    _ => None,
                }
            }
        };
        let identity = connection.identify(node.as_ref(), deadline).await.map_err(unidentified)?;
        // A host chooses the EDD by the first two.
        require_known(&identity, &["Manufacturer", "Model", SERIAL_NUMBER])?;
        let unit = node.map(|node| Unit {
            node: Namespaces::of(&connection.namespaces).node_by_uri(&NodeRef::from_ua(&node)),
            is_start_node: start.is_some(),
            serial_number: identity.nameplate.get(SERIAL_NUMBER).cloned(),
        });
        let guard = Self {
            url: url.clone(),
            application_uri: connection.application_uri().to_owned(),
            remedy: remedy.to_owned(),
            partner: unit.map_or(server, Partner::Unit),
            last_seen: Some(Sighting { serial_node: identity.serial_node.clone(), ..sighting })
                .into(),
            changes: watch::Sender::new(None),
        };
        Ok((guard, identity))
    }

    pub fn application_uri(&self) -> &str {
        &self.application_uri
    }

    pub fn is_whole_server(&self) -> bool {
        !matches!(self.partner, Partner::Unit(_))
    }

    /// The refusal of the next look that finds another device, whoever takes it.
    pub async fn until_changed(&self) -> Refusal {
        let mut changes = self.changes.subscribe();
        while changes.changed().await.is_ok() {
            if let Some(refusal) = changes.borrow().clone() {
                return refusal;
            }
        }
        std::future::pending().await
    }

    /// Asks the device unless it was seen on this connection, in this model, and lately enough.
    /// A gateway keeps its sessions when a unit behind it is swapped.
    pub async fn verify(
        &self,
        connection: &Arc<Connection>,
        recency: Recency,
        deadline: Instant,
    ) -> Result<(), Refusal> {
        let serial_node = match &*self.last_seen.lock() {
            Some(seen) if seen.generation != connection.generation => None,
            Some(seen)
                if seen.model_version == connection.caches.model_version()
                    && recency.admits(seen.at) =>
            {
                return Ok(());
            }
            seen => seen.as_ref().and_then(|seen| seen.serial_node.clone()),
        };
        let sighting = Sighting::now(connection);
        let compared = Box::pin(self.compare(connection, serial_node, recency, deadline)).await;
        match &compared {
            Ok(node) => {
                *self.last_seen.lock() = Some(Sighting { serial_node: node.clone(), ..sighting })
            }
            Err(refusal) if refusal.reason == Reason::DeviceChanged => {
                self.changes.send_replace(Some(refusal.clone()));
                if self.last_seen.lock().take().is_some() {
                    connection.caches.forget();
                }
            }
            Err(_) => {}
        }
        compared.map(drop)
    }

    /// Gives the node of the serial number. `serial_node` is where it last was on this connection.
    async fn compare(
        &self,
        connection: &Arc<Connection>,
        serial_node: Option<NodeId>,
        recency: Recency,
        deadline: Instant,
    ) -> Result<Option<NodeId>, Refusal> {
        if connection.application_uri() != self.application_uri {
            return self.changed(
                "ApplicationUri",
                &self.application_uri,
                connection.application_uri(),
            );
        }
        let unit = match &self.partner {
            Partner::Unit(unit) => unit,
            Partner::Server => return Ok(None),
            Partner::EmptyServer => {
                return match &*connection.devices(recency, deadline).await.map_err(unidentified)? {
                    [only] => self.changed("only device", "", &only.name),
                    _ => Ok(None),
                };
            }
        };
        // One Read settles the usual case. But the nodes of a device that was taken off may linger.
        let listed = unit.find(connection, recency, deadline).await.map_err(unidentified)?;
        if let Some(node) = serial_node.filter(|_| listed == unit.own_node(connection))
            && let Answer::Yes(value) =
                connection.ask_one(attribute(&node, AttributeId::Value), deadline).await
            && fdi_opcua_scanner::nameplate_text(&value) == unit.serial_number
        {
            return Ok(Some(node));
        }
        let found = unit.find(connection, Recency::Since(Instant::now()), deadline).await;
        let identity = match found.map_err(unidentified)? {
            Some(node) => connection.identify(Some(&node), deadline).await.map_err(unidentified)?,
            None => Identity::default(),
        };
        require_known(&identity, &[SERIAL_NUMBER])?;
        let [then, now] = [unit.serial_number.as_ref(), identity.nameplate.get(SERIAL_NUMBER)];
        if then != now {
            let [then, now] = [then, now].map(|serial| serial.map_or("", String::as_str));
            return self.changed(SERIAL_NUMBER, then, now);
        }
        Ok(identity.serial_node)
    }

    fn changed<T>(&self, what: &str, then: &str, now: &str) -> Result<T, Refusal> {
        refuse!(
            DeviceChanged,
            BadInvalidState,
            "another device answers at {}: its {what} was {} and is {}; {}",
            self.url,
            quoted(then),
            quoted(now),
            self.remedy
        )
    }
}

impl Unit {
    /// The node that stands for it now, if there is one.
    async fn find(
        &self,
        connection: &Arc<Connection>,
        recency: Recency,
        deadline: Instant,
    ) -> Result<Option<NodeId>, Failure> {
        if !self.is_start_node
            && let [only] = &*connection.devices(recency, deadline).await?
        {
            return Ok(Some(only.node.clone()));
        }
        Ok(self.own_node(connection))
    }

    fn own_node(&self, connection: &Connection) -> Option<NodeId> {
        Namespaces::of(&connection.namespaces).node(&self.node).ok()
    }
}

async fn existing(
    connection: &Connection,
    start: &NodeRef,
    deadline: Instant,
) -> Result<NodeId, Refusal> {
    let absent = |failure: Failure| {
        failure.at(format!("start_node {}", quoted(start))).on(Reason::UnknownStartNode)
    };
    let node = Namespaces::of(&connection.namespaces).node(start).map_err(absent)?;
    match connection.ask_one(attribute(&node, AttributeId::NodeClass), deadline).await {
        Answer::Yes(_) => Ok(node),
        Answer::No(failure) => Err(absent(failure)),
        Answer::Unknown(failure) => Err(unidentified(failure)),
    }
}
