//! Reads and path translations of any length.

use opcua::types::{
    AttributeId, BrowsePath, BrowsePathTarget, NodeId, ReadValueId, StatusCode, Variant,
};
use tokio::time::Instant;

use super::split::Splitter;
use super::{Connection, node_bytes};
use crate::failure::{Delivery, Failure};
use crate::ua::client::{Link, LinkError, Reading};

type Translation = (StatusCode, Vec<BrowsePathTarget>);

pub(crate) fn attribute(node: &NodeId, attribute: AttributeId) -> ReadValueId {
    ReadValueId { node_id: node.clone(), attribute_id: attribute as u32, ..Default::default() }
}

pub(super) async fn read_in_parts(
    link: &Link,
    nodes: &[ReadValueId],
    may_merge: bool,
    deadline: Instant,
) -> Vec<Result<Reading, LinkError>> {
    let weigh = |reading: &Reading| reading.weight;
    let splitter = Splitter { link, limit: link.max_nodes_per_read(), weigh };
    splitter
        .run(nodes.len(), |part, shares| link.read(&nodes[part], may_merge && shares, deadline))
        .await
}

impl Connection {
    pub async fn read(
        &self,
        nodes: &[ReadValueId],
        deadline: Instant,
    ) -> Vec<Result<Reading, LinkError>> {
        read_in_parts(&self.link, nodes, true, deadline).await
    }

    /// As `read`, in requests that no other caller shares.
    pub async fn read_alone(
        &self,
        nodes: &[ReadValueId],
        deadline: Instant,
    ) -> Vec<Result<Reading, LinkError>> {
        read_in_parts(&self.link, nodes, false, deadline).await
    }

    /// What the device says of each node, to be shown and never relied on: `ask` is for that. An
    /// error if it did not answer for all of them.
    pub async fn look_up(
        &self,
        nodes: &[ReadValueId],
        deadline: Instant,
    ) -> Result<Vec<Result<Variant, Failure>>, Failure> {
        let answers = self.read(nodes, deadline).await.into_iter().map(|read| match read {
            Ok(reading) => Ok(reading.into_variant()),
            Err(error) if error.delivery == Delivery::Answered && !self.link.is_retired() => {
                Ok(Err(error.failure))
            }
            Err(error) => Err(error.failure),
        });
        answers.collect()
    }

    pub async fn translate(
        &self,
        paths: &[BrowsePath],
        deadline: Instant,
    ) -> Vec<Result<Translation, LinkError>> {
        let weigh = |(_, targets): &Translation| {
            targets.iter().map(|t| node_bytes(&t.target_id.node_id)).sum()
        };
        let splitter = Splitter { link: &self.link, limit: &self.limits.translate, weigh };
        splitter.run(paths.len(), |part, _| self.link.translate(&paths[part], deadline)).await
    }
}
