use std::sync::Arc;

use tokio::time::Instant;

use crate::failure::{Delivery, Failure, Refusal};
use crate::profile::{Address, NodeRef};
use crate::session::{Connection, Lease, Pool, Recency, Relation, Use};
use crate::ua::client::Cutoff;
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
    pub cutoff: &'a Cutoff,
    /// False on a repeat, in case another caller's Read broke the connection.
    pub may_share: bool,
    relation: Option<&'a Relation>,
    expected: Option<Arc<[String]>>,
}

impl Target {
    pub fn address(&self) -> &Address {
        self.lease.address()
    }

    pub(super) async fn scope<'a>(&'a self, cutoff: &'a Cutoff) -> Result<Scope<'a>, Refusal> {
        let mut attempts = 0;
        loop {
            let connection = self.lease.connection(cutoff.deadline).await?;
            let relation = self.relation.as_deref();
            let verified = match relation {
                Some(relation) => {
                    relation.verify(&connection, Recency::FOR_READ, cutoff.deadline).await
                }
                None => Ok(()),
            };
            attempts += 1;
            if verified.is_ok() || !connection.link.is_retired() || attempts == 3 {
                return verified.map(|()| Scope {
                    expected: relation
                        .and_then(|relation| relation.expected_namespaces(&connection)),
                    connection,
                    start: self.start.as_ref().or_else(|| relation?.start.as_ref()),
                    cutoff,
                    may_share: true,
                    relation,
                });
            }
        }
    }
}

impl Scope<'_> {
    /// The same, with another deadline.
    pub fn within<'a>(&'a self, cutoff: &'a Cutoff) -> Scope<'a> {
        Scope {
            connection: self.connection.clone(),
            cutoff,
            expected: self.expected.clone(),
            ..*self
        }
    }

    pub fn deadline(&self) -> Instant {
        self.cutoff.deadline
    }

    pub fn namespaces(&self) -> Namespaces<'_> {
        Namespaces { present: &self.connection.namespaces, expected: self.expected.as_deref() }
    }

    pub fn converter<'a>(&'a self, catalog: &'a Catalog) -> Converter<'a> {
        Converter { catalog, namespaces: self.namespaces() }
    }

    /// Whether a command with no node may start at the server's only device.
    pub fn may_assume_device(&self) -> bool {
        !self.relation.is_some_and(Relation::is_with_whole_server)
    }

    /// A Write or call asks more of a relation's guard than a Read does.
    pub async fn verify_for_change(&self) -> Result<(), Refusal> {
        let Some(relation) = self.relation else { return Ok(()) };
        relation.verify(&self.connection, Recency::FOR_CHANGE, self.deadline()).await
    }

    /// Runs the look-ups of a Write or call, and once more if they showed that the model has
    /// changed, since some may then rest on the old one. The device is verified last.
    pub async fn prepare<T, F: Future<Output = T>>(
        &self,
        look_up: impl Fn() -> F,
    ) -> Result<T, Failure> {
        let preparing = async {
            let version = self.connection.caches.model_version();
            let mut prepared = look_up().await;
            if version != self.connection.caches.model_version() {
                prepared = look_up().await;
            }
            self.connection.confirm_namespaces(Recency::FOR_CHANGE, self.deadline()).await?;
            self.verify_for_change().await.map(|()| prepared).map_err(|refusal| refusal.failure)
        };
        self.unless_gone(preparing).await.flatten()
    }

    /// Runs a step that changes nothing on the device, unless the caller goes first.
    pub async fn unless_gone<T>(&self, step: impl Future<Output = T>) -> Result<T, Failure> {
        tokio::select! {
            biased;
            () = self.cutoff.until_gone() => Err(self.cutoff.exhausted(Delivery::NotSent).failure),
            done = step => Ok(done),
        }
    }
}
