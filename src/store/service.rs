//! The calls that need no bucket.

use http::Method;

use super::parse;
use crate::error::Error;
use crate::profile::{self, Profile};
use crate::upstream::{Store, StoreRequest};
use crate::wire::xml::Element;

/// An account's `Owner` element, and the `Bucket` element of each of its buckets.
pub(crate) async fn list_buckets(
    store: Store<'_>,
) -> Result<(Option<Element>, Vec<Element>), Error> {
    let (mut buckets, mut call) = (Vec::new(), list_buckets_call());
    for _ in 0..MAX_PAGES {
        let asked = call.query.clone();
        let mut root = parse(&store.fetch(call).await?, "ListAllMyBucketsResult")?;
        if let Some(found) = root.child_mut("Buckets") {
            buckets.append(&mut found.children);
        }
        call = list_buckets_call();
        for (element, parameter) in [
            ("NextMarker", "marker"),
            ("ContinuationToken", "continuation-token"),
        ] {
            if let Some(cursor) = root.text(element) {
                call.query.push(parameter, cursor);
            }
        }
        if call.query.is_empty() || root.value("IsTruncated") == Some("false") {
            return Ok((root.child("Owner").cloned(), buckets));
        }
        if call.query == asked {
            break;
        }
    }
    Err(Error::bad_gateway(
        "the store's list of buckets does not end",
    ))
}

/// The profile that fits a store, going by its host or by the headers of one reply.
pub(crate) async fn recognize(store: Store<'_>) -> Option<&'static Profile> {
    store.cloud.s3_profile()?;
    match profile::of_host(store.cloud.endpoint.as_ref()?.host()) {
        None => profile::of_reply(store.send(list_buckets_call()).await.ok()?.headers()),
        found => found,
    }
}

pub(crate) fn list_buckets_call() -> StoreRequest<'static> {
    StoreRequest {
        bucket: None,
        ..StoreRequest::new(Method::GET, "", "")
    }
}

const MAX_PAGES: usize = 1000;
