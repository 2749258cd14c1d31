//! Creating, locating and listing buckets.

use std::collections::BTreeMap;

use http::{Method, Response};

use super::address::Address;
use super::caller::Caller;
use super::exchange::{Exchange, Order};
use super::failure::Failure;
use super::reply::Document;
use super::request::Schema;
use super::{Answer, Context, listing};
use crate::access::Carrier;
use crate::config::Route;
use crate::error::Error;
use crate::upstream::Call;
use crate::wire::Query;
use crate::wire::xml::Element;

pub(super) async fn create(exchange: &Exchange<'_>, mut order: Order<'_>) -> Answer {
    let mut call = exchange.call(&order)?;
    let rider = exchange
        .prepare(Carrier::CreateBucket, &order, &mut call)
        .await?;
    let sent = match configuration(exchange, &mut order).await {
        Ok(root) if root.children.is_empty() => exchange.store.send(call).await,
        Ok(root) => exchange.store.send(exchange.attach(call, &root)).await,
        Err(error) => Err(error),
    };
    match exchange.settle(rider, sent, None, order.outcome).await {
        Ok(response) => Ok(exchange.without_content(order.method, response)),
        Err(failure)
            if failure.error.code == "BucketAlreadyOwnedByYou"
                && exchange.caller.dialect.traffic.recreates_buckets =>
        {
            Ok(Response::default())
        }
        Err(failure) => Err(failure),
    }
}

/// The store is asked so that it can refuse. The location in the reply is the caller's own.
pub(super) async fn locate(exchange: &Exchange<'_>, order: Order<'_>) -> Answer {
    let response = exchange.relay(exchange.call(&order)?).await?;
    if exchange.is_native() && exchange.caller.cloud.region.is_none() {
        return Ok(response);
    }
    let names = exchange.caller.dialect.traffic.region;
    let mut location = exchange.location();
    if names.unnamed == Some(&location) {
        location.clear();
    }
    let mut root = Element::default();
    let mut innermost = &mut root;
    for &name in names.reply {
        innermost = innermost.children.push_mut(Element::new(name));
    }
    innermost.text = location;

    let head = super::reply::buffer(response).await?.into_parts().0;
    let root = root.children.pop().unwrap_or_default();
    Ok(exchange.respond(Document { head, root }, false))
}

/// Lists the buckets that the caller's routes lead to, on every store, by the caller's names.
pub(super) async fn list(
    context: Context<'_>,
    caller: Caller<'_>,
    address: &Address<'_>,
    query: &Query,
) -> Answer {
    let config = context.config;
    let routes: Vec<&Route> = (config.routes.iter())
        .filter(|route| route.from.index == caller.cloud.index)
        .collect();
    let stores: BTreeMap<_, _> = routes
        .iter()
        .rev()
        .map(|route| (route.to.index, *route))
        .collect();
    let is_reachable = |route: &&Route| caller.credentials_at(&route.to).is_ok();
    let first = (routes.iter().copied().find(is_reachable))
        .or(routes.first().copied())
        .ok_or_else(|| Error::access_denied("no route of the gateway starts from this cloud"))?;
    let answering = Exchange::new(context, caller, address, first, "")?;

    let mut root = Element::new(ROOT);
    let mut buckets = BTreeMap::new();
    for store in stores.into_values().filter(is_reachable) {
        let exchange = Exchange::new(context, caller, address, store, "")?;
        let (owner, stored) = stored_buckets(&exchange).await?;
        if root.children.is_empty() {
            root.children.extend(owner);
        }
        for mut bucket in stored {
            // The store's places are not the caller's; `respond` fills in those.
            bucket
                .children
                .retain(|child| matches!(&*child.name, "Name" | "CreationDate"));
            let stored_name = bucket.value("Name").unwrap_or_default().to_owned();
            for route in routes
                .iter()
                .filter(|route| route.to.index == store.to.index)
            {
                let is_taken = |name: &String| {
                    let taken = config.route(Some(caller.cloud), name);
                    taken.is_some_and(|taken| taken.index == route.index)
                };
                if let Some(name) = route.original_name(&stored_name).filter(is_taken) {
                    bucket.set("Name", &name);
                    buckets.insert(name, bucket.clone());
                }
            }
        }
    }

    page(buckets, query, &mut root)?;
    let mut document = Document::new(root);
    answering.fill(&mut document.root);
    Ok(answering.respond(document, false))
}

/// What to create the bucket with. The route, not the caller, decides where it is.
async fn configuration(exchange: &Exchange<'_>, order: &mut Order<'_>) -> Result<Element, Error> {
    let body = order
        .buffer(exchange.context.config.limits.buffered_body)
        .await?;
    let mut root = match body.trim_ascii() {
        [] => Element::new(Schema::BUCKET.root),
        _ => Schema::BUCKET.read(exchange, &body)?,
    };
    let names = exchange.dialect().traffic.region;
    root.remove("LocationConstraint");
    if let Some(element) = names.on_create {
        root.remove(element);
        match exchange.store.cloud.region.as_deref() {
            Some(region) if names.unnamed != Some(region) => root.set(element, region),
            _ => {}
        }
    }
    Ok(root)
}

/// The owner and all the buckets at one store.
async fn stored_buckets(
    exchange: &Exchange<'_>,
) -> Result<(Option<Element>, Vec<Element>), Failure> {
    let (mut buckets, mut query) = (Vec::new(), Query::default());
    for _ in 0..MAX_PAGES {
        let call = Call {
            bucket: None,
            query: std::mem::take(&mut query),
            ..Call::new(Method::GET, "", "")
        };
        let mut root = exchange.fetch(call, ROOT).await?.root;
        if let Some(found) = root.child_mut("Buckets") {
            buckets.append(&mut found.children);
        }
        let cursors = [
            ("NextMarker", "marker"),
            ("ContinuationToken", "continuation-token"),
        ];
        for (element, parameter) in cursors {
            if let Some(cursor) = root.value(element).filter(|cursor| !cursor.is_empty()) {
                query.push(parameter, cursor);
            }
        }
        if query.is_empty() || root.value("IsTruncated") == Some("false") {
            return Ok((root.child("Owner").cloned(), buckets));
        }
    }
    Err(Error::bad_gateway("the store's list of buckets does not end").into())
}

/// Adds the part of `buckets` that the query asks for, in S3's or the other vendors' manner.
fn page(
    buckets: BTreeMap<String, Element>,
    query: &Query,
    root: &mut Element,
) -> Result<(), Error> {
    let text = |name| query.get(name).unwrap_or_default();
    let after = text("marker").max(text("continuation-token"));
    let by_marker = listing::count(query, "max-keys")?;
    let limit = by_marker.or(listing::count(query, "max-buckets")?);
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
const MAX_PAGES: usize = 1000;
