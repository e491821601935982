//! Notices when a device changes its namespace table, which ends the connection.

use opcua::types::{AttributeId, ReadValueId, VariableId, Variant};
use tokio::time::Instant;

use super::{Answer, Connection, Recency, attribute};
use crate::failure::{Delivery, Failure, failure};
use crate::ua::client::{LinkError, Reading};

/// An index is 16 bits, so no later entry can be named.
const MAX_NAMESPACES: usize = 1 << 16;

pub(super) fn namespace_array() -> ReadValueId {
    attribute(&VariableId::Server_NamespaceArray.into(), AttributeId::Value)
}

impl Connection {
    /// Reads the namespace table again unless it is recent. An error if it has changed, which
    /// retires the link, or if that is not known.
    pub async fn confirm_namespaces(
        &self,
        recency: Recency,
        deadline: Instant,
    ) -> Result<(), Failure> {
        if recency.admits(*self.namespaces_seen_at.lock()) {
            return Ok(());
        }
        let table = Box::pin(self.ask_one(namespace_array(), deadline)).await.known();
        self.compare_namespaces(table.map_err(|why| why.at("cannot confirm its namespaces"))?)
    }

    /// Takes the answer to a keep-alive. False if the device gave none.
    pub(super) fn take_keep_alive(&self, read: Option<Result<Reading, LinkError>>) -> bool {
        if matches!(&read, Some(Err(error)) if error.delivery != Delivery::Answered) {
            return false;
        }
        if let Some(Ok(table)) = read.map(|read| Answer::of(read).known()) {
            let _ = self.compare_namespaces(table);
        }
        true
    }

    fn compare_namespaces(&self, table: Option<Variant>) -> Result<(), Failure> {
        if table.and_then(namespace_table).is_some_and(|table| table != *self.namespaces) {
            let why = failure!(BadInvalidState, "the device changed its namespaces; try again");
            self.link.retire(why.clone());
            return Err(why);
        }
        *self.namespaces_seen_at.lock() = Instant::now();
        Ok(())
    }
}

pub(super) fn namespace_table(value: Variant) -> Option<Vec<String>> {
    let Variant::Array(array) = value else { return None };
    let uris = array.values.into_iter().take(MAX_NAMESPACES).map(|uri| match uri {
        Variant::String(uri) => uri.into(),
        _ => String::new(),
    });
    Some(uris.collect())
}
