//! Writes the source's ACLs to the target, in an order that never exposes an object.
//!
//! Whatever rules other objects is narrowed first and widened last: the bucket, and inside that the
//! directories of a target that has them. A run keeps no cursor. It compares everything, so running
//! it again is how it resumes.

use std::future::ready;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::TryStreamExt;

use super::compare::{inheritable_beyond, is_same, widens, without_new_inheritable_grants};
use super::cut_over::CUT_OVER;
use super::diff::AclDiff;
use super::examine::Object;
use super::exposure::ExposureCheck;
use super::source_settings::Accepted;
use super::walk::Pair;
use super::{Job, Journal, Reporter};
use crate::acl::Acl;
use crate::coordination::Guard;
use crate::error::Error;

pub(crate) async fn apply(
    job: &Job<'_>,
    journal: &Journal,
    reporter: &Reporter<'_>,
) -> Result<(), Error> {
    if job.journal_shows_cut_over(journal) {
        reporter.stop(CUT_OVER);
        return Ok(());
    }
    job.check_locks().await?;
    if !job
        .check_source_policy(reporter, Accepted::Unreadable)
        .await
    {
        return Ok(());
    }
    let mut bucket = job.examine_bucket(job.target.read_bucket().await?).await?;
    journal.begin(job, &bucket.current).await?;
    job.note_settings(reporter).await;

    let original = bucket.current.clone();
    let narrowed = job
        .narrow_bucket(Guard::NONE, Some(journal), &original, &bucket.goal)
        .await?;
    job.note_verdict(reporter, "", &bucket);
    bucket.current = narrowed;

    let run = Run {
        job,
        journal,
        reporter,
        exposure: ExposureCheck::new(
            job,
            &job.scope,
            inheritable_beyond(&bucket.goal, &bucket.current),
        ),
        bucket,
        has_waiting_directories: AtomicBool::new(false),
    };
    if job.target.has_directories() {
        run.directories(Stage::Narrow).await;
    }
    job.visit(reporter, job.pairs(true), |pair| run.object(pair))
        .await;
    let finished = run.finish().await;
    let last = finished.as_ref().unwrap_or(&run.bucket.current);
    job.note_wider(reporter, "", &run.bucket, last);
    reporter.count(|counts| {
        if is_same(&original, last) {
            &mut counts.unchanged
        } else {
            &mut counts.changed
        }
    });
    if let Err(error) = finished {
        reporter.fail("", error);
    }
    Ok(())
}

