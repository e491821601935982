//! Lends a connection to the scanner.

use std::sync::Arc;

use fdi_opcua_scanner::{self as scanner, Problem};
use opcua::types::{
    AttributeId, BrowseDescription, CallMethodRequest, NodeId, ReferenceDescription, Variant,
};
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_util::sync::DropGuard;

use super::{Connection, attribute};
use crate::failure::Failure;
use crate::link::decode_records;

pub(crate) struct Visit {
    pub(super) connection: Arc<Connection>,
    pub(super) deadline: Instant,
    /// For a scan's own session: what tells its task to close it, and that task.
    pub(super) owner: Option<(DropGuard, JoinHandle<()>)>,
}

impl From<Failure> for Problem {
    fn from(Failure { status, message, .. }: Failure) -> Self {
        Self { status, message }
    }
}

impl From<Problem> for Failure {
    fn from(Problem { status, message }: Problem) -> Self {
        Self::new(status, message)
    }
}

impl scanner::Session for Visit {
    fn namespaces(&self) -> &[String] {
        &self.connection.namespaces
    }

    fn set_deadline(&mut self, deadline: Instant) {
        self.deadline = deadline;
    }

    async fn query(
        &self,
        object_id: NodeId,
        method_id: NodeId,
        arguments: Vec<Variant>,
    ) -> Result<Vec<Variant>, Problem> {
        let request = CallMethodRequest { object_id, method_id, input_arguments: Some(arguments) };
        let called = self
            .connection
            .link
            .call(request, &self.deadline.into())
            .await
            .map_err(Failure::from)?;
        if called.status.is_bad() {
            return Err(Failure::from(called.status).into());
        }
        let mut outputs = called.outputs?;
        outputs.iter_mut().for_each(decode_records);
        Ok(outputs)
    }

    async fn close(self) {
        if let Some((release, task)) = self.owner {
            drop(release);
            let _ = task.await;
        }
    }

    async fn read(&self, nodes: Vec<NodeId>) -> Result<Vec<Variant>, Problem> {
        let nodes: Vec<_> = nodes.iter().map(|node| attribute(node, AttributeId::Value)).collect();
        let values = self.connection.look_up(&nodes, self.deadline).await?;
        Ok(values.into_iter().map(Result::unwrap_or_default).collect())
    }

    async fn browse(
        &self,
        nodes: Vec<BrowseDescription>,
    ) -> Result<Vec<Vec<ReferenceDescription>>, Problem> {
        let found = self.connection.browse(nodes, self.deadline).await.into_iter();
        found
            .map(|found| self.connection.none_if_refused(found).map_err(|e| e.failure.into()))
            .collect()
    }
}
