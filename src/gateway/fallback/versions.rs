//! A version id means something to one store only. Yet a copy and its original are one version to
//! the caller, and so are the two delete markers that one delete leaves.

use super::presence::Presence;
use super::{Stores, origin, presence};
use crate::dialect::traffic::Versioning;
use crate::error::Error;
use crate::gateway::context::RequestContext;
use crate::gateway::lookup;
use crate::store::{ErrorReply, Listing};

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
    let named = |versions: &[Version]| versions.iter().any(|it| it.id == id).then(|| id.to_owned());
    let mut location = Location {
        new: named(&newer),
        old: named(&older),
    };

    let is_named = |(new, old): &(&Version, &Version)| new.id == id || old.id == id;
    let is_latest_marker = |version: &&Version| version.is_marker && version.is_latest;
    let markers = (newer.iter().find(is_latest_marker)).zip(older.iter().find(is_latest_marker));
    // A copy is the first thing that the new store gets, and is made of the old store's last.
    let has_data = |version: &&Version| !version.is_marker;
    let copy = (newer.iter().rfind(has_data)).zip(older.iter().find(has_data));
    let pair = match (markers.filter(is_named), copy.filter(is_named)) {
        (None, Some((new, old))) if origin::is_copy(stores, &new.id, &old.id).await? => copy,
        (markers, _) => markers,
    };
    if let Some((new, old)) = pair {
        location.new.get_or_insert_with(|| new.id.clone());
        location.old.get_or_insert_with(|| old.id.clone());
    }
    Ok(location)
}

/// Whether a delete in this bucket can be undone.
pub(super) async fn are_kept(context: &RequestContext<'_>) -> Result<bool, Error> {
    Ok(lookup::versioning(context).await? == Versioning::Enabled)
}

#[derive(Debug)]
struct Version {
    id: String,
    is_marker: bool,
    is_latest: bool,
}

/// One key's versions, the newest first. `None` if no account may list them. A listing is needed,
/// since Ceph answers a `HEAD` of a delete marker as if there were no such version.
async fn list(context: &RequestContext<'_>) -> Result<Option<Vec<Version>>, Error> {
    if !context.store_dialect().traffic.versions {
        let only = lookup::head(context, "").await?.map(|_| Version {
            id: NULL.to_owned(),
            is_marker: false,
            is_latest: true,
        });
        return Ok(Some(Vec::from_iter(only)));
    }
    let key = context.key;
    let list = |bucket| async move {
        let (mut listing, mut versions) =
            (Listing::versions(bucket, key).page_size(PAGE), Vec::new());
        for _ in 0..MAX_PAGES {
            let page = listing.next_page().await?;
            let has_others = page.iter().any(|entry| entry.key != key);
            versions.extend(
                page.into_iter()
                    .filter(|entry| entry.key == key)
                    .map(|entry| Version {
                        id: entry.id.unwrap_or_else(|| NULL.to_owned()),
                        is_marker: entry.is_marker,
                        is_latest: entry.is_latest,
                    }),
            );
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
