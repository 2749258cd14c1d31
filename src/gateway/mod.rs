//! The path of one request: route, verify, translate, sign, send, and translate the reply.

use std::sync::Arc;

use http::{Request, Response};

use crate::body::Body;
use crate::config::Config;
use crate::error::Error;
use crate::telemetry::{Outcome, RequestId};
use crate::upstream::Client;

/// What a request is served with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Context<'a> {
    pub(crate) config: &'a Arc<Config>,
    pub(crate) client: &'a Client,
    pub(crate) request_id: RequestId,
    /// Whether the caller came over TLS.
    pub(crate) secure: bool,
}

/// Answers a request, in origin form or absolute form. Errors are replies in the caller's dialect.
pub(crate) async fn handle(
    context: Context<'_>,
    request: Request<Body>,
) -> (Response<Body>, Outcome) {
    todo!()
}

/// Renders an error that the server raised, such as overload, in the caller's dialect.
pub(crate) fn reject(
    context: Context<'_>,
    request: &Request<Body>,
    error: &Error,
) -> Response<Body> {
    todo!()
}
