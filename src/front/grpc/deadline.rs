//! The layer that tells each call when to stop waiting for the device.

use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::Instant;
use tower::{Layer, Service};

/// The most time that is kept back for the answer's way to the caller.
const MAX_MARGIN: Duration = Duration::from_millis(250);
const LONGEST: Duration = Duration::from_secs(366 * 86_400);

/// Shortly before the caller's deadline, so that the results still reach it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Deadline {
    /// A stream uses it for its start only.
    pub at: Instant,
}

impl Deadline {
    pub fn of<T>(request: &tonic::Request<T>) -> Self {
        request.extensions().get().copied().unwrap_or(Self { at: Instant::now() })
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct DeadlineLayer {
    default: Duration,
}

#[derive(Debug, Clone)]
pub(super) struct Deadlines<S> {
    default: Duration,
    inner: S,
}

impl DeadlineLayer {
    pub fn new(default: Duration) -> Self {
        Self { default }
    }
}

impl<S> Layer<S> for DeadlineLayer {
    type Service = Deadlines<S>;

    fn layer(&self, inner: S) -> Deadlines<S> {
        Deadlines { default: self.default, inner }
    }
}

impl<S: Service<http::Request<B>>, B> Service<http::Request<B>> for Deadlines<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = S::Future;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: http::Request<B>) -> S::Future {
        let given = request
            .headers()
            .get("grpc-timeout")
            .and_then(|value| parse_timeout(value.to_str().ok()?));
        let wait = given.map_or(self.default, |timeout| timeout - (timeout / 5).min(MAX_MARGIN));
        request.extensions_mut().insert(Deadline { at: Instant::now() + wait });
        self.inner.call(request)
    }
}

/// Up to eight digits and a unit, as gRPC over HTTP/2 defines it.
fn parse_timeout(text: &str) -> Option<Duration> {
    let (digits, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    Some(unit.saturating_mul(digits.parse().ok()?).min(LONGEST))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timeouts_parse_in_every_unit_and_never_overflow() {
        assert_eq!(parse_timeout("250m"), Some(Duration::from_millis(250)));
        assert_eq!(parse_timeout("2M"), Some(Duration::from_secs(120)));
        assert_eq!(parse_timeout("1500000u"), Some(Duration::from_millis(1500)));
        assert_eq!(parse_timeout("99999999H"), Some(LONGEST));
        for malformed in ["", "S", "5", "5x", "-5S", "5é"] {
            assert_eq!(parse_timeout(malformed), None);
        }
    }
}
