//! Makes one object on the follower equal to the primary's, unless that would destroy a write
//! which went past the gateway.

use super::problem::Problem;
use super::session::{Outcome, Role, Session, Visit};
use crate::error::Error;
use crate::migrate::copy::{Access, source_changed};
use crate::migrate::copy_check::{Content, Head};
use crate::migrate::diff::{AclDiff, Verdict};
use crate::migrate::report::Finding;
use crate::migrate::walk::Pair;
use crate::migrate::{Count, Topic, describe, examine};
use crate::mirror::ANY_CONTENT;
use crate::store::Resource;

pub(super) async fn make_equal(
    session: &Session<'_>,
    visit: &Visit<'_>,
    listed: Option<&Pair>,
) -> Result<Outcome, Error> {
    let (job, key) = (session.job, visit.key);
    let unlisted = Pair::of_key(job, key);
    let object = Object {
        session,
        visit,
        pair: listed.unwrap_or(&unlisted),
    };
    let buckets = session.buckets();
    // The copy fails if either listing is out of date, so a first pass need not look twice.
    if let Some(Pair {
        source: Some(original),
        target: None,
        ..
    }) = listed
        && visit.is_owed
        && visit.look.problem.is_none()
        && buckets.denial.is_none()
    {
        return object.copy(&original.content, None).await;
    }

    let (original, copy) = tokio::try_join!(job.source.head(key), job.target.head(key))?;
    let has_changed = visit.look.change.is_some();
    if let Some(denial) = &buckets.denial
        && original.is_some()
        && visit.is_owed
    {
        return Ok(Outcome::Blocked(denial.clone()));
    }
    match (&original, &copy) {
        (None, None) => Ok(Outcome::Equal),
        (Some(original), Some(copy))
            if buckets.copier.has_same_content(original, copy, has_changed) =>
        {
            object.with_same_content(original, copy).await
        }
        _ => {
            object
                .with_other_content(original.as_ref(), copy.as_ref())
                .await
        }
    }
}

/// The follower's object could not be made equal, and must not stay more open than the primary's.
pub(super) async fn close_leftover(
    session: &Session<'_>,
    visit: &Visit<'_>,
    problem: &Problem,
) -> Result<(), Error> {
    let (target, key) = (&session.job.target, visit.key);
    let pair = &Pair::of_key(session.job, key);
    let object = Object {
        session,
        visit,
        pair,
    };
    let Some(copy) = &target.head(key).await? else {
        return Ok(());
    };
    if !object.is_known(copy).await? {
        return Ok(());
    }
    if target.all_inherit() && problem.topic != Topic::Failed {
        return target
            .delete(visit.guard, Resource::current(key), None)
            .await;
    }
    object.make_known(copy).await?;
    session.buckets().copier.close(visit.guard, key, copy).await
}

struct Object<'o, 'a> {
    session: &'o Session<'a>,
    visit: &'o Visit<'o>,
    pair: &'o Pair,
}

impl Object<'_, '_> {
    async fn with_same_content(&self, original: &Head, copy: &Head) -> Result<Outcome, Error> {
        let session = self.session;
        let Visit {
            key,
            guard,
            is_owed,
            ..
        } = *self.visit;
        let copier = &session.buckets().copier;
        let access = copier.compare_access(self.pair).await?;
        let (diff, is_refused) = (&access.diff, access.diff.verdict == Verdict::Refused);
        let is_equal = access.tags.is_none()
            && ((diff.is_up_to_date() && !is_refused)
                || (!is_owed && self.is_original(diff).await?));
        if is_equal {
            if !self.is_plainly_known(copy) && (is_owed || session.role == Role::Sync) {
                self.make_known(copy).await?;
            }
            return Ok(Outcome::Equal);
        }
        if is_refused && !is_owed {
            return Ok(Outcome::Blocked(Problem::refused(session.job, key, diff)));
        }
        if !is_owed && let Some(outcome) = self.unless_settled("has other access or tags").await? {
            if session.role == Role::Sync && matches!(outcome, Outcome::Blocked(_)) {
                self.narrow(copy, &access).await?;
            }
            return Ok(outcome);
        }
        self.make_known(copy).await?;
        copier
            .set_access(guard, key, [original, copy], &access)
            .await?;
        Ok(self.judged(diff, Count::Changed))
    }

    async fn with_other_content(
        &self,
        original: Option<&Head>,
        copy: Option<&Head>,
    ) -> Result<Outcome, Error> {
        let session = self.session;
        let Visit {
            key,
            guard,
            is_owed,
            ..
        } = *self.visit;
        let (job, copier) = (session.job, &session.buckets().copier);
        if let Some(copy) = copy
            && !job.options.source_wins
            && !self.is_known(copy).await?
        {
            let follower = &job.target.cloud.name;
            return Ok(Outcome::Blocked(Problem::past_gateway(
                format!("it was written on {follower:?} past the gateway, and is left there"),
                "save it if it is needed, and delete it there; or run sync --once --source-wins",
            )));
        }
        let difference = match (original, copy) {
            (None, _) => "is only on the follower",
            (_, None) => "is only on the primary",
            _ => "has other data or metadata",
        };
        if !is_owed && let Some(outcome) = self.unless_settled(difference).await? {
            return Ok(outcome);
        }

        // No later change to an old version reaches the follower, so it keeps none open.
        if let Some(copy) = copy.filter(|it| copier.would_keep(it)) {
            self.make_known(copy).await?;
            copier.close(guard, key, copy).await?;
        }
        let mut replaces = copy;
        if original.is_none_or(|it| copier.keeps_appendable(it)) && replaces.take().is_some() {
            job.target
                .delete(guard, Resource::current(key), None)
                .await?;
        }
        let outcome = match original {
            Some(original) => self.copy(&original.content, replaces).await?,
            None => Outcome::Written(Count::Deleted),
        };
        if let (Some(copy), Outcome::Written(_)) = (copy, &outcome) {
            self.forget(copy).await?;
        }
        Ok(outcome)
    }

