use std::sync::Arc;

use tokio::time::Instant;

use crate::failure::{Delivery, Failure, Refusal};
use crate::link::Patience;
use crate::profile::{Address, NodeRef};
use crate::session::{Connection, Lease, Pool, Relation, Use};
use crate::value::{Catalog, Converter, Namespaces};

/// The device that a request names. Nothing is dialled for it yet.
pub(crate) struct Addressee {
    pub route: Route,
    pub start: Option<NodeRef>,
}

pub(crate) enum Route {
    Address(Address),
    Relation(Arc<Relation>),
}

/// The device of one call, with a place in its queue.
pub(crate) struct Target {
    pub(super) lease: Lease,
    pub(super) relation: Option<Arc<Relation>>,
    start: Option<NodeRef>,
}

impl Addressee {
    pub fn address(&self) -> &Address {
        match &self.route {
            Route::Address(address) => address,
            Route::Relation(relation) => relation.lease.address(),
        }
    }

    pub fn target(&self, pool: &Arc<Pool>) -> Result<Target, Refusal> {
        let (lease, relation) = match &self.route {
            Route::Address(address) => (pool.lease(address)?, None),
            Route::Relation(relation) => (relation.lease.share(Use::Call)?, Some(relation.clone())),
        };
        Ok(Target { lease, relation, start: self.start.clone() })
    }
}

/// A target on one connection. Nothing resolved in it is used on another.
pub(super) struct Scope<'a> {
    pub connection: Arc<Connection>,
    pub start: Option<&'a NodeRef>,
    pub patience: &'a Patience,
    /// False on a repeat, in case another caller's Read broke the connection.
    pub may_share: bool,
    expected: Option<Arc<[String]>>,
}

impl Target {
    pub(super) async fn scope<'a>(&'a self, patience: &'a Patience) -> Result<Scope<'a>, Refusal> {
        let mut attempts = 0;
        loop {
            let connection = self.lease.connection(patience.deadline).await?;
            let expected = match &self.relation {
                Some(relation) => Box::pin(relation.verify(&connection, patience.deadline)).await,
                None => Ok(None),
            };
            attempts += 1;
            if expected.is_ok() || !connection.link.is_retired() || attempts == 3 {
                let start = self.start.as_ref().or_else(|| self.relation.as_ref()?.start.as_ref());
                return Ok(Scope {
                    connection,
                    start,
                    patience,
                    may_share: true,
                    expected: expected?,
                });
            }
        }
    }
}

impl Scope<'_> {
    /// The same, with another deadline.
    pub fn within<'a>(&'a self, patience: &'a Patience) -> Scope<'a> {
        Scope {
            connection: self.connection.clone(),
            patience,
            expected: self.expected.clone(),
            ..*self
        }
    }

    pub fn deadline(&self) -> Instant {
        self.patience.deadline
    }

    pub fn namespaces(&self) -> Namespaces<'_> {
        Namespaces { present: &self.connection.namespaces, expected: self.expected.as_deref() }
    }

    pub fn converter<'a>(&'a self, catalog: &'a Catalog) -> Converter<'a> {
        Converter { catalog, namespaces: self.namespaces() }
    }

    /// Runs a step that changes nothing on the device, unless the caller goes first.
    pub async fn unless_gone<T>(&self, step: impl Future<Output = T>) -> Result<T, Failure> {
        tokio::select! {
            biased;
            () = self.patience.until_gone() => Err(self.patience.exhausted(Delivery::NotSent).failure),
            done = step => Ok(done),
        }
    }
}
