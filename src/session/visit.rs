//! Lends a connection to the scanner.

use std::sync::Arc;

use fdi_opcua_scanner::{self as scanner, Problem};
use opcua::types::{
    AttributeId, BrowseDescription, CallMethodRequest, NodeId, ReferenceDescription, Variant,
};
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_util::sync::DropGuard;

use super::{Answer, Connection, attribute};
use crate::failure::{Delivery, Failure};
use crate::ua::client::decode_records;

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
        let mut outputs: Vec<Variant> = called.outputs?.into_iter().collect::<Result<_, _>>()?;
        outputs.iter_mut().for_each(decode_records);
        Ok(outputs)
    }

    async fn close(self) {
        if let Some((release, task)) = self.owner {
            drop(release);
            let _ = task.await;
        }
    }

    async fn read(&self, nodes: Vec<NodeId>) -> Result<Vec<Result<Variant, Problem>>, Problem> {
        let nodes: Vec<_> = nodes.iter().map(|node| attribute(node, AttributeId::Value)).collect();
        let values = self.connection.read(&nodes, self.deadline).await.into_iter();
        let values = values.map(|read| match read {
            Err(error)
                if error.delivery != Delivery::Answered || self.connection.link.is_retired() =>
            {
                Err(error.failure.into())
            }
            read => Ok(Answer::of(read).known().map(Option::unwrap_or_default).map_err(Into::into)),
        });
        values.collect()
    }

    async fn browse(
        &self,
        nodes: Vec<BrowseDescription>,
    ) -> Result<Vec<Vec<ReferenceDescription>>, Problem> {
        // A scan lists what it can. What a pooled session finds decides where commands go.
        if self.owner.is_none() {
            return Ok(self.connection.references(nodes, self.deadline).await?);
        }
        let found = self.connection.browse(nodes, self.deadline).await.into_iter();
        found
            .map(|found| self.connection.none_if_refused(found).map_err(|e| e.failure.into()))
            .collect()
    }
}
