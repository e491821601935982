//! What a variable or a method declares that it takes.

use std::sync::Arc;

use opcua::types::{AttributeId, BrowseDirection, NodeClass, NodeId, ReferenceTypeId, Variant};
use tokio::time::Instant;

use super::{Connection, along, attribute, node_bytes};
use crate::failure::{Failure, fail, failure};
use crate::value::{Slot, argument, elements};

/// The arguments of a method, each with its name. `None` where the method does not list them.
#[derive(Debug)]
pub(crate) struct Signature {
    pub inputs: Option<Vec<(String, Slot)>>,
    pub outputs: Option<Vec<(String, Slot)>>,
}

impl Connection {
    /// The DataType and ValueRank of each variable, in one request for all that are not cached.
    pub async fn slots(
        &self,
        variables: &[&NodeId],
        deadline: Instant,
    ) -> Vec<Result<Slot, Failure>> {
        let cached: Vec<Option<Slot>> =
            variables.iter().map(|node| self.caches.slots.get(node)).collect();
        let unknown = variables.iter().zip(&cached).filter(|(_, slot)| slot.is_none());
        let ids = [AttributeId::DataType, AttributeId::ValueRank];
        let nodes: Vec<_> =
            unknown.flat_map(|(node, _)| ids.map(|id| attribute(node, id))).collect();
        let mut answers =
            self.read(&nodes, deadline).await.into_iter().map(|read| read?.into_variant());
        let mut learn = |node: &NodeId| {
            let slot = match (answers.next(), answers.next()) {
                (Some(Err(failure)), _) => return Err(failure),
                (_, Some(Err(failure))) if failure.is_transient() => return Err(failure),
                (Some(Ok(Variant::NodeId(id))), Some(Ok(Variant::Int32(rank)))) => {
                    Slot::new(*id, rank)
                }
                (Some(Ok(Variant::NodeId(id))), _) => Slot::new(*id, Slot::ANY_RANK),
                _ => fail!(
                    BadTypeMismatch,
                    "the device gives no DataType for the node; set data_type"
                ),
            };
            self.caches.slots.insert(
                node.clone(),
                slot.clone(),
                node_bytes(node) + node_bytes(&slot.data_type),
            );
            Ok(slot)
        };
        variables
            .iter()
            .zip(cached)
            .map(|(node, slot)| slot.map_or_else(|| learn(node), Ok))
            .collect()
    }

    pub async fn signature(
        self: &Arc<Self>,
        method: &NodeId,
        deadline: Instant,
    ) -> Result<Arc<Signature>, Failure> {
        if let Some(signature) = self.caches.signatures.get(method) {
            return Ok(signature);
        }
        let properties = along(method, ReferenceTypeId::HasProperty, BrowseDirection::Forward);
        let properties = self.browse_or_none(properties, deadline).await?;
        let lists = ["InputArguments", "OutputArguments"]
            .map(|name| properties.iter().find(|found| found.browse_name.name.as_ref() == name));
        let mut nodes = vec![attribute(method, AttributeId::NodeClass)];
        nodes.extend(
            lists.iter().flatten().map(|list| attribute(&list.node_id.node_id, AttributeId::Value)),
        );
        let mut answers = self.look_up(&nodes, deadline).await?.into_iter();
        if answers.next().transpose()? != Some(Variant::Int32(NodeClass::Method as i32)) {
            fail!(
                BadMethodInvalid,
                "the node is not a method; end NODEPATH at one, or give its NODEID"
            );
        }
        let [inputs, outputs] =
            lists.map(|list| list.and_then(|_| answers.next()).map(arguments).transpose());
        let signature = Arc::new(Signature { inputs: inputs?, outputs: outputs? });
        let all = signature.inputs.iter().chain(&signature.outputs).flatten();
        let bytes: usize =
            all.map(|(name, slot)| 64 + name.len() + node_bytes(&slot.data_type)).sum();
        self.caches.signatures.insert(
            method.clone(),
            signature.clone(),
            bytes + node_bytes(method),
        );
        Ok(signature)
    }
}

fn arguments(list: Result<Variant, Failure>) -> Result<Vec<(String, Slot)>, Failure> {
    let list = list.map_err(|failure| failure.at("the method's arguments"))?;
    let malformed = || {
        failure!(
            BadDecodingError,
            "the device describes the method's arguments wrongly; tell its vendor"
        )
    };
    elements(&list).iter().map(|entry| argument(entry).ok_or_else(malformed)).collect()
}
