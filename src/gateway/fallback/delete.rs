//! Deletes from both stores, in an order that is safe at every step.
//!
//! An object that has moved leaves the old store first, or a failure in between would bring its
//! stale copy back. One that has not is deleted on the new store first: that removes nothing, but
//! lets the new store refuse before the only copy is touched.

use std::collections::HashSet;

use futures_util::future::try_join_all;
use http::{Response, StatusCode};

use super::presence::Presence;
use super::versions::Location;
use super::{Stores, copying, origin, presence, versions};
use crate::body::Body;
use crate::coordination::Mode;
use crate::error::{Code, Error};
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::ops::delete::Batch;
use crate::gateway::ops::list;
use crate::gateway::to_caller::XmlReply;
use crate::gateway::{lookup, ops, to_store};
use crate::store::{ErrorReply, Resource};
use crate::wire::xml::Element;

pub(super) async fn one(
    stores: &Stores<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let guard = stores.lock([stores.new.key]).await?;
    let stores = &stores.holding(&guard);
    let (new, old) = (&stores.new, &stores.old()?);
    let unless_missing = |answer: Result<Response<Body>, ErrorReply>| match answer {
        Err(failure) if failure.is(StatusCode::NOT_FOUND) => Ok(None),
        answer => answer.map(Some),
    };
    let work = async {
        let plan = Plan::of(stores, request.version()).await?;
        if request.version().is_none() && is_only_new_versioned(stores).await? {
            check_not_only_copy(stores).await?;
        }
        plan.delete_counterpart().await?;
        let response = match plan.order {
            Order::NewOnly => ops::perform(new, request).await?,
            Order::OldOnly => ops::perform(old, request).await?,
            Order::OldThenNew => {
                unless_missing(ops::perform(old, request.again(Body::default())).await)?;
                copying::wait(new, &[new.key]).await?;
                ops::perform(new, request).await?
            }
            Order::NewThenOld => {
                let newer = ops::perform(new, request.again(Body::default())).await?;
                let older = unless_missing(ops::perform(old, request).await)?;
                // The caller needs the id of a delete marker to undo the delete.
                let marker = new.caller.dialect.header("delete-marker")?;
                let has_marker = |reply: &Response<Body>| reply.headers().contains_key(&marker);
                let older = older.filter(|older| has_marker(older) && !has_marker(&newer));
                older.unwrap_or(newer)
            }
        };
        if plan.order.ends_on_old() {
            delete_late_copies(stores, &[new.key]).await?;
        }
        Ok(response)
    };
    guard.run(work).await
}

pub(super) async fn many(
    stores: &Stores<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let batch = Batch::read(&stores.new, &mut request).await?;
    let keys = Vec::from_iter(batch.objects.iter().map(ops::delete::key));
    let guard = stores.lock(keys).await?;
    let root = guard
        .run(delete_batch(&stores.holding(&guard), &request, &batch))
        .await?;
    batch.answer(&stores.new, XmlReply::new(root))
}

async fn delete_batch(
    stores: &Stores<'_>,
    request: &CallerRequest<'_>,
    batch: &Batch,
) -> Result<Element, ErrorReply> {
    let (new, old) = (&stores.new, &stores.old()?);
    let (mut deleted, mut errors) = (Vec::new(), Vec::new());
    let mut failed = HashSet::new();
    let is_only_new_versioned = is_only_new_versioned(stores).await?;
    let mut plans = Vec::new();
    for objects in batch.objects.chunks(CONCURRENT_LOOKUPS) {
        let mut lookups = Vec::new();
        for object in objects {
            lookups.push(async move {
                let stores = stores.with_key(ops::delete::key(object));
                let version = object.value("VersionId").filter(|id| !id.is_empty());
                let plan = Plan::of(&stores, version).await?;
                let mut refusal = None;
                if version.is_none() && is_only_new_versioned {
                    refusal = check_not_only_copy(&stores).await.err();
                }
                Ok::<_, ErrorReply>((object, plan, refusal))
            });
        }
        for (object, plan, refusal) in try_join_all(lookups).await? {
            match refusal {
                None => plans.push((object, plan)),
                Some(ErrorReply { error, .. }) => errors.push(
                    Element::new("Error")
                        .with(Element::leaf("Key", ops::delete::key(object)))
                        .with(Element::leaf("Code", error.code.clone()))
                        .with(Element::leaf("Message", error.into_message())),
                ),
            }
        }
    }
    for (_, plan) in &plans {
        plan.delete_counterpart().await?;
    }

    let rounds = [
        (new, &[Order::NewThenOld][..]),
        (old, &[Order::NewThenOld, Order::OldThenNew, Order::OldOnly]),
        (new, &[Order::OldThenNew, Order::NewOnly]),
    ];
    let mut late = Vec::new();
    for (round, (store, due)) in rounds.into_iter().enumerate() {
        let (mut objects, mut keys) = (Vec::new(), Vec::new());
        let is_old = round == 1;
        for (object, plan) in &plans {
            if due.contains(&plan.order) && !has_failed(&failed, object) {
                objects.push(*object);
                keys.push(ops::delete::key(object));
                if is_old && plan.order.ends_on_old() {
                    late.push(ops::delete::key(object));
                }
            }
        }
        if objects.is_empty() {
            continue;
        }
        if round == 2 {
            copying::wait(new, &keys).await?;
        }
        let entries = match ops::delete::send(store, request, &objects, false).await {
            Err(failure) if is_old && failure.error.is(Code::NoSuchBucket) => continue,
            result => result?.root.children,
        };
        for entry in entries {
            let is_gone = is_old && entry.value("Code") == Some("NoSuchKey");
            match &*entry.name {
                "Error" if !is_gone => {
                    if !is_one_version(entry.value("VersionId")) {
                        failed.insert(ops::delete::key(&entry).to_owned());
                    }
                    errors.push(entry);
                }
                // The new store reports the keys that both are asked to delete.
                "Deleted" if !is_old || is_one_version(entry.value("VersionId")) => {
                    deleted.push(entry);
                }
                _ => {}
            }
        }
    }

    delete_late_copies(stores, &late).await?;

    deleted.retain(|entry| !batch.quiet && !has_failed(&failed, entry));
    Ok(Element {
        children: [deleted, errors].concat(),
        ..Element::new("DeleteResult")
    })
}