struct Run<'a> {
    job: &'a Job<'a>,
    journal: &'a Journal,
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
                job.note_presence(reporter, key, &object);
                self.exposure.consider(&self.bucket, key, &object).await;
                if let Object::Unchanged(diff) | Object::NeedsAcl(diff, _) = &object {
                    job.note_verdict(reporter, key, diff);
                    reporter.count(|counts| {
                        if is_written {
                            &mut counts.changed
                        } else {
                            &mut counts.unchanged
                        }
                    });
                    match job.in_force(&pair, &diff.goal, &self.bucket.current).await {
                        Ok(in_force) => drop(job.note_wider(reporter, key, diff, &in_force)),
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
        reporter.count(|counts| &mut counts.objects);
    }

    async fn directories(&self, stage: Stage) {
        let (job, reporter) = (self.job, self.reporter);
        let pairs = job.pairs(true);
        let pairs = pairs.try_filter(|pair| ready(job.target.is_directory(&pair.key)));
        job.visit(reporter, pairs, |pair| async move {
            match self.update(&pair, stage).await {
                Ok((_, true)) => reporter.count(|counts| &mut counts.changed),
                // One that cannot be narrowed is tried again among the objects, and reported then.
                Err(error) if stage == Stage::Goal => reporter.fail(&pair.key, error),
                _ => {}
            }
        })
        .await;
    }

    async fn update(&self, pair: &Pair, stage: Stage) -> Result<(Object, bool), Error> {
        let (job, bucket) = (self.job, &self.bucket);
        let updated = job
            .update_acl(self.journal, self.reporter, bucket, pair, stage)
            .await?;
        if let (Object::NeedsAcl(diff, _), _) = &updated
            && !is_same(&job.next_acl(diff, stage), &diff.goal)
        {
            self.has_waiting_directories.store(true, Ordering::Relaxed);
        }
        Ok(updated)
    }

    /// Widens the directories and the bucket as far as is safe, and returns the bucket's ACL.
    async fn finish(&self) -> Result<Acl, Error> {
        let (job, reporter, exposure) = (self.job, self.reporter, &self.exposure);
        let has_directories = self.has_waiting_directories.load(Ordering::Relaxed);
        let has_new_grants = inheritable_beyond(&self.bucket.goal, &self.bucket.current);
        if (has_new_grants || has_directories) && exposure.is_open(reporter) {
            exposure.consider_unlisted(reporter).await?;
        }
        if has_directories && exposure.is_open(reporter) {
            self.directories(Stage::Goal).await;
        }

        let mut last = self.bucket.current.clone();
        if job.scope.has_bucket() && !reporter.is_stopped() && !self.bucket.is_up_to_date() {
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
        let now = job.examine_bucket(job.target.read_bucket().await?).await?;
        if now.source != self.bucket.source {
            return Err(changed());
        }
        let last = if self.exposure.is_open(self.reporter) {
            self.bucket.goal.clone()
        } else {
            let support = job.translator().support();
            without_new_inheritable_grants(support, &now.current, &self.bucket.goal)
        };
        job.set_bucket(guard, self.journal, &now.current, &last)
            .await?;

        // Without shared locks, this write may have undone one of the gateway's.
        if job.protocol.may_race() {
            let after = job.examine_bucket(last.clone()).await?;
            if after.source != now.source {
                job.narrow_bucket(guard, Some(self.journal), &last, &after.goal)
                    .await?;
                return Err(changed());
            }
        }
        Ok(last)
    }
}

impl Job<'_> {
    /// Brings one object to its goal, and says whether that took a write.
    pub(super) async fn update_acl(
        &self,
        journal: &Journal,
        reporter: &Reporter<'_>,
        bucket: &AclDiff,
        pair: &Pair,
        stage: Stage,
    ) -> Result<(Object, bool), Error> {
        let key = &pair.key;
        if pair.source.is_none() || pair.target.is_none() {
            return Ok((self.examine(bucket, pair).await?, false));
        }
        let work = async |guard: &Guard| {
            let mut is_written = false;
            for _ in 0..MAX_ROUNDS {
                let object = self.examine(bucket, pair).await?;
                let Object::NeedsAcl(diff, head) = &object else {
                    return Ok((object, is_written));
                };
                let (current, next) = (&diff.current, &self.next_acl(diff, stage));
                if is_same(current, next) {
                    return Ok((object, is_written));
                }
                if !self
                    .set_object(guard, (journal, reporter), key, head, current, next)
                    .await?
                {
                    return Ok((Object::Newer, is_written));
                }
                is_written = true;

                // The gateway sets an ACL on both stores. If it just has, this write may have undone that.
                let may_be_outdated = self.protocol.is_live() && widens(current, next);
                if !may_be_outdated
                    || (self.source.read_surely(key).await?).is_none_or(|acl| acl == diff.source)
                {
                    return Ok((object, true));
                }
            }
            Err(Error::bad_gateway("its ACL on the source keeps changing"))
        };
        self.locked(key, work).await
    }

    fn next_acl(&self, diff: &AclDiff, stage: Stage) -> Acl {
        match stage {
            Stage::Goal => diff.goal.clone(),
            Stage::Narrow => self.common(&diff.current, &diff.goal),
        }
    }
}

/// How far an ACL is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// Access is only removed.
    Narrow,
    Goal,
}

/// How often an object is compared before its source counts as changing too often.
const MAX_ROUNDS: usize = 4;
