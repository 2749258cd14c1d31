//! Serves a route whose objects are partly still on an old store. Writes go to the new store, and
//! the old one answers only for what is known to be absent from the new.

use std::borrow::Cow;

use http::header::IF_NONE_MATCH;
use http::{Method, StatusCode};

use self::presence::Presence;
use super::exchange::{Exchange, Order};
use super::failure::Failure;
use super::operation::Kind;
use super::{Answer, listing};
use crate::body::Body;
use crate::config::{Cloud, Route};
use crate::error::Error;
use crate::multipart::Step;
use crate::telemetry::ReadFrom;

mod acl;
mod copy;
mod delete;
mod presence;

pub(super) use copy::copy;

/// The header, after the store's prefix, that marks an object as written by the application
/// through a route with a fallback. Its ACL is its own, whatever the old store has for that key.
pub(crate) const LIVE_METADATA: &str = "meta-aclbridge-v1-live";

/// The name that the caller's `bucket` has at `old`, a cloud that `route` is moving away from.
///
/// At the caller's own cloud that is the caller's name. Any other cloud was a target before, and
/// has the name that `rename` gives.
pub(crate) fn bucket_name<'b>(route: &Route, old: &Cloud, bucket: &'b str) -> Cow<'b, str> {
    match old.index == route.from.index {
        true => bucket.into(),
        false => route.rename(bucket),
    }
}

pub(super) async fn perform(new: &Exchange<'_>, cloud: &Cloud, order: Order<'_>) -> Answer {
    let bucket = bucket_name(new.route, cloud, new.name());
    // An account with no keys at the old store can still use what does not involve it.
    let old = new.at(cloud, &bucket);
    let on_object = !new.key.is_empty();
    match order.operation.kind {
        Kind::Read => read(new, old, order).await,
        Kind::PutAcl if on_object => acl::set_on_object(new, old, order).await,
        Kind::PutAcl => acl::set_on_bucket(new, &old?, order).await,
        Kind::GetAcl | Kind::GetSetting | Kind::PutSetting | Kind::DeleteSetting | Kind::Other
            if on_object =>
        {
            where_it_is(new, old, order).await
        }
        Kind::Delete => delete::one(new, &old?, order).await,
        Kind::DeleteBatch => delete::many(new, &old?, order).await,
        Kind::DeleteBucket => delete::bucket(new, &old?, order).await,
        Kind::List => listing::objects(new, Some(&old?), order).await,
        Kind::ListVersions if cloud.dialect.traffic.versions => {
            listing::merged_versions(new, &old?, order).await
        }
        Kind::Upload | Kind::PostUpload | Kind::Copy | Kind::Multipart(Step::Complete)
            if forbids_overwrite(new, &order)? =>
        {
            check_vacant(new, &old?).await?;
            new.perform(order).await
        }
        _ => new.perform(order).await,
    }
}

/// An object that has moved costs no more than it would without a fallback.
async fn read(
    new: &Exchange<'_>,
    old: Result<Exchange<'_>, Error>,
    mut order: Order<'_>,
) -> Answer {
    order.outcome.read_from = Some(ReadFrom::Target);
    let missing = match new.perform(order.again(Body::default())).await {
        Err(failure) => failure,
        found => return found,
    };
    if presence::after(new, &missing, order.version()).await != Presence::Absent {
        return Err(missing);
    }
    match old?.perform(order.again(Body::default())).await {
        // The new store decides who may learn that a key does not exist.
        Err(failure) if failure.is(StatusCode::NOT_FOUND) => Err(missing),
        answer => {
            order.outcome.read_from = Some(ReadFrom::Fallback);
            answer
        }
    }
}

/// ACLs, tags and the like belong to the copy that readers get.
async fn where_it_is(
    new: &Exchange<'_>,
    old: Result<Exchange<'_>, Error>,
    order: Order<'_>,
) -> Answer {
    let old = presence::unmoved(new, old, order.version()).await?;
    if order.method == Method::GET {
        order.outcome.read_from = Some(old.map_or(ReadFrom::Target, |_| ReadFrom::Fallback));
    }
    let holder = old.as_ref().unwrap_or(new);
    holder.check_supported(order.operation)?;
    holder.perform(order).await
}

fn forbids_overwrite(new: &Exchange<'_>, order: &Order<'_>) -> Result<bool, Error> {
    let says = |name, word: &str| {
        let value = order.headers.get(name).map(|value| value.as_bytes());
        value.is_some_and(|value| value.eq_ignore_ascii_case(word.as_bytes()))
    };
    Ok(says(IF_NONE_MATCH, "*") || says(new.caller.dialect.header("forbid-overwrite")?, "true"))
}

/// The new store cannot see that a key is taken by an object that has not moved yet.
async fn check_vacant(new: &Exchange<'_>, old: &Exchange<'_>) -> Result<(), Failure> {
    if presence::of(new, None).await? == Presence::Absent
        && presence::of(old, None).await? != Presence::Absent
    {
        let (status, message) = (StatusCode::PRECONDITION_FAILED, "the object already exists");
        return Err(Error::caller(status, "PreconditionFailed", message).into());
    }
    Ok(())
}
