//! Gathers the statements that a learnt fact rests on, so that one Read can confirm the fact.

use std::sync::Arc;

use opcua::types::ReadValueId;
use tokio::time::Instant;

use super::statement::Statement;
use super::{Connection, Recency};
use crate::failure::Failure;

impl Connection {
    pub(super) async fn statements(
        &self,
        nodes: Vec<ReadValueId>,
        deadline: Instant,
    ) -> Result<Vec<Arc<Statement>>, Failure> {
        let said_at = Instant::now();
        let answers = self.ask(&nodes, deadline).await;
        let statements = nodes
            .into_iter()
            .zip(answers)
            .map(|(asked, answer)| Ok(Arc::new(Statement::new(asked, answer.known()?, said_at))));
        statements.collect()
    }

    /// Asks again for those that are too old. False if the device now says something else.
    pub(super) async fn confirm(
        &self,
        evidence: &[Arc<Statement>],
        recency: Recency,
        deadline: Instant,
    ) -> Result<bool, Failure> {
        let mut due: Vec<_> = evidence.iter().filter(|said| said.is_due(recency)).collect();
        due.sort_unstable_by_key(|said| Arc::as_ptr(said));
        due.dedup_by_key(|said| Arc::as_ptr(said));
        let (nodes, now) =
            (Vec::from_iter(due.iter().map(|said| said.asked.clone())), Instant::now());
        for (said, answer) in due.into_iter().zip(self.ask(&nodes, deadline).await) {
            let answer = answer.known().map_err(|why| why.at("cannot confirm the value's type"))?;
            if answer != said.answer {
                return Ok(false);
            }
            *said.said_at.lock() = now;
        }
        Ok(true)
    }
}
