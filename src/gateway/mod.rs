//! The path of one request: address, verify, route, guard, perform, and reply.
//!
//! Imports point down this list:
//!
//! 1. `mirror` chooses the store of a bucket that is moving. `image`, `fallback` and `ops` serve
//!    the operations.
//! 2. `form`, `guard` and `cors` are steps before and after an operation.
//! 3. `to_store` and `to_caller` translate requests and replies. `lookup` reads from a store.
//! 4. `context`, `caller`, `address`, `operation`, `schema`, `header` and `error_reply`
//!    hold the shared types.

use std::mem;

use http::header::ORIGIN;
use http::request::Parts;
use http::{HeaderName, HeaderValue, Method, Response};

use self::address::Address;
use self::context::{CallerRequest, RequestContext};
use self::verify::{Progress, Unverified, VerifiedRequest};
use crate::body::Body;
use crate::config::Config;
use crate::dialect::Dialect;
use crate::error::{Code, Error, NOT_TRANSLATABLE};
use crate::gateway::operation::OperationKind;
use crate::store::ErrorReply;
use crate::telemetry::{RequestId, RequestRecord, Translation};
use crate::wire::{Query, claimed_host};

mod address;
mod caller;
mod context;
mod cors;
mod error_reply;
mod fallback;
mod form;
mod guard;
mod header;
mod image;
mod lookup;
mod mirror;
mod operation;
mod ops;
mod reserved;
mod schema;
#[cfg(test)]
mod tests;
mod to_caller;
mod to_store;
mod verify;

pub(crate) use caller::spoken_dialect;
pub(crate) use context::Shared;
pub(crate) use verify::operation_name;

/// Answers a request, in origin form or absolute form. Errors are replies in the caller's dialect.
pub(crate) async fn handle(
    shared: &Shared<'_>,
    head: &mut Parts,
    body: &mut Body,
) -> (Response<Body>, RequestRecord) {
    let mut progress = Progress::default();
    let result = serve(*shared, head, mem::take(body), &mut progress).await;

    let mut record = progress.record;
    let dialect = progress
        .dialect
        .unwrap_or_else(|| caller::likely_dialect(shared.config, &head.uri, &head.headers));
    let mut response = result.unwrap_or_else(|mut failure| {
        let error = &mut failure.error;
        record.fault = Some(error.fault);
        let has_no_route = record.route.is_none() && error.is(Code::NoSuchBucket);
        record.refused = has_no_route
            || error.is_acl_refusal
            || [NOT_TRANSLATABLE, address::UNKNOWN_HOST].contains(&&*error.code);
        if error.is_acl_refusal {
            record.translation = Some(Translation::Refused);
        }
        address::explain_unknown_host(
            shared.config,
            claimed_host(&head.uri, &head.headers).unwrap_or_default(),
            error,
        );
        error_reply::render(
            failure,
            dialect,
            &head.method,
            head.uri.path(),
            shared.request_id,
        )
    });
    if head.headers.contains_key(ORIGIN) {
        Box::pin(cors::allow_origin(
            *shared,
            head,
            record.route,
            progress.is_relayed,
            &mut response,
        ))
        .await;
    }
    add_request_id(&mut response, dialect, shared.request_id);
    (response, record)
}

/// Renders an error that the server raised, such as overload, in the caller's dialect.
pub(crate) fn reject(shared: Shared<'_>, head: &Parts, error: &Error) -> Response<Body> {
    let (uri, id) = (&head.uri, shared.request_id);
    let dialect = caller::likely_dialect(shared.config, uri, &head.headers);
    let mut response =
        error_reply::render(error.clone().into(), dialect, &head.method, uri.path(), id);
    add_request_id(&mut response, dialect, id);
    response
}

