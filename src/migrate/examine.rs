//! Reads a bucket or an object on both sides, and compares the ACLs.

use super::compare::inheritable_beyond;
use super::copy_check::{CopyCheck, Head, check_copy};
use super::diff::{AclDiff, InheritsFrom};
use super::walk::Pair;
use super::{Job, barrier};
use crate::acl::{Acl, ResourceKind};
use crate::error::Error;
use crate::store::Resource;

#[derive(Debug)]
pub(super) enum Object {
    /// Deleted since it was listed.
    Gone,
    OnlyOnTarget,
    /// Written on the target since it was copied.
    Newer,
    /// Not on the target. The diff is of the copy that a tool would make.
    Missing(AclDiff),
    /// The same, for an empty key that ends in a slash.
    Folder(AclDiff),
    /// On both sides, and not to be written to.
    Unchanged(AclDiff),
    /// A copy that needs another ACL, and has just been looked up.
    NeedsAcl(AclDiff, Box<Head>),
}

pub(super) async fn bucket(job: &Job<'_>) -> Result<AclDiff, Error> {
    bucket_with(job, job.target.read_bucket().await?).await
}

/// The same where the target's bucket may be yet to be created. Also returns whether it exists.
pub(super) async fn future_bucket(job: &Job<'_>) -> Result<(AclDiff, bool), Error> {
    let current = job.target.read(Resource::BUCKET).await?;
    let exists = current.is_some();
    let current = current.unwrap_or_else(|| job.target.unstated(ResourceKind::Bucket));
    Ok((bucket_with(job, current).await?, exists))
}

/// `current` is the ACL of the target's bucket.
pub(super) async fn bucket_with(job: &Job<'_>, current: Acl) -> Result<AclDiff, Error> {
    let source = job.source.read_bucket().await?;
    // With a mistyped id, the source's owner would seem to be another account on the target,
    // and that id would be given control of everything.
    let (old, new) = (job.source.cloud, job.target.cloud);
    if let Some(id) = current.owner()
        && old.index != new.index
        && job.config.account_by_id(new, id).is_none()
    {
        return Err(Error::untranslatable(format!(
            "the bucket on {:?} belongs to {id:?}, and no account in the config has that id \
             there; correct the id of {:?}, or add the owner as an account",
            new.name, job.options.account
        )));
    }
    let mut diff = job.differ().bucket_diff(source, current);
    barrier::check_bucket(job, &mut diff).await?;
    Ok(diff)
}

pub(super) async fn object(job: &Job<'_>, bucket: &AclDiff, pair: &Pair) -> Result<Object, Error> {
    let Some(original) = &pair.source else {
        return Ok(Object::OnlyOnTarget);
    };
    let on_target = async {
        match pair.target {
            Some(_) => job.target.read(Resource::current(&pair.key)).await,
            None => Ok(None),
        }
    };
    let (source, current) = tokio::join!(job.source.read_surely(&pair.key), on_target);
    let (source, current, copy) = match (source?, current?, &pair.target) {
        (Some(source), Some(current), Some(copy)) => (source, current, copy),
        (Some(source), ..) => {
            let diff = diff(
                job,
                bucket,
                pair,
                source,
                job.target.unstated(ResourceKind::Object),
            );
            return if pair.key.ends_with('/') && original.content.size == 0 {
                diff.await.map(Object::Folder)
            } else {
                diff.await.map(Object::Missing)
            };
        }
        (None, Some(_), _) => return Ok(Object::OnlyOnTarget),
        (None, None, _) => return Ok(Object::Gone),
    };

    let mut diff = diff(job, bucket, pair, source, current).await?;
    if diff.is_up_to_date() && copy.content == original.content && !pair.is_later_on_source() {
        return Ok(Object::Unchanged(diff));
    }
    let Some(head) = job.target.head(&pair.key).await? else {
        return Ok(Object::Gone);
    };
    let (reason, fix) = match check_copy(job, original, copy, &head).await? {
        CopyCheck::Copy if diff.is_up_to_date() => return Ok(Object::Unchanged(diff)),
        CopyCheck::Copy => return Ok(Object::NeedsAcl(diff, head.into())),
        CopyCheck::Newer => return Ok(Object::Newer),
        CopyCheck::Diverged => (
            "the source's object was written after the application wrote the target's, past the \
             gateway or by a rollback",
            "write the right one again through the gateway; after a rollback, empty the target",
        ),
        CopyCheck::Stale => (
            "the source's object has changed since the target's was written",
            "copy it again",
        ),
        CopyCheck::Unproven => (
            "the target's object has the size of the source's, but another ETag",
            "if nothing but the copy tool wrote it, pass --size-only",
        ),
    };
    diff.refuse_as_not_a_copy(reason, fix);
    Ok(Object::Unchanged(diff))
}

/// All that `acl` would give on the target, where the bucket's ACL is `bucket`.
pub(super) async fn in_force(
    job: &Job<'_>,
    pair: &Pair,
    acl: &Acl,
    bucket: &Acl,
) -> Result<Acl, Error> {
    if !acl.inherits {
        return Ok(acl.clone());
    }
    let directory = pair
        .target_directories
        .nearest_with_acl(&job.target)
        .await?;
    Ok(acl.clone().flatten(directory.map_or(bucket, |it| it.1)))
}

pub(super) async fn diff(
    job: &Job<'_>,
    bucket: &AclDiff,
    pair: &Pair,
    source: Acl,
    current: Acl,
) -> Result<AclDiff, Error> {
    let mut diff = diff_of_acls(job, bucket, pair, source, current).await?;
    barrier::check_object(job, pair, &mut diff).await?;
    Ok(diff)
}

async fn diff_of_acls(
    job: &Job<'_>,
    bucket: &AclDiff,
    pair: &Pair,
    source: Acl,
    current: Acl,
) -> Result<AclDiff, Error> {
    let (differ, key) = (job.differ(), &pair.key);
    if !source.inherits {
        return Ok(differ.object_diff(bucket, key, InheritsFrom::Bucket, source, current));
    }
    let (on_source, on_target) = (&pair.source_directories, &pair.target_directories);
    let old = on_source.nearest_with_acl(&job.source).await?;
    let parent = match old {
        None => InheritsFrom::Bucket,
        Some((key, acl)) if on_target.has(&job.target, key).await? => {
            InheritsFrom::SharedDirectory(acl)
        }
        Some((_, acl)) => InheritsFrom::Lost(acl),
    };
    let diff = differ.object_diff(bucket, key, parent, source, current);

    // What it would follow on the target may be a directory that the source has no match for.
    let follows_another = match (parent, on_target.nearest_with_acl(&job.target).await?) {
        (InheritsFrom::Lost(_), _) => false,
        (_, Some((_, directory))) => inheritable_beyond(directory, &diff.limit),
        // The directory on the target has not been closed, so the bucket still rules.
        (InheritsFrom::SharedDirectory(_), None) => {
            !diff.current.inherits && inheritable_beyond(&bucket.goal, &diff.limit)
        }
        (InheritsFrom::Bucket, None) => false,
    };
    Ok(if follows_another {
        let parent = InheritsFrom::Lost(old.map_or(&bucket.source, |it| it.1));
        differ.object_diff(bucket, key, parent, diff.source, diff.current)
    } else {
        diff
    })
}
