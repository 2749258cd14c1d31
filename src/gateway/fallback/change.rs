//! Changes of ACLs and tags. `migrate` makes a copy agree with its original, which would undo a
//! change to the copy alone, so both get it. The new store goes first: its refusal changes nothing.

use bytes::Bytes;
use http::{Response, StatusCode};

use super::versions::Location;
use super::{Stores, copying, origin, presence, versions};
use crate::access::MAX_ACL_BODY;
use crate::body::Body;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::{ops, to_caller};
use crate::reserved::DROPPED_HEADER;
use crate::store::ErrorReply;

/// Objects that have not moved still answer to the old bucket's ACL, so closing a bucket must
/// close both. A setting that is deleted must not be there for `migrate copy` to bring back.
pub(super) async fn on_bucket(
    stores: &Stores<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let mut change = Change::read(request).await?;
    let guard = stores.lock([""]).await?;
    guard
        .run(change.on_both(&stores.holding(&guard), "", ""))
        .await
}

pub(super) async fn on_object(
    stores: &Stores<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let version = request.version().map(str::to_owned);
    let version = version.as_deref();
    let mut change = Change::read(request).await?;
    let guard = stores.lock([stores.new.key]).await?;
    let stores = &stores.holding(&guard);
    let work = async {
        let Location { new, old } = locate(stores, version).await?;
        match (new, old) {
            (Some(new), Some(old)) if origin::is_copy(stores, &new, &old).await? => {
                change.on_both(stores, &new, &old).await
            }
            (None, Some(old)) => {
                let response = change.on(&stores.old()?, &old).await?;
                if copying::may_race(&stores.new) {
                    copying::wait(&stores.new, &[stores.new.key]).await?;
                    if let Some(new) = locate(stores, version).await?.new
                        && origin::is_copy(stores, &new, &old).await?
                    {
                        change.on(&stores.new, &new).await?;
                    }
                }
                Ok(response)
            }
            (new, _) => {
                let id = new.as_deref().or(version).unwrap_or_default();
                change.on(&stores.new, id).await
            }
        }
    };
    guard.run(work).await
}

/// Where the object may be. If that is both stores, they need not hold the same data.
async fn locate(stores: &Stores<'_>, version: Option<&str>) -> Result<Location, ErrorReply> {
    if let Some(id) = version {
        return versions::locate(stores, id).await;
    }
    let has_moved = presence::unmoved(stores, None).await?.is_none();
    Ok(Location {
        new: has_moved.then(String::new),
        old: Some(String::new()),
    })
}

/// A request that can be served more than once.
struct Change<'a> {
    request: CallerRequest<'a>,
    body: Bytes,
}

impl<'a> Change<'a> {
    /// No lock may wait for a caller's body, so this comes first.
    async fn read(mut request: CallerRequest<'a>) -> Result<Self, ErrorReply> {
        let body = request.buffer(MAX_ACL_BODY).await?;
        Ok(Self { request, body })
    }

    /// An empty `version` is the current one.
    async fn on(
        &mut self,
        store: &RequestContext<'_>,
        version: &str,
    ) -> Result<Response<Body>, ErrorReply> {
        store.check_supported(self.request.operation)?;
        let mut request = self.request.again(self.body.clone().into());
        request.query.remove("versionId");
        if !version.is_empty() {
            request.query.push("versionId", version);
        }
        ops::perform(store, request).await
    }

    async fn on_both(
        &mut self,
        stores: &Stores<'_>,
        new_version: &str,
        old_version: &str,
    ) -> Result<Response<Body>, ErrorReply> {
        let old = stores.old()?;
        let mut response = self.on(&stores.new, new_version).await?;
        if old.check_supported(self.request.operation).is_err() {
            return Ok(response);
        }
        let translation = self.request.record.translation;
        match self.on(&old, old_version).await {
            Ok(older) if older.headers().contains_key(DROPPED_HEADER) => {
                to_caller::keep_report(older.headers(), response.headers_mut());
            }
            Err(mut failure) if !failure.is(StatusCode::NOT_FOUND) => {
                let message = &mut failure.error.message;
                *message = format!(
                    "the change is made on the new store but not on the fallback: {message}"
                );
                return Err(failure);
            }
            _ => self.request.record.translation = translation,
        }

        // Between the two calls, `migrate` may have put the old store's state back.
        if copying::may_race(&stores.new) {
            let translation = self.request.record.translation;
            copying::wait(&stores.new, &[stores.new.key]).await?;
            match self.on(&stores.new, new_version).await {
                // The first call may have taken away the caller's right to make it.
                Err(failure) if failure.error.is_transient() => return Err(failure),
                _ => self.request.record.translation = translation,
            }
        }
        Ok(response)
    }
}
