//! Copies objects with their metadata, tags and ACLs while the application goes on working.
//!
//! An object gets its ACL with the write that creates it, and that write never replaces one of the
//! application's. With `[coordination]` it is made under the gateway's locks. Without, it is a
//! create-only write, and [`copying`] tells the gateway which keys to wait for.

use std::future::ready;
use std::time::Duration;

use futures_util::TryStreamExt;
use tokio::sync::{Mutex, MutexGuard, OnceCell, Semaphore};

use super::diff::AclDiff;
use super::examine::Object;
use super::journal::Moved;
use super::rate_limit::Meter;
use super::walk::Pair;
use super::write::{AclWriter, Stage};
use super::{Job, Journal, Reporter};
use crate::acl::CreateOperation;
use crate::error::Error;
use crate::migrate::{Count, cut_over, describe, source_settings};
use crate::store::Origin;
use crate::store::create_only::{self, Enforced};

mod bucket;
mod copying;
mod equal;
mod object;
mod parts;
mod repair;
mod rollback;
mod upload;

pub(super) use bucket::{SETTINGS, check_exposure, create_unless_there, try_settings};
use copying::Copying;
pub(super) use equal::{Access, can_append};
pub(super) use object::{is_source_changed, source_changed};
pub(crate) use rollback::rollback;

pub(crate) async fn copy(
    job: &Job<'_>,
    journal: &Journal,
    reporter: &Reporter<'_>,
) -> Result<(), Error> {
    cut_over::check_journal(job, journal)?;
    cut_over::check_target(job, journal).await?;
    job.check_locks().await?;
    job.source.read_bucket().await?;
    if !source_settings::check_policy(job, reporter).await {
        return Ok(());
    }
    let bucket = bucket::prepare(job, journal, reporter).await?;
    let copier = &Copier::new(job, Some(journal), reporter, bucket).await?;
    describe::settings(job, reporter).await;
    source_settings::note_not_carried(job, reporter).await;
    if job.options.bucket_only {
        return copier.check_can_write().await;
    }

    let created = job.target.creation_date().await;
    let pairs = || journal.moved.mark(created.as_deref(), job.pairs(true));
    let copying = &Copying::resume(job).await?;
    if job.target.has_directories() {
        // An object that arrived before its directory would follow the bucket for a moment.
        let is_missing = |pair: &Pair| job.target.is_directory(&pair.key) && pair.target.is_none();
        let pairs = pairs().try_filter(|pair| ready(is_missing(pair)));
        job.visit(reporter, copying.announce(pairs), |pair| async move {
            // A failure is met again among the objects, and reported then.
            let _ = copier.copy_object(&pair, None).await;
            copying.finish(&pair.key);
        })
        .await;
    }
    let visit = async |pair: Pair| {
        let was_interrupted = copying.was_interrupted(&pair.key);
        let result = copier.object(&pair, was_interrupted).await;
        if result.is_ok() {
            copying.finish(&pair.key);
        }
        let is_news = !pair.has_moved && result.as_ref().is_ok_and(Done::is_on_target);
        copier.note(&pair.key, result);
        if let Some(original) = pair.source.filter(|_| is_news) {
            let moved = Moved::new(&original, created.as_deref());
            let _ = reporter.or_stop(journal.record_moved(moved).await);
        }
    };
    job.visit(reporter, copying.announce(pairs()), &visit).await;
    journal.flush().await?;
    copying.end(reporter).await
}

/// What the objects of one run share.
pub(super) struct Copier<'a> {
    job: &'a Job<'a>,
    /// A mirror has none.
    journal: Option<&'a Journal>,
    reporter: &'a Reporter<'a>,
    writer: AclWriter<'a>,
    bucket: AclDiff,
    meter: Meter,
    /// Whether the target enforces create-only on an upload, and on a completion, once it is tested.
    create_only: [OnceCell<bool>; 2],
    source_has_versions: bool,
    target_has_versions: bool,
    /// One for each part that may be on its way.
    part_permits: Semaphore,
    /// Held for the one object at a time whose parts pass through memory.
    buffers: Mutex<()>,
}

impl<'a> Copier<'a> {
    pub(super) async fn new(
        job: &'a Job<'a>,
        journal: Option<&'a Journal>,
        reporter: &'a Reporter<'a>,
        bucket: AclDiff,
    ) -> Result<Self, Error> {
        let copier = Self {
            job,
            journal,
            reporter,
            writer: AclWriter::new(job, journal, reporter),
            bucket,
            meter: Meter::new(job.options.bandwidth, reporter.transferred()),
            create_only: Default::default(),
            source_has_versions: job.source.has_versions().await.unwrap_or(true),
            target_has_versions: job.target.has_versions().await.unwrap_or(true),
            part_permits: Semaphore::new(job.options.concurrency),
            buffers: Mutex::default(),
        };
        copier.abort_interrupted_uploads().await?;
        Ok(copier)
    }

