//! Appending to an object. It keeps the ACL, tags and metadata of the call that created it.

use http::{HeaderMap, HeaderValue, Method, Response, StatusCode};

use super::create;
use crate::acl::CreateOperation;
use crate::body::{Algorithm, Body};
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::to_store;
use crate::store::{ErrorReply, Field, ObjectMetadata};

pub(super) async fn append(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let mut call = to_store::request(context, &request)?;
    match context.profile() {
        // A store without append would take this PUT for an upload, and replace the object.
        Some(profile) if profile.append => call.method = Method::PUT,
        None if context.store_dialect().traffic.has_append() => {}
        _ => return Err(context.store_lacks("?append").into()),
    }
    let position = request
        .query
        .get("position")
        .and_then(|text| text.parse::<u64>().ok());
    let position = position
        .ok_or_else(|| Error::invalid_argument("an append needs a position, as a whole number"))?;

    let body = to_store::body(context, &mut request, &call.headers).await?;
    // An empty object exists too, and is appended to at position 0.
    let existing = context.head_object().await?;
    let mut creation = match (existing, position) {
        (None, 0) => create::prepare(context, CreateOperation::Upload, &request, call).await?,
        (None, _) => return Err(not_at_start(context)),
        (Some(existing), _) => {
            restate_metadata(context, &existing, &mut call.headers)?;
            create::prepare_unchanged(context, CreateOperation::Upload, call).await?
        }
    };

    let Some(name) = context
        .caller
        .dialect
        .traffic
        .appended_md5_header
        .filter(|_| !context.is_native())
    else {
        creation.call.body = body;
        return create::response(context, creation.send().await, request.record).await;
    };
    let md5;
    (creation.call.body, md5) = body.tap(Algorithm::Md5);
    let mut response = create::response(context, creation.send().await, request.record).await?;
    if let Some(Ok(md5)) = md5
        .get()
        .map(|md5| HeaderValue::try_from(hex::encode(md5.as_bytes())))
    {
        response.headers_mut().insert(name, md5);
    }
    Ok(response)
}

/// Ceph gives the object the metadata of each append, so a later one repeats what is there.
fn restate_metadata(
    context: &RequestContext<'_>,
    existing: &HeaderMap,
    headers: &mut HeaderMap,
) -> Result<(), Error> {
    use Field::*;
    let (dialect, fields) = (
        context.store_dialect(),
        &[ContentType, Content, User, Gateway, StorageClass, Redirect],
    );
    headers.retain(|name, _| !Field::is_among(fields, dialect, name));
    headers.remove(dialect.header("tagging")?);
    if context.profile().is_some() {
        headers.extend(
            ObjectMetadata::read(context.store.cloud, existing).to_headers(dialect, fields)?,
        );
    }
    Ok(())
}

/// SDKs learn where to append from this error. A missing object has the length 0.
fn not_at_start(context: &RequestContext<'_>) -> ErrorReply {
    let message = "the object does not exist, or this caller may not read it; its first append has the position 0";
    let mut failure = ErrorReply::from(Error::caller(
        StatusCode::CONFLICT,
        "PositionNotEqualToLength",
        message,
    ));
    let name = context.caller.dialect.header("next-append-position");
    failure
        .headers
        .extend(name.map(|name| (name, HeaderValue::from(0))));
    failure
}
