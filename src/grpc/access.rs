//! The layer that authenticates each call, and what a handler knows of its call.

use std::future::{Ready, ready};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::Either;
use tonic::Status;
use tonic::body::Body;
use tonic::transport::server::{TcpConnectInfo, TlsConnectInfo};
use tower::{Layer, Service};

use super::callers::{Caller, Callers};
use super::trace::TraceParent;
use crate::audit::{Actor, Audit};
use crate::failure::{Ground, Refusal, failure};
use crate::profile::{Address, UserToken};
use crate::security::{Certificate, Security};
use crate::text::truncated;

const HEALTH_PATHS: &str = "/grpc.health.v1.Health/";

#[derive(Clone)]
pub(super) struct AccessLayer {
    pub callers: Arc<Callers>,
    pub audit: Arc<Audit>,
}

#[derive(Clone)]
pub(super) struct Guarded<S> {
    access: AccessLayer,
    inner: S,
}

/// An authenticated call. No handler can act without one.
#[derive(Clone)]
pub(super) struct Call {
    pub caller: Arc<Caller>,
    pub audit: Arc<Audit>,
    uri: http::Uri,
    peer: Option<SocketAddr>,
    traceparent: Option<TraceParent>,
}

impl<S> Layer<S> for AccessLayer {
    type Service = Guarded<S>;

    fn layer(&self, inner: S) -> Guarded<S> {
        Guarded { access: self.clone(), inner }
    }
}

impl<S: Service<http::Request<Body>, Response = http::Response<Body>>> Service<http::Request<Body>>
    for Guarded<S>
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = Either<S::Future, Ready<Result<S::Response, S::Error>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: http::Request<Body>) -> Self::Future {
        if request.uri().path().starts_with(HEALTH_PATHS) {
            return Either::Left(self.inner.call(request));
        }
        let tls = request.extensions().get::<TlsConnectInfo<TcpConnectInfo>>();
        let peer = tls
            .map(TlsConnectInfo::get_ref)
            .or_else(|| request.extensions().get())
            .and_then(TcpConnectInfo::remote_addr);
        match self
            .access
            .callers
            .authenticate(request.headers(), || Certificate::parse(tls?.peer_certs()?.first()?))
        {
            Ok(caller) => {
                let call = Call {
                    caller,
                    audit: self.access.audit.clone(),
                    uri: request.uri().clone(),
                    peer,
                    traceparent: TraceParent::of(request.headers()),
                };
                request.extensions_mut().insert(call);
                Either::Left(self.inner.call(request))
            }
            Err(refusal) => {
                let actor = Actor { peer, rpc: Some(rpc_name(request.uri())), ..Actor::default() };
                self.access.audit.note(Audit::refusal(actor, &refusal));
                Either::Right(ready(Ok(Status::from(refusal).into_http())))
            }
        }
    }
}

fn rpc_name(uri: &http::Uri) -> &str {
    truncated(uri.path().rsplit('/').next().unwrap_or_default(), 64)
}

/// A device as the audit trail names it.
pub(super) struct Subject {
    device: String,
    user: Option<String>,
}

impl Subject {
    pub fn of(address: &Address, security: &Security) -> Self {
        Self { device: address.to_string(), user: security.user_name(address) }
    }

    /// Once the device has taken the address's `user:password`, its start is known to be a user.
    /// Until then it may be the start of a password that was given alone.
    pub fn logged_in(&mut self, address: &Address) {
        let data = address.identity_data.as_ref().filter(|_| address.token == UserToken::UserName);
        let typed = data.and_then(|data| data.expose().split_once(':'));
        self.user = self.user.take().or_else(|| typed.map(|(user, _)| user.to_owned()));
    }
}

impl Call {
    pub fn take<T>(request: &mut tonic::Request<T>) -> Result<Self, Refusal> {
        let call = request.extensions_mut().remove();
        call.ok_or_else(|| {
            failure!(BadIdentityTokenRejected, "the call was not authenticated")
                .on(Ground::Unauthenticated)
        })
    }

    pub fn actor<'a>(&'a self, subject: Option<&'a Subject>) -> Actor<'a> {
        Actor {
            caller: Some(&self.caller.name),
            peer: self.peer,
            traceparent: self.traceparent.as_ref().map(TraceParent::as_str),
            rpc: Some(rpc_name(&self.uri)),
            device: subject.map(|subject| subject.device.as_str()),
            user: subject.and_then(|subject| subject.user.as_deref()),
        }
    }

    /// Records a refusal. A device that is off or busy has refused nothing, and would fill the trail.
    pub fn record(&self, refusal: &Refusal, subject: Option<&Subject>) {
        if !matches!(
            refusal.ground,
            Ground::Unreachable | Ground::Overloaded | Ground::ShuttingDown
        ) {
            self.audit.note(Audit::refusal(self.actor(subject), refusal));
        }
    }

    /// For `map_err`, where no device is known.
    pub fn refuse(&self) -> impl FnOnce(Refusal) -> Status {
        |refusal| {
            self.record(&refusal, None);
            refusal.into()
        }
    }
}
