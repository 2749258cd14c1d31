//! The calls on whole buckets that a mirror's second store, or its records, would get wrong.

use std::collections::BTreeMap;
use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use futures_util::{StreamExt, TryStreamExt, stream};
use http::Response;
use tokio::time::timeout;

use crate::body::Body;
use crate::config::{Cloud, Route};
use crate::error::Error;
use crate::gateway::address::Address;
use crate::gateway::caller::Caller;
use crate::gateway::context::{CallerRequest, RequestContext, Shared};
use crate::gateway::ops::bucket::{Listed, stored_buckets};
use crate::gateway::{lookup, ops};
use crate::mirror::{self, Side};
use crate::reserved::MIRROR_PREFIX;
use crate::store::{ErrorReply, Listing};

/// The caller's buckets on mirrored routes. Each is listed if its primary has it.
pub(in crate::gateway) async fn list(
    shared: Shared<'_>,
    caller: Caller<'_>,
    address: &Address<'_>,
) -> Result<Listed, ErrorReply> {
    let mut moves = BTreeMap::<_, (&Cloud, &Cloud, Vec<&Route>)>::new();
    for route in &shared.config.routes {
        if let Some(old) = route.mirrored_from(shared.client.is_offline())
            && route.from.index == caller.cloud.index
        {
            let entry = moves.entry((old.index, route.to.index));
            entry.or_insert((old, &route.to, Vec::new())).2.push(route);
        }
    }
    let mut all = Listed::default();
    for (old, new, routes) in moves.into_values() {
        let lister = Lister {
            shared,
            caller,
            address,
            clouds: [old, new],
            routes,
        };
        let listed = lister.both().await?;
        all.owner = all.owner.or(listed.owner);
        all.buckets.extend(listed.buckets);
    }
    Ok(all)
}

/// Deletes a bucket, also if a mirror has left its records there.
pub(in crate::gateway) async fn delete(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let failure = match ops::perform(context, request.again(Body::default())).await {
        Err(failure) if failure.error.code == "BucketNotEmpty" => failure,
        answer => return answer,
    };
    if !has_only_records(context).await.unwrap_or(false) {
        return Err(failure);
    }
    if context.gate.is_some() && context.store.cloud.index == context.route.to.index {
        return Err(Error::not_translatable(
            "the bucket is being moved; run `aclbridge migrate finish` or `rollback` first",
        )
        .into());
    }
    mirror::remove_all(context.bucket(), MIRROR_PREFIX).await?;
    ops::perform(context, request).await
}

async fn has_only_records(context: &RequestContext<'_>) -> Result<bool, Error> {
    let bucket = context.bucket();
    let first = Listing::objects(bucket, "").first().await?;
    if first.is_some_and(|it| !it.key.starts_with(MIRROR_PREFIX)) {
        return Ok(false);
    }
    let listing = if bucket.versioning().await?.has_versions() {
        Listing::versions(bucket, "")
    } else {
        Listing::objects(bucket, "")
    };
    let entries = listing.all(MAX_PAGES).await?.unwrap_or_default();
    Ok(!entries.is_empty() && entries.iter().all(|it| it.key.starts_with(MIRROR_PREFIX)))
}

/// The routes between one old store and one new one.
struct Lister<'a> {
    shared: Shared<'a>,
    caller: Caller<'a>,
    address: &'a Address<'a>,
    clouds: [&'a Cloud; 2],
    routes: Vec<&'a Route>,
}

impl Lister<'_> {
    /// A store that is the primary of no bucket is not waited for.
    async fn both(&self) -> Result<Listed, ErrorReply> {
        let (old, new) = (pin!(self.one(Side::Old)), pin!(self.one(Side::New)));
        let (side, first, second) = match select(old, new).await {
            Either::Left((first, second)) => (Side::Old, first, second),
            Either::Right((first, second)) => (Side::New, first, second),
        };
        let (mut first, is_enough) = match first {
            Ok(first) => first,
            Err(failure) => {
                let second = second.await.ok().filter(|(_, is_enough)| *is_enough);
                return second.map(|(listed, _)| listed).ok_or(failure);
            }
        };
        let second = if is_enough {
            timeout(MOMENT, second).await.ok().and_then(Result::ok)
        } else {
            Some(second.await?)
        };
        if let Some((second, _)) = second {
            first.owner = match side {
                Side::Old => first.owner.or(second.owner),
                Side::New => second.owner.or(first.owner),
            };
            first.buckets.extend(second.buckets);
        }
        Ok(first)
    }

    /// The buckets that this store is the primary of, and whether those are all that it has.
    async fn one(&self, side: Side) -> Result<(Listed, bool), ErrorReply> {
        let (config, cloud) = (self.shared.config, self.clouds[side as usize]);
        let mut listed = Listed::default();
        let context = self.routes.first().map(|route| {
            RequestContext::on(self.shared, self.caller, self.address, route, (cloud, ""))
        });
        let Some(Ok(context)) = context else {
            return Ok((listed, false));
        };
        let stored;
        (listed.owner, stored) = stored_buckets(&context).await?;
        let mut lookups = Vec::new();
        for bucket in &stored {
            let stored_name = bucket.value("Name").unwrap_or_default();
            for route in &self.routes {
                let name = match side {
                    Side::Old if cloud.index == route.from.index => Some(stored_name.to_owned()),
                    Side::Old | Side::New => route.original_name(stored_name),
                };
                if let Some(name) = name.filter(|name| config.is_served_by(route, name)) {
                    lookups.push(async move {
                        let (primary, _) = lookup::primary(self.shared, route, &name).await?;
                        Ok::<_, Error>((primary.index == cloud.index).then_some((name, bucket)))
                    });
                }
            }
        }
        let found: Vec<_> = stream::iter(lookups)
            .buffer_unordered(CONCURRENT_LOOKUPS)
            .try_collect()
            .await?;
        let mut is_enough = found.iter().all(Option::is_some);
        for (name, bucket) in found.into_iter().flatten() {
            listed.add(name, bucket);
        }
        is_enough &= side == Side::Old || !listed.buckets.is_empty();
        Ok((listed, is_enough))
    }
}

const MOMENT: Duration = Duration::from_millis(300);
const MAX_PAGES: usize = 100;

const CONCURRENT_LOOKUPS: usize = 32;
