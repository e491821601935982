//! A Global Discovery Server that lists the plant's server, by both query methods.

use std::net::SocketAddr;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::{BoxFuture, ready};
use opcua::types::{
    ApplicationDescription, DataTypeId as Type, DateTime, ExtensionObject, NodeId, ObjectId,
    ObjectTypeId, ReferenceTypeId, ServerOnNetwork, StatusCode, Variant,
};

use super::host::{Host, Key, LIMITS, PRODUCT_URI, application_uri};
use super::nodes::{name, object_node};
use crate::ua::server::space::{Called, MethodCall, Node, Nodes, Request, argument};
use crate::ua::server::{AddressSpace, Notifier};

const NAME: &str = "Directory";
const GDS: &str = "http://opcfoundation.org/UA/GDS/";
const INDEX: u16 = 2;
const QUERY_APPLICATIONS: u32 = 992;
const QUERY_SERVERS: u32 = 151;
const RECORD_ID: u32 = 1;
/// The bit of ApplicationType that asks for servers.
const SERVERS: u32 = 1;

struct Directory {
    namespaces: Vec<String>,
    nodes: Nodes,
    record: ApplicationDescription,
    started: DateTime,
}

pub(super) fn start(address: SocketAddr, listed: &Host, key: &Key) -> Result<Host, String> {
    let record = ApplicationDescription {
        application_uri: application_uri(listed.name).into(),
        product_uri: PRODUCT_URI.into(),
        application_name: listed.name.into(),
        application_type: opcua::types::ApplicationType::Server,
        discovery_urls: Some(vec![listed.url.as_str().into()]),
        ..Default::default()
    };
    let mut nodes = Nodes::standard()?;
    add_nodes(&mut nodes);
    let directory =
        Directory { namespaces: vec![GDS.to_owned()], nodes, record, started: DateTime::now() };
    Host::start(NAME, address, key, Arc::new(directory), Notifier::new(LIMITS.monitored_items))
}

fn add_nodes(nodes: &mut Nodes) {
    let id = |number: u32| NodeId::new(INDEX, number);
    let (objects, directory) =
        (ObjectId::ObjectsFolder.into(), object_node(id(141), name(INDEX, NAME)));
    let directory =
        nodes.add_typed(&objects, ReferenceTypeId::Organizes, directory, ObjectTypeId::FolderType);
    let (number, text) =
        (|name| argument(name, Type::UInt32, -1), |name| argument(name, Type::String, -1));
    let mut inputs = vec![
        number("StartingRecordId"),
        number("MaxRecordsToReturn"),
        text("ApplicationName"),
        text("ApplicationUri"),
        text("ProductUri"),
        argument("Capabilities", Type::String, 1),
    ];
    let reset = argument("LastCounterResetTime", Type::UtcTime, -1);
    let outputs = [reset.clone(), argument("Servers", Type::ServerOnNetwork, 1)];
    nodes.add_method(
        &directory,
        id(QUERY_SERVERS),
        name(INDEX, "QueryServers"),
        [&inputs, &outputs],
    );
    inputs.insert(4, number("ApplicationType"));
    let outputs =
        [reset, number("NextRecordId"), argument("Applications", Type::ApplicationDescription, 1)];
    nodes.add_method(
        &directory,
        id(QUERY_APPLICATIONS),
        name(INDEX, "QueryApplications"),
        [&inputs, &outputs],
    );
}

impl Directory {
    /// Filters by name, URI or capability are refused rather than ignored.
    fn query(&self, method: &NodeId, arguments: &[Variant]) -> Result<Vec<Variant>, StatusCode> {
        let is_filter = |argument: &Variant| match argument {
            Variant::String(pattern) => !matches!(pattern.as_ref(), "" | "%"),
            Variant::Array(capabilities) => !capabilities.values.is_empty(),
            _ => false,
        };
        if arguments.iter().any(is_filter) {
            return Err(StatusCode::BadNotSupported);
        }
        let listed =
            |is_listed: bool, record| Variant::from(Vec::from_iter(is_listed.then_some(record)));
        match (method.as_u32(), arguments) {
            (
                Some(QUERY_APPLICATIONS),
                [Variant::UInt32(start), _, _, _, Variant::UInt32(kinds), _, _],
            ) => {
                let is_listed = *start < RECORD_ID && (*kinds == 0 || kinds & SERVERS != 0);
                Ok(vec![
                    self.started.into(),
                    0_u32.into(),
                    listed(is_listed, ExtensionObject::new(self.record.clone())),
                ])
            }
            (Some(QUERY_SERVERS), [Variant::UInt32(start), _, _, _, _, _]) => {
                let record = ServerOnNetwork {
                    record_id: RECORD_ID,
                    server_name: self.record.application_name.text.clone(),
                    discovery_url: self
                        .record
                        .discovery_urls
                        .iter()
                        .flatten()
                        .next()
                        .cloned()
                        .unwrap_or_default(),
                    server_capabilities: Some(vec!["DA".into(), "DI".into()]),
                };
                Ok(vec![
                    self.started.into(),
                    listed(*start < RECORD_ID, ExtensionObject::new(record)),
                ])
            }
            _ => Err(StatusCode::BadInvalidArgument),
        }
    }
}

impl AddressSpace for Directory {
    fn namespaces(&self) -> &[String] {
        &self.namespaces
    }

    fn node(&self, id: &NodeId) -> Option<Arc<Node>> {
        self.nodes.get(id).cloned()
    }

    fn call<'a>(&'a self, _: &'a Request, calls: Vec<MethodCall>) -> BoxFuture<'a, Vec<Called>> {
        ready(calls.iter().map(|call| self.query(&call.method, &call.arguments).into()).collect())
            .boxed()
    }
}
