//! Copies one object: reads it, writes it if nothing has changed meanwhile, and looks again.

use std::cell::Cell;
use std::ops::ControlFlow::{Break, Continue};
use std::time::Duration;

use http::StatusCode;
use tokio::time::Instant;

use super::{Copier, Done, PAUSE};
use crate::acl::{Acl, ResourceKind};
use crate::coordination::Guard;
use crate::error::Error;
use crate::migrate::copy_check::{Content, Head};
use crate::migrate::diff::{AclDiff, Verdict};
use crate::migrate::examine::Object;
use crate::migrate::rate_limit::{Backoff, Meter};
use crate::migrate::walk::Pair;
use crate::migrate::{Count, carried, cut_over, examine};
use crate::store::create_only::is_taken;
use crate::store::{MAX_COPY_WAIT, Tags};

/// One attempt at one object.
pub(super) struct Transfer<'a> {
    pub(super) key: &'a str,
    pub(super) content: Content,
    pub(super) diff: AclDiff,
    pub(super) tags: Tags,
    /// The object on the target that this one may overwrite.
    pub(super) replaces: Option<&'a Head>,
    /// When the source was last known to have this ACL and these tags.
    read_at: Cell<Instant>,
    /// The key's lock, if it has been held since before that.
    pub(super) held: Guard,
    pub(super) meter: Meter,
    /// Set once the target has been allowed to commit.
    may_have_written: &'a Cell<bool>,
}

