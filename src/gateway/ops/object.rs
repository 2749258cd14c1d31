//! Reading, writing and deleting objects.

use http::header::{
    CONTENT_DISPOSITION, CONTENT_LENGTH, ETAG, IF_RANGE, LAST_MODIFIED, RANGE, TRANSFER_ENCODING,
    VARY,
};
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode};

use super::{create, list, stream};
use crate::acl::CreateOperation;
use crate::body::{Algorithm, Body};
use crate::coordination::Mode;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::operation::OperationKind;
use crate::gateway::to_caller::XmlReply;
use crate::gateway::{cors, to_caller, to_store};
use crate::multipart::Crc64;
use crate::store;
use crate::store::ErrorReply;
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

/// `GET` and `HEAD`: one round trip, with the body streamed.
pub(in crate::gateway) async fn read(
    context: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let mut reply = context
        .store
        .send(to_store::request(context, &request)?)
        .await?;
    let traffic = context.caller.dialect.traffic;
    if needs_whole_object(context, request.headers, &reply) {
        let mut whole = to_store::request(context, &request)?;
        whole.headers.remove(RANGE);
        reply = context.store.send(whole).await?;
    }

    let mut response = to_caller::response(context, reply).await?;
    if response.status() == StatusCode::NOT_MODIFIED {
        response = to_caller::not_modified(context, response);
    }
    // Only a lookup could tell whether the bucket asks for this, and a cache is right with it either way.
    if traffic.cors_vary && !context.is_native() {
        response
            .headers_mut()
            .entry(VARY)
            .or_insert(const { HeaderValue::from_static("Origin") });
    }
    // Some stores cannot take the parameter, and others put their own header in its place.
    if let Some(wanted) = request
        .query
        .get("response-content-disposition")
        .filter(|text| !text.is_empty())
        && let Ok(wanted) = HeaderValue::from_bytes(wanted.as_bytes())
    {
        response.headers_mut().insert(CONTENT_DISPOSITION, wanted);
    }
    let is_multipart = |_: &_| to_caller::etag(response.headers()).contains('-');
    for &(name, value) in traffic
        .multipart_header
        .filter(is_multipart)
        .iter()
        .chain(traffic.object_headers)
    {
        let entry = response.headers_mut().entry(name);
        entry.or_insert(HeaderValue::from_static(value));
    }
    Ok(response)
}

/// Whether the caller's vendor would have ignored the `Range` that the store has acted on.
fn needs_whole_object(
    context: &RequestContext<'_>,
    asked: &HeaderMap,
    reply: &Response<Body>,
) -> bool {
    match reply.status() {
        StatusCode::RANGE_NOT_SATISFIABLE => {
            let strict_range = context.caller.dialect.traffic.strict_range;
            strict_range.is_some_and(|(strict, _)| !asked.contains_key(strict))
        }
        // Ceph ignores `If-Range`, so a resumed download would join two objects.
        StatusCode::PARTIAL_CONTENT if !context.is_same_vendor() => {
            let is_current = |known: &HeaderValue| {
                let mut validators = [ETAG, LAST_MODIFIED]
                    .into_iter()
                    .filter_map(|name| reply.headers().get(name));
                validators.any(|it| it.as_bytes().eq_ignore_ascii_case(known.as_bytes()))
            };
            asked
                .get(IF_RANGE)
                .is_some_and(|known| !known.is_empty() && !is_current(known))
        }
        _ => false,
    }
}

pub(in crate::gateway) async fn upload(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let headers = request.headers;
    let is_framed = headers.contains_key(CONTENT_LENGTH) || headers.contains_key(TRANSFER_ENCODING);
    if context.is_native() && !is_framed {
        let (status, message) = (
            StatusCode::LENGTH_REQUIRED,
            "an upload needs a Content-Length",
        );
        return Err(Error::caller(status, "MissingContentLength", message).into());
    }
    let call = to_store::request(context, &request)?;
    let mut creation = create::prepare(context, CreateOperation::Upload, &request, call).await?;
    if !to_store::can_stream(context, &request) {
        // Boxed, or every upload would have room for the large state of this rare one.
        return Box::pin(stream::upload(context, request, creation)).await;
    }

    let [wanted, provided] = [context.caller.dialect, context.store_dialect()]
        .map(|dialect| dialect.traffic.crc64.is_some_and(|names| names.checked));
    let body = to_store::body(context, &mut request, &creation.call.headers).await;
    let (mut body, mut crc) = (creation.audited(body)?, None);
    if wanted && !provided {
        let tap;
        (body, tap) = body.tap(Algorithm::Crc64Xz);
        crc = Some(tap);
    }
    creation.call.body = body;
    let mut created = creation.send().await;
    if let (Ok(created), Some(crc)) = (&mut created, crc.as_ref().and_then(|tap| tap.get())) {
        created.reply.extensions_mut().insert(Crc64(crc.to_u64()));
    }
    create::response(context, created, request.record).await
}

/// An operation with no body in either direction.
pub(in crate::gateway) async fn plain(
    context: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    if request.operation.kind == OperationKind::Preflight
        && let Some(response) = Box::pin(cors::preflight(context, request.headers)).await?
    {
        return Ok(response);
    }
    let call = to_store::request(context, &request)?;
    let mut response = match request.operation.kind {
        OperationKind::Delete => to_caller::relay_locked(context, call, Mode::Write).await?,
        _ => relay(context, call).await?,
    };
    if request.operation.kind == OperationKind::HeadBucket
        && let Ok(location) = HeaderValue::try_from(to_caller::location(context))
        && !location.is_empty()
    {
        let name = context.caller.dialect.traffic.region.header;
        response.headers_mut().insert(name, location);
    }
    Ok(to_caller::empty_response(context, request.method, response))
}

/// An operation that the gateway does not know, within one dialect.
pub(in crate::gateway) async fn pass(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let mut call = to_store::request(context, &request)?;
    call.body = to_store::body(context, &mut request, &call.headers).await?;
    let response = relay(context, call).await?;
    if request.method != Method::GET || !context.key.is_empty() {
        return Ok(response);
    }

    // A store that ignores the parameter answers with a listing.
    let (head, body) = store::buffer(response).await?.into_parts();
    match Element::parse(&body) {
        Ok(mut root) if list::is_listing(&root) => {
            list::hide_reserved(&mut root);
            to_caller::translate_xml(context, &mut root);
            Ok(to_caller::xml_response(
                context,
                XmlReply { head, root },
                false,
            ))
        }
        _ => Ok(Response::from_parts(head, Body::from(body))),
    }
}

/// Ceph loses one of two simultaneous changes to a resource, so a write excludes all others.
async fn relay(
    context: &RequestContext<'_>,
    call: StoreRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    if call.method.is_safe() || call.query.contains("select") {
        to_caller::relay(context, call).await
    } else {
        to_caller::relay_locked(context, call, Mode::Exclusive).await
    }
}
