//! Whether a Write or call would reach a given device, however its address is spelt.

use std::collections::HashSet;

use opcua::types::{
    AttributeId, BrowseDirection, NodeId, ObjectId, ReferenceTypeId, VariableId, Variant,
};
use tokio::time::Instant;

use super::target::Scope;
use super::{Command, Target};
use crate::failure::{Failure, Refusal, fail};
use crate::profile::{Header, Service};
use crate::session::{Answer, Connection, Recency, Relation, along, attribute};
use crate::ua::client::Cutoff;

/// How many nodes above one are looked at.
const MAX_ANCESTORS: usize = 256;

impl Target {
    /// Whether one of the commands may change the device of `other`. In doubt, it may.
    /// `own` are headers that change that device, wherever their nodes lie.
    pub async fn reaches(
        &self,
        commands: &[&Command],
        other: &Relation,
        other_target: impl FnOnce() -> Result<Target, Refusal>,
        own: &[Header],
        cutoff: &Cutoff,
    ) -> Result<bool, Refusal> {
        let scope = self.scope(cutoff).await?;
        let is_same_url = self.address().url == other.lease.address().url;
        if !is_same_url && scope.connection.application_uri() != other.application_uri() {
            return Ok(false);
        }
        let Ok(target) = other_target() else { return Ok(true) };
        let Ok(theirs) = target.scope(cutoff).await else { return Ok(true) };
        // Devices of one make often share their ApplicationUri.
        if !is_same_url
            && let Some(ours) = start_time(&scope.connection, cutoff.deadline).await
            && start_time(&theirs.connection, cutoff.deadline).await.is_some_and(|it| it != ours)
        {
            return Ok(false);
        }
        let Some(Ok(top)) = theirs.start.map(|start| theirs.namespaces().node(start)) else {
            return Ok(true);
        };
        let mut nodes = HashSet::from([top]);
        // In one request, so that the look-ups below find them cached.
        theirs.locate(own.iter()).await;
        for header in own {
            match theirs.changed_node(header).await {
                Ok(node) => drop(nodes.insert(node)),
                Err(failure) if failure.is_definite() => {}
                Err(_) => return Ok(true),
            }
        }
        for command in commands {
            if scope.lies_under(&command.header, &nodes).await.unwrap_or(true) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

async fn start_time(connection: &Connection, deadline: Instant) -> Option<i64> {
    let node = NodeId::from(VariableId::Server_ServerStatus_StartTime);
    match connection.ask_one(attribute(&node, AttributeId::Value), deadline).await {
        Answer::Yes(Variant::DateTime(time)) => Some(time.ticks()),
        _ => None,
    }
}

impl Scope<'_> {
    /// Objects may share one method, so a call changes its object.
    async fn changed_node(&self, header: &Header) -> Result<NodeId, Failure> {
        let located = self.locate_one(header).await?;
        match header.service {
            Service::MethodCall => {
                Ok(self.method_and_object(&located, Recency::FOR_CHANGE).await?.1)
            }
            _ => located.only_node().cloned(),
        }
    }

    /// An error unless every way up from its node is known.
    async fn lies_under(&self, header: &Header, nodes: &HashSet<NodeId>) -> Result<bool, Failure> {
        let mut waiting = vec![self.changed_node(header).await?];
        let mut seen = HashSet::<NodeId>::from_iter(waiting.clone());
        while !waiting.is_empty() && seen.len() < MAX_ANCESTORS {
            if waiting.iter().any(|node| nodes.contains(node)) {
                return Ok(true);
            }
            let up = |node| {
                along(node, ReferenceTypeId::HierarchicalReferences, BrowseDirection::Inverse)
            };
            let asked = waiting.iter().map(up).collect();
            let parents = self.connection.references(asked, self.deadline()).await?;
            let parents = parents.into_iter().flatten().map(|parent| parent.node_id.node_id);
            waiting = parents.filter(|parent| seen.insert(parent.clone())).collect();
        }
        // A server need not list inverse references.
        if !waiting.is_empty() || !seen.contains(&ObjectId::ObjectsFolder.into()) {
            fail!(BadNoMatch, "the device does not say where the node lies");
        }
        Ok(false)
    }
}
