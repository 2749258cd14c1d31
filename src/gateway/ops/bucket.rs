//! Creating, locating and listing buckets.

use std::collections::BTreeMap;

use http::{Response, StatusCode};

use super::{create, list};
use crate::acl::CreateOperation;
use crate::body::Body;
use crate::config::Route;
use crate::error::{Code, Error};
use crate::gateway::address::Address;
use crate::gateway::caller::Caller;
use crate::gateway::context::{CallerRequest, RequestContext, Shared};
use crate::gateway::to_caller::XmlReply;
use crate::gateway::to_store::Schema;
use crate::gateway::{to_caller, to_store};
use crate::store;
use crate::store::{ErrorReply, Resource};
use crate::wire::Query;
use crate::wire::xml::Element;

pub(in crate::gateway) async fn create(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let call = to_store::request(context, &request)?;
    // Stores answer this with a conflict, or reset the bucket's ACL.
    let recreates = context.caller.dialect.traffic.recreates_buckets && !context.is_native();
    if recreates
        && creation_date(context)
            .await
            .is_ok_and(|date| date.is_some())
    {
        return Ok(Response::default());
    }
    let mut creation =
        create::prepare(context, CreateOperation::CreateBucket, &request, call).await?;
    let root = creation.audited(configuration(context, &mut request).await)?;
    creation.call = context.bucket().with_region(creation.call, root);
    match create::response(context, creation.send().await, request.record).await {
        Ok(response) => Ok(to_caller::empty_response(context, request.method, response)),
        Err(failure) if recreates && failure.error.is(Code::BucketAlreadyOwnedByYou) => {
            Ok(Response::default())
        }
        Err(failure) => Err(failure),
    }
}

/// OSS's `?bucketInfo`: the bucket's ACL, with what a list of buckets says about it.
pub(in crate::gateway) async fn info(
    context: &RequestContext<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let acl = context
        .acl_service()
        .get_acl(Resource::BUCKET)
        .await?
        .response;
    let acl = Element::parse(acl.body()).map_err(|cause| Error::internal(cause.to_string()))?;
    let mut bucket = Element::new("Bucket");
    bucket.set("Name", context.caller_bucket());
    // Only the owner can learn the date, and SDKs fail without one.
    let created = creation_date(context).await?;
    bucket.set(
        "CreationDate",
        created.as_deref().unwrap_or("1970-01-01T00:00:00.000Z"),
    );
    bucket.children.extend(acl.children);
    if let Some(status) = context.bucket().versioning().await?.status() {
        bucket.set("Versioning", status);
    }
    if let Some(algorithm) = default_encryption(context).await? {
        let rule = Element::new("ServerSideEncryptionRule");
        bucket
            .children
            .push(rule.with(Element::leaf("SSEAlgorithm", algorithm)));
    }
    let reply = XmlReply::new(Element::new("BucketInfo").with(bucket));
    Ok(to_caller::xml_response(context, reply, false))
}

