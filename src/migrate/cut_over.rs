//! After the cut-over the old store no longer follows the application. A run would then bring back
//! the objects that it has deleted, and the access that it has taken away.
//!
//! The run's own config may not show the cut-over. But while the gateways have the fallback, they
//! change a copy and its original alike, so a difference between the two does.

use futures_util::{StreamExt, TryStreamExt};

use super::compare::widens;
use super::copy_check::Head;
use super::diff::{AclDiff, Verdict};
use super::listing::Listing;
use super::report::Finding;
use super::walk::Pair;
use super::{Job, Journal, Topic};
use crate::error::Error;
use crate::store::{Origin, Resource};

/// Fails if the route had a fallback on an earlier run with this journal, and has none now.
pub(super) fn check_journal(job: &Job<'_>, journal: &Journal) -> Result<(), Error> {
    refuse_if(journal.had_fallback && !job.has_fallback(), CUT_OVER)
}

/// The same by the target's objects, for a run with a new journal.
pub(super) async fn check_target(job: &Job<'_>, journal: &Journal) -> Result<(), Error> {
    let prefix = &job.options.scope.prefix;
    if !job.has_fallback() {
        return refuse_if(
            has_any(job, prefix, SAMPLE, Origin::had_fallback).await?,
            CUT_OVER,
        );
    }
    // What the gateway wrote before the move begins is left over from one that was given up.
    let is_start = job.options.bucket_only && !journal.had_fallback;
    refuse_if(
        is_start && has_any(job, prefix, usize::MAX, Origin::had_fallback).await?,
        "the target holds objects of an earlier move. If that is still under way, run copy without \
         --bucket-only. If the application has gone back to the source since, empty the target",
    )
}

/// Whether the target's bucket has had the source's ACL and settings, and must not get them again.
/// `copy` sees to those before any object.
pub(super) async fn is_bucket_settled(job: &Job<'_>) -> Result<bool, Error> {
    Ok(is_wary(job) && has_any(job, "", SAMPLE, |it| it.is_copy() && it.had_fallback()).await?)
}

/// Fails if a bucket that is settled needs another ACL.
pub(super) fn check_bucket(is_settled: bool, bucket: &AclDiff) -> Result<(), Error> {
    let differs = !bucket.is_up_to_date() && bucket.verdict != Verdict::Refused;
    let reason = format!("the bucket's ACL has changed on one store only; {FIX}");
    refuse_if(is_settled && differs, &reason)
}

/// Whether an object that has moved is gone from the target alone.
pub(super) async fn was_deleted(job: &Job<'_>, pair: &Pair) -> Result<bool, Error> {
    // The gateway deletes the original first, so reading it last shows no delete half made.
    Ok(is_wary(job)
        && pair.has_moved
        && job.target.head(&pair.key).await?.is_none()
        && job.source.head(&pair.key).await?.is_some())
}

/// Whether giving the target's object the source's ACL or tags could undo a newer change.
pub(super) fn would_undo(job: &Job<'_>, pair: &Pair, head: &Head, diff: &AclDiff) -> bool {
    let is_settled = pair.has_moved || head.origin.mark().is_some_and(|it| !it.acl_follows);
    let may_narrow = pair.is_later_on_source() || diff.verdict == Verdict::Refused;
    is_wary(job) && is_settled && (!may_narrow || widens(&diff.current, &diff.goal))
}

pub(super) fn finding() -> Finding {
    let text = "it has been changed or deleted on one store only";
    Finding::new(Topic::WouldUndo, text).fix(FIX)
}

fn is_wary(job: &Job<'_>) -> bool {
    job.has_fallback() && !job.options.source_wins
}

/// Looks at the first `count` objects on the target.
async fn has_any(
    job: &Job<'_>,
    prefix: &str,
    count: usize,
    wanted: fn(&Origin) -> bool,
) -> Result<bool, Error> {
    if job.target.read(Resource::BUCKET).await?.is_none() {
        return Ok(false);
    }
    let objects = Listing::objects(&job.target, prefix)
        .into_stream()
        .take(count);
    let heads = objects.map_ok(async |it| job.target.head(&it.key).await);
    let heads = heads.try_buffered(job.options.concurrency);
    (heads.try_any(async |head| head.is_some_and(|it| wanted(&it.origin)))).await
}

fn refuse_if(is_refused: bool, reason: &str) -> Result<(), Error> {
    if is_refused {
        Err(Error::not_translatable(reason))
    } else {
        Ok(())
    }
}

const CUT_OVER: &str = "the route had a fallback earlier and has none now, so this run could bring \
    back what the application has deleted or closed since. If it has changed nothing, give the \
    route its fallback again for this run";
const FIX: &str = "if the gateways have cut over, remove `fallback` from this config too. If not, \
    and the old store is right, run copy or apply with --source-wins";

const SAMPLE: usize = 50;
