//! Reading, writing and deleting objects.

use http::header::{CONTENT_LENGTH, ETAG, RANGE, TRANSFER_ENCODING, USER_AGENT};
use http::{HeaderValue, Method, Response, StatusCode};

use super::exchange::{Exchange, Order};
use super::operation::Kind;
use super::reply::{self, Document};
use super::request::Schema;
use super::{Answer, listing, stream};
use crate::access::Carrier;
use crate::body::{Algorithm, Body};
use crate::error::Error;
use crate::multipart::{Crc64, Step, Uploads};
use crate::upstream::Call;
use crate::wire::xml::Element;

/// `GET` and `HEAD`: one round trip, with the body streamed.
pub(super) async fn read(exchange: &Exchange<'_>, order: Order<'_>) -> Answer {
    let mut reply = exchange.store.send(exchange.call(&order)?).await?;
    let traffic = exchange.caller.dialect.traffic;
    if reply.status() == StatusCode::RANGE_NOT_SATISFIABLE
        && let Some((strict, _)) = traffic.strict_range
        && !order.headers.contains_key(strict)
    {
        let mut whole = exchange.call(&order)?;
        whole.headers.remove(RANGE);
        reply = Box::pin(exchange.store.send(whole)).await?;
    }

    let mut response = exchange.accept(reply).await?;
    if response.status() == StatusCode::NOT_MODIFIED && traffic.length_on_not_modified {
        response
            .headers_mut()
            .insert(CONTENT_LENGTH, HeaderValue::from_static("0"));
    }
    for &(name, value) in traffic.object_headers {
        let entry = response.headers_mut().entry(name);
        entry.or_insert(HeaderValue::from_static(value));
    }
    Ok(response)
}

pub(super) async fn upload(exchange: &Exchange<'_>, mut order: Order<'_>) -> Answer {
    let is_framed =
        [CONTENT_LENGTH, TRANSFER_ENCODING].map(|name| order.headers.contains_key(name));
    if exchange.is_native() && is_framed == [false; 2] {
        let (status, message) = (
            StatusCode::LENGTH_REQUIRED,
            "an upload needs a Content-Length",
        );
        return Err(Error::caller(status, "MissingContentLength", message).into());
    }
    let mut call = exchange.call(&order)?;
    let rider = exchange.prepare(Carrier::Upload, &order, &mut call).await?;
    if !exchange.can_stream(&order) {
        return Box::pin(stream::upload(exchange, order, call, rider)).await;
    }

    let [wanted, provided] = [exchange.caller.dialect, exchange.dialect()]
        .map(|dialect| dialect.traffic.crc64.is_some_and(|names| names.checked));
    let sent = async {
        call.body = exchange.content(&mut order, &call.headers).await?;
        if !wanted || provided {
            return exchange.store.send(call).await;
        }
        let tap;
        (call.body, tap) = call.body.tap(Algorithm::Crc64Xz);
        let mut reply = exchange.store.send(call).await?;
        if let Some(crc) = tap.get() {
            reply.extensions_mut().insert(Crc64(crc.to_u64()));
        }
        Ok(reply)
    };
    let sent = sent.await;
    exchange.settle(rider, sent, None, order.outcome).await
}