/// The old bucket is left for its owner to remove, but its objects count as this bucket's.
pub(super) async fn bucket(
    stores: &Stores<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    match list::first_key(&stores.old()?, "").await {
        Ok(Some(_)) => {
            let message = "the bucket still has objects on the route's fallback";
            Err(Error::caller(StatusCode::CONFLICT, "BucketNotEmpty", message).into())
        }
        Err(failure) if !failure.error.is(Code::NoSuchBucket) => Err(failure),
        _ => ops::perform(&stores.new, request).await,
    }
}

struct Plan<'a> {
    order: Order,
    /// The named version under the other store's id. It is deleted first, since only the named one
    /// can lead a repeated call to it.
    counterpart: Option<(RequestContext<'a>, String)>,
}

impl<'a> Plan<'a> {
    async fn of(stores: &Stores<'a>, version: Option<&str>) -> Result<Self, ErrorReply> {
        let Some(id) = version else {
            let is_absent = presence::of(&stores.new, None).await? == Presence::Absent;
            return Ok(Self {
                order: Order::both(is_absent),
                counterpart: None,
            });
        };
        let Location { new, old } = versions::locate(stores, id).await?;
        let is_new = new.as_deref() == Some(id);
        let order = match id {
            versions::NULL => Order::both(!is_new),
            _ if is_new => Order::NewOnly,
            _ => Order::OldOnly,
        };
        let ids = [(stores.new, new), (stores.old()?, old)];
        let mut ids = ids.into_iter().filter_map(|(store, id)| Some((store, id?)));
        Ok(Self {
            order,
            counterpart: ids.find(|(_, other)| other != id),
        })
    }

    async fn delete_counterpart(&self) -> Result<(), ErrorReply> {
        match &self.counterpart {
            Some((store, id)) => delete_version(store, id).await,
            None => Ok(()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Order {
    OldThenNew,
    NewThenOld,
    NewOnly,
    OldOnly,
}

impl Order {
    fn both(is_absent_from_new: bool) -> Self {
        if is_absent_from_new {
            Self::NewThenOld
        } else {
            Self::OldThenNew
        }
    }

    fn ends_on_old(self) -> bool {
        matches!(self, Self::NewThenOld | Self::OldOnly)
    }
}

async fn is_only_new_versioned(stores: &Stores<'_>) -> Result<bool, Error> {
    Ok(versions::are_kept(&stores.new).await?
        && !versions::are_kept(&stores.old_for_lookup()).await?)
}

/// Refuses a delete that the caller expects to be able to undo, and that would be for good.
async fn check_not_only_copy(stores: &Stores<'_>) -> Result<(), ErrorReply> {
    if versions::locate(stores, versions::NULL)
        .await?
        .new
        .is_some()
    {
        return Ok(());
    }
    match presence::head(&stores.old()?, None).await {
        Ok(()) => Err(Error::not_translatable(
            "this bucket keeps versions, but a version of the object exists only in an old bucket \
             that does not, so the delete could not be undone. Turn versioning on in the old bucket, \
             delete the version \"null\", or run `aclbridge migrate copy` if the object has not \
             been overwritten",
        )
        .into()),
        Err(failure) if failure.is(StatusCode::NOT_FOUND) => Ok(()),
        denied => denied,
    }
}

/// Deletes what `migrate copy` has brought over while its original was being deleted.
async fn delete_late_copies(stores: &Stores<'_>, keys: &[&str]) -> Result<(), ErrorReply> {
    if !copying::may_race(&stores.new) {
        return Ok(());
    }
    copying::wait(&stores.new, keys).await?;
    for keys in keys.chunks(CONCURRENT_LOOKUPS) {
        let mut deletes = Vec::new();
        for key in keys {
            deletes.push(delete_late_copy(stores.with_key(key)));
        }
        try_join_all(deletes).await?;
    }
    Ok(())
}

async fn delete_late_copy(stores: Stores<'_>) -> Result<(), ErrorReply> {
    let new = &stores.new;
    let headers = lookup::head(new, "").await?.unwrap_or_default();
    if !crate::store::Origin::of(new.bucket(), new.key, &headers).is_copy()
        || origin::is_copy(&stores, "", "").await?
    {
        return Ok(());
    }
    delete_version(new, &new.bucket().version_in(&headers).unwrap_or_default()).await
}

/// As the caller. An empty `id` deletes the object.
async fn delete_version(store: &RequestContext<'_>, id: &str) -> Result<(), ErrorReply> {
    let (key, version) = (store.key, to_store::version(store, id)?);
    let guard = store.bucket().lock([key], Mode::Write).await?;
    store
        .bucket()
        .delete(&guard, Resource { key, version })
        .await?;
    Ok(())
}

/// Whether an entry is for a whole object that one of the stores would not delete.
fn has_failed(failed: &HashSet<String>, entry: &Element) -> bool {
    !is_one_version(entry.value("VersionId")) && failed.contains(ops::delete::key(entry))
}

/// Whether an id names a version in one store. `null` is the unversioned object in both.
fn is_one_version(id: Option<&str>) -> bool {
    id.is_some_and(|id| !matches!(id, "" | versions::NULL))
}

const CONCURRENT_LOOKUPS: usize = 16;
