//! What a server serves: the trait that it asks, and the parts to build an address space from.

mod fit;
mod hierarchy;
mod instance;
mod node;
mod nodes;
mod ranges;
mod table;

pub(super) use fit::fits;
pub(crate) use fit::range_of;
pub(super) use hierarchy::{is_subtype, supertypes};
pub(crate) use node::{
    Access, Class, Executable, Method, Node, Reference, Source, Texts, ValueType, Variable,
};
pub(crate) use nodes::{FastMap, Nodes, argument, below};
#[cfg(feature = "simulator")]
pub(crate) use ranges::replace_part;
pub(super) use ranges::{parse_range, part};

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{BoxFuture, ready};
use opcua::types::{DataValue, NodeId, StatusCode, Variant};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::profile::IndexRange;

/// The server checks each operation against its node before it asks here. Every answer has as many
/// results as there were operations, in their order.
pub(crate) trait AddressSpace: Send + Sync + 'static {
    /// The URIs from index 2 on.
    fn namespaces(&self) -> &[String];

    /// Those of namespace 0 included. A node may be made for each question.
    fn node(&self, id: &NodeId) -> Option<Arc<Node>>;

    /// The values of variables that are pushed or polled, each named once. The future may be dropped.
    fn read<'a>(
        &'a self,
        nodes: &'a [&NodeId],
        _max_age: Duration,
    ) -> BoxFuture<'a, Vec<DataValue>> {
        let none = DataValue { status: Some(StatusCode::BadNotReadable), ..DataValue::null() };
        Box::pin(ready(vec![none; nodes.len()]))
    }

    /// Awaited to its end, even if the client goes.
    fn write<'a>(
        &'a self,
        _request: &'a Request,
        writes: Vec<Write>,
    ) -> BoxFuture<'a, Vec<StatusCode>> {
        Box::pin(ready(vec![StatusCode::BadNotWritable; writes.len()]))
    }

    /// Awaited to its end, even if the client goes.
    fn call<'a>(
        &'a self,
        request: &'a Request,
        calls: Vec<MethodCall>,
    ) -> BoxFuture<'a, Vec<Called>>;

    /// An object whose methods may also be called on `object`.
    fn method_set(&self, _object: &Node) -> Option<Arc<Node>> {
        None
    }

    /// Also when a session goes on under another user. `client.ended` is cancelled by then.
    fn session_ended(&self, _client: &Client) {}
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct User {
    /// `None` for an anonymous one.
    pub name: Option<String>,
    pub may_write: bool,
}

/// An activated session.
#[derive(Debug, Clone)]
pub(crate) struct Client {
    /// Never 0.
    pub session: u32,
    pub user: User,
    pub address: SocketAddr,
    pub is_encrypted: bool,
    /// Best first.
    pub locales: Vec<String>,
    pub ended: CancellationToken,
}

pub(crate) struct Request {
    pub client: Arc<Client>,
    /// No later than it really came.
    pub arrived: Instant,
    /// After how long the client gives up, if it says.
    pub timeout: Option<Duration>,
    /// By Cancel, and as the session ends or loses its channel. Start nothing more after it.
    pub cancelled: CancellationToken,
}

/// A value that fits its writable variable.
pub(crate) struct Write {
    pub node: Arc<Node>,
    pub range: Option<IndexRange>,
    pub value: DataValue,
}

/// Arguments that fit the method, which is an instance's own even if the client named its type's.
pub(crate) struct MethodCall {
    pub method: NodeId,
    pub arguments: Vec<Variant>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Called {
    pub status: StatusCode,
    pub outputs: Vec<Variant>,
    /// For a client that asks for diagnostics.
    pub explanation: String,
}

impl From<Result<Vec<Variant>, StatusCode>> for Called {
    fn from(result: Result<Vec<Variant>, StatusCode>) -> Self {
        match result {
            Ok(outputs) => Self { outputs, ..Self::default() },
            Err(status) => Self { status, ..Self::default() },
        }
    }
}
