//! The address space of the OPC UA port.

use std::collections::HashMap;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use opcua::types::{NodeId, QualifiedName, ReferenceTypeId};

use super::methods::Methods;
use crate::gate::Gate;
use crate::model::{self, Operation};
use crate::ua::server::space::{Called, MethodCall, Node, Nodes, Request};
use crate::ua::server::{AddressSpace, Client};

pub(crate) struct Space {
    namespaces: Vec<String>,
    nodes: Nodes,
    operations: HashMap<NodeId, Operation>,
    methods: Methods,
}

impl Space {
    pub fn new(gate: Arc<Gate>) -> Result<Self, String> {
        let mut nodes = model::published_types()?;
        let operations = model::add_communication_server(&mut nodes, gate.application_uri());
        Ok(Self {
            namespaces: model::NAMESPACES.map(String::from).into(),
            nodes,
            operations,
            methods: Methods::new(gate),
        })
    }
}

impl AddressSpace for Space {
    fn namespaces(&self) -> &[String] {
        &self.namespaces
    }

    fn node(&self, id: &NodeId) -> Option<Arc<Node>> {
        self.nodes.get(id).cloned()
    }

    fn call<'a>(
        &'a self,
        request: &'a Request,
        calls: Vec<MethodCall>,
    ) -> BoxFuture<'a, Vec<Called>> {
        let calls = calls
            .into_iter()
            .map(|call| (self.operations.get(&call.method).copied(), call.arguments));
        self.methods.call(request, calls.collect()).boxed()
    }

    /// DI lets a device's methods be called on the device itself.
    fn method_set(&self, object: &Node) -> Option<Arc<Node>> {
        let mut components =
            object.targets(ReferenceTypeId::HasComponent, true).filter_map(|id| self.nodes.get(id));
        components.find(|node| node.name == QualifiedName::new(model::DI, "MethodSet")).cloned()
    }

    fn session_ended(&self, client: &Client) {
        self.methods.reset(client);
    }
}
