//! What the scanner needs of a network, a server and a session.

use std::net::SocketAddr;

use opcua::types::{
    ApplicationDescription, BrowseDescription, DateTime, EndpointDescription, NodeId,
    ReferenceDescription, ServerOnNetwork, StatusCode, Variant,
};
use tokio::time::Instant;

/// Why a server could not be asked.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Problem {
    /// The nearest OPC UA status.
    pub status: StatusCode,
    /// The cause and the remedy.
    pub message: String,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }
}

/// The way to servers. Every method that waits ends by its deadline.
pub trait Network: Sync {
    /// A server that has answered.
    type Server: Server;

    /// The one spelling of a URL, or why it cannot be dialled.
    fn normalize(&self, url: &str) -> Result<String, Problem>;

    /// Connects, and asks for the endpoints.
    fn contact(
        &self,
        url: &str,
        deadline: Instant,
    ) -> impl Future<Output = Result<Self::Server, Problem>> + Send;
}

/// A connection with no session.
pub trait Server: Send + Sync {
    /// A session on this server.
    type Session: Session + Send;

    /// The address that answered.
    fn peer(&self) -> SocketAddr;

    /// What GetEndpoints gave.
    fn endpoints(&self) -> &[EndpointDescription];

    /// The FindServers service.
    fn find_servers(
        &self,
        deadline: Instant,
    ) -> impl Future<Output = Result<Vec<ApplicationDescription>, Problem>> + Send;

    /// The FindServersOnNetwork service: the LastCounterResetTime, and the records after `record_id`.
    fn find_servers_on_network(
        &self,
        record_id: u32,
        deadline: Instant,
    ) -> impl Future<Output = Result<(DateTime, Vec<ServerOnNetwork>), Problem>> + Send;

    /// Opens a session. Dropping the future or the session must still close it.
    fn open(self, deadline: Instant)
    -> impl Future<Output = Result<Self::Session, Problem>> + Send;
}

/// An open session. An error means that the server did not answer, not that it lacks a node.
pub trait Session: Sync {
    /// The server's NamespaceArray.
    fn namespaces(&self) -> &[String];

    /// Applies to the requests from here on.
    fn set_deadline(&mut self, deadline: Instant);

    /// The Value of each node: empty where there is none, and a problem where that is not known.
    fn read(
        &self,
        nodes: Vec<NodeId>,
    ) -> impl Future<Output = Result<Vec<Result<Variant, Problem>>, Problem>> + Send;

    /// All references of each node; none where it does not exist.
    fn browse(
        &self,
        nodes: Vec<BrowseDescription>,
    ) -> impl Future<Output = Result<Vec<Vec<ReferenceDescription>>, Problem>> + Send;

    /// Calls a query method of a GDS. ApplicationDescription and ServerOnNetwork come back decoded.
    fn query(
        &self,
        object: NodeId,
        method: NodeId,
        arguments: Vec<Variant>,
    ) -> impl Future<Output = Result<Vec<Variant>, Problem>> + Send;

    /// Ends the session, and waits for that.
    fn close(self) -> impl Future<Output = ()> + Send;
}

pub(crate) fn namespace_index(session: &impl Session, uri: &str) -> Option<u16> {
    session.namespaces().iter().position(|known| known == uri).and_then(|at| at.try_into().ok())
}
