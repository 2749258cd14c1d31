//! Sets an ACL on the object that was examined, and on no later one under the same key. No store
//! makes `PUT ?acl` conditional, so this names the version where there is one, and else looks again.

use http::StatusCode;

use super::compare::{beyond, is_same, widens};
use super::copy_check::{Content, Head};
use super::journal::Change;
use super::rate_limit::{Backoff, retry};
use super::{Job, Journal, Reporter};
use crate::acl::{Acl, Capabilities};
use crate::coordination::{Guard, Mode};
use crate::error::Error;
use crate::store::Resource;

impl Job<'_> {
    /// Takes from the target's bucket what `limit` does not give, and returns the ACL that is left.
    /// `found` is its ACL as it was read without the lock.
    pub(super) async fn narrow_bucket(
        &self,
        held: &Guard,
        journal: Option<&Journal>,
        found: &Acl,
        limit: &Acl,
    ) -> Result<Acl, Error> {
        let narrowed = self.common(found, limit);
        if is_same(found, &narrowed) {
            return Ok(narrowed);
        }
        let bucket = self.target.at().holding(held);
        let guard = &retry(|| bucket.lock([""], Mode::Exclusive)).await?;
        let work = async {
            let current = self.target.read_bucket().await?;
            let narrowed = self.common(&current, limit);
            match journal {
                Some(journal) => self.set_bucket(guard, journal, &current, &narrowed).await?,
                None => self.write_bucket(guard, &narrowed).await?,
            }
            Ok(narrowed)
        };
        guard.run(work).await
    }

    /// Writes the bucket's ACL if that changes it, after recording the change.
    pub(super) async fn set_bucket(
        &self,
        guard: &Guard,
        journal: &Journal,
        old: &Acl,
        new: &Acl,
    ) -> Result<(), Error> {
        if is_same(old, new) {
            return Ok(());
        }
        let change = Change::new("", &Content::default(), old, new);
        journal.record(change).await?;
        self.write_bucket(guard, new).await
    }

    /// [`Self::write_object`], after recording the change.
    pub(super) async fn set_object(
        &self,
        guard: &Guard,
        (journal, reporter): (&Journal, &Reporter<'_>),
        key: &str,
        head: &Head,
        old: &Acl,
        new: &Acl,
    ) -> Result<bool, Error> {
        let recorded = journal
            .record(Change::new(key, &head.content, old, new))
            .await;
        recorded.inspect_err(|error| reporter.stop(&error.message))?;
        self.write_object(guard, key, head, old, new).await
    }

    pub(super) async fn write_bucket(&self, guard: &Guard, acl: &Acl) -> Result<(), Error> {
        retry(|| self.target.write(guard, Resource::BUCKET, acl)).await
    }

    /// Replaces `old` with `new` on the object that `head` has just described. Returns false if
    /// that object is no longer there.
    pub(super) async fn write_object(
        &self,
        guard: &Guard,
        key: &str,
        head: &Head,
        old: &Acl,
        new: &Acl,
    ) -> Result<bool, Error> {
        let version = head.version.as_deref();
        let may_miss = version.is_none() && widens(old, new);
        let mut backoff = Backoff::default();
        loop {
            let written = self
                .target
                .write(guard, Resource { key, version }, new)
                .await;
            // A write that failed may have been carried out all the same.
            if (may_miss && self.protocol.is_live() || written.is_err())
                && self.is_replaced(key, head).await?
            {
                if may_miss {
                    self.make_private(guard, key, old, new).await?;
                }
                return Ok(false);
            }
            let Err(error) = written else {
                return Ok(true);
            };
            backoff.after(error).await?;
            if self.is_replaced(key, head).await? {
                return Ok(false);
            }
        }
    }

    async fn is_replaced(&self, key: &str, head: &Head) -> Result<bool, Error> {
        Ok(self.target.head(key).await?.as_ref() != Some(head))
    }

    /// The write may have landed on the newer object, whose own ACL is then lost. Private is the
    /// only guess that cannot expose it.
    async fn make_private(
        &self,
        guard: &Guard,
        key: &str,
        old: &Acl,
        new: &Acl,
    ) -> Result<(), Error> {
        let resource = Resource::current(key);
        let Some(now) = self.target.read(resource).await? else {
            return Ok(());
        };
        let has_our_grant =
            beyond(new, old).any(|(grantee, added)| now.granted(grantee).intersects(added));
        if !(has_our_grant || (now.inherits && new.inherits && !old.inherits)) {
            return Ok(());
        }
        let closed = now.alone().restrict(|grantee| {
            if grantee.is_owner() {
                Capabilities::all()
            } else {
                Capabilities::empty()
            }
        });
        retry(|| self.target.write(guard, resource, &closed)).await?;
        Err(Error::caller(
            StatusCode::CONFLICT,
            "OperationAborted",
            "it was overwritten just as its ACL was set, so the new object has been made private; \
             set its ACL again",
        ))
    }
}
