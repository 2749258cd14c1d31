//! The steps before and after a call that creates a bucket or an object, which set its ACL.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Response};

use super::create_only;
use crate::access::{Created, Creation};
use crate::acl::CreateOperation;
use crate::body::Body;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::header::ENCRYPTION;
use crate::gateway::to_caller;
use crate::reserved::LIVE_METADATA;
use crate::store::{ErrorReply, Upload};
use crate::telemetry::RequestRecord;
use crate::upstream::StoreRequest;

/// Gives a call the store's form of the caller's ACL, or of its having none.
pub(super) async fn prepare<'a>(
    context: &RequestContext<'a>,
    operation: CreateOperation,
    request: &CallerRequest<'_>,
    mut call: StoreRequest<'a>,
) -> Result<Creation<'a>, Error> {
    if request.operation.describes_object() {
        add_live_metadata(context, &mut call.headers)?;
        guess_content_type(context, &mut call.headers);
    }
    if operation != CreateOperation::CreateBucket {
        create_only::translate(context, operation, request, &mut call.headers).await?;
        check_encrypts(context, &call.headers).await?;
    }
    Creation::new(context.acl_service(), operation, call, request.headers).await
}

/// Like [`prepare`], for a call that keeps the ACL and tags of the object that it rewrites.
pub(super) async fn prepare_unchanged<'a>(
    context: &RequestContext<'a>,
    operation: CreateOperation,
    mut call: StoreRequest<'a>,
) -> Result<Creation<'a>, Error> {
    // The vendors take no metadata on a later append.
    if operation == CreateOperation::Copy || context.profile().is_some() {
        add_live_metadata(context, &mut call.headers)?;
    }
    Creation::unchanged(context.acl_service(), operation, call).await
}

/// Puts the outcome of a creation into the caller's dialect.
pub(super) async fn response(
    context: &RequestContext<'_>,
    created: Result<Created, ErrorReply>,
    record: &mut RequestRecord,
) -> Result<Response<Body>, ErrorReply> {
    let Created { reply, report } =
        created.map_err(|failure| to_caller::failure(context, failure))?;
    record.translation = report.translation;
    let mut response = to_caller::response(context, reply).await?;
    report.annotate(response.headers_mut());
    Ok(response)
}

/// Tells `migrate` that the application wrote the object.
fn add_live_metadata(context: &RequestContext<'_>, headers: &mut HeaderMap) -> Result<(), Error> {
    if context.route.fallback.is_some() {
        let name = context.store_dialect().header(LIVE_METADATA)?;
        headers.insert(name, HeaderValue::from_static("true"));
    }
    Ok(())
}

/// Some vendors choose the type of an upload that states none by its key.
fn guess_content_type(context: &RequestContext<'_>, headers: &mut HeaderMap) {
    if context.caller.dialect.traffic.guesses_content_type
        && !context.is_native()
        && !headers.contains_key(CONTENT_TYPE)
    {
        let guessed = mime_guess::from_path(context.key).first_raw();
        headers.insert(
            CONTENT_TYPE,
            HeaderValue::from_static(guessed.unwrap_or("application/octet-stream")),
        );
    }
}

/// Some S3 stores accept a request for encryption with their own key, and store plain data. Starting
/// a multipart upload shows whether this one would, before any data is written.
async fn check_encrypts(context: &RequestContext<'_>, headers: &HeaderMap) -> Result<(), Error> {
    if !context.has_fault(|it| !it.always_encrypts) {
        return Ok(());
    }
    let name = context.store_dialect().header(ENCRYPTION)?;
    if !headers.contains_key(&name) {
        return Ok(());
    }
    let mut start = context.bucket().initiate_call(context.key);
    start.headers.clone_from(headers);
    start
        .headers
        .retain(|other, _| other.as_str().starts_with(name.as_str()));
    let started = context.store.fetch(start).await?;
    if let Ok(upload) = Upload::started(context.bucket(), context.key, &started) {
        upload.abort().await?;
    }
    if started.headers().contains_key(&name) {
        return Ok(());
    }
    let prefix = context.caller.dialect.prefix;
    Err(Error::not_translatable(format!(
        "the header {prefix}{ENCRYPTION} cannot be carried: the store would not encrypt the object"
    )))
}
