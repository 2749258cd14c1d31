//! The steps that make one key on a mirror's target equal to its source's. The key must be locked
//! on the target, and is never locked on the source: a target that is down must delay no write.

use std::cell::Cell;

use super::object::source_changed;
use super::{Copier, Done};
use crate::acl::{Acl, Capabilities};
use crate::coordination::Guard;
use crate::dialect::OperationName;
use crate::error::Error;
use crate::migrate::compare::{is_same, widens};
use crate::migrate::copy_check::{Content, Head};
use crate::migrate::diff::AclDiff;
use crate::migrate::examine::Object;
use crate::migrate::walk::Pair;
use crate::migrate::{BucketClient, Job, carried, examine, properties};
use crate::store::{Resource, Tags};

/// How the access and the tags of two objects with the same data compare.
#[derive(Debug)]
pub(in crate::migrate) struct Access {
    pub(in crate::migrate) diff: AclDiff,
    /// The source's, if the target has others.
    pub(in crate::migrate) tags: Option<Tags>,
}

impl Copier<'_> {
    /// Whether no new copy is needed. A storage class counts only for an object that `has_changed`,
    /// since a lifecycle rule may move either one.
    pub(in crate::migrate) fn has_same_content(
        &self,
        original: &Head,
        copy: &Head,
        has_changed: bool,
    ) -> bool {
        let both = original.properties.as_ref().zip(copy.properties.as_ref());
        original.has_data_of(copy)
            && both.is_none_or(|(ours, theirs)| {
                let needs_class = has_changed
                    && ours.storage_class != theirs.storage_class
                    && carried::storage_class(self.job, ours).is_some();
                !needs_class && properties::differences(ours, theirs).is_empty()
            })
    }

    pub(in crate::migrate) async fn compare_access(&self, pair: &Pair) -> Result<Access, Error> {
        let (job, key) = (self.job, &pair.key);
        let (source, current, current_tags) = tokio::try_join!(
            self.read_source(key),
            job.target.read_surely(key),
            job.target.tags(key)
        )?;
        let (Some((acl, tags)), Some(current), Some(current_tags)) =
            (source, current, current_tags)
        else {
            return Err(source_changed());
        };
        let mut diff = examine::diff(job, &self.bucket, pair, acl, current).await?;
        let has_tags = |it: &BucketClient<'_>| !it.lacks(OperationName::PutObjectTagging);
        let differ = tags != current_tags && has_tags(&job.source);
        if differ && !has_tags(&job.target) {
            carried::check_target(job, &self.bucket, key, &tags, &mut diff);
        }
        let tags = (differ && has_tags(&job.target)).then_some(tags);
        Ok(Access { diff, tags })
    }

    /// Gives `copy` the access and the tags that were read of `original`.
    pub(in crate::migrate) async fn set_access(
        &self,
        guard: &Guard,
        key: &str,
        [original, copy]: [&Head; 2],
        Access { diff, tags }: &Access,
    ) -> Result<(), Error> {
        // An ACL belongs to the data that was there both before and after it was read.
        if widens(&diff.current, &diff.goal) {
            let now = self.job.source.head(key).await?;
            if now.is_none_or(|now| now.content != original.content) {
                return Err(source_changed());
            }
        }
        self.set_acl(guard, key, copy, &diff.current, &diff.goal)
            .await?;
        if let Some(tags) = tags {
            let version = copy.version.as_deref();
            let resource = Resource { key, version };
            self.job.target.write_tags(guard, resource, tags).await?;
        }
        Ok(())
    }

    pub(in crate::migrate) async fn set_acl(
        &self,
        guard: &Guard,
        key: &str,
        copy: &Head,
        old: &Acl,
        new: &Acl,
    ) -> Result<(), Error> {
        if is_same(old, new) || self.writer.set_object(guard, key, copy, old, new).await? {
            Ok(())
        } else {
            Err(source_changed())
        }
    }

    /// Takes all access to the target's object from everyone but its owner, as far as the store can.
    pub(in crate::migrate) async fn close(
        &self,
        guard: &Guard,
        key: &str,
        copy: &Head,
    ) -> Result<(), Error> {
        let Some(current) = self.job.target.read_surely(key).await? else {
            return Ok(());
        };
        let mut closed = current.restrict(|grantee| {
            if grantee.is_owner() {
                Capabilities::all()
            } else {
                Capabilities::empty()
            }
        });
        closed.inherits = self.job.target.all_inherit();
        self.set_acl(guard, key, copy, &current, &closed).await
    }

    /// Whether the target keeps `copy` as an old version when its key is written or deleted.
    pub(in crate::migrate) fn would_keep(&self, copy: &Head) -> bool {
        copy.version.is_some() || self.target_has_versions
    }

    /// One attempt at copying the source's object. `None` if there is none, and otherwise the
    /// translation of its ACL, which may be refused.
    pub(in crate::migrate) async fn copy_once(
        &self,
        guard: &Guard,
        pair: &Pair,
        content: &Content,
        replaces: Option<&Head>,
    ) -> Result<Option<AclDiff>, Error> {
        let may_have_written = Cell::new(false);
        let attempt = self.attempt(pair, content, replaces, &may_have_written, guard);
        Ok(match Box::pin(attempt).await? {
            Done::Copied(diff) | Done::Found(Object::Missing(diff)) => Some(diff),
            _ => None,
        })
    }

    /// Whether the copy of `original` is written as an append, which needs its key to be free.
    pub(in crate::migrate) fn keeps_appendable(&self, original: &Head) -> bool {
        let kind = original
            .properties
            .as_ref()
            .and_then(|it| it.kind.as_deref());
        kind == Some("appendable") && !self.target_has_versions && can_append(self.job)
    }
}

/// Whether an appendable object stays so on a target without versions.
pub(in crate::migrate) fn can_append(job: &Job<'_>) -> bool {
    job.mirror.is_some() && job.target.at().append_call("", 0).is_some()
}