impl Copier<'_> {
    pub(super) async fn copy_object(
        &self,
        pair: &Pair,
        replaces: Option<&Head>,
    ) -> Result<Done, Error> {
        let Some(listed) = &pair.source else {
            return Ok(Done::Found(Object::OnlyOnTarget));
        };
        if replaces.is_none() && cut_over::was_deleted(self.job, pair).await? {
            return Ok(Done::WouldUndo);
        }
        self.check_can_write().await?;
        let (job, key, mut content) = (self.job, &pair.key, listed.content.clone());
        let (may_have_written, mut backoff) = (Cell::new(false), Backoff::default());
        let mut changes = 0;
        let result = loop {
            let attempt = self.attempt(pair, &content, replaces, &may_have_written, Guard::NONE);
            let error = match attempt.await {
                Err(error) => error,
                Ok(done @ Done::Copied(_)) => return Ok(done),
                done => break done,
            };
            if is_source_changed(&error) && changes < MAX_CHANGES {
                changes += 1;
                match job.source.head(key).await? {
                    Some(head) => content = head.content,
                    None => break Ok(Done::Found(Object::Gone)),
                }
            } else if let Err(error) = backoff.after(error).await {
                break Err(error);
            }
        };

        // A write that failed may have been carried out all the same.
        let is_taken = result.as_ref().is_err_and(is_taken);
        if !is_taken && !may_have_written.get() {
            return result;
        }
        let found = self.repair(pair, may_have_written.get(), PAUSE).await;
        match (found, result) {
            (Ok(Done::Found(Object::Gone)), Err(error))
                if job.source.head(key).await?.is_some() =>
            {
                Err(error)
            }
            (Ok(Done::Found(Object::Gone)), Ok(done)) => Ok(done),
            (_, Err(error)) if !is_taken && replaces.is_some() => Err(error),
            (found, _) => found,
        }
    }

    /// `held` is the key's lock, if that is taken already.
    pub(super) async fn attempt(
        &self,
        pair: &Pair,
        content: &Content,
        replaces: Option<&Head>,
        may_have_written: &Cell<bool>,
        held: &Guard,
    ) -> Result<Done, Error> {
        let (job, key) = (self.job, pair.key.as_str());
        // Locking a small object from the start saves reading its ACL and tags twice.
        let is_small = content.size <= MAX_BUFFERED;
        let (mut guard, counted) = (held.clone(), self.meter.attempt(content.size));
        if is_small {
            counted.meter.pass(content.size).await;
            guard = job.lock(held, key).await?;
        }
        let work = async {
            // The ACL is read between two sights of the same data, and so belongs to that data.
            let read_at = Cell::new(Instant::now());
            let Some((acl, tags)) = self.read_source(key).await? else {
                return Ok(Break(Object::Gone));
            };
            let diff = self.translate(pair, acl, &tags).await?;
            if diff.verdict == Verdict::Refused {
                return Ok(Break(Object::Missing(diff)));
            }
            let transfer = Transfer {
                key,
                content: content.clone(),
                diff,
                tags,
                replaces,
                read_at,
                held: guard.clone(),
                meter: counted.meter.clone(),
                may_have_written,
            };
            let original = Box::pin(self.upload(&transfer)).await?;
            Ok::<_, Error>(Continue((transfer, original)))
        };
        let (mut transfer, original) = match guard.run(work).await? {
            Continue(written) => written,
            Break(object) => return Ok(Done::Found(object)),
        };
        drop((guard, std::mem::take(&mut transfer.held)));

        // After a slow write, the gateway has stopped waiting and will not put the copy right.
        let is_late = transfer.read_at.get().elapsed() >= MAX_COPY_WAIT;
        if job.protocol.is_live() && !self.is_current(&transfer).await? {
            let pause = if is_late { Duration::ZERO } else { PAUSE };
            if let gone @ Done::Found(Object::Gone) = self.repair(pair, true, pause).await? {
                return Ok(gone);
            }
        }
        if let Some(metadata) = &original.properties {
            carried::note_losses(
                job,
                self.reporter,
                key,
                metadata,
                self.keeps_appendable(&original),
            );
        }

        counted.keep();
        self.reporter.add(Count::Bytes, content.size);
        Ok(Done::Copied(transfer.diff))
    }

    /// The ACL that a new object on the target gets for `source`.
    async fn translate(&self, pair: &Pair, source: Acl, tags: &Tags) -> Result<AclDiff, Error> {
        let (job, bucket) = (self.job, &self.bucket);
        let unstated = job.target.unstated(ResourceKind::Object);
        let mut diff = examine::diff(job, bucket, pair, source, unstated).await?;
        carried::check_target(job, bucket, &pair.key, tags, &mut diff);
        Ok(diff)
    }

    /// The last step before the target may commit. The guard must last until it has.
    pub(super) async fn lock_and_check(
        &self,
        transfer: &Transfer<'_>,
        is_create_only: bool,
    ) -> Result<Guard, Error> {
        let (job, key) = (self.job, transfer.key);
        let was_locked = job.target.at().is_locked(&transfer.held, key);
        let guard = job.lock(&transfer.held, key).await?;
        let is_recent = || job.protocol.may_race() && transfer.read_at.get().elapsed() < MAX_AGE;
        let check = async {
            if !is_create_only && job.target.head(key).await?.as_ref() != transfer.replaces {
                return Err(Error::precondition_failed("the key is taken"));
            }
            // A mirror's lock keeps no writer from the source, and a long copy may have missed a revocation.
            let is_long = job.mirror.is_some() && transfer.content.size > MAX_BUFFERED;
            if is_long
                || (job.protocol.is_live()
                    && (!was_locked || job.protocol.may_race())
                    && !is_recent())
            {
                transfer.read_at.set(Instant::now());
                if !self.is_current(transfer).await? {
                    return Err(source_changed());
                }
            }
            Ok(())
        };
        guard.run(check).await?;
        transfer.may_have_written.set(true);
        Ok(guard)
    }

    /// Whether the source still has the object as it was read.
    async fn is_current(&self, transfer: &Transfer<'_>) -> Result<bool, Error> {
        let (source, key) = (&self.job.source, transfer.key);
        // Through the gateway, its data changes only if a version is deleted.
        if self.source_has_versions
            && (source.head(key).await?).is_none_or(|head| head.content != transfer.content)
        {
            return Ok(false);
        }
        let now = self.read_source(key).await?;
        Ok(now.is_some_and(|(acl, tags)| acl == transfer.diff.source && tags == transfer.tags))
    }

    pub(super) async fn read_source(&self, key: &str) -> Result<Option<(Acl, Tags)>, Error> {
        let source = &self.job.source;
        let (acl, tags) = tokio::try_join!(source.read_surely(key), source.tags(key))?;
        Ok(acl.zip(tags))
    }
}

pub(in crate::migrate) fn is_source_changed(error: &Error) -> bool {
    error.code == SOURCE_CHANGED
}

pub(in crate::migrate) fn source_changed() -> Error {
    let message = "it keeps changing on the source while it is copied; run again";
    Error::caller(StatusCode::CONFLICT, SOURCE_CHANGED, message)
}

/// An object up to this size is read whole before it is written.
pub(super) const MAX_BUFFERED: u64 = 128 << 10;
const SOURCE_CHANGED: &str = "SourceChanged";
const MAX_CHANGES: usize = 5;
/// Leaves the target most of [`MAX_COPY_WAIT`] to commit.
const MAX_AGE: Duration = Duration::from_secs(1);
