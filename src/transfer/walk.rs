//! Follows a path step by step with Browse: for devices that cannot translate it, for the spelling
//! of clause 7, and to say which step failed.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, LazyLock};

use opcua::types::{
    BrowseDescription, BrowseDirection, NodeClass, NodeId, QualifiedName, ReferenceDescription,
    ReferenceTypeId,
};

use super::target::Scope;
use crate::failure::{Failure, fail};
use crate::profile::{BrowseName, NodePath, Reference, Step};
use crate::session::{MAX_BROWSE_RESULTS, Recency, Resolved, along};
use crate::text::{brief, listed, quoted};

/// By name. Small devices leave the standard's own types out of their address space.
static STANDARD_TYPES: LazyLock<HashMap<String, ReferenceTypeId>> = LazyLock::new(|| {
    let all = (0..1 << 16).filter_map(|number: u32| ReferenceTypeId::try_from(number).ok());
    all.map(|id| (format!("{id:?}"), id)).collect()
});

/// Which references a step follows.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Follow {
    pub reference_type: NodeId,
    pub subtypes: bool,
    pub inverse: bool,
}

impl From<ReferenceTypeId> for Follow {
    fn from(reference_type: ReferenceTypeId) -> Self {
        Self { reference_type: reference_type.into(), subtypes: true, inverse: false }
    }
}

/// Remembers what it browsed, since the paths of one batch share their beginnings.
pub(super) struct Walker<'a> {
    scope: &'a Scope<'a>,
    browsed: HashMap<(NodeId, Follow), Arc<[ReferenceDescription]>>,
    references: usize,
}

/// A node that a step reached, and the node that it came from.
struct Arrival {
    node: NodeId,
    from: NodeId,
}

impl<'a> Walker<'a> {
    pub fn new(scope: &'a Scope<'a>) -> Self {
        Self { scope, browsed: HashMap::new(), references: 0 }
    }

    /// `None` if the device has no such reference type.
    pub async fn follow(&mut self, reference: &Reference) -> Result<Option<Follow>, Failure> {
        match reference {
            Reference::Hierarchical => Ok(Some(ReferenceTypeId::HierarchicalReferences.into())),
            Reference::Aggregates => Ok(Some(ReferenceTypeId::Aggregates.into())),
            Reference::Named { name, subtypes, inverse } => {
                let found = self.reference_type(&self.scope.namespaces().name(name)?).await?;
                Ok(found.map(|reference_type| Follow {
                    reference_type,
                    subtypes: *subtypes,
                    inverse: *inverse,
                }))
            }
        }
    }

    async fn reference_type(&self, name: &QualifiedName) -> Result<Option<NodeId>, Failure> {
        let key = (name.namespace_index, name.name.to_string());
        if let Some(standard) = STANDARD_TYPES.get(&key.1).filter(|_| key.0 == 0) {
            return Ok(Some((*standard).into()));
        }
        let (connection, model) = (&self.scope.connection, self.scope.connection.caches.model());
        if let Some(all) = model.reference_types.get(&(), Recency::FOR_READ) {
            return Ok(all.get(&key).cloned());
        }
        let found =
            connection.subtypes(&ReferenceTypeId::References.into(), self.scope.deadline()).await?;
        let named = |r: ReferenceDescription| {
            ((r.browse_name.namespace_index, r.browse_name.name.into()), r.node_id.node_id)
        };
        let all: Arc<HashMap<(u16, String), NodeId>> =
            Arc::new(found.into_iter().map(named).collect());
        model.reference_types.insert((), all.clone(), 0);
        Ok(all.get(&key).cloned())
    }

    /// Takes the steps of `path` after the first `taken`, which led to `nodes`.
    pub async fn walk(
        &mut self,
        mut nodes: Vec<NodeId>,
        path: &NodePath,
        taken: usize,
        needs_parent: bool,
    ) -> Result<Resolved, Failure> {
        let mut resolved = Resolved::default();
        for (step, number) in path.steps().iter().zip(1..).skip(taken) {
            let arrivals = self.step(&nodes, step, &mut resolved.warnings).await;
            let arrivals = arrivals.map_err(|failure| {
                failure.at(format!("NODEPATH step {number} ({})", brief(step)))
            })?;
            // One method node may belong to several objects, and the call must know which.
            if needs_parent
                && number == path.steps().len()
                && arrivals.iter().any(|a| a.from != arrivals[0].from)
            {
                fail!(
                    BadTooManyMatches,
                    "NODEPATH reaches the method on several objects; start at one by its NODEID"
                );
            }
            resolved.parent =
                arrivals.first().filter(|_| needs_parent).map(|arrival| arrival.from.clone());
            nodes = arrivals.into_iter().map(|arrival| arrival.node).collect();
            nodes = distinct(nodes);
        }
        Ok(Resolved { nodes: distinct(nodes), ..resolved })
    }