/// Every step but the copy of a part.
pub(super) async fn multipart(exchange: &Exchange<'_>, step: Step, mut order: Order<'_>) -> Answer {
    let uploads = uploads(exchange, &order);
    let mut call = exchange.call(&order)?;
    let (reply, root) = match step {
        Step::UploadPart | Step::CopyPart => {
            call.body = exchange.content(&mut order, &call.headers).await?;
            return exchange.accept(uploads.send(step, call).await?).await;
        }
        Step::Abort => {
            let response = exchange.accept(uploads.send(step, call).await?).await?;
            return Ok(exchange.without_content(order.method, response));
        }
        Step::ListParts => {
            let reply = exchange.accept(uploads.send(step, call).await?).await?;
            (reply, "ListPartsResult")
        }
        Step::Initiate => {
            let root = "InitiateMultipartUploadResult";
            let rider = exchange
                .prepare(Carrier::InitiateMultipart, &order, &mut call)
                .await?;
            let sent = uploads.send(step, call).await;
            let settled = exchange.settle(rider, sent, Some(root), order.outcome);
            (settled.await?, root)
        }
        Step::Complete => {
            let root = "CompleteMultipartUploadResult";
            // Read first: preparing may lock the key, which a slow caller must not hold up.
            let parts = exchange.document(&mut order, &Schema::COMPLETION).await?;
            let rider = exchange
                .prepare(Carrier::CompleteMultipart, &order, &mut call)
                .await?;
            let sent = uploads.send(step, exchange.attach(call, &parts)).await;
            let settled = exchange.settle(rider, sent, Some(root), order.outcome);
            (settled.await?, root)
        }
    };

    let mut document = exchange.read(reply, root).await?;
    if step == Step::Complete && !exchange.is_native() {
        complete_result(exchange, &mut document).await;
    }
    Ok(exchange.respond(document, order.wants_encoding()))
}

pub(super) fn uploads<'a>(exchange: &Exchange<'a>, order: &Order<'_>) -> Uploads<'a> {
    let caller = exchange.caller.dialect;
    let agent = order.headers.get(USER_AGENT).map(HeaderValue::as_bytes);
    let is_agent = |start: &&str| agent.unwrap_or_default().starts_with(start.as_bytes());
    Uploads {
        store: exchange.store,
        caller,
        requires_object_crc64: caller.traffic.object_crc64_agents.iter().any(is_agent),
    }
}

/// An operation with no body in either direction.
pub(super) async fn plain(exchange: &Exchange<'_>, order: Order<'_>) -> Answer {
    let mut response = exchange.relay(exchange.call(&order)?).await?;
    if order.operation.kind == Kind::HeadBucket
        && let Ok(location) = HeaderValue::try_from(exchange.location())
        && !location.is_empty()
    {
        let name = exchange.caller.dialect.traffic.region.header;
        response.headers_mut().insert(name, location);
    }
    Ok(exchange.without_content(order.method, response))
}

/// An operation that the gateway does not know, within one dialect.
pub(super) async fn pass(exchange: &Exchange<'_>, mut order: Order<'_>) -> Answer {
    let mut call = exchange.call(&order)?;
    call.body = exchange.content(&mut order, &call.headers).await?;
    let response = exchange.relay(call).await?;
    if order.method != Method::GET || !exchange.key.is_empty() {
        return Ok(response);
    }

    // A store that ignores the parameter answers with a listing.
    let (head, body) = reply::buffer(response).await?.into_parts();
    match Element::parse(&body) {
        Ok(mut root) if listing::is_listing(&root) => {
            listing::hide_reserved(&mut root);
            exchange.translate_document(&mut root);
            Ok(exchange.respond(Document { head, root }, false))
        }
        _ => Ok(Response::from_parts(head, Body::from(body))),
    }
}

/// Adds what SDKs expect of a completion and a store may leave out.
async fn complete_result(exchange: &Exchange<'_>, Document { head, root }: &mut Document) {
    if let Some(names) = exchange.caller.dialect.traffic.crc64
        && let Some(element) = names.element
        && let Some(Ok(crc)) = head.headers.get(names.header).map(HeaderValue::to_str)
    {
        root.set(element, crc);
    }
    if root.value("ETag").is_some_and(|etag| !etag.is_empty()) {
        return;
    }
    // Ceph 16 leaves the element empty. The upload has succeeded even if this look-up does not.
    let mut etag = head.headers.get(ETAG).cloned();
    if etag.is_none() {
        let call = Call::new(Method::HEAD, exchange.bucket, exchange.key);
        let reply = exchange.relay(call).await.ok();
        etag = reply.and_then(|mut reply| reply.headers_mut().remove(ETAG));
    }
    if let Some(Ok(etag)) = etag.as_ref().map(HeaderValue::to_str) {
        root.set("ETag", etag);
    }
}
