//! `verify` on a mirror: from the primary to the follower, allowing for the keys that are waiting.

use jiff::Timestamp;

use super::{open, stores};
use crate::coordination::Guard;
use crate::error::Error;
use crate::migrate::copy_check::Head;
use crate::migrate::diff::AclDiff;
use crate::migrate::listing::Item;
use crate::migrate::report::Finding;
use crate::migrate::verify::{verify_bucket, verify_object};
use crate::migrate::walk::Pair;
use crate::migrate::{Count, Job, Reporter, Topic};

pub(in crate::migrate) async fn verify(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
) -> Result<(), Error> {
    let state = open(job, reporter).await?;
    let [job, _] = &job.both_ways(state.record.primary());
    let check = async |found: &Reporter<'_>| verify_bucket(job, found).await;
    let bucket = &unless_waiting(job, reporter, "", check).await?;
    job.visit(reporter, job.pairs(true), |pair| async move {
        if let Err(error) = object(job, reporter, bucket, &pair).await {
            reporter.fail(&pair.key, error);
        }
        reporter.count(Count::Objects);
    })
    .await;
    Ok(())
}

async fn object(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    bucket: &AclDiff,
    pair: &Pair,
) -> Result<(), Error> {
    let (found, key) = (Reporter::new(&|_| {}), &pair.key);
    if verify_object(job, &found, bucket, pair).await.is_ok() && !found.has_faults() {
        reporter.merge(key, found);
        return Ok(());
    }
    let again = async |found: &Reporter<'_>| {
        let (original, copy) = tokio::try_join!(job.source.head(key), job.target.head(key))?;
        let item = |head: Head| Item {
            key: key.clone(),
            modified: (head.modified.0)
                .and_then(|it| Timestamp::from_second(it).ok())
                .unwrap_or_default(),
            content: head.content,
            version: None,
        };
        let now = Pair {
            source: original.map(item),
            target: copy.map(item),
            ..Pair::of_key(job, key)
        };
        if now.source.is_some() || now.target.is_some() {
            verify_object(job, found, bucket, &now).await?;
        }
        Ok(())
    };
    unless_waiting(job, reporter, key, again).await
}

/// While the key is locked on the follower, `sync` cannot retire a change that `check` has seen.
async fn unless_waiting<T>(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    key: &str,
    check: impl AsyncFnOnce(&Reporter<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    let found = Reporter::new(&|_| {});
    let guard = job.lock(Guard::NONE, key).await?;
    let checked = guard.run(check(&found)).await?;
    if found.has_faults() && stores(job)?.mirror.look("", key).await?.is_waiting() {
        reporter.count(Count::LeftAlone);
        reporter.note(key, Finding::new(Topic::LeftAlone, "waiting to be synced"));
    } else {
        reporter.merge(key, found);
    }
    Ok(checked)
}
