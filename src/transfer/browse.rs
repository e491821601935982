//! Lists the nodes below a node, level by level, each with a header that addresses it.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use opcua::types::{
    AttributeId, DataTypeId, NodeClass, NodeId, ObjectId, ReadValueId, ReferenceDescription,
    StatusCode, Variant,
};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::Target;
use super::describe::CURRENT_WRITE;
use super::target::Scope;
use crate::failure::{Delivery, Failure, Reason, Refusal, refuse};
use crate::profile::{
    BrowseName, Header, Identifier, MAX_HEADER_BYTES, MAX_PATH_STEPS, NodePath, NodeRef, Reference,
    Service, Step,
};
use crate::session::{MAX_BROWSE_RESULTS, attribute, children, node_bytes};
use crate::text::{brief, truncated};
use crate::ua::client::{Cutoff, LinkError};

/// How many nodes are browsed, or described, together.
const PART: usize = 256;
const DESCRIBED_PART: usize = 2_000;
/// What the ids and names of one browse may take in memory.
const MAX_BYTES: usize = 128 * 1024 * 1024;

pub(crate) struct Browse {
    pub node: Option<NodeRef>,
    pub path: Option<NodePath>,
    pub depth: u32,
    pub namespace_uris: bool,
    /// Paths begin at the start node or the Objects folder, wherever the browse does.
    pub whole_paths: bool,
    /// How long one part may take.
    pub part_timeout: Duration,
}

#[derive(Debug)]
pub(crate) struct Listed {
    pub node: NodeRef,
    /// Empty where no NODEPATH can say it.
    pub path: String,
    pub display_name: String,
    pub class: NodeClass,
    pub data_type: String,
    pub is_writable: bool,
    pub header: Option<Header>,
}

/// The way from the start to a node. Children share their parent's.
struct Trail {
    before: Option<Arc<Trail>>,
    step: String,
    steps: usize,
    bytes: usize,
}

impl Trail {
    /// `None` where the path would not parse.
    fn then(self: &Arc<Self>, step: Option<&Step>) -> Option<Arc<Self>> {
        let step = step?.to_string();
        let (steps, bytes) = (self.steps + 1, self.bytes + step.len());
        (steps <= MAX_PATH_STEPS && bytes <= MAX_HEADER_BYTES)
            .then(|| Arc::new(Self { before: Some(self.clone()), step, steps, bytes }))
    }

    fn text(&self) -> String {
        self.before.as_ref().map(|before| before.text()).unwrap_or_default() + &self.step
    }
}

struct Parent {
    node: NodeId,
    trail: Option<Arc<Trail>>,
    level: u32,
}

struct Lister<'a> {
    request: &'a Browse,
    scope: Scope<'a>,
    waiting: VecDeque<Parent>,
    seen: HashSet<NodeId>,
    type_names: HashMap<NodeId, String>,
    results: usize,
    bytes: usize,
    /// The first node that could not be listed or described. The browse goes on without it.
    gap: Option<Failure>,
}

fn interrupted(failure: impl Into<Failure>) -> Refusal {
    let failure = failure.into().at("the browse is incomplete");
    match failure.status {
        StatusCode::BadTooManyMatches | StatusCode::BadResponseTooLarge => {
            failure.on(Reason::PastLimit)
        }
        _ => failure.on(Reason::Unreachable),
    }
}

impl Browse {
    /// `cutoff` is for connecting and finding the start.
    pub async fn run(
        &self,
        target: &Target,
        cutoff: &Cutoff,
        out: &mpsc::Sender<Listed>,
    ) -> Result<(), Refusal> {
        let scope = target.scope(cutoff).await?;
        let start = self.start(&scope).await.map_err(|failure| {
            match (failure.is_from_device && !failure.is_definite())
                || failure.is_transient()
                || scope.connection.link.is_retired()
            {
                true => interrupted(failure),
                false => failure.at("cannot browse from there").on(Reason::UnknownStartNode),
            }
        })?;
        let root = Arc::new(Trail { before: None, step: String::new(), steps: 0, bytes: 0 });
        let steps = match (self.whole_paths, &self.node, &self.path) {
            (false, ..) | (_, None, None) => Vec::new(),
            (_, None, Some(path)) => path.steps().to_vec(),
            _ => scope.steps_to(&start, self.namespace_uris).await.unwrap_or_default(),
        };
        let trail = steps.iter().try_fold(root, |trail, step| trail.then(Some(step)));
        let waiting = [Parent { node: start.clone(), trail, level: 0 }].into();
        let seen = [start].into();
        let mut lister = Lister {
            request: self,
            scope,
            waiting,
            seen,
            type_names: HashMap::new(),
            results: 0,
            bytes: 0,
            gap: None,
        };
        while !lister.waiting.is_empty() {
            let parents: Vec<Parent> =
                lister.waiting.drain(..PART.min(lister.waiting.len())).collect();
            lister.list(&parents, out).await?;
        }
        lister.gap.map_or(Ok(()), |gap| Err(interrupted(gap)))
    }

