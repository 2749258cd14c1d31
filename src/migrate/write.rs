//! Sets an ACL on the object that was examined, and on no later one under the same key. No store
//! makes `PUT ?acl` conditional, so this names the version where there is one, and else looks again.

use http::StatusCode;

use super::compare::{beyond, is_same, widens};
use super::copy_check::{Content, Head};
use super::diff::AclDiff;
use super::examine::{self, Object};
use super::journal::Change;
use super::rate_limit::{Backoff, retry};
use super::walk::Pair;
use super::{Job, Journal, Reporter, cut_over};
use crate::acl::{Acl, Capabilities};
use crate::coordination::Guard;
use crate::error::Error;
use crate::store::Resource;

/// Replaces ACLs on a job's target.
#[derive(Clone, Copy)]
pub(super) struct AclWriter<'a> {
    job: &'a Job<'a>,
    /// Where each change is recorded before it is made, if it is one that `undo` may take back.
    journal: Option<&'a Journal>,
    reporter: &'a Reporter<'a>,
}

impl<'a> AclWriter<'a> {
    pub(super) fn new(
        job: &'a Job<'a>,
        journal: Option<&'a Journal>,
        reporter: &'a Reporter<'a>,
    ) -> Self {
        Self {
            job,
            journal,
            reporter,
        }
    }

    /// Takes from the target's bucket what `limit` does not give, and returns the ACL that is left.
    /// `found` is its ACL as it was read without the lock.
    pub(super) async fn narrow_bucket(
        &self,
        held: &Guard,
        found: &Acl,
        limit: &Acl,
    ) -> Result<Acl, Error> {
        let job = self.job;
        let narrowed = job.differ().common(found, limit);
        if is_same(found, &narrowed) {
            return Ok(narrowed);
        }
        let guard = &job.lock(held, "").await?;
        let work = async {
            let current = job.target.read_bucket().await?;
            let narrowed = job.differ().common(&current, limit);
            self.set_bucket(guard, &current, &narrowed).await?;
            Ok(narrowed)
        };
        guard.run(work).await
    }

    /// Writes the bucket's ACL if that changes it.
    pub(super) async fn set_bucket(
        &self,
        guard: &Guard,
        old: &Acl,
        new: &Acl,
    ) -> Result<(), Error> {
        if is_same(old, new) {
            return Ok(());
        }
        if let Some(journal) = self.journal {
            let change = Change::new("", &Content::default(), old, new);
            journal.record(change).await?;
        }
        retry(|| self.job.target.write(guard, Resource::BUCKET, new)).await
    }

    /// Brings one object to its goal, and says whether that took a write.
    pub(super) async fn update_object(
        &self,
        bucket: &AclDiff,
        pair: &Pair,
        stage: Stage,
    ) -> Result<(Object, bool), Error> {
        let (job, key) = (self.job, &pair.key);
        if pair.source.is_none() || pair.target.is_none() {
            return Ok((examine::object(job, bucket, pair).await?, false));
        }
        let work = async |guard: &Guard| {
            let mut is_written = false;
            for _ in 0..MAX_ROUNDS {
                let object = match examine::object(job, bucket, pair).await? {
                    Object::NeedsAcl(mut diff, head)
                        if !is_written && cut_over::would_undo(job, pair, &head, &diff) =>
                    {
                        diff.goal = diff.current.clone();
                        diff.refuse(cut_over::finding());
                        Object::Unchanged(diff)
                    }
                    object => object,
                };
                let Object::NeedsAcl(diff, head) = &object else {
                    return Ok((object, is_written));
                };
                let (current, next) = (&diff.current, &stage.of(job, diff));
                if is_same(current, next) {
                    return Ok((object, is_written));
                }
                if !self.set_object(guard, key, head, current, next).await? {
                    return Ok((Object::Newer, is_written));
                }
                is_written = true;

                // The gateway sets an ACL on both stores. If it just has, this write may have undone that.
                let may_be_outdated = job.protocol.is_live() && widens(current, next);
                if !may_be_outdated
                    || (job.source.read_surely(key).await?).is_none_or(|acl| acl == diff.source)
                {
                    return Ok((object, true));
                }
            }
            Err(Error::bad_gateway("its ACL on the source keeps changing"))
        };
        job.locked(key, work).await
    }

    /// Replaces `old` with `new` on the object that `head` has just described. Returns false if
    /// that object is no longer there.
    pub(super) async fn set_object(
        &self,
        guard: &Guard,
        key: &str,
        head: &Head,
        old: &Acl,
        new: &Acl,
    ) -> Result<bool, Error> {
        if let Some(journal) = self.journal {
            let recorded = journal.record(Change::new(key, &head.content, old, new));

            self.reporter.or_stop(recorded.await)?;
        }
        let (job, version) = (self.job, head.version.as_deref());
        let may_miss = version.is_none() && widens(old, new);
        let mut backoff = Backoff::default();
        loop {
            let written = job
                .target
                .write(guard, Resource { key, version }, new)
                .await;
            // A write that failed may have been carried out all the same.
            if (may_miss && job.protocol.is_live() || written.is_err())
                && self.is_replaced(key, head).await?
            {
                if may_miss {
                    self.make_private(guard, key, old, new).await?;
                }
                return Ok(false);
            }
            let Err(error) = written else {
                return Ok(true);
            };
            backoff.after(error).await?;
            if self.is_replaced(key, head).await? {
                return Ok(false);
            }
        }
    }

    async fn is_replaced(&self, key: &str, head: &Head) -> Result<bool, Error> {
        Ok(self.job.target.head(key).await?.as_ref() != Some(head))
    }

    /// The write may have landed on the newer object, whose own ACL is then lost. Private is the
    /// only guess that cannot expose it.
    async fn make_private(
        &self,
        guard: &Guard,
        key: &str,
        old: &Acl,
        new: &Acl,
    ) -> Result<(), Error> {
        let resource = Resource::current(key);
        let Some(now) = self.job.target.read(resource).await? else {
            return Ok(());
        };
        let has_our_grant =
            beyond(new, old).any(|(grantee, added)| now.granted(grantee).intersects(added));
        if !(has_our_grant || (now.inherits && new.inherits && !old.inherits)) {
            return Ok(());
        }
        let closed = now.alone().restrict(|grantee| {
            if grantee.is_owner() {
                Capabilities::all()
            } else {
                Capabilities::empty()
            }
        });
        retry(|| self.job.target.write(guard, resource, &closed)).await?;
        Err(Error::caller(
            StatusCode::CONFLICT,
            "OperationAborted",
            "it was overwritten just as its ACL was set, so the new object has been made private; \
             set its ACL again",
        ))
    }
}

/// How far an ACL is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// Access is only removed.
    Narrow,
    Goal,
}

impl Stage {
    pub(super) fn of(self, job: &Job<'_>, diff: &AclDiff) -> Acl {
        match self {
            Self::Goal => diff.goal.clone(),
            Self::Narrow => job.differ().common(&diff.current, &diff.goal),
        }
    }
}

/// How often an object is compared before its source counts as changing too often.
const MAX_ROUNDS: usize = 4;