/// Nothing but a form's fields is read of the body until every check of the head has passed, so a
/// caller who waits for `100 Continue` is refused before sending it.
async fn serve(
    shared: Shared<'_>,
    head: &mut Parts,
    body: Body,
    progress: &mut Progress,
) -> Result<Response<Body>, ErrorReply> {
    let config: &Config = shared.config;
    let (method, headers) = (&head.method, &mut head.headers);

    let host = address::single_host(&head.uri, headers)?;
    let mut address = Address::parse(config, &host, &head.uri)?;
    // A preflight repeats the query of the request to come, whose signature is not its own.
    let query = match *method {
        Method::OPTIONS => Query::default(),
        _ => address.query()?,
    };
    if let Some(response) = caller::answer_probe(config, &address, method, &query) {
        progress.record.operation = Some("Probe");
        return Ok(response);
    }

    let unverified = Unverified {
        method,
        headers,
        query,
        body,
    };
    let mut verified = if unverified.is_form(&address) {
        Box::pin(unverified.verify_form(&shared, &mut address, progress)).await?
    } else {
        unverified.verify(&shared, &mut address, progress)?
    };
    let caller = verified.caller;

    let Some(name) = address.bucket else {
        let listed = Box::pin(mirror::buckets::list(shared, caller, &address)).await?;
        return Box::pin(ops::bucket::list(
            shared,
            caller,
            &address,
            &verified.query,
            listed,
        ))
        .await;
    };
    let route = caller.route(config, name)?;
    progress.record.route = Some(route.index);
    if route.mirrored_from(shared.client.is_offline()).is_some() {
        return Box::pin(mirror::serve(
            shared,
            &address,
            route,
            &mut verified,
            progress,
        ))
        .await;
    }
    let bucket = route.rename(name);
    let context = RequestContext::new(shared, caller, &address, route, &bucket)?;
    serve_from(&context, &mut verified, progress).await
}

/// The rest of the path, once the store is chosen. It uses up the request's query and body.
async fn serve_from(
    context: &RequestContext<'_>,
    verified: &mut VerifiedRequest<'_, '_>,
    progress: &mut Progress,
) -> Result<Response<Body>, ErrorReply> {
    let styled_key = verified.leave_processing_to(context.store.cloud)?;
    let styled = (styled_key.as_deref()).map(|key| Box::new(RequestContext { key, ..*context }));
    let context = styled.as_deref().unwrap_or(context);
    let processing = verified
        .processing
        .as_ref()
        .filter(|_| styled_key.is_none());
    if !context.store.cloud.is_recognized() {
        Box::pin(guard::recognize(
            context,
            verified.operation,
            verified.headers,
        ))
        .await?;
    }
    let operation = if context.is_native() {
        verified.operation.within_dialect(context.is_lenient())
    } else {
        verified.operation
    };
    guard::check_operation(context, operation, verified.method, &verified.query)?;
    if operation.kind == OperationKind::Copy {
        Box::pin(ops::self_copy::state_metadata(context, verified.headers)).await?;
    }
    let signature = verified.signature.as_ref();
    let body = mem::take(&mut verified.body)
        .unchunked(verified.headers, signature)
        .await?;
    let request = CallerRequest {
        operation,
        method: verified.method,
        headers: verified.headers,
        query: mem::take(&mut verified.query),
        body,
        record: &mut progress.record,
    };

    if guard::needs_write_check(context, &request) {
        Box::pin(guard::check_write(context, &request)).await?;
    }
    let mut result = if let Some(processing) = processing {
        Box::pin(image::serve(context, request, processing)).await
    } else if fallback::applies(context, operation) {
        Box::pin(fallback::perform(context, request)).await
    } else if operation.kind == OperationKind::DeleteBucket {
        Box::pin(mirror::buckets::delete(context, request)).await
    } else {
        ops::perform(context, request).await
    };
    if let Err(failure) = &mut result {
        let (kind, error) = (operation.kind, &mut failure.error);
        Box::pin(to_caller::translate_error(
            context,
            kind,
            verified.headers,
            error,
        ))
        .await;
    }
    if let Some(fields) = &verified.form {
        result = result.map(|stored| form::response(context, fields, stored));
    }
    progress.is_relayed = result.is_ok()
        && processing.is_none()
        && matches!(
            operation.kind,
            OperationKind::Read | OperationKind::Upload | OperationKind::Other
        );
    result
}

fn add_request_id(response: &mut Response<Body>, dialect: &Dialect, id: RequestId) {
    if let Ok(id) = HeaderValue::from_bytes(id.digits().as_bytes()) {
        let name = HeaderName::from_static(dialect.traffic.request_id_header);
        response.headers_mut().insert(name, id);
    }
}
