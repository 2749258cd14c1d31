//! Tells the copies on the new store from what the application has written there.

use http::header::CONTENT_LENGTH;

use super::Stores;
use crate::error::Error;
use crate::gateway::context::RequestContext;
use crate::gateway::{lookup, to_caller};
use crate::store::Origin;

/// Who wrote the current object.
pub(super) async fn of_current(context: &RequestContext<'_>) -> Result<Origin, Error> {
    let headers = lookup::head(context, "").await?.unwrap_or_default();
    Ok(Origin::of(context.bucket(), context.key, &headers))
}

/// Whether a version on the new store is a copy of one on the old store, so that a change to both
/// reaches no other content.
pub(super) async fn is_copy(
    stores: &Stores<'_>,
    new_version: &str,
    old_version: &str,
) -> Result<bool, Error> {
    let Some(copy) = lookup::head(&stores.new, new_version).await? else {
        return Ok(false);
    };
    let origin = Origin::of(stores.new.bucket(), stores.new.key, &copy);
    if origin == Origin::Application {
        return Ok(false);
    }
    let Some(original) = lookup::head(&stores.old_for_lookup(), old_version).await? else {
        return Ok(false);
    };
    let [ours, theirs] = [&copy, &original].map(|it| to_caller::etag(it).trim_matches('"'));
    let is_same = match &origin {
        Origin::Copy(mark) => mark.etag.eq_ignore_ascii_case(theirs),
        // The ETag of an object uploaded in parts depends on how it was cut.
        _ => ours.eq_ignore_ascii_case(theirs) || ours.contains('-') || theirs.contains('-'),
    };
    Ok(is_same && copy.get(CONTENT_LENGTH) == original.get(CONTENT_LENGTH))
}
