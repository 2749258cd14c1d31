//! Serves a route whose objects are partly still on an old store. Writes go to the new store, and
//! the old one answers only for what is known to be absent from the new.

use std::borrow::Cow;

use http::{Method, Response, StatusCode};

use super::context::{CallerRequest, RequestContext};
use super::fallback::presence::Presence;
use super::header::CreateOnly;
use super::operation::{Operation, OperationKind};
use super::ops::list;
use super::{lookup, ops};
use crate::body::Body;
use crate::config::{Cloud, Route};
use crate::coordination::{Guard, Mode};
use crate::error::{Code, Error};
use crate::multipart::Step;
use crate::store::ErrorReply;
use crate::telemetry::ReadFrom;
use crate::upstream::Store;

mod change;
mod copy;
mod copying;
mod delete;

mod origin;
mod presence;
mod versions;

/// Whether a request may involve an old store. A copy's source can be on another route.
pub(super) fn applies(context: &RequestContext<'_>, operation: &Operation) -> bool {
    context.route.fallback.is_some() || operation.copies()
}

/// The name that the caller's `bucket` has at the route's fallback, `old`.
pub(super) fn bucket_name<'b>(route: &Route, old: &Cloud, bucket: &'b str) -> Cow<'b, str> {
    route.name_at(old, bucket)
}

pub(super) async fn perform(
    new: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    use OperationKind::*;
    let Some(cloud) = &new.route.fallback else {
        return copy::serve(new, request).await;
    };
    let bucket = new.route.name_at(cloud, new.caller_bucket());
    let stores = &Stores::new(*new, cloud, &bucket);
    let on_object = !new.key.is_empty();
    match request.operation.kind {
        Read => read(stores, request).await,
        PutAcl | PutSetting | DeleteSetting if on_object => {
            change::on_object(stores, request).await
        }
        PutAcl => change::on_bucket(stores, request).await,
        DeleteSetting if CARRIED_SETTINGS.contains(&request.operation.selector) => {
            change::on_bucket(stores, request).await
        }
        GetAcl | GetSetting | Restore | Other if on_object => where_it_is(stores, request).await,
        Append | SetMetadata => rewrite(stores, request).await,
        PutLifecycle => Err(Error::not_translatable(
            "lifecycle rules cannot be set while the route has a fallback: an object that expired \
             on the new store would be served from the old one again",
        )
        .into()),
        Delete => delete::one(stores, request).await,
        DeleteBatch => delete::many(stores, request).await,
        DeleteBucket => delete::bucket(stores, request).await,
        List => list::objects(new, Some(&stores.old()?), request).await,
        ListVersions if cloud.dialect.traffic.versions => {
            list::merged_versions(new, &stores.old()?, request).await
        }
        Upload | PostUpload | Copy | Multipart(Step::Complete | Step::CopyPart) => {
            let is_create_only = match CreateOnly::of(new.caller.dialect, request.headers) {
                Some(CreateOnly::UnlessVersioned) => !lookup::versioning(new).await?.has_versions(),
                mode => mode.is_some(),
            };
            if is_create_only && request.operation.kind != Multipart(Step::CopyPart) {
                check_vacant(new, &stores.old()?).await?;
            }
            if request.operation.copies() {
                copy::serve(new, request).await
            } else {
                ops::perform(new, request).await
            }
        }
        GetAcl | GetSetting | PutSetting | DeleteSetting | Other | ListVersions | ListUploads
        | ListBuckets | CreateBucket | HeadBucket | Locate | BucketInfo | GetLifecycle
        | Restore | Preflight | Multipart(_) => ops::perform(new, request).await,
    }
}

/// One caller and key, on both stores of a route.
#[derive(Clone, Copy, Debug)]
struct Stores<'a> {
    new: RequestContext<'a>,
    old_cloud: &'a Cloud,
    old_bucket: &'a str,
}

impl<'a> Stores<'a> {
    fn new(new: RequestContext<'a>, old_cloud: &'a Cloud, old_bucket: &'a str) -> Self {
        Self {
            new,
            old_cloud,
            old_bucket,
        }
    }

