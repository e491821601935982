//! The pool of sessions, relations, reconnection, and what is cached for the life of a session.

mod attempt;
mod browse;
mod cache;
mod connection;
mod dialer;
mod identity;
mod keep_alive;
mod orphans;
mod owner;
mod pool;
mod read;
mod relations;
mod sharing;
mod signature;
mod split;
mod subscription;
mod survey;
mod trust_watch;
mod types;
mod visit;

pub(crate) use browse::MAX_BROWSE_RESULTS;
pub(crate) use cache::{Resolved, node_bytes};
pub(crate) use connection::Connection;
pub(crate) use dialer::Dialer;
pub(crate) use fdi_opcua_scanner::{along, children};
pub(crate) use pool::{Lease, Pool, SessionReport, SessionState, Use};
pub(crate) use read::attribute;
pub(crate) use relations::{Relation, Relations};
pub(crate) use signature::Signature;
pub(crate) use subscription::{News, Subscription};
pub(crate) use survey::Survey;
