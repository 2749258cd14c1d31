//! Puts the store's reply into the caller's dialect.

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, ETAG};
use http::response::Parts;
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode};

use super::context::RequestContext;
use super::error_reply::XML;
use crate::body::Body;
use crate::config::host_name;
use crate::coordination::Mode;
use crate::error::Error;
use crate::multipart::Crc64;
use crate::reserved::DROPPED_HEADER;
use crate::store;
use crate::store::{ErrorReply, Field, ObjectMetadata};
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

mod error;
mod headers;
mod xml;

pub(super) use error::translate_error;
pub(super) use xml::{add_required, translate_xml};

/// Sends a call, and returns the reply with its body untouched.
pub(super) async fn relay(
    context: &RequestContext<'_>,
    call: StoreRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let reply = context.store.send(call).await?;
    response(context, reply).await
}

/// Like [`relay`], for a write that is one call. It holds the lock of its key while the store acts.
pub(super) async fn relay_locked(
    context: &RequestContext<'_>,
    call: StoreRequest<'_>,
    mode: Mode,
) -> Result<Response<Body>, ErrorReply> {
    let reply = context.bucket().send_locked(call, mode).await?;
    response(context, reply).await
}

/// Translates a reply's headers. A reply that reports an error becomes that error.
pub(super) async fn response(
    context: &RequestContext<'_>,
    mut reply: Response<Body>,
) -> Result<Response<Body>, ErrorReply> {
    if reply.status() != StatusCode::NOT_MODIFIED {
        let checked = store::check_status(&mut reply).await;
        checked.map_err(|refusal| failure(context, refusal))?;
    }
    translate_head(context, &mut reply);
    Ok(reply)
}

/// Reads and translates the document in an accepted reply, whose root must be `root`.
pub(super) async fn read_xml(
    context: &RequestContext<'_>,
    reply: Response<Body>,
    root: &'static str,
) -> Result<XmlReply, ErrorReply> {
    let reply = store::buffer(reply).await?;
    let mut root = store::parse(&reply, root)?;
    translate_xml(context, &mut root);
    let head = reply.into_parts().0;
    Ok(XmlReply { head, root })
}

/// Sends a call whose reply is a document.
pub(super) async fn fetch_xml(
    context: &RequestContext<'_>,
    call: StoreRequest<'_>,
    root: &'static str,
) -> Result<XmlReply, ErrorReply> {
    read_xml(context, relay(context, call).await?, root).await
}

/// The reply that holds a translated document, with names percent-encoded if `encoded`.
pub(super) fn xml_response(
    context: &RequestContext<'_>,
    document: XmlReply,
    encoded: bool,
) -> Response<Body> {
    let XmlReply { mut head, mut root } = document;
    let traffic = context.caller.dialect.traffic;
    if !context.is_native() {
        // Some SDKs look for a new object's ETag in the headers alone.
        if let Some(etag) = root.value("ETag").filter(|etag| !etag.is_empty())
            && let Ok(etag) = HeaderValue::from_str(etag)
        {
            head.headers.insert(ETAG, etag);
        }
        add_required(context, &mut root);
    }
    if encoded {
        xml::encode(&mut root, &traffic.documents);
    }
    head.headers.remove(CONTENT_LENGTH);
    head.headers.insert(CONTENT_TYPE, XML);
    Response::from_parts(head, root.to_document(traffic.documents.namespace).into())
}

/// Gives a reply that has nothing to say the status that SDKs compare with exactly.
pub(super) fn empty_response(
    context: &RequestContext<'_>,
    method: &Method,
    response: Response<Body>,
) -> Response<Body> {
    if context.is_native() || method.is_safe() {
        return response;
    }
    let mut head = response.into_parts().0;
    head.status = usual_status(method);
    head.headers.remove(CONTENT_LENGTH);
    Response::from_parts(head, Body::default())
}

pub(super) fn not_modified(
    context: &RequestContext<'_>,
    mut response: Response<Body>,
) -> Response<Body> {
    *response.status_mut() = StatusCode::NOT_MODIFIED;
    if context.caller.dialect.traffic.length_on_not_modified {
        let zero = HeaderValue::from_static("0");
        response.headers_mut().insert(CONTENT_LENGTH, zero);
    }
    response
}

/// Where the caller's dialect says that the bucket is.
pub(super) fn location(context: &RequestContext<'_>) -> String {
    let names = context.caller.dialect.traffic.region;
    let cloud = context.caller.cloud;
    let host = host_name(context.address.host);
    // A cloud may have a domain in each of several regions, so the one that was used comes first.
    let used = cloud
        .domains
        .iter()
        .filter(|domain| host.ends_with(domain.as_str()));
    let named = || {
        used.chain(&cloud.domains)
            .find_map(|domain| names.of_domain(domain))
    };
    let region = cloud.region.as_deref().or_else(named);
    match region.or(context.store.cloud.region.as_deref()) {
        Some(region) => [names.prefix, region.trim_start_matches(names.prefix)].concat(),
        None => String::new(),
    }
}

fn translate_head(context: &RequestContext<'_>, reply: &mut Response<Body>) {
    headers::translate(context, reply.headers_mut());
    if let Some(&Crc64(crc)) = reply.extensions().get()
        && let Some(names) = context.caller.dialect.traffic.crc64
    {
        reply.headers_mut().insert(names.header, crc.into());
    }
    // Some clients would wait for the body that it describes.
    if reply.status() == StatusCode::NOT_MODIFIED {
        reply.headers_mut().remove(CONTENT_LENGTH);
    }
}

pub(super) fn headers(context: &RequestContext<'_>, mut stored: HeaderMap) -> HeaderMap {
    headers::translate(context, &mut stored);
    stored
}

/// Puts what comes with a store's error into the caller's terms.
pub(super) fn failure(context: &RequestContext<'_>, mut failure: ErrorReply) -> ErrorReply {
    headers::translate(context, &mut failure.headers);
    failure
}

/// The caller's headers for these `fields` of an object's metadata.
pub(super) fn metadata(
    context: &RequestContext<'_>,
    stored: &HeaderMap,
    fields: &[Field],
) -> Result<HeaderMap, Error> {
    let metadata = ObjectMetadata::read(context.store.cloud, stored);
    Ok(headers(
        context,
        metadata.to_headers(context.store_dialect(), fields)?,
    ))
}

/// A reply whose body is XML. Both are in the caller's terms.
#[derive(Debug)]
pub(super) struct XmlReply {
    pub(super) head: Parts,
    pub(super) root: Element,
}

impl XmlReply {
    pub(super) fn new(root: Element) -> Self {
        Self {
            head: Response::new(()).into_parts().0,
            root,
        }
    }
}

pub(super) fn etag(headers: &HeaderMap) -> &str {
    headers
        .get(ETAG)
        .and_then(|etag| etag.to_str().ok())
        .unwrap_or_default()
}

/// Carries what a translation dropped over from the reply to another call of the same request.
pub(super) fn keep_report(from: &HeaderMap, to: &mut HeaderMap) {
    for value in from.get_all(DROPPED_HEADER) {
        to.append(DROPPED_HEADER, value.clone());
    }
}

pub(super) fn usual_status(method: &Method) -> StatusCode {
    match *method {
        Method::DELETE => StatusCode::NO_CONTENT,
        _ => StatusCode::OK,
    }
}