    /// While the result is held, no object's parts pass through memory.
    pub(super) async fn without_buffers(&self) -> MutexGuard<'_, ()> {
        self.buffers.lock().await
    }

    /// Stops the run if no write can be made safe against the application's.
    async fn check_can_write(&self) -> Result<(), Error> {
        if !self.job.protocol.may_race() || self.has_create_only(CreateOperation::Upload).await? {
            return Ok(());
        }
        let place = if self.target_has_versions {
            " in a bucket that keeps versions"
        } else {
            ""
        };
        let error = not_safe(&format!(
            "the target is not known to enforce create-only writes{place}"
        ));
        self.reporter.stop(&error.message);
        Err(error)
    }

    async fn has_create_only(&self, operation: CreateOperation) -> Result<bool, Error> {
        let target = &self.job.target;
        // A store that was only recognised may be another release, or stand behind a proxy.
        if target.cloud.has_profile || target.cloud.profile().is_reference {
            return Ok(match Enforced::on(target.cloud, operation) {
                Enforced::UnlessVersioned => !self.target_has_versions,
                enforced => enforced == Enforced::Everywhere,
            });
        }
        let name = &format!("{}-{operation:?}", self.job.options.scope.id());
        let probe = || {
            target.call("test create-only writes", async |bucket| {
                create_only::probe(bucket, operation, name).await
            })
        };
        let answer = &self.create_only[usize::from(operation != CreateOperation::Upload)];
        answer.get_or_try_init(probe).await.copied()
    }

    /// `was_interrupted` is whether an earlier run ended while it was copying this key.
    async fn object(&self, pair: &Pair, was_interrupted: bool) -> Result<Done, Error> {
        let (job, key) = (self.job, &pair.key);
        let original = match (&pair.source, &pair.target) {
            (Some(_), None) => return self.copy_object(pair, None).await,
            (Some(original), Some(_)) => original,
            (None, _) if was_interrupted => return self.repair(pair, true, PAUSE).await,
            (None, _) => return Ok(Done::Found(Object::OnlyOnTarget)),
        };
        match job.target.head(key).await? {
            None => Ok(Done::Found(Object::Gone)),
            Some(head) if head.origin == Origin::Application && !pair.is_later_on_source() => {
                Ok(Done::Found(Object::Newer))
            }
            Some(head) if head.is_copy_of(&original.content) => {
                self.repair(pair, was_interrupted, PAUSE).await
            }
            // Its original has changed. Without locks, nothing can replace it safely.
            Some(head) if head.origin.is_copy() && !job.protocol.may_race() => {
                self.copy_object(pair, Some(&head)).await
            }
            Some(_) => self.update_acl(pair).await,
        }
    }

    /// Treats what another tool has copied as `apply` does.
    async fn update_acl(&self, pair: &Pair) -> Result<Done, Error> {
        let update = self.writer.update_object(&self.bucket, pair, Stage::Goal);
        Ok(match update.await? {
            (Object::Unchanged(diff) | Object::NeedsAcl(diff, _), true) => Done::Updated(diff),
            (object, _) => Done::Found(object),
        })
    }

    fn note(&self, key: &str, result: Result<Done, Error>) {
        let (job, reporter) = (self.job, self.reporter);
        reporter.count(Count::Objects);
        let (diff, count) = match result {
            Ok(Done::Copied(diff)) => (diff, Count::Copied),
            Ok(Done::Updated(diff)) => (diff, Count::Changed),
            Ok(Done::Found(Object::Unchanged(diff) | Object::NeedsAcl(diff, _))) => {
                (diff, Count::Unchanged)
            }
            Ok(Done::Found(Object::Missing(diff) | Object::Folder(diff))) => (diff, Count::Missing),
            Ok(Done::WouldUndo) => {
                reporter.note(key, cut_over::finding());
                return reporter.count(Count::LeftAlone);
            }
            Ok(Done::Found(object)) => return describe::presence(reporter, key, &object),
            // The reason for stopping is reported once.
            Err(_) if reporter.is_stopped() => return reporter.count(Count::Missing),
            Err(error) => return reporter.fail(key, error),
        };
        describe::verdict(job, reporter, key, &diff);
        reporter.count(count);
    }
}

/// The refusal of a write that could replace one of the application's.
fn not_safe(reason: &str) -> Error {
    Error::not_translatable(format!(
        "{reason}, so a copy could undo what the application does. Add [coordination] to the \
         config of the gateway and of migrate, or stop the application's writes and pass \
         --writes-stopped"
    ))
}

/// What became of one key.
#[derive(Debug)]
enum Done {
    Copied(AclDiff),
    /// It was there, and got another ACL or other tags.
    Updated(AclDiff),
    /// Nothing was written. A missing object was refused.
    Found(Object),
    /// Nothing was written, since the target may have the newer state.
    WouldUndo,
}

impl Done {
    /// Whether the target has the source's object, or one that has replaced it.
    fn is_on_target(&self) -> bool {
        match self {
            Self::Copied(_) | Self::Found(Object::Newer) => true,
            Self::Updated(diff) | Self::Found(Object::Unchanged(diff)) => diff.refusal.is_none(),
            _ => false,
        }
    }
}

/// How long a difference must last before it is put right without locks. A gateway that is in the
/// middle of changing both stores ends it sooner.
const PAUSE: Duration = Duration::from_secs(2);
