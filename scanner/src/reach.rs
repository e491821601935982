//! What the scanner needs of a server.

use opcua::types::{BrowseDescription, NodeId, ReferenceDescription, StatusCode, Variant};

/// Why a server could not be asked.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Problem {
    /// The nearest OPC UA status.
    pub status: StatusCode,
    /// The cause and the remedy.
    pub message: String,
}

/// An open session. An error means that the server did not answer, not that it lacks a node.
pub trait Session: Sync {
    /// The server's NamespaceArray.
    fn namespaces(&self) -> &[String];

    /// The Value of each node; empty where it cannot be read.
    fn read(
        &self,
        nodes: Vec<NodeId>,
    ) -> impl Future<Output = Result<Vec<Variant>, Problem>> + Send;

    /// All references of each node; none where it does not exist.
    fn browse(
        &self,
        nodes: Vec<BrowseDescription>,
    ) -> impl Future<Output = Result<Vec<Vec<ReferenceDescription>>, Problem>> + Send;
}

pub(crate) fn namespace_index(session: &impl Session, uri: &str) -> Option<u16> {
    session.namespaces().iter().position(|known| known == uri).and_then(|at| at.try_into().ok())
}
