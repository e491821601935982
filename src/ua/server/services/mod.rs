//! The services of OPC UA Part 4, each from its request's body to its response's.

mod attributes;
mod browse;
mod call;
mod discovery;
mod items;
mod login;
mod paths;
mod read;
mod session;
mod subscriptions;
mod write;

pub(super) use subscriptions::publish;

use std::sync::Arc;

use bytes::Bytes;
use futures::future::BoxFuture;
use opcua::types::{NodeId, ObjectId, StatusCode};

use super::Server;
use super::codec::Response;
use super::peer::Peer;
use super::sessions::Session;
use super::space::Request;

type Answer = Result<Response, StatusCode>;

/// A request within an activated session.
pub(super) struct Context {
    pub server: Arc<Server>,
    pub session: Arc<Session>,
    pub request: Request,
    pub wants_diagnostics: bool,
    pub body: Bytes,
}

/// A request that needs no activated session.
pub(super) struct Stranger {
    pub server: Arc<Server>,
    pub peer: Arc<Peer>,
    pub token: NodeId,
    pub body: Bytes,
}

#[derive(Clone, Copy)]
pub(super) struct Service {
    pub response: ObjectId,
    pub work: Work,
}

#[derive(Clone, Copy)]
pub(super) enum Work {
    ForStranger(fn(Stranger, Response) -> BoxFuture<'static, Answer>),
    AtOnce(fn(&Context, &mut Response) -> Result<(), StatusCode>),
    /// It is dropped if it is cancelled.
    Query(fn(Context, Response) -> BoxFuture<'static, Answer>),
    /// It runs to its end, and says itself what a cancellation has prevented.
    Change(fn(Context, Response) -> BoxFuture<'static, Answer>),
    Publish,
}

impl Service {
    pub fn may_wait(self) -> bool {
        self.response != ObjectId::CloseSessionResponse_Encoding_DefaultBinary
            && matches!(self.work, Work::ForStranger(_) | Work::Query(_) | Work::Change(_))
    }
}

macro_rules! waiting {
    ($kind:ident, $work:path) => {
        Work::$kind(|request, response| Box::pin($work(request, response)))
    };
}

/// `None` for a service that this server does not have.
#[rustfmt::skip]
pub(super) fn find(request: ObjectId) -> Option<Service> {
    use ObjectId::*;
    use Work::AtOnce;
    let (response, work) = match request {
        GetEndpointsRequest_Encoding_DefaultBinary =>
            (GetEndpointsResponse_Encoding_DefaultBinary, waiting!(ForStranger, discovery::get_endpoints)),
        FindServersRequest_Encoding_DefaultBinary =>
            (FindServersResponse_Encoding_DefaultBinary, waiting!(ForStranger, discovery::find_servers)),
        CreateSessionRequest_Encoding_DefaultBinary =>
            (CreateSessionResponse_Encoding_DefaultBinary, waiting!(ForStranger, session::create)),
        ActivateSessionRequest_Encoding_DefaultBinary =>
            (ActivateSessionResponse_Encoding_DefaultBinary, waiting!(ForStranger, session::activate)),
        CloseSessionRequest_Encoding_DefaultBinary =>
            (CloseSessionResponse_Encoding_DefaultBinary, waiting!(ForStranger, session::close)),
        CancelRequest_Encoding_DefaultBinary =>
            (CancelResponse_Encoding_DefaultBinary, AtOnce(session::cancel)),
        BrowseRequest_Encoding_DefaultBinary =>
            (BrowseResponse_Encoding_DefaultBinary, waiting!(Query, browse::browse)),
        BrowseNextRequest_Encoding_DefaultBinary =>
            (BrowseNextResponse_Encoding_DefaultBinary, waiting!(Query, browse::next)),
        TranslateBrowsePathsToNodeIdsRequest_Encoding_DefaultBinary =>
            (TranslateBrowsePathsToNodeIdsResponse_Encoding_DefaultBinary, waiting!(Query, paths::translate)),
        RegisterNodesRequest_Encoding_DefaultBinary =>
            (RegisterNodesResponse_Encoding_DefaultBinary, AtOnce(paths::register)),
        UnregisterNodesRequest_Encoding_DefaultBinary =>
            (UnregisterNodesResponse_Encoding_DefaultBinary, AtOnce(paths::unregister)),
        ReadRequest_Encoding_DefaultBinary =>
            (ReadResponse_Encoding_DefaultBinary, waiting!(Query, read::read)),
        WriteRequest_Encoding_DefaultBinary =>
            (WriteResponse_Encoding_DefaultBinary, waiting!(Change, write::write)),
        CallRequest_Encoding_DefaultBinary =>
            (CallResponse_Encoding_DefaultBinary, waiting!(Change, call::call)),
        CreateSubscriptionRequest_Encoding_DefaultBinary =>
            (CreateSubscriptionResponse_Encoding_DefaultBinary, AtOnce(subscriptions::create)),
        ModifySubscriptionRequest_Encoding_DefaultBinary =>
            (ModifySubscriptionResponse_Encoding_DefaultBinary, AtOnce(subscriptions::modify)),
        SetPublishingModeRequest_Encoding_DefaultBinary =>
            (SetPublishingModeResponse_Encoding_DefaultBinary, AtOnce(subscriptions::set_publishing_mode)),
        DeleteSubscriptionsRequest_Encoding_DefaultBinary =>
            (DeleteSubscriptionsResponse_Encoding_DefaultBinary, AtOnce(subscriptions::delete)),
        TransferSubscriptionsRequest_Encoding_DefaultBinary =>
            (TransferSubscriptionsResponse_Encoding_DefaultBinary, AtOnce(subscriptions::transfer)),
        RepublishRequest_Encoding_DefaultBinary =>
            (RepublishResponse_Encoding_DefaultBinary, AtOnce(subscriptions::republish)),
        PublishRequest_Encoding_DefaultBinary =>
            (PublishResponse_Encoding_DefaultBinary, Work::Publish),
        CreateMonitoredItemsRequest_Encoding_DefaultBinary =>
            (CreateMonitoredItemsResponse_Encoding_DefaultBinary, waiting!(Change, items::create)),
        ModifyMonitoredItemsRequest_Encoding_DefaultBinary =>
            (ModifyMonitoredItemsResponse_Encoding_DefaultBinary, waiting!(Change, items::modify)),
        SetMonitoringModeRequest_Encoding_DefaultBinary =>
            (SetMonitoringModeResponse_Encoding_DefaultBinary, waiting!(Change, items::set_mode)),
        SetTriggeringRequest_Encoding_DefaultBinary =>
            (SetTriggeringResponse_Encoding_DefaultBinary, AtOnce(items::set_triggering)),
        DeleteMonitoredItemsRequest_Encoding_DefaultBinary =>
            (DeleteMonitoredItemsResponse_Encoding_DefaultBinary, waiting!(Change, items::delete)),
        _ => return None,
    };
    Some(Service { response, work })
}
