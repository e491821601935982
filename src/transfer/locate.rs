//! From a header to its nodes.

use std::collections::HashMap;
use std::sync::Arc;

use opcua::types::{BrowsePath, NodeId, RelativePath, RelativePathElement};

use super::target::Scope;
use super::walk::{Follow, Walker};
use crate::failure::{Failure, fail};
use crate::profile::{Header, NodePath, NodeRef, Reference, Service, Step};
use crate::session::{Recency, Resolved, node_bytes};
use crate::text::{brief, listed};

#[derive(Debug, Clone)]
pub(super) enum Located {
    Node(NodeId),
    Path(Arc<Resolved>),
}

impl Located {
    pub fn nodes(&self) -> &[NodeId] {
        match self {
            Self::Node(node) => std::slice::from_ref(node),
            Self::Path(resolved) => &resolved.nodes,
        }
    }

    pub fn only_node(&self) -> Result<&NodeId, Failure> {
        match self.nodes() {
            [only] => Ok(only),
            several => fail!(
                BadTooManyMatches,
                "NODEPATH reaches {}; choose one by its NODEID",
                listed(several.iter().map(NodeRef::from_ua))
            ),
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        match self {
            Self::Node(_) => Vec::new(),
            Self::Path(resolved) => resolved.warnings.clone(),
        }
    }
}

/// The origin, the path, and whether the node before its last step is needed.
type Key = (NodeId, NodePath, bool);

enum Lookup {
    Done(Result<Located, Failure>),
    /// Its place among the paths that are not cached.
    Open(usize),
}

fn recency(header: &Header) -> Recency {
    if header.service == Service::Read { Recency::FOR_READ } else { Recency::FOR_CHANGE }
}

impl Scope<'_> {
    /// Translates all paths that are not cached in one request, limits allowing.
    pub async fn locate<'h>(
        &self,
        headers: impl Iterator<Item = &'h Header>,
    ) -> Vec<Result<Located, Failure>> {
        let mut open: HashMap<Key, usize> = HashMap::new();
        let mut lookups = Vec::with_capacity(headers.size_hint().0);
        for header in headers {
            lookups.push(match (self.origin(header).await, &header.path) {
                (Ok(origin), Some(path)) => {
                    let key = (origin, path.clone(), header.service == Service::MethodCall);
                    let next = open.len();
                    match self.connection.caches.model().paths.get(&key, recency(header)) {
                        Some(resolved) => Lookup::Done(Ok(Located::Path(resolved))),
                        None => Lookup::Open(*open.entry(key).or_insert(next)),
                    }
                }
                (origin, _) => Lookup::Done(origin.map(Located::Node)),
            });
        }
        let mut resolved = Vec::new();
        if !open.is_empty() {
            let mut keys: Vec<(Key, usize)> = open.into_iter().collect();
            keys.sort_unstable_by_key(|(_, place)| *place);
            resolved = Box::pin(self.resolve(keys.into_iter().map(|(key, _)| key).collect())).await;
        }
        let result = |lookup| match lookup {
            Lookup::Done(located) => located,
            Lookup::Open(place) => resolved[place].clone().map(Located::Path),
        };
        lookups.into_iter().map(result).collect()
    }

    pub async fn locate_one(&self, header: &Header) -> Result<Located, Failure> {
        self.locate(std::iter::once(header)).await.swap_remove(0)
    }

    /// Where the path starts. Every namespace index is checked, whether or not the path is cached.
    async fn origin(&self, header: &Header) -> Result<NodeId, Failure> {
        let namespaces = self.namespaces();
        for step in
            header.path.iter().filter(|_| namespaces.expected.is_some()).flat_map(NodePath::steps)
        {
            let reference = match &step.reference {
                Reference::Named { name, .. } => Some(name),
                _ => None,
            };
            step.target
                .iter()
                .chain(reference)
                .try_for_each(|name| namespaces.index(&name.namespace).map(drop))?;
        }
        let start = self
            .start
            .map(|start| namespaces.node(start).map_err(|failure| failure.at("start_node")));
        match (
            header.node.as_ref().map(|node| namespaces.node(node)).transpose()?,
            start.transpose()?,
        ) {
            (Some(node), Some(start)) if node != start => {
                let devices =
                    Box::pin(self.connection.devices(recency(header), self.deadline())).await?;
                match devices.iter().find(|device| device.node == node) {
                    Some(other) => fail!(
                        BadNodeIdRejected,
                        "NODEID names the device {}, and the start node is {}; leave out NODEID, \
                         or connect to that device",
                        brief(&other.name),
                        brief(NodeRef::from_ua(&start))
                    ),
                    None => Ok(node),
                }
            }
            (Some(node), _) | (None, Some(node)) => Ok(node),
            (None, None) => {
                match &*Box::pin(self.connection.devices(recency(header), self.deadline())).await? {
                    [only] if self.may_assume_device() => Ok(only.node.clone()),
                    [only] => fail!(
                        BadNodeIdInvalid,
                        "the relation was not made with the device {}; give NODEID, or repeat \
                         Connect to accept it",
                        brief(&only.name)
                    ),
                    [] => fail!(
                        BadNodeIdInvalid,
                        "the server lists no device to start at; give NODEID or start_node"
                    ),
                    several => fail!(
                        BadNodeIdInvalid,
                        "the server has several devices; give NODEID or start_node as one of {}",
                        listed(several.iter().map(|device| NodeRef::from_ua(&device.node)))
                    ),
                }
            }
        }
    }

    async fn resolve(&self, keys: Vec<Key>) -> Vec<Result<Arc<Resolved>, Failure>> {
        let (mut walker, model) = (Walker::new(self), self.connection.caches.model());
        let mut requests = Vec::new();
        let mut translated_steps = Vec::new();
        for (origin, path, needs_parent) in &keys {
            // Servers translate no step that lacks a name, and do not say which node came before.
            let count = path.steps().len() - usize::from(*needs_parent || path.ends_without_name());
            let elements =
                self.elements(&mut walker, &path.steps()[..count]).await.filter(|_| count > 0);
            translated_steps.push(elements.as_ref().map(|_| count));
            requests.extend(elements.map(|elements| BrowsePath {
                starting_node: origin.clone(),
                relative_path: RelativePath { elements: Some(elements) },
            }));
        }
        let mut answers = self.connection.translate(&requests, self.deadline()).await.into_iter();
        let mut results = Vec::with_capacity(keys.len());
        for (key, count) in keys.into_iter().zip(translated_steps) {
            let mut reached: Vec<NodeId> = Vec::new();
            if let Some(Ok((status, targets))) = count.and_then(|_| answers.next()) {
                let whole = targets
                    .iter()
                    .filter(|t| status.is_good() && t.remaining_path_index == u32::MAX);
                reached.extend(
                    whole.filter_map(|target| self.connection.local_node(&target.target_id)),
                );
            }
            // Whatever the device could not translate is walked, which also finds the step at fault.
            let (from, taken) = match count {
                Some(count) if !reached.is_empty() => (reached, count),
                _ => (vec![key.0.clone()], 0),
            };
            let resolved = walker.walk(from, &key.1, taken, key.2).await.map(Arc::new);
            if let Some(resolved) = resolved.as_ref().ok().filter(|_| !key.1.ends_without_name()) {
                let nodes: usize = resolved.nodes.iter().chain([&key.0]).map(node_bytes).sum();
                let bytes = nodes + 2 * key.1.to_string().len() + size_of_val(key.1.steps());
                if model
                    .paths
                    .insert(key, resolved.clone(), bytes)
                    .is_some_and(|old| old != *resolved)
                {
                    self.connection.caches.outdate(&model);
                }
            }
            results.push(resolved);
        }
        results
    }

    /// The steps as a device translates them; `None` where that would need a tolerance.
    async fn elements(
        &self,
        walker: &mut Walker<'_>,
        steps: &[Step],
    ) -> Option<Vec<RelativePathElement>> {
        let mut elements = Vec::with_capacity(steps.len());
        for step in steps {
            let Follow { reference_type, subtypes, inverse } =
                walker.follow(&step.reference).await.ok()??;
            elements.push(RelativePathElement {
                reference_type_id: reference_type,
                is_inverse: inverse,
                include_subtypes: subtypes,
                target_name: self.namespaces().name(step.target.as_ref()?).ok()?,
            });
        }
        Some(elements)
    }
}
