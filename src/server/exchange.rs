//! One request as the server sees it: turn it away or pass it to the gateway, then account for it.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use http::header::CONNECTION;
use http::{HeaderValue, Method, Request, Response};
use hyper::body::Incoming;

use super::Phase;
use super::bodies::{ReplyBody, request_body};
use super::session::Session;
use crate::body::Body;
use crate::error::Error;
use crate::gateway::{self, Context};
use crate::telemetry::log::Answered;
use crate::telemetry::{Outcome, RequestId, output};
use crate::upstream::overloaded;

pub(super) async fn answer(
    session: Arc<Session>,
    request: Request<Incoming>,
) -> Result<Response<ReplyBody>, Infallible> {
    let started = Instant::now();
    session.begin_request();
    let worker = &session.worker;
    let generation = worker.generation();
    let context = Context {
        config: &generation.config,
        client: &worker.client,
        request_id: RequestId::new(),
        secure: session.secure.get(),
    };
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let request = request.map(|body| request_body(body, &session));

    let (mut response, outcome) = match method {
        Method::CONNECT => connect(&session, context, &request),
        _ if session.is_over_limit => {
            let error = overloaded("the gateway is at its limit of connections");
            reject(context, &request, error)
        }
        _ => gateway::handle(context, request).await,
    };

    let is_last = match method {
        Method::CONNECT => !response.status().is_success(),
        _ => session.is_over_limit || session.unread_body.get() || worker.phase() > Phase::Serving,
    };
    if is_last {
        let close = HeaderValue::from_static("close");
        response.headers_mut().insert(CONNECTION, close);
    }

    let elapsed = started.elapsed();
    (worker.tally).count_request(generation.slot(outcome.route), &outcome, elapsed);
    let answered = Answered {
        id: context.request_id,
        peer: session.peer,
        method: &method,
        path: uri.path(),
        status: response.status(),
        error: response.extensions().get(),
        outcome: &outcome,
        elapsed,
    };
    answered.log(context.config);
    output::settle().await;
    Ok(response.map(|body| ReplyBody::new(body, session, context.request_id)))
}

/// Agrees to a CONNECT without connecting anywhere: what follows is served like any connection.
fn connect(
    session: &Session,
    context: Context<'_>,
    request: &Request<Body>,
) -> (Response<Body>, Outcome) {
    let host = request.uri().host().unwrap_or_default();
    if session.tunnelled.get() || context.config.cloud_for_host(host).is_none() {
        let message = "CONNECT is served once on a connection, and only for a configured domain";
        return reject(context, request, Error::access_denied(message));
    }
    session.tunnelled.set(true);
    let outcome = Outcome {
        operation: Some("Connect"),
        ..Outcome::default()
    };
    (Response::default(), outcome)
}

fn reject(
    context: Context<'_>,
    request: &Request<Body>,
    error: Error,
) -> (Response<Body>, Outcome) {
    let mut response = gateway::reject(context, request, &error);
    let outcome = Outcome {
        fault: Some(error.fault),
        ..Outcome::default()
    };
    response.extensions_mut().insert(error);
    (response, outcome)
}
