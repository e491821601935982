//! The layer that authenticates each call, and what a handler knows of its call.

use std::future::{Ready, ready};
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::Either;
use tokio::time::Instant;
use tonic::Status;
use tonic::body::Body;
use tonic::transport::server::{TcpConnectInfo, TlsConnectInfo};
use tower::{Layer, Service};

use super::deadline::Deadline;
use super::trace::TraceParent;
use crate::failure::{Refusal, refuse};
use crate::gate::{Call, Gate, Shown};
use crate::security::Certificate;
use crate::text::truncated;

const HEALTH_PATHS: &str = "/grpc.health.v1.Health/";
const LOCK_HEADER: &str = "x-fdi-lock";

#[derive(Clone)]
pub(super) struct AccessLayer {
    pub gate: Arc<Gate>,
}

#[derive(Clone)]
pub(super) struct Guarded<S> {
    access: AccessLayer,
    inner: S,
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
        let (gate, certificate) = (&self.access.gate, || {
            let certificate = Certificate::parse(tls?.peer_certs()?.first()?)?;
            Some(Shown { certificate, is_verified: true })
        });
        match gate.callers.authenticate(bearer_token(request.headers()), certificate) {
            Ok(caller) => {
                let traceparent = TraceParent::of(request.headers()).map(|it| it.as_str().into());
                let lock = request.headers().get(LOCK_HEADER).and_then(|id| id.to_str().ok());
                let lock = lock.map(|id| truncated(id.trim(), 64).into());
                let call = Call { caller, operation: "", peer, traceparent, session: None, lock };
                request.extensions_mut().insert(call);
                Either::Left(self.inner.call(request))
            }
            Err(refusal) => {
                gate.record_stranger(peer, rpc_name(request.uri()), &refusal);
                Either::Right(ready(Ok(Status::from(refusal).into_http())))
            }
        }
    }
}

pub(super) fn rpc_name(uri: &http::Uri) -> &str {
    truncated(uri.path().rsplit('/').next().unwrap_or_default(), 64)
}

/// The token of an `authorization` header. A header of another form shows an empty one.
fn bearer_token(headers: &http::HeaderMap) -> Option<&[u8]> {
    let value = headers.get(http::header::AUTHORIZATION)?;
    Some(match value.to_str().ok().and_then(|text| text.trim().split_once(' ')) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => token.trim().as_bytes(),
        _ => b"",
    })
}

/// Takes a request apart. `rpc` names it in the audit trail.
pub(super) fn opened<T>(
    mut request: tonic::Request<T>,
    rpc: &'static str,
) -> Result<(Call, Instant, T), Refusal> {
    let Some(call) = request.extensions_mut().remove::<Call>() else {
        refuse!(Unauthenticated, BadIdentityTokenRejected, "the call was not authenticated");
    };
    Ok((Call { operation: rpc, ..call }, Deadline::of(&request).at, request.into_inner()))
}
