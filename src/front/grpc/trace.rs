//! The layer that gives each call a span, and logs how it ended.

use std::task::{Context, Poll};
use std::time::Instant;

use futures::future::{BoxFuture, Either};
use tower::{Layer, Service};
use tracing::{Instrument, Level, debug, info, info_span};

use super::OWN_PATHS;
use crate::text::brief;

/// A caller's W3C Trace Context. It is hex digits and dashes, and so safe to log.
#[derive(Debug, Clone)]
pub(super) struct TraceParent(Box<str>);

impl TraceParent {
    /// A malformed one counts as none, and what a later version appends is left out.
    pub fn of(headers: &http::HeaderMap) -> Option<Self> {
        let text = headers.get("traceparent")?.to_str().ok()?.trim().to_ascii_lowercase();
        let form = regex::regex!("^(([0-9a-f]{2})-([0-9a-f]{32})-([0-9a-f]{16})-[0-9a-f]{2})(-|$)");
        let (_, [known, version, trace, parent, more]) = form.captures(&text)?.extract();
        let is_zero = |id: &str| id.bytes().all(|digit| digit == b'0');
        let is_invalid = version == "ff"
            || (version == "00" && !more.is_empty())
            || is_zero(trace)
            || is_zero(parent);
        (!is_invalid).then(|| Self(known.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The lowest flag says that the caller records this trace.
    fn is_sampled(&self) -> bool {
        self.0.ends_with(['1', '3', '5', '7', '9', 'b', 'd', 'f'])
    }
}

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
        let parent = TraceParent::of(request.headers());
        let is_sampled = parent.as_ref().is_some_and(TraceParent::is_sampled)
            && request.uri().path().starts_with(OWN_PATHS);
        if !(tracing::enabled!(Level::DEBUG) || is_sampled && tracing::enabled!(Level::INFO)) {
            return Either::Left(self.0.call(request));
        }
        let traceparent = parent.as_ref().map(TraceParent::as_str);
        let span = info_span!("call", method = brief(request.uri().path()), traceparent);
        let (started, call) = (Instant::now(), self.0.call(request));
        let logged = async move {
            let response = call.await?;
            // An error is in the headers. Success shows only in the trailers.
            let refusal = tonic::Status::from_header_map(response.headers());
            let code = refusal.as_ref().map_or(tonic::Code::Ok, tonic::Status::code);
            let error = refusal.as_ref().map(|status| status.message());
            // A stranger must not be able to fill the log.
            match is_sampled && code != tonic::Code::Unauthenticated {
                true => info!(?code, error, elapsed = ?started.elapsed(), "answered"),
                false => debug!(?code, error, elapsed = ?started.elapsed(), "answered"),
            }
            Ok(response)
        };
        Either::Right(Box::pin(logged.instrument(span)))
    }
}
