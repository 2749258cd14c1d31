//! Compares the two buckets: who may do what, and what each object holds.

use std::time::Duration;

use http_body_util::BodyExt;
use sha2::{Digest, Sha256};

use super::bucket::BucketClient;
use super::compare::owner_lacks;
use super::copy_check::Head;
use super::describe::note_public;
use super::diff::AclDiff;
use super::examine::Object;
use super::rate_limit::retry;
use super::report::Finding;
use super::source_settings::Accepted;
use super::walk::Pair;
use super::{Count, Job, Reporter, Topic, describe, examine, mirror, source_settings};
use crate::acl::{Acl, Capabilities, Grantee};
use crate::dialect::OperationName;
use crate::error::Error;
use crate::store::Origin;

pub(crate) async fn verify(job: &Job<'_>, reporter: &Reporter<'_>) -> Result<(), Error> {
    if job.mirror.is_some() {
        return Box::pin(mirror::verify(job, reporter)).await;
    }
    let bucket = &verify_bucket(job, reporter).await?;
    job.visit(reporter, job.pairs(true), |pair| async move {
        if let Err(error) = verify_object(job, reporter, bucket, &pair).await {
            reporter.fail(&pair.key, error);
        }
        reporter.count(Count::Objects);
    })
    .await;
    Ok(())
}

pub(super) async fn verify_bucket(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
) -> Result<AclDiff, Error> {
    let bucket = examine::bucket(job).await?;
    describe::settings(job, reporter).await;
    source_settings::note_policy(job, reporter, Accepted::Deny).await;
    compare(job, reporter, "", &bucket, &bucket.current);
    Ok(bucket)
}

pub(super) async fn verify_object(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    bucket: &AclDiff,
    pair: &Pair,
) -> Result<(), Error> {
    let key = &pair.key;
    let mut is_by_size = false;
    let (mut object, mut differences) = read(job, bucket, pair, &mut is_by_size).await?;
    if job.protocol.is_live() && (matches!(object, Object::NeedsAcl(..)) || !differences.is_empty())
    {
        // The gateway may be between its calls to the two stores.
        tokio::time::sleep(SECOND_LOOK).await;
        (object, differences) = read(job, bucket, pair, &mut is_by_size).await?;
    }
    match object {
        // No application writes to a follower.
        Object::OnlyOnTarget if job.mirror.is_some() => {
            differences.push("only the follower has it".to_owned())
        }
        Object::Newer if job.mirror.is_some() => {
            differences.push("the follower has another object".to_owned())
        }
        _ => describe::presence(reporter, key, &object),
    }
    if is_by_size {
        reporter.count(Count::BySize);
    }
    if !differences.is_empty() {
        reporter.count(Count::OtherContent);
    }
    for text in differences {
        reporter.note(key, Finding::new(Topic::Content, text));
    }
    if let Object::Unchanged(diff) | Object::NeedsAcl(diff, _) = &object {
        let in_force = examine::in_force(job, pair, &diff.current, &bucket.current).await?;
        compare(job, reporter, key, diff, &in_force);
    }
    Ok(())
}

