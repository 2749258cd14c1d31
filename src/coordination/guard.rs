//! Held locks, and the fence that stops work once a lease is lost.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::select_all;

use super::local::Ticket;
use super::redis::{Lease, unavailable};
use super::{Lock, Mode, count_failure};
use crate::error::Error;

/// Holds locks until it and its clones are dropped. The default holds none.
#[derive(Clone, Debug, Default)]
#[must_use]
pub(crate) struct Guard(Vec<Arc<Held>>);

impl Guard {
    pub(crate) const NONE: &Self = &Self(Vec::new());

    /// Holds no lock, but a lease on something else in Redis that was granted when `asked`. It is
    /// kept with `renew` as locks are, and given up with `release` unless it was lost.
    pub(crate) fn leased<F: Future<Output = bool> + Send>(
        asked: Instant,
        renew: impl Fn() -> F + Send + Sync + 'static,
        release: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Self, Error> {
        let lease = Some(Lease::keep(asked, renew, release)?);
        Ok(Self(vec![Arc::new(Held {
            lease,
            ticket: None,
        })]))
    }

    /// All that either holds.
    pub(crate) fn with(mut self, other: &Self) -> Self {
        self.0.extend_from_slice(&other.0);
        self
    }

    /// Runs `work` under these locks.
    ///
    /// The leases are checked each time `work` is about to continue. Once one has run out, `work`
    /// is dropped where it stands, so a process that was paused sends nothing more.
    pub(crate) async fn run<T, E: From<Error>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let mut work = pin!(work);
        if self.leases().next().is_none() {
            return work.await;
        }
        let mut lost = select_all(self.leases().map(|it| Box::pin(it.lost())));
        poll_fn(|cx| {
            if self.leases().all(Lease::is_valid) && lost.poll_unpin(cx).is_pending() {
                return work.as_mut().poll(cx);
            }
            count_failure("lost");
            let error = unavailable("the lock was lost before this change was complete");
            Poll::Ready(Err(error.into()))
        })
        .await
    }

    pub(crate) fn covers(&self, bucket: &str, key: &str) -> bool {
        // Each ticket's locks are in order of name.
        self.0.iter().any(|held| {
            held.locks()
                .binary_search_by(|lock| lock.names().cmp(&(bucket, key)))
                .is_ok()
        })
    }

    pub(super) fn hold(&mut self, ticket: Ticket, lease: Option<Lease>) {
        let ticket = Some(ticket);
        self.0.push(Arc::new(Held { lease, ticket }));
    }

    /// Those of `wanted` that are left to take.
    pub(super) fn missing(&self, mut wanted: Vec<Lock>) -> Result<Vec<Lock>, Error> {
        wanted.sort_unstable_by(|one, other| one.names().cmp(&other.names()));
        wanted.dedup_by(|next, kept| {
            let is_same = next.name == kept.name;
            if is_same && next.mode != kept.mode {
                kept.mode = Mode::Exclusive;
            }
            is_same
        });

        for held in self.locks() {
            let Ok(index) = wanted.binary_search_by(|lock| lock.names().cmp(&held.names())) else {
                continue;
            };
            let mode = wanted.remove(index).mode;
            if held.mode != Mode::Exclusive && held.mode != mode {
                return Err(Error::internal("a lock is held in another mode"));
            }
        }
        Ok(wanted)
    }

    fn locks(&self) -> impl Iterator<Item = &Lock> {
        self.0.iter().flat_map(|held| held.locks())
    }

    fn leases(&self) -> impl Iterator<Item = &Lease> {
        self.0.iter().filter_map(|held| held.lease.as_ref())
    }
}

#[derive(Debug)]
struct Held {
    lease: Option<Lease>,
    ticket: Option<Ticket>,
}

impl Held {
    fn locks(&self) -> &[Lock] {
        self.ticket.as_ref().map_or(&[], Ticket::locks)
    }
}
