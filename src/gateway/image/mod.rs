//! Serves a processed image: reads the original's header as the caller, and has thumbor do the rest.

use http::header::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_LANGUAGE, CONTENT_LENGTH, CONTENT_TYPE, ETAG,
    EXPIRES, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_UNMODIFIED_SINCE, LAST_MODIFIED, VARY,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response};
use md5::{Digest, Md5};

use self::original::Original;
use super::context::{CallerRequest, RequestContext};
use super::operation::OperationKind;
use super::to_caller;
use crate::body::Body;
use crate::dialect::is_customer_key_header;
use crate::error::Error;
use crate::image::{self, Operation};
use crate::store::ErrorReply;
use crate::upstream::Thumbor;

mod original;
mod request;

pub(super) use request::Processing;

pub(super) async fn serve(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
    processing: &Processing,
) -> Result<Response<Body>, ErrorReply> {
    let plan = processing.plan.as_ref().map_err(Error::clone)?;
    let rules = processing.rules;
    let images = context.shared.config.images.as_ref();
    let Some(images) = images.filter(|_| request.operation.kind == OperationKind::Read) else {
        return Err(image::cannot_carry("an image instruction on this operation").into());
    };

    if request.headers.keys().any(is_customer_key_header) {
        return Err(image::cannot_carry("a customer's encryption key").into());
    }
    let thumbor = Thumbor {
        client: context.shared.client,
        images,
    };

    for _ in 0..ATTEMPTS {
        let original = Original::read(context, &mut request, rules).await?;
        let operation = Operation::new(plan, &original.header, rules)?;
        let mut response = Response::<Body>::default();
        *response.headers_mut() = reply_headers(&original.headers, &operation);
        if !is_modified(request.headers, response.headers())? {
            return Ok(to_caller::not_modified(context, response));
        }

        let link = original.link(context, request.version());
        let result = thumbor.process(&operation.path, link).await;
        // thumbor reads the original by itself, so it may have got a newer one, or none.
        if !original.is_current(context, &mut request).await? {
            continue;
        }
        let image = operation.finish(result?.ok_or_else(|| rules.unreadable())?)?;

        let own_type = format!("image/{}", operation.format.name());
        let asked_type = request.query.get("response-content-type");
        let content_type = asked_type.filter(|it| !it.is_empty()).unwrap_or(&own_type);
        let headers = response.headers_mut();
        headers.extend(content_type.parse().ok().map(|it| (CONTENT_TYPE, it)));
        headers.insert(CONTENT_LENGTH, image.len().into());
        if request.method != Method::HEAD {
            *response.body_mut() = image.into();
        }
        return Ok(response);
    }
    Err(Error::overloaded("the original kept changing while thumbor read it").into())
}

/// The original's checksums and type are not the result's, so only these headers are kept.
fn reply_headers(original: &HeaderMap, operation: &Operation) -> HeaderMap {
    let is_kept = |name: &HeaderName| {
        matches!(
            *name,
            CACHE_CONTROL | CONTENT_DISPOSITION | CONTENT_LANGUAGE | EXPIRES | LAST_MODIFIED | VARY
        ) || name.as_str().ends_with("-version-id")
    };
    let kept = original.iter().filter(|(name, _)| is_kept(name));
    let mut headers: HeaderMap = kept.map(|(name, it)| (name.clone(), it.clone())).collect();
    let digest = Md5::new()
        .chain_update(to_caller::etag(original))
        .chain_update(operation.identity())
        .finalize();
    // SDKs take an ETag without a `-` for the MD5 of the body, and check it.
    let etag = HeaderValue::try_from(format!("\"{}-1\"", hex::encode(digest)));
    headers.extend(etag.ok().map(|etag| (ETAG, etag)));
    headers
}

/// Judges the caller's conditions in the order of RFC 9110, section 13.2.2.
fn is_modified(asked: &HeaderMap, result: &HeaderMap) -> Result<bool, Error> {
    let date = |headers: &HeaderMap, name| {
        httpdate::parse_http_date(headers.get(name)?.to_str().ok()?).ok()
    };
    let is_newer = |name| Some(date(result, LAST_MODIFIED)? > date(asked, name)?);
    let is_listed = |name| {
        let list = asked.get(name).filter(|it| !it.is_empty())?.to_str().ok()?;
        let own = to_caller::etag(result).trim_matches('"');
        let mut tags = list.split(',').map(|it| it.trim().trim_start_matches("W/"));
        Some(tags.any(|tag| tag == "*" || tag.trim_matches('"').eq_ignore_ascii_case(own)))
    };
    let has_changed = |tags, since| is_listed(tags).map(|it| !it).or_else(|| is_newer(since));
    if has_changed(IF_MATCH, IF_UNMODIFIED_SINCE) == Some(true) {
        return Err(Error::precondition_failed(
            "a condition on the image does not hold",
        ));
    }
    Ok(has_changed(IF_NONE_MATCH, IF_MODIFIED_SINCE) != Some(false))
}

const ATTEMPTS: usize = 3;