    async fn start(&self, scope: &Scope<'_>) -> Result<NodeId, Failure> {
        let objects = || NodeRef::from_ua(&NodeId::from(ObjectId::ObjectsFolder));
        let node = self.node.clone().or_else(|| scope.start.is_none().then(objects));
        let located = scope
            .locate_one(&Header { node, path: self.path.clone(), ..Header::new(Service::Read) })
            .await?;
        let start = located.only_node()?;
        scope
            .connection
            .look_up(&[attribute(start, AttributeId::NodeClass)], scope.deadline())
            .await?
            .pop()
            .transpose()?;
        Ok(start.clone())
    }
}

impl Lister<'_> {
    fn deadline(&self) -> Instant {
        Instant::now() + self.request.part_timeout
    }

    async fn list(
        &mut self,
        parents: &[Parent],
        out: &mpsc::Sender<Listed>,
    ) -> Result<(), Refusal> {
        let connection = self.scope.connection.clone();
        let found = connection
            .browse(parents.iter().map(|parent| children(&parent.node)).collect(), self.deadline())
            .await;
        let mut part = Vec::new();
        for (parent, mut references) in parents.iter().zip(found) {
            // Its neighbours may have used up the memory of the request.
            if references
                .as_ref()
                .is_err_and(|error| error.failure.status == StatusCode::BadResponseTooLarge)
            {
                references = connection.browse_one(children(&parent.node), self.deadline()).await;
            }
            let mut methods = HashSet::new();
            let references = match connection.none_if_refused(references) {
                Ok(references) => references,
                Err(error) => {
                    self.pass_over(&parent.node, error).map_err(interrupted)?;
                    continue;
                }
            };
            for reference in references {
                // A node is listed once, except a method, which does something else on each object.
                let is_method = reference.node_class == NodeClass::Method;
                let is_new = self.seen.insert(reference.node_id.node_id.clone());
                if !(if is_method {
                    methods.insert(reference.node_id.node_id.clone())
                } else {
                    is_new
                }) {
                    continue;
                }
                self.results += 1;
                self.bytes += 2 * node_bytes(&reference.node_id.node_id)
                    + reference.browse_name.name.as_ref().len();
                if self.results > MAX_BROWSE_RESULTS || self.bytes > MAX_BYTES {
                    self.describe(part, out).await?;
                    refuse!(
                        PastLimit,
                        BadTooManyMatches,
                        "the browse passes the limit browse_results of {MAX_BROWSE_RESULTS}; lower depth, or start further down"
                    );
                }
                part.push(self.admit(parent, reference, is_new));
                if part.len() == DESCRIBED_PART {
                    self.describe(std::mem::take(&mut part), out).await?;
                }
            }
        }
        self.describe(part, out).await
    }

    /// Notes one node's trouble for the end. An error if it is the whole device's.
    fn pass_over(&mut self, node: &NodeId, error: LinkError) -> Result<(), Failure> {
        let is_late =
            error.failure.status == StatusCode::BadTimeout && error.delivery != Delivery::Answered;
        if is_late || self.scope.connection.link.is_retired() {
            return Err(error.failure);
        }
        self.gap.get_or_insert_with(|| error.failure.at(brief(NodeRef::from_ua(node))));
        Ok(())
    }

    /// The value of each attribute; empty where the device gives none.
    async fn attributes(&mut self, nodes: &[ReadValueId]) -> Result<Vec<Variant>, Failure> {
        let readings = self.scope.connection.read(nodes, self.deadline()).await;
        let mut values = Vec::with_capacity(nodes.len());
        for (node, reading) in nodes.iter().zip(readings) {
            let value = reading.and_then(|reading| {
                reading
                    .into_variant()
                    .map_err(|failure| LinkError::new(failure, Delivery::Answered))
            });
            if let Err(error) = &value
                && (error.delivery != Delivery::Answered || self.scope.connection.link.is_retired())
            {
                self.pass_over(&node.node_id, error.clone())?;
            }
            values.push(value.unwrap_or_default());
        }
        Ok(values)
    }

    fn written(&self, node: &NodeId) -> NodeRef {
        let node = NodeRef::from_ua(node);
        if self.request.namespace_uris { self.scope.namespaces().node_by_uri(&node) } else { node }
    }

    fn admit(
        &mut self,
        parent: &Parent,
        reference: ReferenceDescription,
        is_new: bool,
    ) -> (NodeId, Listed) {
        let mut name = BrowseName::from_ua(&reference.browse_name);
        if self.request.namespace_uris {
            name.namespace = self.scope.namespaces().by_uri(&name.namespace);
        }
        let step = (!name.name.is_empty())
            .then_some(Step { reference: Reference::Hierarchical, target: Some(name) });
        let (node, class) = (reference.node_id.node_id, reference.node_class);
        let trail = parent.trail.as_ref().and_then(|trail| trail.then(step.as_ref()));
        let header = |service, node, path| {
            Some(Header { node: Some(self.written(node)), path, ..Header::new(service) })
        };
        let header = match (class, step.and_then(|step| step.to_string().parse().ok())) {
            (NodeClass::Variable, _) => header(Service::Read, &node, None),
            (NodeClass::Method, None) => header(Service::MethodCall, &node, None),
            (NodeClass::Method, path) => header(Service::MethodCall, &parent.node, path),
            _ => None,
        };
        let listed = Listed {
            node: self.written(&node),
            path: trail.as_ref().map(|trail| trail.text()).unwrap_or_default(),
            display_name: truncated(reference.display_name.text.as_ref(), 1024).to_owned(),
            class,
            data_type: String::new(),
            is_writable: false,
            header: header.filter(can_be_written),
        };
        if is_new && parent.level + 1 < self.request.depth {
            self.waiting.push_back(Parent { node: node.clone(), trail, level: parent.level + 1 });
        }
        (node, listed)
    }

    /// Adds each variable's type and access, and sends the nodes on.
    async fn describe(
        &mut self,
        part: Vec<(NodeId, Listed)>,
        out: &mpsc::Sender<Listed>,
    ) -> Result<(), Refusal> {
        let variables = part.iter().filter(|(_, listed)| listed.class == NodeClass::Variable);
        let ids = [AttributeId::DataType, AttributeId::UserAccessLevel];
        let nodes: Vec<_> =
            variables.flat_map(|(node, _)| ids.map(|id| attribute(node, id))).collect();
        let answers = self.attributes(&nodes).await.map_err(interrupted)?;
        self.learn_type_names(&answers).await.map_err(interrupted)?;
        let mut answers = answers.into_iter();
        for (_, mut listed) in part {
            if listed.class == NodeClass::Variable {
                if let Some(Variant::NodeId(data_type)) = answers.next() {
                    listed.data_type = self.type_names.get(&data_type).cloned().unwrap_or_default();
                }
                listed.is_writable = matches!(answers.next(), Some(Variant::Byte(level)) if level & CURRENT_WRITE != 0);
            }
            let _ = out.send(listed).await;
        }
        Ok(())
    }

    async fn learn_type_names(&mut self, answers: &[Variant]) -> Result<(), Failure> {
        let mut unknown = Vec::new();
        for answer in answers {
            let Variant::NodeId(id) = answer else { continue };
            if !self.type_names.contains_key(id) {
                let standard = id
                    .as_u32()
                    .filter(|_| id.namespace == 0)
                    .and_then(|number| DataTypeId::try_from(number).ok());
                unknown.extend(standard.is_none().then(|| attribute(id, AttributeId::BrowseName)));
                self.bytes += node_bytes(id);
                self.type_names.insert(
                    (**id).clone(),
                    standard.map_or_else(|| brief(NodeRef::from_ua(id)), |id| format!("{id:?}")),
                );
            }
        }
        let names = self.attributes(&unknown).await?;
        for (asked, name) in unknown.into_iter().zip(names) {
            if let Variant::QualifiedName(name) = name {
                self.type_names
                    .insert(asked.node_id, truncated(name.name.as_ref(), 256).to_owned());
            }
        }
        Ok(())
    }
}

fn can_be_written(header: &Header) -> bool {
    let is_empty = |node: &NodeRef| match &node.identifier {
        Identifier::String(text) => text.is_empty(),
        Identifier::Opaque(bytes) => bytes.is_empty(),
        _ => false,
    };
    !header.node.as_ref().is_some_and(is_empty) && header.to_string().len() <= MAX_HEADER_BYTES
}
