//! Metrics and probes over plain HTTP. They name no device, caller or secret.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use http::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use http::{Method, Request, Response, StatusCode};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio_stream::wrappers::TcpListenerStream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;
use tracing::info;

use super::ServerError;
use super::gauges::gauges;
use super::listener::{cannot_listen, surviving};
use super::tls::Tls;
use crate::session::Pool;
use crate::socket::bind_tcp;

const MAX_CONNECTIONS: usize = 128;
const CONNECTION_TIME: Duration = Duration::from_secs(10);
const MAX_REQUEST_BYTES: usize = 16 * 1024;
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) struct Admin {
    listener: TcpListener,
    pages: Arc<Pages>,
}

/// What the pages tell of.
pub(super) struct Pages {
    pub pool: Arc<Pool>,
    pub tls: Option<Arc<Tls>>,
    pub opcua: Option<Arc<crate::ua::server::Server>>,
    pub draining: CancellationToken,
}

impl Admin {
    pub fn bind(address: SocketAddr, pages: Pages) -> Result<Self, ServerError> {
        let listener = bind_tcp(address)
            .map_err(|error| cannot_listen(format!("{address} (admin_listen)"), &error))?;
        Ok(Self { listener, pages: Arc::new(pages) })
    }

    /// Serves until it is dropped.
    pub async fn serve(self) {
        self.listener
            .local_addr()
            .iter()
            .for_each(|admin| info!(%admin, "serving metrics and probes"));
        let mut sockets = pin!(surviving(TcpListenerStream::new(self.listener)));
        let mut open = VecDeque::<AbortOnDropHandle<()>>::new();
        while let Some(Ok(socket)) = sockets.next().await {
            open.retain(|task| !task.is_finished());
            // The oldest gives way, so that idle connections cannot make a probe fail.
            if open.len() == MAX_CONNECTIONS {
                open.pop_front();
            }
            open.push_back(AbortOnDropHandle::new(tokio::spawn(self.pages.clone().serve(socket))));
        }
    }
}

impl Pages {
    async fn serve(self: Arc<Self>, socket: TcpStream) {
        let service = service_fn(|request| {
            let pages = self.clone();
            async move { Ok::<_, Infallible>(pages.answer(request.map(drop)).await) }
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .max_buf_size(MAX_REQUEST_BYTES)
            .serve_connection(TokioIo::new(socket), service);
        let _ = tokio::time::timeout(CONNECTION_TIME, connection).await;
    }

    async fn answer(self: Arc<Self>, request: Request<()>) -> Response<String> {
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            let mut response = plain(StatusCode::METHOD_NOT_ALLOWED, "use GET");
            response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
            return response;
        }
        match request.uri().path().trim_end_matches('/') {
            "/readyz" if self.draining.is_cancelled() => {
                plain(StatusCode::SERVICE_UNAVAILABLE, "stopping")
            }
            // No device is asked: a restart of ours would mend none, and would cut off all the others.
            "/readyz" | "/livez" => plain(StatusCode::OK, "ok"),
            "/metrics" => self.metrics().await,
            _ => plain(StatusCode::NOT_FOUND, "ask for /metrics, /livez or /readyz"),
        }
    }

    async fn metrics(self: Arc<Self>) -> Response<String> {
        let page = tokio::task::spawn_blocking(move || {
            self.pool.dialer.metrics.text(&gauges(
                &self.pool,
                self.tls.as_deref(),
                self.opcua.as_deref(),
            ))
        });
        match page.await {
            Ok(Ok(page)) => typed(StatusCode::OK, OPEN_METRICS, page),
            _ => plain(
                StatusCode::INTERNAL_SERVER_ERROR,
                "the metrics could not be gathered; try again",
            ),
        }
    }
}

fn plain(status: StatusCode, line: &str) -> Response<String> {
    typed(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

fn typed(status: StatusCode, content_type: &'static str, body: String) -> Response<String> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}
