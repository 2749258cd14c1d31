//! Removes the statements that no object uses, while the gateway keeps writing.
//!
//! Every statement is first noted as a candidate. From then on, a write that uses one takes it off
//! that list, and a scan of the bucket finds the objects that were written before.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::objects::PRESENT;
use super::{AclHash, Policy, Scope, calls};
use crate::access::store::retry;
use crate::access::{AclStore, tags};
use crate::acl::Acl;
use crate::coordination::{Guard, Mode};
use crate::error::{Code, Error};
use crate::reserved::RESERVED_PREFIX;
use crate::store::{Entry, Listing, Resource};

#[derive(Debug)]
pub(crate) struct PruneReport {
    /// The object ACLs that no object uses, with the store's ids.
    pub(crate) unused: Vec<Acl>,
    pub(crate) in_use: usize,
    pub(crate) objects_read: usize,
    pub(crate) bytes_before: usize,
    pub(crate) bytes_after: usize,
}

/// What [`run`] would do. It takes no lock and writes nothing.
pub(crate) async fn plan(acls: &AclStore<'_>) -> Result<PruneReport, Error> {
    let policy = retry(|| calls::read(acls)).await?;
    let mut unused = policy.acl_hashes();
    let objects_read = scan(acls, &mut unused, async || Ok(())).await?;
    Ok(without(acls, &policy, &unused, objects_read).1)
}

pub(crate) async fn run(acls: &AclStore<'_>) -> Result<PruneReport, Error> {
    // One at a time. The lease also ends this run if Redis restarts and forgets the list.
    let key = format!("{RESERVED_PREFIX}prune");
    let lock_bucket = || acls.bucket.lock([""], Mode::Exclusive);
    let work = async {
        let mut unused = lock_bucket().await?.run(begin(acls)).await?;
        let renew = async || {
            let renewal = async { set_candidates(acls, &candidates(acls).await?).await };
            lock_bucket().await?.run(renewal).await
        };
        let pruned = async {
            let objects_read = scan(acls, &mut unused, renew).await?;
            let guard = lock_bucket().await?;
            guard.run(end(acls, &guard, &unused, objects_read)).await
        };
        let pruned = pruned.await;
        // If this fails, the note expires.
        let _ = acls.bucket.remove_note(CANDIDATES).await;
        pruned
    };
    acls.bucket
        .lock([&*key], Mode::Exclusive)
        .await?
        .run(work)
        .await
}

/// Takes a statement off the list of a prune that is running. The bucket must be locked.
pub(in crate::access) async fn keep(acls: &AclStore<'_>, hash: &AclHash) -> Result<(), Error> {
    if let Some((mut candidates, _)) = acls.bucket.note::<BTreeSet<AclHash>>(CANDIDATES).await?
        && candidates.remove(hash)
    {
        set_candidates(acls, &candidates).await?;
    }
    Ok(())
}

async fn begin(acls: &AclStore<'_>) -> Result<BTreeSet<AclHash>, Error> {
    let candidates = retry(|| calls::current(acls)).await?.acl_hashes();
    set_candidates(acls, &candidates).await?;
    acls.bucket.remove_note(PRESENT).await?;
    Ok(candidates)
}

async fn end(
    acls: &AclStore<'_>,
    guard: &Guard,
    unused: &BTreeSet<AclHash>,
    objects_read: usize,
) -> Result<PruneReport, Error> {
    let unused = unused & &candidates(acls).await?;
    let old = retry(|| calls::current(acls)).await?;
    let (new, report) = without(acls, &old, &unused, objects_read);
    if new != old {
        retry(|| calls::write(acls, guard, &old, &new)).await?;
    }
    Ok(report)
}

async fn candidates(acls: &AclStore<'_>) -> Result<BTreeSet<AclHash>, Error> {
    let lost = || Error::internal("the list of statements in use was lost; run it again");
    Ok(acls.bucket.note(CANDIDATES).await?.ok_or_else(lost)?.0)
}

async fn set_candidates(acls: &AclStore<'_>, candidates: &BTreeSet<AclHash>) -> Result<(), Error> {
    acls.bucket
        .set_note(CANDIDATES, candidates, MAX_TIME_PER_PAGE)
        .await
}

/// Takes out of `unused` what any version of any object uses. Returns how many it read.
async fn scan(
    acls: &AclStore<'_>,
    unused: &mut BTreeSet<AclHash>,
    after_page: impl AsyncFn() -> Result<(), Error>,
) -> Result<usize, Error> {
    let (mut count, mut listing) = (0, Listing::versions(acls.bucket, ""));
    while !unused.is_empty() && !listing.has_ended() {
        let page;
        (page, listing) = retry(|| listing.split_page()).await?;
        let mut hashes = stream::iter(page.iter().filter(|entry| !entry.is_marker))
            .map(|entry| retry(|| acl_hash_of(acls, entry)))
            .buffer_unordered(CONCURRENT_READS);
        while let Some(hash) = hashes.try_next().await? {
            hash.map(|hash| unused.remove(&hash));
            count += 1;
        }
        after_page().await?;
    }
    Ok(count)
}

async fn acl_hash_of(acls: &AclStore<'_>, entry: &Entry) -> Result<Option<AclHash>, Error> {
    let key = &entry.key;
    // A listed version that has gone may have passed its tags on to a newer one.
    for version in [entry.id.as_deref(), None] {
        match tags::read(acls, Resource { key, version }).await {
            Ok((tags, _)) => return Ok(tags.policy_tags.acl_hash),
            Err(error) if error.is_not_found() => {}
            // The newest version is a delete marker.
            Err(error) if error.is(Code::MethodNotAllowed) && version.is_none() => {}
            Err(mut error) => {
                error.message = format!("cannot read the tags of {key:?}: {}", error.message);
                return Err(error);
            }
        }
    }
    Ok(None)
}

fn without(
    acls: &AclStore<'_>,
    old: &Policy,
    unused: &BTreeSet<AclHash>,
    objects_read: usize,
) -> (Policy, PruneReport) {
    let mut new = old.clone();
    new.remove(|scope| matches!(scope, Scope::Object(hash) if unused.contains(hash)));
    let removed = unused & &old.acl_hashes();
    let report = PruneReport {
        unused: removed.iter().map(|hash| old.object(acls, hash)).collect(),
        in_use: new.acl_hashes().len(),
        objects_read,
        bytes_before: old.size(),
        bytes_after: new.size(),
    };
    (new, report)
}

/// The note that lists the statements which no write has used since a prune began.
const CANDIDATES: &str = "prune";
const MAX_TIME_PER_PAGE: Duration = Duration::from_secs(600);
const CONCURRENT_READS: usize = 32;
