//! Reports what `copy` or `apply` would do. Neither the objects nor the bucket need be on the target.

use std::sync::{Mutex, PoisonError};

use super::diff::AclDiff;
use super::examine::Object;
use super::exposure::ExposureCheck;
use super::report::Finding;
use super::source_settings::Accepted;
use super::{Count, Job, Reporter, Topic, carried, copy, describe, examine, source_settings};
use crate::access;
use crate::access::policy::Policy;
use crate::config::{EnforceWith, OnLoss};
use crate::error::Error;
use crate::store::Listing;

pub(crate) async fn plan(job: &Job<'_>, reporter: &Reporter<'_>) -> Result<(), Error> {
    let (mut bucket, has_target) = examine::future_bucket(job).await?;
    describe::settings(job, reporter).await;
    source_settings::note_policy(job, reporter, Accepted::Nothing).await;
    source_settings::note_not_carried(job, reporter).await;
    note_need_for_locks(job, reporter).await;
    if job.mirror.is_none() {
        note_open_uploads(job, reporter).await;
    }
    copy::try_settings(job, reporter, has_target).await;

    let policy = &FuturePolicy::new(job, has_target).await?;
    policy.add(&mut bucket);
    let bucket = &bucket;
    describe::verdict(job, reporter, "", bucket);
    if has_target {
        reporter.count_write(!bucket.is_up_to_date());
    }

    let has_new_grants = bucket.adds_inheritable_grants();
    let exposure = &ExposureCheck::new(job, &job.options.scope, has_new_grants);
    job.visit(reporter, job.pairs(has_target), |pair| async move {
        let key = &pair.key;
        match examine::object(job, bucket, &pair).await {
            Ok(Object::Missing(mut diff) | Object::Folder(mut diff)) => {
                if let Err(error) = try_object(job, reporter, bucket, key, &mut diff).await {
                    reporter.note(key, Finding::new(Topic::WillFail, error.into_message()));
                }
                policy.add(&mut diff);
                reporter.count(Count::Missing);
                let size = pair.source.as_ref().map_or(0, |it| it.content.size);
                reporter.add(Count::Bytes, size);
                describe::verdict(job, reporter, key, &diff);
                exposure.consider_diff(bucket, key, &diff);
            }
            Ok(Object::Unchanged(mut diff) | Object::NeedsAcl(mut diff, _)) => {
                policy.add(&mut diff);
                describe::verdict(job, reporter, key, &diff);
                reporter.count_write(!diff.is_up_to_date());
                exposure.consider_diff(bucket, key, &diff);
            }
            Ok(object) => {
                describe::presence(reporter, key, &object);
                exposure.consider(bucket, key, &object).await;
            }
            Err(error) => reporter.fail(key, error),
        }
        reporter.count(Count::Objects);
    })
    .await;
    if has_new_grants {
        exposure.explain(reporter);
    }
    Ok(())
}

/// The target's bucket policy as it would grow, to find the ACLs that will not fit.
struct FuturePolicy<'a> {
    job: &'a Job<'a>,
    policy: Option<Mutex<Policy>>,
}

impl<'a> FuturePolicy<'a> {
    async fn new(job: &'a Job<'a>, has_target: bool) -> Result<Self, Error> {
        let policy = match job.target.cloud.enforce_with {
            EnforceWith::Acl => None,
            _ if has_target => Some(job.target.read_policy().await?),
            _ => Some(Policy::default()),
        };
        let policy = policy.map(Mutex::new);
        Ok(Self { job, policy })
    }

    fn add(&self, diff: &mut AclDiff) {
        let Some(policy) = &self.policy else {
            return;
        };
        let mut policy = policy.lock().unwrap_or_else(PoisonError::into_inner);
        match access::policy_with(&self.job.target.acl_store(), &policy, &diff.goal) {
            Ok(grown) => *policy = grown,
            Err(_) => {
                let text = "its ACL would take the target's bucket policy past its size limit";
                let fix = "use fewer different object ACLs, run `aclbridge policy prune`, or set \
                           enforce_with = \"acl-and-policy\"";
                diff.refuse(Finding::new(Topic::Refused, text).fix(fix));
            }
        }
    }
}

/// Makes the reads that `copy` will, but of one byte only.
async fn try_object(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    bucket: &AclDiff,
    key: &str,
    diff: &mut AclDiff,
) -> Result<(), Error> {
    let source = &job.source;
    let (Some(head), Some(tags)) = tokio::try_join!(source.head(key), source.tags(key))? else {
        return Ok(());
    };
    carried::check_target(job, bucket, key, &tags, diff);
    let metadata = carried::metadata(&head)?;
    let is_appendable = metadata.kind.as_deref() == Some("appendable");
    let stays_appendable = is_appendable && copy::can_append(job);
    carried::note_losses(job, reporter, key, metadata, stays_appendable);
    if metadata.is_archived {
        note_risk(job, reporter, key, "it is archived", "restore it");
    }
    if is_appendable && !stays_appendable {
        let text = "it is appendable, and an append to its copy will fail";
        note_risk(
            job,
            reporter,
            key,
            text,
            "let the application append to new keys",
        );
    }
    source.try_read(key).await
}

async fn note_open_uploads(job: &Job<'_>, reporter: &Reporter<'_>) {
    let (source, scope) = (&job.source, &job.options.scope);
    let mut listing = Listing::uploads(source.at(), &scope.prefix);
    while !listing.has_ended() {
        let page = source.call("list the open uploads", async |_| {
            listing.split_page().await
        });
        let uploads;
        (uploads, listing) = match page.await {
            Ok(page) => page,
            Err(error) if matches!(error.status.as_u16(), 400 | 404 | 405 | 501) => return,
            Err(error) => return note_risk(job, reporter, "", &error.message, "allow that"),
        };
        for upload in uploads.iter().filter(|it| scope.contains(&it.key)) {
            let text = "it has an open multipart upload, which cannot go on after the switch";
            note_risk(
                job,
                reporter,
                &upload.key,
                text,
                "finish or abort the upload",
            );
        }
    }
}

/// For what will fail unless the user knows better.
fn note_risk(job: &Job<'_>, reporter: &Reporter<'_>, key: &str, text: &str, fix: &str) {
    let finding = match job.route.on_loss {
        OnLoss::Refuse => Finding::new(Topic::WillFail, text)
            .fix(format!("{fix}, or accept this with --on-loss narrow")),
        OnLoss::Narrow => Finding::new(Topic::NotCarried, text).fix(fix),
    };
    reporter.note(key, finding);
}

/// Only a write can tell for sure, and a plan makes none.
async fn note_need_for_locks(job: &Job<'_>, reporter: &Reporter<'_>) {
    if job.protocol.may_race()
        && !job.target.cloud.profile().create_only.versioned
        && job.source.has_versions().await.unwrap_or_default()
    {
        let text = "the target may ignore create-only writes once it keeps versions, and copy \
                    would then refuse to write beside the application";
        let fix = "add [coordination] to the config of the gateway and of migrate";
        reporter.note("", Finding::new(Topic::Note, text).fix(fix));
    }
}