    async fn step(
        &mut self,
        from: &[NodeId],
        step: &Step,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Arrival>, Failure> {
        if let Some(follow) = self.follow(&step.reference).await? {
            return self.reach(from, follow, step.target.as_ref(), warnings).await;
        }
        let Reference::Named { name, subtypes, inverse } = &step.reference else {
            return Ok(Vec::new());
        };
        let trimmed = BrowseName { name: name.name.trim().to_owned(), ..name.clone() };
        let retry =
            Reference::Named { name: trimmed.clone(), subtypes: *subtypes, inverse: *inverse };
        if let Some(follow) = self.follow(&retry).await? {
            warnings
                .push(format!("the reference type {} was found without its spaces", quoted(name)));
            return self.reach(from, follow, step.target.as_ref(), warnings).await;
        }
        if *inverse {
            fail!(
                BadReferenceTypeIdInvalid,
                "the device has no reference type {}; check its name and namespace",
                brief(name)
            );
        }
        let hierarchical = Follow::from(ReferenceTypeId::HierarchicalReferences);
        let within = self.reach(from, hierarchical.clone(), Some(name), warnings).await;
        let within = within.map_err(|failure| {
            failure.at("the device has no such reference type, and as a node")
        })?;
        warnings
            .push(format!("<{0}> is no reference type, so it was read as /{0}/", brief(trimmed)));
        let within: Vec<NodeId> = within.into_iter().map(|arrival| arrival.node).collect();
        self.reach(&within, hierarchical, step.target.as_ref(), warnings).await
    }

    async fn reach(
        &mut self,
        from: &[NodeId],
        follow: Follow,
        target: Option<&BrowseName>,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Arrival>, Failure> {
        let mut lists = Vec::with_capacity(from.len());
        let mut count = 0;
        for node in from {
            let references = self.references(node, &follow).await?;
            count += references.len();
            if count > MAX_BROWSE_RESULTS {
                fail!(
                    BadTooManyMatches,
                    "it passes the limit browse_results; start from a NODEID nearer to the node"
                );
            }
            lists.push((node, references));
        }
        let all = || {
            lists
                .iter()
                .flat_map(|(from, references)| references.iter().map(move |found| (*from, found)))
        };
        let matching = |is_wanted: &dyn Fn(&ReferenceDescription) -> bool| -> Vec<Arrival> {
            let wanted = all().filter(|(_, found)| is_wanted(found));
            wanted
                .map(|(from, found)| Arrival {
                    node: found.node_id.node_id.clone(),
                    from: from.clone(),
                })
                .collect()
        };
        let there = || listed(all().map(|(_, found)| BrowseName::from_ua(&found.browse_name)));
        let Some(target) = target else {
            let arrivals = matching(&|_| true);
            let variables = matching(&|found| found.node_class == NodeClass::Variable);
            if variables.is_empty() && !arrivals.is_empty() {
                fail!(BadNoMatch, "it reaches no variable; add a name, from {}", there());
            } else if variables.is_empty() {
                fail!(BadNoMatch, "it reaches nothing; leave out the last step");
            }
            return Ok(variables);
        };
        let name = self.scope.namespaces().name(target)?;
        let exact = matching(&|found| found.browse_name == name);
        if !exact.is_empty() {
            return Ok(exact);
        }
        let name = QualifiedName::new(name.namespace_index, target.name.trim());
        let trimmed = matching(&|found| found.browse_name == name);
        if trimmed.is_empty() {
            fail!(BadNoMatch, "there is no {} here; there is {}", brief(target), there());
        }
        warnings.push(format!("the name {} was found without its spaces", quoted(target)));
        Ok(trimmed)
    }

    async fn references(
        &mut self,
        node: &NodeId,
        follow: &Follow,
    ) -> Result<Arc<[ReferenceDescription]>, Failure> {
        let key = (node.clone(), follow.clone());
        if let Some(references) = self.browsed.get(&key) {
            return Ok(references.clone());
        }
        let direction =
            if follow.inverse { BrowseDirection::Inverse } else { BrowseDirection::Forward };
        let description = BrowseDescription {
            include_subtypes: follow.subtypes,
            ..along(node, follow.reference_type.clone(), direction)
        };
        let references: Arc<[_]> =
            self.scope.connection.browse_one(description, self.scope.deadline()).await?.into();
        self.references += references.len() + 1;
        if self.references > 2 * MAX_BROWSE_RESULTS {
            (self.browsed, self.references) = (HashMap::new(), references.len());
        }
        self.browsed.insert(key, references.clone());
        Ok(references)
    }
}

/// Two references may lead to one node.
fn distinct(mut nodes: Vec<NodeId>) -> Vec<NodeId> {
    let mut seen = HashSet::new();
    nodes.retain(|node| seen.insert(node.clone()));
    nodes
}
