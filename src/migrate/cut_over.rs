//! After the cut-over the old store no longer follows the application. A run would then bring back
//! the objects that it has deleted, and the access that it has taken away.

use futures_util::{StreamExt, TryStreamExt};

use super::listing::Listing;
use super::{Job, Journal};
use crate::error::Error;
use crate::store::Resource;

/// Whether the route had a fallback on an earlier run with this journal, and has none now.
pub(super) fn shown_by_journal(job: &Job<'_>, journal: &Journal) -> bool {
    journal.had_fallback && !job.protocol.has_fallback()
}

/// The same by the target's first objects, for a run with a new journal.
pub(super) async fn shown_by_target(job: &Job<'_>) -> Result<bool, Error> {
    if job.protocol.has_fallback() || job.target.read(Resource::BUCKET).await?.is_none() {
        return Ok(false);
    }
    let objects = Listing::objects(&job.target, &job.options.scope.prefix).into_stream();
    let heads = (objects.take(SAMPLE)).and_then(async |it| job.target.head(&it.key).await);
    (heads.try_any(async |head| head.is_some_and(|it| it.origin.had_fallback()))).await
}

/// Why such a run stops.
pub(super) const CUT_OVER: &str = "the route had a fallback earlier and has none now, so this run \
    could bring back what the application has deleted or closed since. If it has changed nothing, \
    give the route its fallback again for this run";

const SAMPLE: usize = 50;
