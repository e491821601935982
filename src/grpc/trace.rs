//! The layer that gives each call a span, and logs how it ended.

use std::task::{Context, Poll};
use std::time::Instant;

use futures::future::{BoxFuture, Either};
use tower::{Layer, Service};
use tracing::{Instrument, Level, debug, debug_span};

use crate::text::brief;

#[derive(Debug, Clone, Copy)]
pub(super) struct TraceLayer;

#[derive(Debug, Clone)]
pub(super) struct Traced<S>(S);

impl<S> Layer<S> for TraceLayer {
    type Service = Traced<S>;

    fn layer(&self, inner: S) -> Traced<S> {
        Traced(inner)
    }
}

impl<S, In, Out> Service<http::Request<In>> for Traced<S>
where
    S: Service<http::Request<In>, Response = http::Response<Out>, Future: Send + 'static>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = Either<S::Future, BoxFuture<'static, Result<S::Response, S::Error>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, request: http::Request<In>) -> Self::Future {
        if !tracing::enabled!(Level::DEBUG) {
            return Either::Left(self.0.call(request));
        }
        let span = debug_span!("call", method = brief(request.uri().path()));
        let (started, call) = (Instant::now(), self.0.call(request));
        let logged = async move {
            let response = call.await?;
            // An error is in the headers. Success shows only in the trailers.
            let refusal = tonic::Status::from_header_map(response.headers());
            let code = refusal.as_ref().map_or(tonic::Code::Ok, tonic::Status::code);
            let error = refusal.as_ref().map(|status| status.message());
            debug!(?code, error, elapsed = ?started.elapsed(), "answered");
            Ok(response)
        };
        Either::Right(Box::pin(logged.instrument(span)))
    }
}
