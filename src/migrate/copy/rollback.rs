//! The way back: gives the old store what the application has written to the new one. What the
//! application has not touched stays as it always was there, with the ACL that it always had.

use super::{Copier, Done, bucket};
use crate::coordination::Guard;
use crate::dialect::OperationName;
use crate::error::Error;
use crate::gateway::fallback::Origin;
use crate::migrate::diff::AclDiff;
use crate::migrate::examine::Object;
use crate::migrate::report::Finding;
use crate::migrate::walk::Pair;
use crate::migrate::{Count, Job, Journal, Reporter, Topic, examine};
use crate::store::Resource;

/// `back` is `forward` reversed: its source is the new store.
pub(crate) async fn rollback(
    forward: &Job<'_>,
    back: &Job<'_>,
    journal: &Journal,
    reporter: &Reporter<'_>,
) -> Result<(), Error> {
    back.check_locks().await?;
    let forward_bucket = &examine::bucket(forward).await?;
    // While the route has its fallback, the gateway sets a bucket's ACL on both stores.
    let bucket = if forward.protocol.is_live() || forward_bucket.is_up_to_date() {
        let mut bucket = examine::bucket(back).await?;
        journal.begin(back, &bucket.current).await?;
        bucket.goal = bucket.current.clone();
        bucket
    } else {
        bucket::set_acl(back, journal, reporter).await?
    };
    let run = &Rollback {
        forward,
        forward_bucket,
        copier: Copier::new(back, journal, reporter, bucket).await?,
    };
    back.visit(reporter, back.pairs(true), |pair| async move {
        match run.object(&pair).await.transpose() {
            Some(result) => run.copier.note(&pair.key, result),
            None => reporter.count(Count::Objects),
        }
    })
    .await;
    Ok(())
}

struct Rollback<'a> {
    forward: &'a Job<'a>,
    forward_bucket: &'a AclDiff,
    copier: Copier<'a>,
}

impl Rollback<'_> {
    /// `None` if the object has been counted here.
    async fn object(&self, pair: &Pair) -> Result<Option<Done>, Error> {
        let (copier, back, key) = (&self.copier, self.copier.job, &pair.key);
        let (newer, older) = match (&pair.source, &pair.target) {
            (Some(newer), Some(older)) => (newer, older),
            (Some(_), None) => return copier.copy_object(pair, None).await.map(Some),
            (None, _) => return self.only_on_old(key).await.map(|()| None),
        };
        let heads = tokio::try_join!(back.source.head(key), back.target.head(key))?;
        let (Some(new), Some(old)) = heads else {
            return Ok(Some(Done::Found(Object::Gone)));
        };
        let has_same_properties = (new.properties.as_ref().zip(old.properties.as_ref()))
            .is_some_and(|(new, old)| crate::migrate::properties::differences(old, new).is_empty());

        // An earlier rollback brought it.
        if old.is_copy_of(&new.content) && has_same_properties {
            return copier.repair(pair, false, super::PAUSE).await.map(Some);
        }
        let is_untouched = new.is_copy_of(&old.content)
            || (new.origin == Origin::Unknown && new.content == old.content && has_same_properties);
        if is_untouched {
            return self.untouched(pair).await;
        }
        let is_old_newer = older.modified > newer.modified && new.content != old.content;
        if new.origin.is_copy() || (is_old_newer && !old.origin.is_copy()) {
            let text = "it was written on the old store after the new store's object";
            let fix =
                "if the new store has the right one, delete it on the old store and run again";
            copier
                .reporter
                .note(key, Finding::new(Topic::NotACopy, text).fix(fix));
            copier.reporter.count(Count::LeftAlone);
            return Ok(None);
        }
        copier.copy_object(pair, Some(&old)).await.map(Some)
    }

    /// The data is the same. Its ACL or tags can differ only if they changed after the cut-over.
    async fn untouched(&self, pair: &Pair) -> Result<Option<Done>, Error> {
        let (copier, back, key) = (&self.copier, self.copier.job, &pair.key);
        let mut is_written = false;
        if !self.forward.protocol.is_live() {
            let tags = tokio::try_join!(back.source.tags(key), back.target.tags(key))?;
            if let (Some(new), Some(old)) = tags
                && new != old
                && !back.source.lacks(OperationName::PutObjectTagging)
            {
                let guard = &back.lock(Guard::NONE, key).await?;
                back.target
                    .write_tags(guard, Resource::current(key), &new)
                    .await?;
                is_written = true;
            }
            let reversed = pair.reversed();
            if let Object::NeedsAcl(..) =
                examine::object(self.forward, self.forward_bucket, &reversed).await?
            {
                return self.set_acl(pair).await.map(Some);
            }
        }
        copier.reporter.count_write(is_written);
        Ok(None)
    }

    async fn set_acl(&self, pair: &Pair) -> Result<Done, Error> {
        let (copier, back, key) = (&self.copier, self.copier.job, &pair.key);
        let (source, current) = (back.source.read_surely(key), back.target.read_surely(key));
        let found = tokio::try_join!(source, current, back.target.head(key))?;
        let (Some(source), Some(current), Some(head)) = found else {
            return Ok(Done::Found(Object::Gone));
        };
        let diff = examine::diff(back, &copier.bucket, pair, source, current).await?;
        let guard = &back.lock(Guard::NONE, key).await?;
        let (old, new) = (&diff.current, &diff.goal);
        copier
            .writer
            .set_object(guard, key, &head, old, new)
            .await?;
        Ok(Done::Updated(diff))
    }

    /// While the route has its fallback, such an object has not moved. After the cut-over, the
    /// application has deleted it, or it was never copied.
    async fn only_on_old(&self, key: &str) -> Result<(), Error> {
        let (back, reporter) = (self.copier.job, self.copier.reporter);
        if self.forward.protocol.is_live() {
            reporter.count(Count::Unchanged);
        } else if back.options.delete {
            let guard = back.lock(Guard::NONE, key).await?;
            back.target
                .delete(&guard, Resource::current(key), None)
                .await?;
            reporter.count(Count::Deleted);
        } else {
            let text = "only on the old store: deleted since the cut-over, or never copied";
            let fix = "if every object was copied, pass --delete";
            reporter.note(key, Finding::new(Topic::Extra, text).fix(fix));
            reporter.count(Count::LeftAlone);
        }
        Ok(())
    }
}
