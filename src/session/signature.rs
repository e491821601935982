//! What a variable or a method declares that it takes.

use std::sync::Arc;

use opcua::types::{AttributeId, BrowseDirection, NodeClass, NodeId, ReferenceTypeId, Variant};
use tokio::time::Instant;

use super::model::{Arguments, Signature};
use super::{Answer, Connection, Recency, along, attribute, node_bytes};
use crate::failure::{Failure, fail, failure};
use crate::value::{Slot, argument, elements};

impl Connection {
    /// The DataType and ValueRank of each variable, in one request for all that are not cached.
    ///
    /// A variable's `Recency` holds where its type has a definition. For any other, the device
    /// would refuse a value of an outdated type rather than misread it.
    pub async fn slots(
        &self,
        variables: &[(&NodeId, Recency)],
        deadline: Instant,
    ) -> Vec<Result<Slot, Failure>> {
        let model = self.caches.model();
        let cached = |(node, recency): &(&NodeId, Recency)| {
            let plain = || model.slots.get(node, Recency::FOR_CHANGE).filter(Slot::is_plain);
            model.slots.get(node, *recency).or_else(plain)
        };
        let cached: Vec<Option<Slot>> = variables.iter().map(cached).collect();
        let unknown = variables.iter().zip(&cached).filter(|(_, slot)| slot.is_none());
        let ids = [AttributeId::DataType, AttributeId::ValueRank];
        let nodes: Vec<_> =
            unknown.flat_map(|((node, _), _)| ids.map(|id| attribute(node, id))).collect();
        let mut answers = self.ask(&nodes, deadline).await.into_iter();
        let mut learn = |node: &NodeId| {
            let slot = slot(answers.next(), answers.next())?;
            let bytes = node_bytes(node) + node_bytes(&slot.data_type);
            if model.slots.insert(node.clone(), slot.clone(), bytes).is_some_and(|old| old != slot)
            {
                self.caches.outdate(&model);
            }
            Ok(slot)
        };
        variables
            .iter()
            .zip(cached)
            .map(|((node, _), slot)| slot.map_or_else(|| learn(node), Ok))
            .collect()
    }

    /// `recency` holds as for `slots`.
    pub async fn signature(
        self: &Arc<Self>,
        method: &NodeId,
        recency: Recency,
        deadline: Instant,
    ) -> Result<Arc<Signature>, Failure> {
        let model = self.caches.model();
        let is_plain = |cached: &Arc<Signature>| {
            cached.inputs.iter().flatten().all(|(_, slot)| slot.is_plain())
        };
        let plain = || model.signatures.get(method, Recency::FOR_CHANGE).filter(is_plain);
        if let Some(signature) = model.signatures.get(method, recency).or_else(plain) {
            return Ok(signature);
        }
        let properties = along(method, ReferenceTypeId::HasProperty, BrowseDirection::Forward);
        let properties = self.references_of(properties, deadline).await?;
        let lists = ["InputArguments", "OutputArguments"]
            .map(|name| properties.iter().find(|found| found.browse_name.name.as_ref() == name));
        let mut nodes = vec![attribute(method, AttributeId::NodeClass)];
        nodes.extend(
            lists.iter().flatten().map(|list| attribute(&list.node_id.node_id, AttributeId::Value)),
        );
        let mut answers = self.ask(&nodes, deadline).await.into_iter();
        let class = answers.next().map(Answer::required).transpose()?;
        if class != Some(Variant::Int32(NodeClass::Method as i32)) {
            fail!(
                BadMethodInvalid,
                "the node is not a method; end NODEPATH at one, or give its NODEID"
            );
        }
        let lists = lists.map(|list| list.and_then(|_| answers.next()));
        let is_unset = |list: &Answer| matches!(list, Answer::Unknown(why) if why.means_unset());
        let is_final = !lists.iter().flatten().any(is_unset);
        let [inputs, outputs] =
            lists.map(|list| list.filter(|list| !is_unset(list)).map_or(Ok(None), arguments));
        let signature = Arc::new(Signature { inputs: inputs?, outputs: outputs? });
        let all = signature.inputs.iter().chain(&signature.outputs).flatten();
        let bytes: usize =
            all.map(|(name, slot)| 64 + name.len() + node_bytes(&slot.data_type)).sum();
        let bytes = bytes + node_bytes(method);
        if is_final
            && let Some(old) = model.signatures.insert(method.clone(), signature.clone(), bytes)
            && old != signature
        {
            self.caches.outdate(&model);
        }
        Ok(signature)
    }
}

fn slot(data_type: Option<Answer>, rank: Option<Answer>) -> Result<Slot, Failure> {
    let Some(Variant::NodeId(data_type)) = data_type.map(Answer::required).transpose()? else {
        fail!(BadTypeMismatch, "the device gives no DataType for the node; set data_type");
    };
    Ok(match rank.map(Answer::known).transpose()?.flatten() {
        Some(Variant::Int32(rank)) => Slot::new(*data_type, rank),
        _ => Slot::new(*data_type, Slot::ANY_RANK),
    })
}

/// `None` for a list that is null, in any of the ways that devices write that.
fn arguments(list: Answer) -> Result<Option<Arguments>, Failure> {
    let list = list.required().map_err(|failure| failure.at("the method's arguments"))?;
    let is_null = |entry: &Variant| matches!(entry, Variant::ExtensionObject(of) if of.is_null());
    if elements(&list).iter().all(is_null) {
        return Ok(None);
    }
    let malformed = || {
        failure!(
            BadDecodingError,
            "the device describes the method's arguments wrongly; tell its vendor"
        )
    };
    elements(&list)
        .iter()
        .map(|entry| argument(entry).ok_or_else(malformed))
        .collect::<Result<_, _>>()
        .map(Some)
}
