//! Tags, CORS rules and versioning: documents that are stored and read back.

use http::{Method, Response};

use crate::access;
use crate::access::tags::hide_policy_tags;
use crate::body::Body;
use crate::coordination::{Guard, Mode};
use crate::error::Code;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::operation::OperationKind;
use crate::gateway::to_caller::XmlReply;
use crate::gateway::to_store::tags;
use crate::gateway::{cors, reserved, to_caller, to_store};
use crate::store::{ErrorReply, Resource};
use crate::wire::xml::Element;

pub(in crate::gateway) async fn get(
    context: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    Ok(to_caller::xml_response(
        context,
        fetch(context, &request).await?,
        false,
    ))
}

pub(in crate::gateway) async fn fetch(
    context: &RequestContext<'_>,
    request: &CallerRequest<'_>,
) -> Result<XmlReply, ErrorReply> {
    let (call, root) = (
        to_store::request(context, request)?,
        request.operation.schema.root,
    );
    let mut document = match to_caller::fetch_xml(context, call, root).await {
        // OBS says this of an object without tags too, where the others give an empty set.
        Err(failure)
            if failure.error.is(Code::NoSuchTagSet)
                && (!context.key.is_empty()
                    || context.caller.dialect.traffic.empty_bucket_tags)
                && !context.is_native() =>
        {
            XmlReply::new(Element::new(root))
        }
        fetched => fetched?,
    };
    if request.operation.selector == "cors" {
        cors::restore_vary(&mut document.root, context.caller.dialect.traffic.cors_vary);
    }
    if request.operation.selector == "tagging" {
        if context.store.cloud.enforce_with.uses_policy() {
            hide_policy_tags(&mut document.root);
        }
        if document.root.child("TagSet").is_none() {
            document.root.set("TagSet", "");
        }
    }
    Ok(document)
}

/// Stores a setting, or removes it.
pub(in crate::gateway) async fn set(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    if let Some(names) = request
        .query
        .get("tagging")
        .filter(|names| !names.is_empty())
        && request.operation.kind == OperationKind::DeleteSetting
        && context.key.is_empty()
        && context.caller.dialect.traffic.deletes_named_tags
        && !context.is_native()
    {
        let guard = context.bucket().lock([""], Mode::Exclusive).await?;
        return guard.run(delete_named_tags(context, &guard, names)).await;
    }
    let (mut call, schema) = (
        to_store::request(context, &request)?,
        request.operation.schema,
    );
    let is_tagging = request.operation.selector == "tagging";
    let mut wanted = Vec::new();
    if request.operation.kind == OperationKind::PutSetting {
        let body = request
            .buffer(context.shared.config.limits.buffered_body)
            .await?;
        let mut document = to_store::translate_xml(context, schema, &body)?;
        if request.operation.selector == "cors" && !context.is_native() {
            match schema.parse(&body)? {
                asked if !context.store_dialect().traffic.cors_vary => {
                    cors::save_vary(&asked, &mut document)
                }
                asked => document
                    .children
                    .extend(asked.child("ResponseVary").cloned()),
            }
        }
        if is_tagging {
            wanted = tags(&document)?;
            wanted
                .iter()
                .try_for_each(|(name, _)| reserved::check_tag(context, name))?;
        }
        call = context.bucket().with_xml(call, &document);
    }

    let response = if is_tagging
        && !context.key.is_empty()
        && context.store.cloud.enforce_with.uses_policy()
    {
        let mut reply = Response::<Body>::default();
        let guard = context
            .bucket()
            .lock([context.key], Mode::Exclusive)
            .await?;
        *reply.headers_mut() = access::tags::write_own(
            &context.acl_store(),
            &guard,
            request.resource(context.key),
            wanted,
        )
        .await?;
        *reply.status_mut() = to_caller::usual_status(request.method);
        reply.headers_mut().remove(http::header::CONTENT_LENGTH);
        to_caller::response(context, reply).await?
    } else {
        to_caller::relay_locked(context, call, Mode::Exclusive).await?
    };
    if request.operation.selector == "cors" {
        cors::forget(context).await;
    }
    Ok(to_caller::empty_response(context, request.method, response))
}

/// Removes some of the bucket's tags. Other stores would take the call to mean all of them.
async fn delete_named_tags(
    context: &RequestContext<'_>,
    guard: &Guard,
    names: &str,
) -> Result<Response<Body>, ErrorReply> {
    let bucket = context.bucket();
    let mut document = match bucket.document("tagging").await {
        Err(error) if error.is(Code::NoSuchTagSet) => Element::default(),
        document => document?,
    };
    let is_named = |tag: &Element| {
        tag.child("Key")
            .is_some_and(|key| names.split(',').any(|name| name == key.text))
    };
    for set in &mut document.children {
        set.children.retain(|tag| !is_named(tag));
    }
    let reply = if document.children.iter().all(|set| set.children.is_empty()) {
        bucket.delete_setting(guard, "tagging").await?
    } else {
        bucket
            .put_setting(guard, Resource::BUCKET, "tagging", &document)
            .await?
    };
    let mut response = Response::<Body>::default();
    *response.headers_mut() = to_caller::headers(context, reply);
    Ok(to_caller::empty_response(
        context,
        &Method::DELETE,
        response,
    ))
}
