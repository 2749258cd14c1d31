//! The layers of the server's tower stack, from the outside in.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use http::{Method, Response, Version};
use tokio::runtime::Handle;
use tower::{Service, ServiceExt};
use tracing::Instrument;

use super::reply;
use super::reply::ReplyBody;
use super::service::Exchange;
use super::worker::Snapshot;
use crate::multipart::keep_alive;
use crate::telemetry::log::RequestLine;
use crate::wire::socket::Interim;

/// Carries a request through even if hyper drops it because its caller has left, so that a change
/// which takes several calls to the store is not left half made.
pub(super) struct RunToEnd<F: Future<Output: Send> + Send + 'static>(
    pub(super) Option<Pin<Box<F>>>,
);

impl<F: Future<Output: Send> + Send + 'static> Future for RunToEnd<F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        // It is taken out meanwhile, so that one which panics is not run again.
        let Some(mut future) = self.0.take() else {
            return Poll::Pending;
        };
        let output = future.as_mut().poll(cx);
        self.0 = output.is_pending().then_some(future);
        output
    }
}

impl<F: Future<Output: Send> + Send + 'static> Drop for RunToEnd<F> {
    fn drop(&mut self) {
        if let Some(future) = self.0.take()
            && let Ok(runtime) = Handle::try_current()
        {
            runtime.spawn(future);
        }
    }
}

/// A slow completion or copy may begin its reply early. The inner layers still see how it really ends.
pub(super) async fn respond(
    inner: impl Service<Box<Exchange>, Response = Box<Exchange>, Error = Infallible, Future: Send>
    + Send
    + 'static,
    exchange: Box<Exchange>,
) -> Result<Response<ReplyBody>, Infallible> {
    let (id, session) = (exchange.id, exchange.session.clone());
    let (method, version) = (exchange.head.method.clone(), exchange.head.version);
    let is_copy = method == Method::PUT
        && (exchange.head.headers.keys()).any(|name| name.as_str().ends_with("-copy-source"));
    let span = tracing::debug_span!("request", %id);
    let handler = (inner.oneshot(exchange).instrument(span)).map(|Ok(it)| it.response);
    let response = if method == Method::POST || is_copy {
        let interim = (version == Version::HTTP_11).then(|| Interim(session.traffic.clone()));
        Box::pin(keep_alive::serve(handler, interim)).await
    } else {
        handler.await
    };
    Ok(reply::prepare(response, &method, id, session))
}

/// Writes the request's line, and counts it in the metrics.
pub(super) fn report(exchange: Box<Exchange>) -> Box<Exchange> {
    let (head, Snapshot { config, metrics }) = (&exchange.head, &*exchange.snapshot);
    let line = RequestLine {
        id: exchange.id,
        peer: exchange.session.peer,
        caller: exchange.peer.address,
        head,
        status: exchange.response.status(),
        error: exchange.response.extensions().get(),
        record: &exchange.record,
        elapsed: exchange.started.elapsed(),
    };
    metrics.count(&config.routes, line.record, line.elapsed);
    line.write(config);
    exchange
}
