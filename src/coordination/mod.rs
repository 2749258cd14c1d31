//! Locks, and short-lived notes, that all writers to a store share.
//!
//! Stores offer no compare-and-swap on policies, tags or ACLs, and Ceph drops one of two changes
//! that meet on an object. So every write takes a lock: in this process, and also in Redis if the
//! config names one. `docs/coordination.md` lists which call takes which.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use http::StatusCode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;

use crate::error::Error;
use crate::metrics;

mod guard;
mod local;
mod notes;
mod redis;
#[cfg(test)]
mod tests;

pub(crate) use guard::Guard;

use self::local::Ticket;
use self::redis::Lease;
pub(crate) use self::redis::{Redis, holder_id, unavailable};

/// Where locks and notes are kept.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Coordinator<'a> {
    InProcess,
    Redis(&'a Arc<Redis>),
    /// A dry run, which must leave no trace.
    None,
}

impl Coordinator<'_> {
    /// Takes all of `locks` in one step, in order of arrival. Those in `held` are not taken again,
    /// and the new guard holds them too.
    ///
    /// The store has not authorised the caller yet, so a waiter must not hold up the bucket's owner.
    /// One that has waited a moment runs `is_owner`, and if so goes ahead of the others.
    ///
    /// To avoid deadlock, a bucket is locked after any of its keys and never before.
    pub(crate) async fn acquire(
        self,
        held: &Guard,
        locks: Vec<Lock>,
        is_owner: impl Future<Output = bool>,
    ) -> Result<Guard, Error> {
        let (mut guard, locks) = (held.clone(), held.missing(locks)?);
        if locks.is_empty() || matches!(self, Self::None) {
            return Ok(guard);
        }
        LazyLock::force(&FAILURES);
        let ticket = self.join(locks, Rank::Other);
        if ticket.is_granted() && matches!(self, Self::InProcess) {
            WAITS.observe(0.0);
            guard.hold(ticket, None);
            return Ok(guard);
        }
        let started = Instant::now();
        let waited = tokio::time::timeout(MAX_WAIT, Box::pin(self.wait(ticket, is_owner))).await;
        let (ticket, lease) = waited.map_err(|_| {
            count_failure("timeout");
            Error::caller(
                StatusCode::CONFLICT,
                "OperationAborted",
                "a conflicting change to this resource is still in progress; try again",
            )
        })??;
        WAITS.observe(started.elapsed().as_secs_f64());
        guard.hold(ticket, lease);
        Ok(guard)
    }

    /// Whether there may be any note at all.
    pub(crate) fn has_notes(self) -> bool {
        match self {
            Self::InProcess => !notes::is_empty(),
            Self::Redis(_) => true,
            Self::None => false,
        }
    }

    pub(crate) async fn get(self, name: &str) -> Result<Option<Note>, Error> {
        match self {
            Self::InProcess => Ok(notes::get(name)),
            Self::Redis(redis) => redis.get(name).await,
            Self::None => Ok(None),
        }
    }

    pub(crate) async fn set(self, name: &str, text: String, life: Duration) -> Result<(), Error> {
        match self {
            Self::InProcess => notes::set(name, text, life)?,
            Self::Redis(redis) => redis.set(name, text, life).await?,
            Self::None => {}
        }
        Ok(())
    }

    pub(crate) async fn remove(self, name: &str) -> Result<(), Error> {
        match self {
            Self::InProcess => notes::remove(name),
            Self::Redis(redis) => redis.remove(name).await?,
            Self::None => {}
        }
        Ok(())
    }

    /// Adds `member` to a set for `life`, or without that removes it. Returns the size of the set.
    pub(crate) async fn change_set(
        self,
        name: &str,
        member: &str,
        life: Option<Duration>,
    ) -> Result<usize, Error> {
        match self {
            Self::InProcess => notes::change_set(name, member, life),
            Self::Redis(redis) => redis.change_set(name, member, life).await,
            Self::None => Ok(0),
        }
    }

    async fn wait(
        self,
        ticket: Ticket,
        is_owner: impl Future<Output = bool>,
    ) -> Result<(Ticket, Option<Lease>), Error> {
        let locks = ticket.locks().to_vec();
        let is_owner = async {
            tokio::time::sleep(ASK_AFTER).await;
            is_owner.await
        };
        tokio::select! {
            biased;
            held = self.hold(ticket, Rank::Other) => return held,
            true = is_owner => {}
        }
        self.hold(self.join(locks, Rank::Owner), Rank::Owner).await
    }

    fn join(self, locks: Vec<Lock>, rank: Rank) -> Ticket {
        // Whoever has the local lock may itself be waiting in Redis, so each rank has its own lane.
        Ticket::join(locks, rank, matches!(self, Self::Redis(_)).then_some(rank))
    }

    /// The local lock comes first with Redis too. It keeps this process's waiters off the network.
    async fn hold(self, mut ticket: Ticket, rank: Rank) -> Result<(Ticket, Option<Lease>), Error> {
        ticket.granted().await;
        let lease = match self {
            Self::Redis(redis) => Some(redis.acquire(ticket.locks(), rank).await?),
            Self::InProcess | Self::None => None,
        };
        Ok((ticket, lease))
    }
}

/// Who waits for a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Rank {
    Owner,
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Lock {
    name: String,
    /// Where the bucket ends in it.
    slash: usize,
    /// A hash of the name.
    id: u64,
    mode: Mode,
}

impl Lock {
    /// The lock of a key, or with an empty key that of the bucket's ACL, policy and settings.
    ///
    /// The store is not part of the name. Two processes may reach one store by different
    /// endpoints, and sharing a lock with a bucket of the same name elsewhere does no harm.
    pub(crate) fn new(bucket: &str, key: &str, mode: Mode) -> Self {
        let name = [bucket, "/", key].concat();
        Self {
            id: local::id_of(&name),
            name,
            slash: bucket.len(),
            mode,
        }
    }

    /// The bucket and the key.
    fn names(&self) -> (&str, &str) {
        (&self.name[..self.slash], self.key())
    }

    pub(crate) fn key(&self) -> &str {
        &self.name[self.slash + 1..]
    }
}

/// Holders in the same mode share a lock, except for `Exclusive`. Different modes never do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Relies on the resource staying as it was read.
    Read,
    /// Replaces or deletes an object in one call.
    Write,
    /// Replaces a native ACL in one call.
    SetAcl,
    Exclusive,
}

impl Mode {
    fn shares_with(self, other: Self) -> bool {
        self == other && self != Self::Exclusive
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Note {
    pub(crate) text: String,
    pub(crate) expires: Instant,
}

fn count_failure(reason: &'static str) {
    FAILURES.get_or_create(&[("reason", reason)]).inc();
}

static WAITS: LazyLock<Histogram> = LazyLock::new(|| {
    let help = "Time from asking for a lock to holding it";
    metrics::register("lock_wait_seconds", help, metrics::seconds())
});

static FAILURES: LazyLock<Family<[(&str, &str); 1], Counter>> = LazyLock::new(|| {
    let family = Family::default();
    // An alert on an increase needs to have seen the zero.
    for reason in ["timeout", "unavailable", "lost"] {
        drop(family.get_or_create(&[("reason", reason)]));
    }
    let help = "Locks that could not be taken or kept";
    metrics::register("lock_failures", help, family)
});

const MAX_WAIT: Duration = Duration::from_secs(30);

/// Longer than most locks are held, so that few waiters ask the store who they are.
const ASK_AFTER: Duration = Duration::from_millis(50);
