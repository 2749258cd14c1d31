//! A version id means something to one store only. Yet a copy and its original are one version to
//! the caller, and so are the two delete markers that one delete leaves.

use super::presence::Presence;
use super::{Stores, origin, presence};
use crate::dialect::traffic::Versioning;
use crate::error::Error;
use crate::gateway::context::RequestContext;
use crate::gateway::lookup;
use crate::store::{Entry, ErrorReply, Listing};

/// The id of one version in each store that has it. An empty id is the current version.
#[derive(Debug, Default)]
pub(super) struct Location {
    pub(super) new: Option<String>,
    pub(super) old: Option<String>,
}

pub(super) async fn locate(stores: &Stores<'_>, id: &str) -> Result<Location, ErrorReply> {
    let old = stores.old_for_lookup();
    let (Some(newer), Some(older)) = tokio::try_join!(list(&stores.new), list(&old))? else {
        let is_new = presence::of(&stores.new, Some(id)).await? == Presence::Possible;
        return Ok(Location {
            new: is_new.then(|| id.to_owned()),
            old: (!is_new).then(|| id.to_owned()),
        });
    };
    let named = |versions: &[Entry]| {
        versions
            .iter()
            .any(|it| id_of(it) == id)
            .then(|| id.to_owned())
    };
    let mut location = Location {
        new: named(&newer),
        old: named(&older),
    };

    let is_named = |(new, old): &(&Entry, &Entry)| id_of(new) == id || id_of(old) == id;
    let is_latest_marker = |version: &&Entry| version.is_marker && version.is_latest;
    let markers = (newer.iter().find(is_latest_marker)).zip(older.iter().find(is_latest_marker));
    // A copy is the first thing that the new store gets, and is made of the old store's last.
    let has_data = |version: &&Entry| !version.is_marker;
    let copy = (newer.iter().rfind(has_data)).zip(older.iter().find(has_data));
    let pair = match (markers.filter(is_named), copy.filter(is_named)) {
        (None, Some((new, old))) if origin::is_copy(stores, id_of(new), id_of(old)).await? => copy,
        (markers, _) => markers,
    };
    if let Some((new, old)) = pair {
        location.new.get_or_insert_with(|| id_of(new).to_owned());
        location.old.get_or_insert_with(|| id_of(old).to_owned());
    }
    Ok(location)
}

/// Whether a delete in this bucket can be undone.
pub(super) async fn are_kept(context: &RequestContext<'_>) -> Result<bool, Error> {
    Ok(lookup::versioning(context).await? == Versioning::Enabled)
}

fn id_of(version: &Entry) -> &str {
    version.id.as_deref().unwrap_or(NULL)
}

/// One key's versions, the newest first. `None` if no account may list them. A listing is needed,
/// since Ceph answers a `HEAD` of a delete marker as if there were no such version.
async fn list(context: &RequestContext<'_>) -> Result<Option<Vec<Entry>>, Error> {
    if !context.store_dialect().traffic.versions {
        let only = lookup::head(context, "").await?.map(|_| Entry::default());
        return Ok(Some(Vec::from_iter(only)));
    }
    let key = context.key;
    let list = |bucket| async move {
        let (mut listing, mut versions) =
            (Listing::versions(bucket, key).page_size(PAGE), Vec::new());
        for _ in 0..MAX_PAGES {
            let page = listing.next_page().await?;
            let has_others = page.iter().any(|entry| entry.key != key);
            versions.extend(page.into_iter().filter(|entry| entry.key == key));
            if has_others || listing.has_ended() {
                return Ok(Some(versions));
            }
        }
        Ok(None)
    };
    let too_many = || {
        Error::not_translatable(
            "this key has too many versions to name one while the route has a fallback",
        )
    };
    (lookup::read(context, list).await?)
        .map(|it| it.ok_or_else(too_many))
        .transpose()
}

/// The id of an object that was written while its bucket kept no versions.
pub(super) const NULL: &str = "null";
const PAGE: usize = 200;
const MAX_PAGES: usize = 500;
