//! The layers of the server's tower stack, from the outside in.

use std::future::{Ready, ready};
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::future::Either;
use http::header::HOST;
use tokio::runtime::Handle;
use tokio::task::futures::TaskLocalFuture;
use tower::Service;
use tracing::instrument::{Instrument, Instrumented};

use super::service::{Answered, Inbound};
use crate::body::budget;
use crate::error::Error;
use crate::telemetry::log::RequestLine;

/// Carries a request through even if hyper drops it because its caller has left, so that a change
/// which takes several calls to the store is not left half made.
pub(super) struct RunToEnd<F: Future<Output: Send> + Send + 'static>(Option<Pin<Box<F>>>);

impl<F: Future<Output: Send> + Send + 'static> RunToEnd<F> {
    pub(super) fn new(future: F) -> Self {
        Self(Some(Box::pin(future)))
    }
}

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

/// At the `debug` level, puts every record about a request in a span with its id.
#[derive(Clone)]
pub(super) struct Trace<S>(pub(super) S);

impl<S: Service<Inbound>> Service<Inbound> for Trace<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = Instrumented<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.0.poll_ready(cx)
    }

    fn call(&mut self, request: Inbound) -> Self::Future {
        let span = tracing::debug_span!("request", id = %request.id);
        self.0.call(request).instrument(span)
    }
}

pub(super) fn log(answered: Answered) -> Answered {
    let Inbound { id, head, .. } = &answered.request;
    let host = || head.headers.get(HOST)?.to_str().ok();
    let line = RequestLine {
        id: *id,
        peer: answered.request.session.peer,
        method: &head.method,
        host: head.uri.host().or_else(host),
        path: head.uri.path(),
        status: answered.response.status(),
        error: answered.response.extensions().get(),
        record: &answered.record,
        elapsed: answered.elapsed,
    };
    line.write(&answered.request.snapshot.config);
    answered
}

pub(super) fn count(answered: Answered) -> Answered {
    let snapshot = &answered.request.snapshot;
    let routes = &snapshot.config.routes;
    (snapshot.metrics).count(routes, &answered.record, answered.elapsed);
    answered
}

/// Answers `SlowDown` past `limits.connections`, and holds the rest to `limits.buffer_memory`.
#[derive(Clone)]
pub(super) struct Overload<S>(pub(super) S);

impl<S: Service<Inbound, Response = Answered>> Service<Inbound> for Overload<S> {
    type Response = Answered;
    type Error = S::Error;
    type Future =
        Either<Ready<Result<Answered, S::Error>>, TaskLocalFuture<budget::Scope, S::Future>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.0.poll_ready(cx)
    }

    fn call(&mut self, request: Inbound) -> Self::Future {
        if request.session.permit.is_over_limit() {
            let error = Error::overloaded("the gateway is at its limit of connections");
            return Either::Left(ready(Ok(request.reject(error))));
        }
        let limit = request.snapshot.config.limits.buffer_memory;
        Either::Right(budget::scope(limit, self.0.call(request)))
    }
}
