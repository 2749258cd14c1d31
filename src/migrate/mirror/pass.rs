//! Goes over the two listings, and has each key made equal that may not be.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::future::ready;

use futures_util::StreamExt;

use super::session::{Outcome, Reason, Session};
use crate::error::Error;
use crate::migrate::Count;
use crate::migrate::rate_limit::{Backoff, may_pass};
use crate::migrate::walk::Pair;

/// How closely a pass looks at a key that both listings have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Depth {
    /// At its metadata, access and tags. That takes six calls or more.
    Objects,
    /// Only if the listings suggest a difference.
    Listings,
}

/// Where a pass stands, so that another can go on from there.
#[derive(Debug, Default)]
pub(super) struct Cursor {
    under_way: RefCell<BTreeSet<String>>,
    last_begun: RefCell<String>,
}

impl Cursor {
    pub(super) fn at(key: String) -> Self {
        Self {
            last_begun: RefCell::new(key),
            ..Self::default()
        }
    }

    /// Every key before this one has been dealt with.
    pub(super) fn position(&self) -> String {
        let first = self.under_way.borrow().first().cloned();
        first.unwrap_or_else(|| self.last_begun.borrow().clone())
    }

    fn begin(&self, key: &str) {
        self.under_way.borrow_mut().insert(key.to_owned());
        key.clone_into(&mut self.last_begun.borrow_mut());
    }
}

impl Session<'_> {
    /// It ends early only with an error. After an outage it goes on where it was.
    pub(super) async fn pass(
        &self,
        reason: Reason,
        depth: Depth,
        cursor: &Cursor,
    ) -> Result<(), Error> {
        let mut backoff = Backoff::default();
        loop {
            self.reporter.begin_stage();
            match self.walk(reason, depth, cursor).await {
                Err(error) if self.has_ended() || !may_pass(&error) => return Err(error),
                Err(_) if self.wait_for_stores().await? => {}
                Err(error) => backoff.after(error).await?,
                Ok(()) => return Ok(()),
            }
        }
    }

    async fn walk(&self, reason: Reason, depth: Depth, cursor: &Cursor) -> Result<(), Error> {
        let (start, failure) = (&cursor.position(), &Cell::new(None));
        let has_failed = &Cell::new(false);
        let fail = |error| {
            if !has_failed.replace(true) {
                failure.set(Some(error));
            }
        };
        let pairs = self.job.pairs(true).take_while(|_| {
            if self.has_ended() {
                fail(Error::bad_request("Stopped", "the pass was ended"));
            }
            ready(!has_failed.get())
        });
        let pairs = pairs.filter_map(|pair| {
            ready(pair.map_err(&fail).ok().filter(|pair| {
                let is_done =
                    pair.key < *start || (depth == Depth::Listings && self.looks_equal(pair));
                if is_done {
                    self.reporter.count(Count::Objects);
                    self.reporter.count(Count::Unchanged);
                } else {
                    cursor.begin(&pair.key);
                }
                !is_done
            }))
        });
        let visit = async |pair: Pair| {
            self.job.limiter.acquire(1).await;
            match self.sync_key(&pair.key, Some(&pair), reason).await {
                Ok(Outcome::Equal) => self.reporter.count(Count::Unchanged),
                Ok(_) => {}
                Err(error) => return fail(error),
            }
            cursor.under_way.borrow_mut().remove(&pair.key);
            self.reporter.count(Count::Objects);
        };
        pairs
            .for_each_concurrent(self.job.options.concurrency, &visit)
            .await;
        failure.take().map_or(Ok(()), Err)
    }

    /// Parts of another size give the same data another ETag, so there the times must do.
    fn looks_equal(&self, pair: &Pair) -> bool {
        let Some((original, copy)) = pair.source.as_ref().zip(pair.target.as_ref()) else {
            return false;
        };
        let (ours, theirs) = (&original.content, &copy.content);
        let is_older = !original.is_later_than(copy)
            || self
                .record
                .covers(self.record.primary(), original.modified.as_second());
        ours.size == theirs.size
            && is_older
            && (ours.etag == theirs.etag || !(ours.is_md5() && theirs.is_md5()))
    }
}