/// The caller's word for the bucket's default encryption. `None` if this caller may not read it.
async fn default_encryption(context: &RequestContext<'_>) -> Result<Option<&'static str>, Error> {
    let setting = match context
        .bucket()
        .setting(Resource::BUCKET, "encryption")
        .await
    {
        Ok(reply) => store::document(&reply).unwrap_or_default(),
        Err(error) if error.is_denial() => return Ok(None),
        Err(error) if error.is_transient() && error.status != StatusCode::NOT_IMPLEMENTED => {
            return Err(error);
        }
        Err(_) => Element::default(),
    };
    let default = setting
        .child("Rule")
        .and_then(|rule| rule.child("ApplyServerSideEncryptionByDefault"));
    let Some(word) = default.and_then(|default| default.value("SSEAlgorithm")) else {
        return Ok(Some("None"));
    };
    let (from, to) = (
        context.store_dialect().traffic,
        context.caller.dialect.traffic,
    );
    Ok(from.encryption.translate(word.as_bytes(), &to.encryption))
}

/// The store is asked so that it can refuse. The location in the reply is the caller's own.
pub(in crate::gateway) async fn locate(
    context: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let response = to_caller::relay(context, to_store::request(context, &request)?).await?;
    if context.is_native() && context.caller.cloud.region.is_none() {
        return Ok(response);
    }
    let names = context.caller.dialect.traffic.region;
    let mut location = to_caller::location(context);
    if names.unnamed == Some(&location) {
        location.clear();
    }
    let mut root = Element::default();
    let mut innermost = &mut root;
    for &name in names.reply {
        innermost = innermost.children.push_mut(Element::new(name));
    }
    innermost.text = location;

    let head = store::buffer(response).await?.into_parts().0;
    let root = root.children.pop().unwrap_or_default();
    Ok(to_caller::xml_response(
        context,
        XmlReply { head, root },
        false,
    ))
}

/// Buckets by the caller's names, and whose they are.
#[derive(Debug, Default)]
pub(in crate::gateway) struct Listed {
    pub(in crate::gateway) owner: Option<Element>,
    pub(in crate::gateway) buckets: BTreeMap<String, Element>,
}

impl Listed {
    pub(in crate::gateway) fn add(&mut self, name: String, stored: &Element) {
        // The store's places are not the caller's; `add_required` fills in those.
        let mut bucket = stored.clone();
        (bucket.children).retain(|child| matches!(&*child.name, "Name" | "CreationDate"));
        bucket.set("Name", &name);
        self.buckets.insert(name, bucket);
    }
}

/// Lists the buckets that the caller's routes lead to, on every store, by the caller's names.
/// Those of mirrored routes are `listed` already.
pub(in crate::gateway) async fn list(
    shared: Shared<'_>,
    caller: Caller<'_>,
    address: &Address<'_>,
    query: &Query,
    mut listed: Listed,
) -> Result<Response<Body>, ErrorReply> {
    let (config, is_dry_run) = (shared.config, shared.client.is_offline());
    let mut routes: Vec<&Route> = (config.routes.iter())
        .filter(|route| route.from.index == caller.cloud.index)
        .collect();
    let on = |route, cloud| RequestContext::on(shared, caller, address, route, (cloud, ""));
    let on_either = |route| {
        RequestContext::new(shared, caller, address, route, "")
            .or_else(|denial| on(route, route.mirrored_from(is_dry_run).ok_or(denial)?))
    };
    let first = routes.first().copied();
    let first = first
        .ok_or_else(|| Error::access_denied("no route of the gateway starts from this cloud"))?;
    let reachable = routes.iter().find_map(|route| on_either(route).ok());
    let answering = reachable.map_or_else(|| on_either(first), Ok)?;

    routes.retain(|route| route.mirrored_from(is_dry_run).is_none());
    let stores = BTreeMap::from_iter(routes.iter().rev().map(|route| (route.to.index, *route)));
    for store in stores.into_values() {
        let Ok(context) = on(store, &store.to) else {
            continue;
        };
        let (owner, stored) = stored_buckets(&context).await?;
        listed.owner = listed.owner.or(owner);
        for bucket in stored {
            for route in routes.iter().filter(|it| it.to.index == store.to.index) {
                let name = route.original_name(bucket.value("Name").unwrap_or_default());
                if let Some(name) = name.filter(|name| config.is_served_by(route, name)) {
                    listed.add(name, &bucket);
                }
            }
        }
    }

    let mut root = Element::new(ROOT);
    root.children.extend(listed.owner);
    page(listed.buckets, query, &mut root)?;
    let mut document = XmlReply::new(root);
    to_caller::add_required(&answering, &mut document.root);
    Ok(to_caller::xml_response(&answering, document, false))
}

/// What to create the bucket with. The route, not the caller, decides where it is.
async fn configuration(
    context: &RequestContext<'_>,
    request: &mut CallerRequest<'_>,
) -> Result<Element, Error> {
    let body = request
        .buffer(context.shared.config.limits.buffered_body)
        .await?;
    match body.trim_ascii() {
        [] => Ok(Element::new(Schema::BUCKET.root)),
        _ => to_store::translate_xml(context, &Schema::BUCKET, &body),
    }
}

/// When the bucket was made, if it is the caller's own.
async fn creation_date(context: &RequestContext<'_>) -> Result<Option<String>, ErrorReply> {
    let buckets = match stored_buckets(context).await {
        Err(failure) if failure.is(StatusCode::FORBIDDEN) => return Ok(None),
        listed => listed?.1,
    };
    let own = buckets
        .iter()
        .find(|bucket| bucket.value("Name") == Some(context.bucket));
    Ok(own.map(|bucket| bucket.value("CreationDate").unwrap_or_default().to_owned()))
}

/// The owner and all the buckets at one store.
pub(in crate::gateway) async fn stored_buckets(
    context: &RequestContext<'_>,
) -> Result<(Option<Element>, Vec<Element>), ErrorReply> {
    let (owner, buckets) = store::list_buckets(context.store).await?;
    let mut root = Element::new(ROOT).with(Element {
        children: buckets,
        ..Element::new("Buckets")
    });
    root.children.extend(owner);
    to_caller::translate_xml(context, &mut root);
    let buckets = root.children.remove(0).children;
    Ok((root.children.pop(), buckets))
}

/// Adds the part of `buckets` that the query asks for, in S3's or the other vendors' manner.
fn page(
    buckets: BTreeMap<String, Element>,
    query: &Query,
    root: &mut Element,
) -> Result<(), Error> {
    let text = |name| query.get(name).unwrap_or_default();
    let after = text("marker").max(text("continuation-token"));
    let by_marker = list::count(query, "max-keys")?;
    let limit = by_marker.or(list::count(query, "max-buckets")?);
    let mut wanted = buckets
        .into_iter()
        .filter(|(name, _)| name.starts_with(text("prefix")) && name.as_str() > after);
    let (mut names, children): (Vec<_>, _) =
        wanted.by_ref().take(limit.unwrap_or(usize::MAX)).unzip();
    root.children.push(Element {
        children,
        ..Element::new("Buckets")
    });

    let last = names.pop().filter(|_| wanted.next().is_some());
    if by_marker.is_some() {
        root.set("IsTruncated", last.is_some().to_string());
    }
    if let Some(last) = last {
        root.set(
            by_marker.map_or("ContinuationToken", |_| "NextMarker"),
            last,
        );
    }
    Ok(())
}

const ROOT: &str = "ListAllMyBucketsResult";
