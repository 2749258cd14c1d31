//! Puts what the caller asked for into the store's dialect.

use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, StatusCode};

use super::context::{CallerRequest, RequestContext};
use super::operation::OperationKind;
use crate::body::Body;
use crate::error::Error;
use crate::upstream::StoreRequest;
use crate::wire::Query;
use crate::wire::xml::Element;

mod encryption;
mod headers;
mod xml;

pub(super) use xml::{tags, translate_xml};

pub(super) use super::schema::Schema;

/// The call that stands for an order, as yet without a body, an ACL or a copy source.
pub(super) fn request<'a>(
    context: &RequestContext<'a>,
    request: &CallerRequest<'_>,
) -> Result<StoreRequest<'a>, Error> {
    Ok(StoreRequest {
        method: request.method.clone(),
        bucket: Some(context.bucket),
        key: context.key,
        query: parameters(context, request)?,
        headers: headers::translate(context, request)?,
        body: Body::default(),
    })
}

/// Whether the store can take the caller's body as it comes.
pub(super) fn can_stream(context: &RequestContext<'_>, request: &CallerRequest<'_>) -> bool {
    context.is_native()
        || context.store_dialect().traffic.chunked_uploads
        || request.headers.contains_key(CONTENT_LENGTH)
        || !request.headers.contains_key(TRANSFER_ENCODING)
}

/// The caller's body for a call whose headers are `sent`.
pub(super) async fn body(
    context: &RequestContext<'_>,
    request: &mut CallerRequest<'_>,
    sent: &HeaderMap,
) -> Result<Body, Error> {
    let body = request.checked_body(sent).await?;
    if can_stream(context, request) {
        return Ok(body);
    }
    let limit = context.shared.config.limits.buffered_body.max(UNSIZED_PART);
    let too_large = || {
        let title = context.store_dialect().title;
        let message = format!("a part of over {limit} bytes for {title} needs a Content-Length");
        Error::caller(StatusCode::LENGTH_REQUIRED, "MissingContentLength", message)
    };
    Ok(body.buffer(limit, too_large).await?.into())
}

/// Reads the caller's XML body, and leaves in it what the store can take.
pub(super) async fn read_xml(
    context: &RequestContext<'_>,
    request: &mut CallerRequest<'_>,
    schema: &Schema,
) -> Result<Element, Error> {
    let body = request
        .buffer(context.shared.config.limits.buffered_body)
        .await?;
    translate_xml(context, schema, &body)
}

/// The store's id for a version. On a store without versions, `null` is the object itself.
pub(super) fn version<'v>(
    context: &RequestContext<'_>,
    id: &'v str,
) -> Result<Option<&'v str>, Error> {
    match id {
        "" => Ok(None),
        _ if context.is_native() || context.store_dialect().traffic.versions => Ok(Some(id)),
        "null" => Ok(None),
        _ => Err(context.cannot_carry("a versionId")),
    }
}

fn parameters(context: &RequestContext<'_>, request: &CallerRequest<'_>) -> Result<Query, Error> {
    let CallerRequest { operation, .. } = request;
    let mut query = Query::default();
    for (name, value) in request.query.iter() {
        let is_sent = match name {
            _ if !operation.takes(name) => context.is_native(),
            _ if name == operation.selector => true,
            // Stores differ in which names they encode, so the gateway does that itself.
            "encoding-type" if value.is_empty() || request.wants_encoding() => false,
            "encoding-type" => {
                return Err(Error::invalid_argument("encoding-type must be url"));
            }
            "versionId" => version(context, value)?.is_some(),
            // The gateway sets the header itself.
            "response-content-disposition"
                if context.store.cloud.profile().latin1_response_overrides && !value.is_ascii() =>
            {
                false
            }
            "partNumber" if operation.kind == OperationKind::Read && !context.is_native() => {
                return Err(context.cannot_carry("reading by partNumber"));
            }
            _ => !value.is_empty(),
        };
        if is_sent {
            query.push(name, value);
        }
    }
    Ok(query)
}

/// How long a part with no Content-Length may always be. S3 takes none under 5 MiB but the last.
const UNSIZED_PART: usize = 16 << 20;
