//! The calls of a multipart upload.

use std::future::ready;
use std::iter;
use std::sync::OnceLock;

use http::header::ETAG;
use http::{HeaderMap, HeaderValue, Method, Response};

use super::{create, keep_alive};
use crate::access;
use crate::acl::CreateOperation;
use crate::body::Body;
use crate::coordination::Guard;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::to_caller::XmlReply;
use crate::gateway::to_store::Schema;
use crate::gateway::{lookup, to_caller, to_store};
use crate::multipart::{Step, Uploads};
use crate::signature::Credentials;
use crate::store::ErrorReply;
use crate::store::multipart::no_such_upload;
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

/// Every step but the copy of a part.
pub(in crate::gateway) async fn serve(
    context: &RequestContext<'_>,
    step: Step,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    // Some stores drop the connection rather than answer for such an id.
    if request
        .query
        .get("uploadId")
        .is_some_and(|id| id.len() > MAX_UPLOAD_ID)
    {
        return Err(lookup::unless_denied(context, no_such_upload())
            .await
            .into());
    }
    let uploads = uploads(context, &request);
    let mut call = to_store::request(context, &request)?;
    let document = match step {
        Step::UploadPart | Step::CopyPart => {
            call.body = to_store::body(context, &mut request, &call.headers).await?;
            return to_caller::response(context, uploads.send(step, call).await?).await;
        }
        Step::Abort => {
            let response = to_caller::response(context, uploads.send(step, call).await?).await?;
            let upload_id = request.query.get("uploadId").unwrap_or_default();
            access::forget_upload(&context.acl_service(), context.key, upload_id).await;
            return Ok(to_caller::empty_response(context, request.method, response));
        }
        Step::ListParts => {
            let reply = to_caller::response(context, uploads.send(step, call).await?).await?;
            to_caller::read_xml(context, reply, "ListPartsResult").await?
        }
        Step::Initiate => initiate(context, &mut request, call).await?,
        Step::Complete => complete(context, &uploads, &mut request, call).await?,
    };
    Ok(to_caller::xml_response(
        context,
        document,
        request.wants_encoding(),
    ))
}

pub(in crate::gateway) fn uploads<'a>(
    context: &RequestContext<'a>,
    request: &CallerRequest<'_>,
) -> Uploads<'a> {
    let caller = context.caller.dialect;
    Uploads {
        bucket: context.bucket(),
        caller,
        secrets: secrets(context),
        stage_all_parts: context.route.stage_all_parts,
        requires_object_crc64: keep_alive::is_agent(
            request.headers,
            caller.traffic.object_crc64_agents,
        ),
    }
}

/// Keeps the caller of a completion waiting for further `work`. `asked` are its headers.
pub(in crate::gateway) async fn completing<T>(
    context: &RequestContext<'_>,
    asked: &HeaderMap,
    work: impl Future<Output = T>,
) -> T {
    keep_alive::during(context, &Method::POST, asked, || None, work).await
}

async fn initiate<'a>(
    context: &RequestContext<'a>,
    request: &mut CallerRequest<'_>,
    call: StoreRequest<'a>,
) -> Result<XmlReply, ErrorReply> {
    let root = "InitiateMultipartUploadResult";
    let creation =
        create::prepare(context, CreateOperation::InitiateMultipart, request, call).await?;
    let reply = create::response(context, creation.send().await, request.record).await?;
    to_caller::read_xml(context, reply, root).await
}

async fn complete<'a>(
    context: &RequestContext<'a>,
    uploads: &'a Uploads<'a>,
    request: &mut CallerRequest<'_>,
    mut call: StoreRequest<'a>,
) -> Result<XmlReply, ErrorReply> {
    let root = "CompleteMultipartUploadResult";
    let list = read_list(context, request).await?;
    let mut completion = uploads.completion(&call, list.as_ref())?;
    if let Some(list) = list {
        call = context.bucket().with_xml(call, &list);
    }
    let operation = CreateOperation::CompleteMultipart;
    let creation = create::prepare(context, operation, request, call).await?;

    let crc64 = OnceLock::new();
    let work = async {
        match completion.as_mut() {
            None => creation.send().await,
            // Merging is slow, so it comes before the key is locked.
            Some(completion) => {
                let merged = completion.merge(&crc64).await;
                let commit = move |call| async move { completion.commit(call).await };
                creation
                    .send_with(ready(merged.map(|()| Guard::default())), commit)
                    .await
            }
        }
    };
    let known = || crc64.get().copied();
    let created = keep_alive::during(context, request.method, request.headers, known, work).await;
    let result = create::response(context, created, request.record).await;
    if let Some(completion) = completion {
        completion.finish(result.is_ok()).await;
    }

    let mut document = to_caller::read_xml(context, result?, root).await?;
    if !context.is_native() {
        complete_result(context, &mut document).await;
    }
    Ok(document)
}

/// The caller's list of parts. `None` if a header asks for every part instead.
async fn read_list(
    context: &RequestContext<'_>,
    request: &mut CallerRequest<'_>,
) -> Result<Option<Element>, Error> {
    let name = context.caller.dialect.traffic.complete_all_header;
    let Some((name, value)) = name.and_then(|name| Some((name, request.headers.get(name)?))) else {
        return to_store::read_xml(context, request, &Schema::COMPLETION)
            .await
            .map(Some);
    };
    let invalid = || Error::invalid_argument(format!("{name} must be yes, and the body empty"));
    if !value.as_bytes().eq_ignore_ascii_case(b"yes") {
        return Err(invalid());
    }
    request.take_body().buffer(0, invalid).await?;
    Ok(None)
}

/// The keys of the caller's account, those of its own cloud first. A store's keys may change at any
/// time, so they serve only to read what an earlier release staged.
fn secrets<'a>(context: &RequestContext<'a>) -> Vec<&'a Credentials> {
    let (own, all) = (context.caller.cloud, &context.shared.config.clouds);
    let others = all
        .iter()
        .map(|cloud| &**cloud)
        .filter(|cloud| cloud.index != own.index);
    let identities = iter::once(own)
        .chain(others)
        .filter_map(|cloud| context.caller.account?.identity(cloud));
    let keys = identities.flat_map(|identity| &identity.credentials);
    keys.filter(|keys| keys.role().is_none()).collect()
}

/// Adds what SDKs expect of a completion and a store may leave out.
async fn complete_result(context: &RequestContext<'_>, XmlReply { head, root }: &mut XmlReply) {
    if let Some(names) = context.caller.dialect.traffic.crc64
        && let Some(element) = names.element
        && let Some(Ok(crc)) = head.headers.get(names.header).map(HeaderValue::to_str)
    {
        root.set(element, crc);
    }
    if root.value("ETag").is_some_and(|etag| !etag.is_empty()) {
        return;
    }
    // A store may leave the element empty. The upload has succeeded even if this look-up does not.
    let mut etag = head.headers.get(ETAG).cloned();
    if etag.is_none() {
        let stored = context.head_object().await.ok().flatten();
        etag = stored.and_then(|stored| to_caller::headers(context, stored).remove(ETAG));
    }
    if let Some(Ok(etag)) = etag.as_ref().map(HeaderValue::to_str) {
        root.set("ETag", etag);
    }
}

pub(in crate::gateway) const MAX_UPLOAD_ID: usize = 2048;
