//! A Global Discovery Server that lists the plant's server, by both query methods.

use std::net::SocketAddr;

use opcua::server::address_space::{AddressSpace, ObjectBuilder, add_namespaces};
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::{InMemoryNodeManagerBuilder, InMemoryNodeManagerImpl};
use opcua::server::node_manager::{MethodCall, RequestContext, ServerContext};
use opcua::sync::RwLock;
use opcua::types::{
    ApplicationDescription, DataTypeId as Type, DateTime, ExtensionObject, NodeId, ObjectId,
    ObjectTypeId, ServerOnNetwork, StatusCode, Variant,
};

use super::host::{Certificates, Host, namespace};
use super::nodes::{argument, method, name};

const NAME: &str = "Directory";
const GDS: &str = "http://opcfoundation.org/UA/GDS/";
const INDEX: u16 = 2;
const QUERY_APPLICATIONS: u32 = 992;
const QUERY_SERVERS: u32 = 151;
const RECORD_ID: u32 = 1;
/// The bit of ApplicationType that asks for servers.
const SERVERS: u32 = 1;

struct Directory {
    record: ApplicationDescription,
    started: DateTime,
}

pub(super) async fn start(
    address: SocketAddr,
    listed: &Host,
    certificates: &Certificates,
) -> Result<Host, String> {
    let about = listed.handle.info();
    let record = ApplicationDescription {
        application_uri: about.application_uri.clone(),
        product_uri: about.product_uri.clone(),
        application_name: about.application_name.clone(),
        application_type: opcua::types::ApplicationType::Server,
        discovery_urls: Some(vec![listed.url.as_str().into()]),
        ..Default::default()
    };
    let nodes =
        InMemoryNodeManagerBuilder::new(move |context: ServerContext, space: &mut AddressSpace| {
            add_namespaces(&context, space, &[GDS]);
            add_nodes(space);
            Directory { record, started: DateTime::now() }
        });
    Host::start(NAME, address, certificates, nodes).await
}

fn add_nodes(space: &mut AddressSpace) {
    let id = |number: u32| NodeId::new(INDEX, number);
    ObjectBuilder::new(&id(141), name(INDEX, NAME), NAME)
        .has_type_definition(ObjectTypeId::FolderType)
        .organized_by(ObjectId::ObjectsFolder)
        .insert(space);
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
    method(&id(QUERY_SERVERS), &id(141), name(INDEX, "QueryServers"))
        .input_args(space, &id(152), &inputs)
        .output_args(
            space,
            &id(153),
            &[reset.clone(), argument("Servers", Type::ServerOnNetwork, 1)],
        )
        .insert(space);
    inputs.insert(4, number("ApplicationType"));
    method(&id(QUERY_APPLICATIONS), &id(141), name(INDEX, "QueryApplications"))
        .input_args(space, &id(993), &inputs)
        .output_args(
            space,
            &id(994),
            &[
                reset,
                number("NextRecordId"),
                argument("Applications", Type::ApplicationDescription, 1),
            ],
        )
        .insert(space);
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

#[tonic::async_trait]
impl InMemoryNodeManagerImpl for Directory {
    async fn init(&self, _: &mut AddressSpace, _: ServerContext) {}

    fn name(&self) -> &str {
        NAME
    }

    fn namespaces(&self) -> Vec<NamespaceMetadata> {
        vec![namespace(GDS, INDEX)]
    }

    async fn call(
        &self,
        _: &RequestContext,
        _: &RwLock<AddressSpace>,
        calls: &mut [&mut &mut MethodCall],
    ) -> Result<(), StatusCode> {
        for call in calls {
            let outputs = self.query(call.method_id(), call.arguments());
            call.set_status(outputs.as_ref().err().copied().unwrap_or(StatusCode::Good));
            call.set_outputs(outputs.unwrap_or_default());
        }
        Ok(())
    }
}
