//! Writes the source's ACLs to the target, in an order that never exposes an object.
//!
//! Whatever rules other objects is narrowed first and widened last: the bucket, and inside that the
//! directories of a target that has them. A run keeps no cursor. It compares everything, so running
//! it again is how it resumes.

use std::future::ready;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::TryStreamExt;

use super::compare::{is_same, without_new_inheritable_grants};
use super::diff::AclDiff;
use super::examine::Object;
use super::exposure::ExposureCheck;
use super::walk::Pair;
use super::write::{AclWriter, Stage};
use super::{Count, Job, Journal, Reporter, cut_over, describe, examine, source_settings};
use crate::acl::Acl;
use crate::coordination::Guard;
use crate::error::Error;

pub(crate) async fn apply(
    job: &Job<'_>,
    journal: &Journal,
    reporter: &Reporter<'_>,
) -> Result<(), Error> {
    cut_over::check_journal(job, journal)?;
    job.check_locks().await?;
    if !source_settings::check_policy(job, reporter).await {
        return Ok(());
    }
    let is_settled = cut_over::is_bucket_settled(job).await?;
    let mut bucket = examine::bucket(job).await?;
    cut_over::check_bucket(is_settled, &bucket)?;
    journal.begin(job, &bucket.current).await?;
    describe::settings(job, reporter).await;

    let original = bucket.current.clone();
    let writer = AclWriter::new(job, Some(journal), reporter);
    let narrowed = writer
        .narrow_bucket(Guard::NONE, &original, &bucket.goal)
        .await?;
    describe::verdict(job, reporter, "", &bucket);
    bucket.current = narrowed;

    let run = Run {
        job,
        writer,
        reporter,
        exposure: ExposureCheck::new(job, &job.options.scope, bucket.adds_inheritable_grants()),
        bucket,
        has_waiting_directories: AtomicBool::new(false),
    };
    if job.target.has_directories() {
        run.directories(Stage::Narrow).await;
    }
    let created = job.target.creation_date().await;
    let pairs = journal.moved.mark(created.as_deref(), job.pairs(true));
    job.visit(reporter, pairs, |pair| run.object(pair)).await;
    let finished = run.finish().await;
    let last = finished.as_ref().unwrap_or(&run.bucket.current);
    describe::wider(job, reporter, "", &run.bucket, last);
    reporter.count_write(!is_same(&original, last));
    if let Err(error) = finished {
        reporter.fail("", error);
    }
    Ok(())
}

struct Run<'a> {
    job: &'a Job<'a>,
    writer: AclWriter<'a>,
    reporter: &'a Reporter<'a>,
    exposure: ExposureCheck<'a>,
    /// Its `current` is the ACL after narrowing.
    bucket: AclDiff,
    has_waiting_directories: AtomicBool,
}

impl Run<'_> {
    async fn object(&self, pair: Pair) {
        let (job, reporter, key) = (self.job, self.reporter, &pair.key);
        let stage = if job.target.is_directory(key) {
            Stage::Narrow
        } else {
            Stage::Goal
        };
        match self.update(&pair, stage).await {
            Ok((object, is_written)) => {
                describe::presence(reporter, key, &object);
                self.exposure.consider(&self.bucket, key, &object).await;
                if let Object::Unchanged(diff) | Object::NeedsAcl(diff, _) = &object {
                    describe::verdict(job, reporter, key, diff);
                    reporter.count_write(is_written);
                    match examine::in_force(job, &pair, &diff.goal, &self.bucket.current).await {
                        Ok(in_force) => drop(describe::wider(job, reporter, key, diff, &in_force)),
                        Err(error) => reporter.fail(key, error),
                    }
                }
            }
            Err(error) => {
                reporter.fail(key, error);
                self.exposure
                    .consider_failure(key, pair.target.is_some())
                    .await;
            }
        }
        reporter.count(Count::Objects);
    }

    async fn directories(&self, stage: Stage) {
        let (job, reporter) = (self.job, self.reporter);
        let pairs = job.pairs(true);
        let pairs = pairs.try_filter(|pair| ready(job.target.is_directory(&pair.key)));
        job.visit(reporter, pairs, |pair| async move {
            match self.update(&pair, stage).await {
                Ok((_, true)) => reporter.count(Count::Changed),
                // One that cannot be narrowed is tried again among the objects, and reported then.
                Err(error) if stage == Stage::Goal => reporter.fail(&pair.key, error),
                _ => {}
            }
        })
        .await;
    }

    async fn update(&self, pair: &Pair, stage: Stage) -> Result<(Object, bool), Error> {
        let updated = self.writer.update_object(&self.bucket, pair, stage).await?;
        if let (Object::NeedsAcl(diff, _), _) = &updated
            && !is_same(&stage.of(self.job, diff), &diff.goal)
        {
            self.has_waiting_directories.store(true, Ordering::Relaxed);
        }
        Ok(updated)
    }

    /// Widens the directories and the bucket as far as is safe, and returns the bucket's ACL.
    async fn finish(&self) -> Result<Acl, Error> {
        let (job, reporter, exposure) = (self.job, self.reporter, &self.exposure);
        let has_directories = self.has_waiting_directories.load(Ordering::Relaxed);
        let has_new_grants = self.bucket.adds_inheritable_grants();
        if (has_new_grants || has_directories) && exposure.is_open(reporter) {
            exposure.consider_unlisted(reporter).await?;
        }
        if has_directories && exposure.is_open(reporter) {
            self.directories(Stage::Goal).await;
        }

        let mut last = self.bucket.current.clone();
        if job.options.scope.has_bucket() && !reporter.is_stopped() && !self.bucket.is_up_to_date()
        {
            last = job
                .locked("", async |guard| self.widen_bucket(guard).await)
                .await?;
        }
        if has_new_grants || has_directories {
            exposure.explain(reporter);
        }
        Ok(last)
    }

    async fn widen_bucket(&self, guard: &Guard) -> Result<Acl, Error> {
        let job = self.job;
        // The objects may have taken hours, and were judged by the ACL of back then.
        let changed = || {
            Error::bad_gateway("its ACL on the source has changed since this run began; run again")
        };
        let now = examine::bucket(job).await?;
        if now.source != self.bucket.source {
            return Err(changed());
        }
        let last = if self.exposure.is_open(self.reporter) {
            self.bucket.goal.clone()
        } else {
            let support = job.differ().translator.support();
            without_new_inheritable_grants(support, &now.current, &self.bucket.goal)
        };
        self.writer.set_bucket(guard, &now.current, &last).await?;

        // Without shared locks, this write may have undone one of the gateway's.
        if job.protocol.may_race() {
            let after = examine::bucket_with(job, last.clone()).await?;
            if after.source != now.source {
                self.writer.narrow_bucket(guard, &last, &after.goal).await?;
                return Err(changed());
            }
        }
        Ok(last)
    }
}
