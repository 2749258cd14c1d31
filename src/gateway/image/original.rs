//! Reads the original's header as the caller would read the object. This is the check of access.

use http::header::{
    CONTENT_LENGTH, CONTENT_RANGE, ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE,
    IF_UNMODIFIED_SINCE, RANGE,
};
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode};

use crate::body::Body;
use crate::dialect::traffic::has_dot_segments;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::{fallback, ops};
use crate::image::{self, Format, Header, Rules};
use crate::store::{ErrorReply, Resource};
use crate::telemetry::ReadFrom;

pub(super) struct Original {
    pub(super) header: Header,
    /// Of the reply, in the caller's dialect.
    pub(super) headers: HeaderMap,
    is_on_fallback: bool,
}

impl Original {
    pub(super) async fn read(
        context: &RequestContext<'_>,
        request: &mut CallerRequest<'_>,
        rules: &Rules,
    ) -> Result<Self, ErrorReply> {
        // Most headers are in the first range. The last one covers all of a file within the limit.
        for length in [64 << 10, 1 << 20, rules.max_length] {
            let reply = match call(context, request, Some(length)).await {
                Err(empty) if empty.is(StatusCode::RANGE_NOT_SATISFIABLE) => break,
                reply => reply?,
            };
            let (head, body) = reply.into_parts();
            let total = total_length(&head.headers)?;
            rules.check_length(total)?;
            let too_long = || Error::bad_gateway("the store sent more than it announced");
            let start = body.buffer(rules.max_length, too_long).await?;
            let is_whole = start.len() as u64 >= total;
            match Header::read(&start, is_whole) {
                Some(header) => {
                    return Ok(Self {
                        header,
                        headers: head.headers,
                        is_on_fallback: request.record.read_from == Some(ReadFrom::Fallback),
                    });
                }
                None if is_whole || Format::of(&start).is_none() => break,
                None => {}
            }
        }
        Err(rules.unreadable().into())
    }

    /// Whether the caller would still read these same bytes, from the same store.
    pub(super) async fn is_current(
        &self,
        context: &RequestContext<'_>,
        request: &mut CallerRequest<'_>,
    ) -> Result<bool, ErrorReply> {
        let now = match call(context, request, None).await {
            Ok(now) => now,
            // A reply to HEAD names no cause. The next read will.
            Err(failure) if !failure.error.is_transient() => return Ok(false),
            Err(failure) => return Err(failure),
        };
        let is_on_fallback = request.record.read_from == Some(ReadFrom::Fallback);
        Ok(now.headers().get(ETAG) == self.headers.get(ETAG)
            && is_on_fallback == self.is_on_fallback)
    }

    /// A presigned URL that reads just this object, with no more rights than the caller has.
    pub(super) async fn link(
        &self,
        context: &RequestContext<'_>,
        version: Option<&str>,
    ) -> Result<String, Error> {
        if has_dot_segments(context.key) {
            return Err(image::cannot_carry("a key with the segment . or .."));
        }
        let old = context.route.fallback.as_deref();
        let old = old.filter(|_| self.is_on_fallback).map(|cloud| {
            let name = fallback::bucket_name(context.route, cloud, context.caller_bucket());
            (cloud, name)
        });
        let holder = match &old {
            Some((cloud, bucket)) => context.at(cloud, bucket)?,
            None => *context,
        };
        let key = holder.key;
        let call = holder.bucket().get_call(Resource { key, version });
        holder.store.presign(call).await
    }
}

/// A `GET` of the first `length` bytes, or else a `HEAD`. The caller's conditions and range are
/// about the result, so they are left out.
async fn call(
    context: &RequestContext<'_>,
    request: &mut CallerRequest<'_>,
    length: Option<usize>,
) -> Result<Response<Body>, ErrorReply> {
    let mut headers = request.headers.clone();
    for name in [
        IF_MATCH,
        IF_NONE_MATCH,
        IF_MODIFIED_SINCE,
        IF_UNMODIFIED_SINCE,
        IF_RANGE,
        RANGE,
    ] {
        headers.remove(name);
    }
    let range = length.and_then(|it| HeaderValue::try_from(format!("bytes=0-{}", it - 1)).ok());
    headers.extend(range.map(|range| (RANGE, range)));
    let read = CallerRequest {
        method: &length.map_or(Method::HEAD, |_| Method::GET),
        headers: &headers,
        ..request.again(Body::default())
    };
    if fallback::applies(context, read.operation) {
        fallback::perform(context, read).await
    } else {
        ops::perform(context, read).await
    }
}

fn total_length(headers: &HeaderMap) -> Result<u64, Error> {
    let stated = headers.get(CONTENT_RANGE).or(headers.get(CONTENT_LENGTH));
    let total = stated.and_then(|it| it.to_str().ok()?.rsplit('/').next()?.parse().ok());
    total.ok_or_else(|| Error::bad_gateway("the store's reply does not state the object's size"))
}