    fn with_key(&self, key: &'a str) -> Self {
        Self {
            new: RequestContext { key, ..self.new },
            ..*self
        }
    }

    /// Fails for an account with no keys there, which can still use what does not involve it.
    fn old(&self) -> Result<RequestContext<'a>, Error> {
        self.new.at(self.old_cloud, self.old_bucket)
    }

    /// For [`lookup`], which brings its own keys.
    fn old_for_lookup(&self) -> RequestContext<'a> {
        self.old().unwrap_or(RequestContext {
            store: Store {
                cloud: self.old_cloud,
                credentials: None,
                ..self.new.store
            },
            bucket: self.old_bucket,
            ..self.new
        })
    }

    /// Locks keys for a change of several steps, against `migrate` too.
    async fn lock<'k>(&self, keys: impl IntoIterator<Item = &'k str>) -> Result<Guard, Error> {
        self.new.bucket().lock(keys, Mode::Exclusive).await
    }

    fn holding(&self, held: &'a Guard) -> Self {
        Self {
            new: RequestContext { held, ..self.new },
            ..*self
        }
    }
}

/// An object that has moved costs no more than it would without a fallback.
async fn read(
    stores: &Stores<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let new = &stores.new;
    request.record.read_from = Some(ReadFrom::Target);
    let failure = match ops::perform(new, request.again(Body::default())).await {
        Err(failure) => failure,
        found => return found,
    };
    if presence::after(new, &failure, request.version()).await? != Presence::Absent {
        if !failure.error.is(Code::AccessDenied) || request.version().is_some() {
            return Err(failure);
        }
        // The denial may have been for a missing key, whose copy has arrived since.
        match ops::perform(new, request.again(Body::default())).await {
            Err(again) if again.is(StatusCode::FORBIDDEN) => {}
            answer => return answer,
        }
        // A copy that is private until its ACL follows must not lock its readers out.
        let origin = origin::of_current(new).await?;
        if !origin.mark().is_some_and(|mark| mark.acl_follows)
            || !origin::is_copy(stores, "", "").await?
        {
            return Err(failure);
        }
    }
    match ops::perform(&stores.old()?, request.again(Body::default())).await {
        // The new store decides who may learn that a key does not exist.
        Err(older) if older.is(StatusCode::NOT_FOUND) => Err(failure),
        answer => {
            request.record.read_from = Some(ReadFrom::Fallback);
            answer
        }
    }
}

/// ACLs, tags and the like belong to the copy that readers get.
async fn where_it_is(
    stores: &Stores<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let old = presence::unmoved(stores, request.version()).await?;
    if request.method == Method::GET {
        request.record.read_from = Some(old.map_or(ReadFrom::Target, |_| ReadFrom::Fallback));
    }
    let holder = old.as_ref().unwrap_or(&stores.new);
    holder.check_supported(request.operation)?;
    ops::perform(holder, request).await
}

/// Changes an object in place, which only the new store may do. There it becomes the application's.
async fn rewrite(
    stores: &Stores<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    if let Some(old) = presence::unmoved(stores, None).await? {
        presence::head(&old, None).await?;
        return Err(Error::not_translatable(format!(
            "{} cannot be served for an object that is still on the route's fallback; upload the \
             object again, or run `aclbridge migrate copy` first",
            request.operation.name.as_str()
        ))
        .into());
    }
    ops::perform(&stores.new, request).await
}

/// The new store cannot see that a key is taken by an object that has not moved yet.
async fn check_vacant(
    new: &RequestContext<'_>,
    old: &RequestContext<'_>,
) -> Result<(), ErrorReply> {
    if presence::of(new, None).await? == Presence::Absent
        && presence::of(old, None).await? != Presence::Absent
    {
        return Err(lookup::unless_denied(new, Error::already_exists())
            .await
            .into());
    }
    Ok(())
}

/// The bucket settings that `migrate copy` gives to a new bucket which lacks them.
const CARRIED_SETTINGS: [&str; 2] = ["cors", "tagging"];
