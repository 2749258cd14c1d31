//! `/healthz`, `/readyz` and `/metrics`. They are served on the admin listener alone: on a caller's
//! they would be bucket names.

use std::convert::Infallible;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Method, Response, StatusCode};
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use prometheus_client::encoding::prometheus_text;
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use super::listener::Listener;
use super::{Phase, ServerState};
use crate::body::budget;
use crate::metrics;
use crate::telemetry::metrics::SERVER;

/// Serves until the process ends, so that a drain can be watched.
pub(super) async fn serve(listener: Listener, state: Arc<ServerState>) {
    let mut connections = JoinSet::new();
    loop {
        let (stream, _) = listener.accept().await;
        while connections.try_join_next().is_some() {}
        if connections.len() < MAX_CONNECTIONS {
            connections.spawn(serve_connection(stream, state.clone()));
        }
    }
}

async fn serve_connection(stream: TcpStream, state: Arc<ServerState>) {
    let service = service_fn(|request| {
        let response = answer(&state, request.method(), request.uri().path());
        ready(Ok::<_, Infallible>(response))
    });
    let connection = Builder::new()
        .keep_alive(false)
        .half_close(true)
        .max_header_size(MAX_HEADER_SIZE)
        .serve_connection(TokioIo::new(stream), service);
    // A probe that hangs up or stalls needs no report.
    let _ = tokio::time::timeout(TIMEOUT, connection).await;
}

fn answer(state: &ServerState, method: &Method, path: &str) -> Response<String> {
    let plain = |status, text: &str| reply(status, "text/plain", format!("{text}\n"));
    // HAProxy's checks use OPTIONS unless told otherwise.
    if !matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS) {
        return plain(StatusCode::METHOD_NOT_ALLOWED, "use GET");
    }
    match path {
        "/healthz" => plain(StatusCode::OK, "ok"),
        "/readyz" if *state.phase.borrow() == Phase::Serving => plain(StatusCode::OK, "ready"),
        "/readyz" => plain(StatusCode::SERVICE_UNAVAILABLE, "draining"),
        "/metrics" => match render_metrics(state) {
            Ok(text) => reply(StatusCode::OK, prometheus_text::CONTENT_TYPE, text),
            Err(_) => plain(
                StatusCode::INTERNAL_SERVER_ERROR,
                "cannot write the metrics",
            ),
        },
        _ => plain(StatusCode::NOT_FOUND, "try /healthz, /readyz or /metrics"),
    }
}

fn render_metrics(state: &ServerState) -> Result<String, std::fmt::Error> {
    SERVER.connections.set(state.sockets.served() as i64);
    SERVER.buffered_bytes.set(budget::used() as i64);
    metrics::render()
}

fn reply(status: StatusCode, content_type: &'static str, text: String) -> Response<String> {
    let mut response = Response::new(text);
    *response.status_mut() = status;
    let content_type = HeaderValue::from_static(content_type);
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

const MAX_CONNECTIONS: usize = 256;
const MAX_HEADER_SIZE: usize = 16 << 10;
const TIMEOUT: Duration = Duration::from_secs(10);