    async fn copy(&self, content: &Content, replaces: Option<&Head>) -> Result<Outcome, Error> {
        let copier = &self.session.buckets().copier;
        let diff = copier
            .copy_once(self.visit.guard, self.pair, content, replaces)
            .await?;
        let diff = diff.ok_or_else(source_changed)?;
        Ok(self.judged(&diff, Count::Copied))
    }

    fn judged(&self, diff: &AclDiff, count: Count) -> Outcome {
        let (Session { job, reporter, .. }, key) = (self.session, self.visit.key);
        if diff.verdict == Verdict::Refused {
            return Outcome::Blocked(Problem::refused(job, key, diff));
        }
        describe::causes(job, reporter, key, diff);
        Outcome::Written(count)
    }

    /// For a difference that no write through the gateway explains. `None` lets the primary win.
    /// Until the first switch nobody has used the follower, so there `sync` needs no leave for that.
    async fn unless_settled(&self, difference: &str) -> Result<Option<Outcome>, Error> {
        let session = self.session;
        if session.is_changing(self.visit).await? {
            return Ok(Some(Outcome::Changing));
        }
        let text = format!("it {difference}, after a write that went past the gateway");
        let is_unused = session.record.number == 0;
        if session.job.options.source_wins || (is_unused && session.role == Role::Sync) {
            let text = format!("{text}; the follower has been made equal");
            session
                .reporter
                .note(self.visit.key, Finding::new(Topic::Settled, text));
            return Ok(None);
        }
        let fix = if is_unused {
            "send every client through the gateway, and run sync"
        } else {
            "write it again through the gateway; or, if the primary is right, run sync --once --source-wins"
        };
        Ok(Some(Outcome::Blocked(Problem::past_gateway(text, fix))))
    }

    /// Whichever side is right, the follower must not give more than the primary.
    async fn narrow(&self, copy: &Head, Access { diff, .. }: &Access) -> Result<(), Error> {
        let (session, Visit { key, guard, .. }) = (self.session, self.visit);
        let narrowed = session.job.differ().common(&diff.current, &diff.goal);
        self.make_known(copy).await?;
        let copier = &session.buckets().copier;
        copier
            .set_acl(guard, key, copy, &diff.current, &narrowed)
            .await
    }

    /// Whether the primary's ACL is just what `sync` made of the follower's before the switch. Two
    /// translations need not lead back to the start, and the original is then left as it was.
    async fn is_original(&self, diff: &AclDiff) -> Result<bool, Error> {
        let (buckets, pair) = (self.session.buckets(), self.pair.reversed());
        let Some(bucket) = &buckets.reversed else {
            return Ok(false);
        };
        let (original, copy) = (diff.current.clone(), diff.source.clone());
        let back = examine::diff(self.session.back, bucket, &pair, original, copy).await?;
        Ok(back.is_up_to_date() && back.verdict != Verdict::Refused)
    }

    /// Whether `sync` wrote the follower's object, or the application did through the gateway.
    async fn is_known(&self, copy: &Head) -> Result<bool, Error> {
        let (stores, side, key) = (self.session.stores, self.session.follower(), self.visit.key);
        Ok(self.is_plainly_known(copy)
            || stores.is_known(side, key, &copy.content.etag).await?
            || stores.is_known(side, key, ANY_CONTENT).await?)
    }

    fn is_plainly_known(&self, copy: &Head) -> bool {
        let (record, side) = (self.session.record, self.session.follower());
        copy.is_untouched_copy() || copy.modified.0.is_some_and(|it| record.covers(side, it))
    }

    /// Comes before a change that may make an object look as if it was written since the switch.
    async fn make_known(&self, copy: &Head) -> Result<(), Error> {
        if copy.is_untouched_copy() {
            return Ok(());
        }
        let (stores, side, key) = (self.session.stores, self.session.follower(), self.visit.key);
        stores.make_known(side, key, &copy.content.etag).await?;
        if self.is_plainly_known(copy) {
            return Ok(());
        }
        stores.forget(side, key, ANY_CONTENT).await
    }

    /// For an object that is gone.
    async fn forget(&self, copy: &Head) -> Result<(), Error> {
        let (stores, side, key) = (self.session.stores, self.session.follower(), self.visit.key);
        let was_closed = self.session.buckets().copier.would_keep(copy);
        if copy.is_untouched_copy() || (self.is_plainly_known(copy) && !was_closed) {
            return Ok(());
        }
        stores.forget(side, key, &copy.content.etag).await?;
        stores.forget(side, key, ANY_CONTENT).await
    }
}
