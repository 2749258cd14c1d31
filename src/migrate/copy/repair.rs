//! Makes a copy that is already on the target agree with its original.

use std::time::Duration;

use super::{Copier, Done};
use crate::acl::Acl;
use crate::coordination::Guard;
use crate::dialect::OperationName;
use crate::error::Error;
use crate::migrate::copy_check::Head;
use crate::migrate::diff::AclDiff;
use crate::migrate::examine::Object;
use crate::migrate::walk::Pair;
use crate::migrate::write::AclWriter;
use crate::migrate::{cut_over, examine};
use crate::store::{Origin, Resource, Tags};

impl Copier<'_> {
    /// `is_unfinished` is whether a run may have written the copy and not checked it. Only then
    /// does a copy without an original go: the source may have been emptied, and the copy be all
    /// that is left. Without locks, a difference must last for `pause`.
    pub(super) async fn repair(
        &self,
        pair: &Pair,
        is_unfinished: bool,
        pause: Duration,
    ) -> Result<Done, Error> {
        let (job, key) = (self.job, &pair.key);
        let must_wait = job.protocol.may_race() && !pause.is_zero();

        let (mut seen, mut is_written) = (None, false);
        for _ in 0..MAX_ROUNDS {
            let round = async |guard: &Guard| {
                let repair = match self.compare(pair, is_unfinished).await? {
                    Comparison::NoRepair(object) => return Ok(Some(Done::Found(*object))),
                    Comparison::Repair(repair) => *repair,
                };
                if !must_wait || seen.as_ref() == Some(&repair) {
                    if repair == Repair::Refused {
                        return Ok(Some(Done::WouldUndo));
                    }
                    self.carry_out(guard, key, &repair).await?;
                    (seen, is_written) = (None, true);
                } else {
                    seen = Some(repair);
                }
                Ok(None)
            };
            match job.locked(key, round).await? {
                Some(Done::Found(Object::Unchanged(diff))) if is_written => {
                    return Ok(Done::Updated(diff));
                }
                Some(done) => return Ok(done),
                None if seen.is_some() => tokio::time::sleep(pause).await,
                None => {}
            }
        }
        Err(Error::bad_gateway(
            "it keeps changing, or the target does not keep what was written; run again",
        ))
    }

    /// Deletes the target's object, if `copy` wrote it.
    pub(super) async fn delete_copy(&self, guard: &Guard, key: &str) -> Result<(), Error> {
        let target = &self.job.target;
        let Some(head) = target.head(key).await?.filter(|it| it.origin.is_copy()) else {
            return Ok(());
        };
        let version = head.version.as_deref();
        let is_conditional = version.is_none() && target.cloud.dialect.traffic.conditional_writes;
        let etag = is_conditional.then_some(&*head.content.etag);
        target.delete(guard, Resource { key, version }, etag).await
    }

    async fn compare(&self, pair: &Pair, is_unfinished: bool) -> Result<Comparison, Error> {
        let (job, key) = (self.job, &pair.key);
        let may_delete = is_unfinished && job.protocol.is_live();
        // The gateway changes the target first, so reading it last shows no change half made.
        let mut source = self.read_source(key).await?;
        let Some(head) = job.target.head(key).await? else {
            return Ok(Comparison::NoRepair(Object::Gone.into()));
        };
        let Origin::Copy(mark) = &head.origin else {
            return Ok(Comparison::NoRepair(
                source
                    .map_or(Object::OnlyOnTarget, |_| Object::Newer)
                    .into(),
            ));
        };

        if self.source_has_versions || may_delete {
            let original = job.source.head(key).await?;
            source = source.filter(|_| original.is_some_and(|it| it.content.etag == mark.etag));
        }
        let Some((acl, tags)) = source else {
            return Ok(if may_delete {
                Comparison::Repair(Repair::Delete(head).into())
            } else {
                Comparison::NoRepair(Object::OnlyOnTarget.into())
            });
        };
        let current = job.target.read(Resource::current(key));
        let (current, current_tags) = tokio::try_join!(current, job.target.tags(key))?;
        let Some((current, current_tags)) = current.zip(current_tags) else {
            return Ok(Comparison::NoRepair(Object::Gone.into()));
        };
        let diff = examine::diff(job, &self.bucket, pair, acl, current).await?;
        let has_tags =
            [&job.source, &job.target].map(|it| !it.lacks(OperationName::PutObjectTagging));
        let tags = (tags != current_tags && has_tags == [true; 2]).then_some(tags);
        if diff.is_up_to_date() && tags.is_none() {
            return Ok(Comparison::NoRepair(Object::Unchanged(diff).into()));
        }
        if !is_unfinished && cut_over::would_undo(job, pair, &head, &diff) {
            return Ok(Comparison::Repair(Repair::Refused.into()));
        }
        let is_up_to_date = diff.is_up_to_date();
        let AclDiff { current, goal, .. } = diff;
        let acl = (!is_up_to_date).then_some((current, goal));
        Ok(Comparison::Repair(
            Repair::Change { head, acl, tags }.into(),
        ))
    }

    async fn carry_out(&self, guard: &Guard, key: &str, repair: &Repair) -> Result<(), Error> {
        let job = self.job;
        let (head, acl, tags) = match repair {
            Repair::Refused => return Ok(()),
            Repair::Delete(_) => return self.delete_copy(guard, key).await,
            Repair::Change { head, acl, tags } => (head, acl, tags),
        };
        let writer = AclWriter::new(job, None, self.reporter);
        if let Some((old, new)) = acl
            && !writer.set_object(guard, key, head, old, new).await?
        {
            return Ok(());
        }
        if let Some(tags) = tags {
            let version = head.version.as_deref();
            job.target
                .write_tags(guard, Resource { key, version }, tags)
                .await?;
        }
        Ok(())
    }
}

enum Comparison {
    NoRepair(Box<Object>),
    Repair(Box<Repair>),
}

#[derive(Debug, PartialEq, Eq)]
enum Repair {
    /// It could undo a newer change.
    Refused,
    Delete(Head),
    Change {
        head: Head,
        /// As it is, and as it should be.
        acl: Option<(Acl, Acl)>,
        tags: Option<Tags>,
    },
}

const MAX_ROUNDS: usize = 8;
