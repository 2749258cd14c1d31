//! One request as the server sees it: turn it away or pass it to the gateway, then account for it.

use std::time::Instant;

use http::request::Parts;
use http::{Method, Response};

use super::session::Session;
use crate::body::Body;
use crate::error::Error;
use crate::gateway::{self, Context};
use crate::telemetry::log::Answered;
use crate::telemetry::{Outcome, RequestId, output};
use crate::upstream::overloaded;

pub(super) async fn answer(
    session: &Session,
    request_id: RequestId,
    head: &mut Parts,
    mut body: Body,
) -> Response<Body> {
    let started = Instant::now();
    let worker = &session.worker;
    let generation = worker.generation();
    let context = Context {
        config: &generation.config,
        client: &worker.client,
        request_id,
        secure: session.secure,
    };

    let (response, outcome) = match head.method {
        Method::CONNECT => connect(session, context, head),
        _ if session.is_over_limit => {
            let error = overloaded("the gateway is at its limit of connections");
            reject(context, head, error)
        }
        _ => gateway::handle(&context, head, &mut body).await,
    };

    let elapsed = started.elapsed();
    (worker.tally).count_request(generation.slot(outcome.route), &outcome, elapsed);
    let answered = Answered {
        id: context.request_id,
        peer: session.peer,
        method: &head.method,
        path: head.uri.path(),
        status: response.status(),
        error: response.extensions().get(),
        outcome: &outcome,
        elapsed,
    };
    answered.log(context.config);
    output::settle().await;
    response
}

/// Agrees to a CONNECT without connecting anywhere: what follows is served like any connection.
fn connect(session: &Session, context: Context<'_>, head: &Parts) -> (Response<Body>, Outcome) {
    let host = head.uri.host().unwrap_or_default();
    if session.tunnelled || context.config.cloud_for_host(host).is_none() {
        let message = "CONNECT is served once on a connection, and only for a configured domain";
        return reject(context, head, Error::access_denied(message));
    }
    let outcome = Outcome {
        operation: Some("Connect"),
        ..Outcome::default()
    };
    (Response::default(), outcome)
}

fn reject(context: Context<'_>, head: &Parts, error: Error) -> (Response<Body>, Outcome) {
    let mut response = gateway::reject(context, head, &error);
    let outcome = Outcome {
        fault: Some(error.fault),
        ..Outcome::default()
    };
    response.extensions_mut().insert(error);
    (response, outcome)
}
