//! The way back: gives the old store what the application has written to the new one. What the
//! application has not touched stays as it always was there, with the ACL that it always had.

use futures_util::TryStreamExt;

use super::{Copier, Done, bucket};
use crate::coordination::Guard;
use crate::dialect::OperationName;
use crate::error::Error;
use crate::migrate::diff::AclDiff;
use crate::migrate::examine::Object;
use crate::migrate::journal::MovedKeys;
use crate::migrate::report::Finding;
use crate::migrate::walk::Pair;
use crate::migrate::{
    Count, History, Job, Journal, Reporter, Topic, cut_over, examine, source_settings,
};
use crate::store::{Origin, Resource};

/// `back` is `forward` reversed: its source is the new store. `copied` is from `copy`'s journals.
pub(crate) async fn rollback(
    forward: &Job<'_>,
    back: &Job<'_>,
    copied: Option<&History>,
    journal: &Journal,
    reporter: &Reporter<'_>,
) -> Result<(), Error> {
    back.check_locks().await?;
    if !source_settings::check_policy(back, reporter).await {
        return Ok(());
    }
    let forward_bucket = &examine::bucket(forward).await?;
    cut_over::check_bucket(cut_over::is_bucket_settled(forward).await?, forward_bucket)?;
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
        copier: Copier::new(back, Some(journal), reporter, bucket).await?,
    };
    let (created, none) = (forward.target.creation_date().await, MovedKeys::default());
    let moved = copied.map_or(&none, |history| &history.moved);
    let pairs = moved.mark(created.as_deref(), forward.pairs(true));
    let pairs = pairs.map_ok(|pair| pair.reversed());
    back.visit(reporter, pairs, |pair| async move {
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
            (None, _) => return self.only_on_old(pair).await.map(|()| None),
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
            || (new.origin == Origin::Unknown && new.content == old.content);
        if is_untouched && has_same_properties {
            return self.untouched(pair, new.origin.is_copy()).await;
        }
        // A mark that names no object may have come with the application's copy of another key.
        let is_stale =
            new.origin.mark().is_some_and(|it| it.names_object) || new.is_copy_of(&old.content);
        let is_old_newer = older.modified > newer.modified && new.content != old.content;
        if is_stale || (is_old_newer && (new.origin.is_copy() || !old.origin.is_copy())) {
            let text = if is_untouched {
                "its metadata differs from its copy's"
            } else {
                "it was written on the old store after the new store's object"
            };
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
    async fn untouched(&self, pair: &Pair, is_our_copy: bool) -> Result<Option<Done>, Error> {
        let (copier, back, key) = (&self.copier, self.copier.job, &pair.key);
        let (new, old) = tokio::try_join!(back.source.tags(key), back.target.tags(key))?;
        let has_tags = !back.source.lacks(OperationName::PutObjectTagging);
        let tags = new.filter(|new| has_tags && old.is_some_and(|old| old != *new));
        let object = examine::object(self.forward, self.forward_bucket, &pair.reversed()).await?;
        let needs_acl = matches!(object, Object::NeedsAcl(..));
        if self.forward.protocol.is_live() {
            // Another tool's copy may never have had the original's ACL.
            if (needs_acl || tags.is_some()) && (is_our_copy || pair.has_moved) {
                return Ok(Some(Done::WouldUndo));
            }
            copier.reporter.count(Count::Unchanged);
            return Ok(None);
        }
        if let Some(tags) = &tags {
            let guard = &back.lock(Guard::NONE, key).await?;
            back.target
                .write_tags(guard, Resource::current(key), tags)
                .await?;
        }
        if needs_acl {
            return self.set_acl(pair).await.map(Some);
        }
        copier.reporter.count_write(tags.is_some());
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

    /// Such an object has never moved, unless a journal says so. Then the application has deleted it.
    async fn only_on_old(&self, pair: &Pair) -> Result<(), Error> {
        let (back, reporter, key) = (self.copier.job, self.copier.reporter, &pair.key);
        let extra = |text: &str, fix: &str| Finding::new(Topic::Extra, text).fix(fix);
        let finding = match (self.forward.protocol.is_live(), pair.has_moved) {
            (true, false) => {
                reporter.count(Count::Unchanged);
                return Ok(());
            }
            (true, true) => cut_over::finding(),
            (false, false) => extra(
                "only on the old store, and no journal shows that it was ever copied",
                "give copy's journals with --copy-journal, or delete it yourself",
            ),
            (false, true) if back.options.delete => return self.delete(pair).await,
            (false, true) => extra("deleted since the cut-over", "pass --delete"),
        };
        reporter.note(key, finding);
        reporter.count(Count::LeftAlone);
        Ok(())
    }

    async fn delete(&self, pair: &Pair) -> Result<(), Error> {
        let (back, key) = (self.copier.job, &pair.key);
        let listed = pair.target.as_ref().map(|it| &it.content);
        let work = async |guard: &Guard| {
            // A listing may lag, and is older than the lock.
            let (new, old) = tokio::try_join!(back.source.head(key), back.target.head(key))?;
            if new.is_some() || old.is_some_and(|old| Some(&old.content) != listed) {
                return Err(Error::bad_gateway(
                    "it has changed since it was listed; run again",
                ));
            }
            back.target
                .delete(guard, Resource::current(key), None)
                .await
        };
        back.locked(key, work).await?;
        self.copier.reporter.count(Count::Deleted);
        Ok(())
    }
}