/// How the ACLs compare, and a sentence for each other difference. Also notes whether only
/// its size vouches for the data.
async fn read(
    job: &Job<'_>,
    bucket: &AclDiff,
    pair: &Pair,
    is_by_size: &mut bool,
) -> Result<(Object, Vec<String>), Error> {
    let (source, target, key) = (&job.source, &job.target, &pair.key);
    let object = examine::object(job, bucket, pair).await?;
    let mut differences = Vec::new();
    if matches!(
        object,
        Object::Gone | Object::Missing(_) | Object::Folder(_)
    ) {
        return Ok((object, differences));
    }
    let (original, copy) = match tokio::try_join!(source.head(key), target.head(key))? {
        (_, None) => return Ok((Object::Gone, differences)),
        (None, Some(copy)) => {
            if job.protocol.is_live() && copy.origin.is_copy() {
                differences.push("it is a copy of an object that the source no longer has".into());
            }
            return Ok((Object::OnlyOnTarget, differences));
        }
        (_, Some(copy)) if copy.origin == Origin::Application => {
            let has_diverged =
                matches!(&object, Object::Unchanged(diff) if diff.is_refused_as(Topic::NotACopy));
            return Ok((
                if has_diverged { object } else { Object::Newer },
                differences,
            ));
        }
        (Some(original), Some(copy)) => (original, copy),
    };

    let mut names = Vec::new();
    if original.content.size != copy.content.size {
        names.push("the size".to_owned());
    } else if !job.options.size_only && have_same_checksum(&original, &copy) == Some(false) {
        names.push("the checksum".to_owned());
    } else if job.options.deep {
        let (ours, theirs) = tokio::try_join!(digest(source, key), digest(target, key))?;
        names.extend((ours != theirs).then(|| "the data".to_owned()));
    } else {
        *is_by_size = have_same_checksum(&original, &copy) != Some(true);
    }
    if let Some((original, copy)) = original.properties.zip(copy.properties) {
        names.extend(super::properties::differences(&original, &copy));
    }
    differences.extend(names.iter().map(|name| format!("{name} differs")));
    if let (Some(ours), Some(theirs)) = tokio::try_join!(source.tags(key), target.tags(key))?
        && ours != theirs
        && !source.lacks(OperationName::GetObjectTagging)
    {
        differences.push("the tags differ".to_owned());
    }
    Ok((object, differences))
}

/// `None` if nothing but the size can be compared.
fn have_same_checksum(original: &Head, copy: &Head) -> Option<bool> {
    let crc64 = |head: &Head| head.properties.as_ref()?.crc64;
    let by_crc64 = crc64(original)
        .zip(crc64(copy))
        .map(|(one, other)| one == other);
    let has_same_etag = original.content.etag == copy.content.etag;
    if !has_same_etag && original.has_md5() && copy.has_md5() {
        return Some(false);
    }
    by_crc64.or((has_same_etag && !copy.content.etag.is_empty()).then_some(true))
}

async fn digest(bucket: &BucketClient<'_>, key: &str) -> Result<Option<[u8; 32]>, Error> {
    retry(|| async {
        let Some((_, mut body)) = bucket.download(key, None).await? else {
            return Ok(None);
        };
        let mut hasher = Sha256::new();
        while let Some(frame) = body.frame().await {
            hasher.update(frame?.into_data().unwrap_or_default());
        }
        Ok(Some(hasher.finalize().into()))
    })
    .await
}

fn compare(job: &Job<'_>, reporter: &Reporter<'_>, key: &str, diff: &AclDiff, in_force: &Acl) {
    note_public(reporter, key, in_force);
    let is_wider = describe::wider(job, reporter, key, diff, in_force);

    let shared = (diff.given.shared()).map(|(grantee, held)| {
        match job.differ().counterpart(grantee, in_force) {
            Some(Grantee::Owner) => (grantee, Capabilities::empty()),
            _ => (grantee, held - job.differ().allows(in_force, grantee)),
        }
    });
    let mut is_narrower = false;
    for (grantee, lost) in shared.chain([(&Grantee::Owner, owner_lacks(in_force, &diff.limit))]) {
        if !lost.is_empty() {
            let text = format!("{grantee} may no longer {}", lost.describe(in_force.kind));
            reporter.note(key, Finding::new(Topic::Narrower, text));
            is_narrower = true;
        }
    }
    let is_not_a_copy = diff.is_refused_as(Topic::NotACopy);
    if is_wider || is_narrower || is_not_a_copy {
        describe::causes(job, reporter, key, diff);
    }

    // The same today, but the next change to the bucket's ACL would tell them apart.
    let follows_otherwise = diff.current.inherits != diff.goal.inherits;
    if follows_otherwise && !is_wider && !is_narrower {
        let text = if diff.current.inherits {
            "inherits from its bucket on the target, and not on the source"
        } else {
            "inherits from its bucket on the source, and not on the target"
        };
        reporter.note(key, Finding::new(Topic::Inheritance, text).fix("run apply"));
    }
    if !is_wider {
        reporter.count(if is_narrower || is_not_a_copy || follows_otherwise {
            Count::Different
        } else {
            Count::Same
        });
    }
}

const SECOND_LOOK: Duration = Duration::from_millis(250);
