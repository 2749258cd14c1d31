//! Establishes whether a store has an object. S3 answers 403 both for an object that the caller
//! may not read and, to a caller who may not list, for one that is not there.

use http::StatusCode;

use super::Stores;
use crate::error::Code;
use crate::gateway::context::RequestContext;
use crate::gateway::ops::list;
use crate::gateway::{lookup, to_caller, to_store};
use crate::store::{ErrorReply, Resource};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Presence {
    /// The store has the object or a delete marker for it, or would not say.
    Possible,
    Absent,
}

/// The old store, if the object is absent from the new one and may be there.
pub(super) async fn unmoved<'a>(
    stores: &Stores<'a>,
    version: Option<&str>,
) -> Result<Option<RequestContext<'a>>, ErrorReply> {
    if of(&stores.new, version).await? != Presence::Absent {
        return Ok(None);
    }
    let old = stores.old()?;
    match head(&old, version).await {
        Err(failure) if failure.is(StatusCode::NOT_FOUND) => Ok(None),
        _ => Ok(Some(old)),
    }
}

pub(super) async fn of(
    store: &RequestContext<'_>,
    version: Option<&str>,
) -> Result<Presence, ErrorReply> {
    match head(store, version).await {
        Ok(()) => Ok(Presence::Possible),
        Err(failure) if failure.error.is_transient() => Err(failure),
        Err(failure) => after(store, &failure, version).await,
    }
}

/// What a failed read says about the object.
pub(super) async fn after(
    store: &RequestContext<'_>,
    read: &ErrorReply,
    version: Option<&str>,
) -> Result<Presence, ErrorReply> {
    let is_marker = |(name, value): (&http::HeaderName, &http::HeaderValue)| {
        name.as_str().ends_with("-delete-marker") && value == "true"
    };
    let is_absent = match read.error.status {
        _ if read.headers.iter().any(is_marker) => false,
        StatusCode::NOT_FOUND => matches!(
            read.error.known_code(),
            Some(Code::NoSuchKey | Code::NoSuchVersion | Code::NoSuchBucket | Code::NotFound)
        ),
        // Another store's version id is malformed to this one.
        StatusCode::BAD_REQUEST => version.is_some_and(|id| id != "null"),
        StatusCode::FORBIDDEN if read.error.is(Code::AccessDenied) => {
            version.is_none() && is_unlisted(store).await?
        }
        _ => false,
    };
    Ok(if is_absent {
        Presence::Absent
    } else {
        Presence::Possible
    })
}

pub(super) async fn head(
    store: &RequestContext<'_>,
    version: Option<&str>,
) -> Result<(), ErrorReply> {
    let (key, version) = (
        store.key,
        to_store::version(store, version.unwrap_or_default())?,
    );
    let found = store
        .bucket()
        .head(Resource { key, version })
        .await?
        .required();
    found
        .map(drop)
        .map_err(|failure| to_caller::failure(store, failure))
}

/// Whether a listing proves the key absent.
async fn is_unlisted(store: &RequestContext<'_>) -> Result<bool, ErrorReply> {
    for account in lookup::accounts(store) {
        match list::first_key(&account, store.key).await {
            Ok(first) => return Ok(first.as_deref() != Some(store.key)),
            Err(failure) if failure.error.is_transient() => return Err(failure),
            Err(_) => {}
        }
    }
    Ok(false)
}
