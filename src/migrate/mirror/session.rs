//! Works from the primary to the follower, until the phase changes or Redis loses track.
//!
//! A key is locked on the follower before Redis is asked about it, and until Redis has been told.
//! So only one process works on it, and a switch, which needs every change retired, finds none at work.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

use futures_util::future::join;
use futures_util::stream::{self, FuturesUnordered};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use tokio::time::{sleep, timeout};

use super::problem::Problem;
use super::{bucket, object, pause};
use crate::acl::Acl;
use crate::coordination::Guard;
use crate::error::Error;
use crate::migrate::copy::{Copier, is_source_changed};
use crate::migrate::diff::AclDiff;
use crate::migrate::listing::Listing;
use crate::migrate::rate_limit::{Backoff, may_pass};
use crate::migrate::walk::Pair;
use crate::migrate::{BucketClient, Count, Job, Reporter, Topic, examine};
use crate::mirror::{Look, Record, Side, State, Stores, is_superseded};
use crate::store::Resource;
use crate::store::create_only::is_taken;

pub(super) struct Session<'a> {
    /// From the primary to the follower, and the other way.
    pub(super) job: &'a Job<'a>,
    pub(super) back: &'a Job<'a>,
    pub(super) reporter: &'a Reporter<'a>,
    pub(super) stores: Stores<'a>,
    pub(super) id: String,
    pub(super) record: Record,
    pub(super) role: Role,
    /// The bucket's ACL on the primary, if its inheritable grants may be added on the follower.
    pub(super) cleared: RefCell<Option<Acl>>,
    buckets: RefCell<Rc<Buckets<'a>>>,
    has_ended: Cell<bool>,
}

/// Which command a session belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// Waits for a store that is down, and settles what it may of the writes past the gateway.
    Sync,
    /// Does neither.
    Switch,
}

/// Why a key is compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reason {
    /// Redis does not know whether it has changed, so any difference may be the application's.
    Unknown,
    /// Redis knows of every change through the gateway.
    Tracked,
}

/// What objects are judged by, as long as the bucket has not changed.
pub(super) struct Buckets<'a> {
    pub(super) copier: Copier<'a>,
    /// The follower's bucket as the source of the primary's, once there has been a switch.
    pub(super) reversed: Option<AclDiff>,
    /// A `Deny` in the primary's policy, which the follower would not enforce.
    pub(super) denial: Option<Problem>,
    changes: u64,
    read_at: Instant,
}

/// One attempt at one key, which is locked on the follower.
pub(super) struct Visit<'v> {
    pub(super) key: &'v str,
    pub(super) guard: &'v Guard,
    pub(super) look: &'v Look,
    /// Whether the primary is known to be right about it.
    pub(super) is_owed: bool,
}

#[derive(Debug)]
pub(super) enum Outcome {
    Equal,
    /// The follower has been made equal.
    Written(Count),
    /// It differs, but only because the application is changing it.
    Changing,
    Blocked(Problem),
}

impl<'a> Session<'a> {
    pub(super) async fn open(
        [job, back]: &'a [Job<'a>; 2],
        reporter: &'a Reporter<'a>,
        state: &State,
        role: Role,
    ) -> Result<Self, Error> {
        let buckets = Buckets::read(job, back, reporter, state).await?;
        Ok(Self {
            job,
            back,
            reporter,
            stores: super::stores(job)?,
            id: state.session.clone(),
            record: state.record,
            role,
            cleared: RefCell::default(),
            buckets: RefCell::new(Rc::new(buckets)),
            has_ended: Cell::new(false),
        })
    }

    /// Runs `work`, and meanwhile makes each changed key equal. The keys under way are finished,
    /// since a write that is dropped could land after its lock has gone.
    pub(super) fn following<T>(&self, work: impl Future<Output = T>) -> impl Future<Output = T> {
        let work = Box::pin(work).inspect(|_| self.has_ended.set(true));
        join(Box::pin(self.follow()), work).map(|((), done)| done)
    }

    pub(super) fn has_ended(&self) -> bool {
        self.has_ended.get() || self.reporter.is_stopped()
    }

    pub(super) fn follower(&self) -> Side {
        self.record.primary().other()
    }

    pub(super) fn buckets(&self) -> Rc<Buckets<'a>> {
        Rc::clone(&self.buckets.borrow())
    }

    pub(super) async fn state(&self) -> Result<State, Error> {
        self.ask(self.stores.mirror.state_in(&self.id)).await
    }

    /// Makes a call to Redis.
    pub(super) fn ask<T>(
        &self,
        step: impl Future<Output = Result<T, Error>>,
    ) -> impl Future<Output = Result<T, Error>> {
        self.job.redis_calls.watch(step).inspect(|answer| {
            if answer.as_ref().is_err_and(is_superseded) {
                self.has_ended.set(true);
            }
        })
    }

    /// Whether a difference may be the work of a write through the gateway that came since the look.
    pub(super) async fn is_changing(&self, visit: &Visit<'_>) -> Result<bool, Error> {
        let now = self
            .ask(self.stores.mirror.look(&self.id, visit.key))
            .await?;
        Ok(now.is_being_written || now.change != visit.look.change)
    }

    /// Makes a key equal, or the bucket itself if `key` is empty, or else notes it as blocked.
    /// `listed` is what the listings have shown of it. An error ends the session.
    pub(super) async fn sync_key(
        &self,
        key: &str,
        mut listed: Option<&Pair>,
        reason: Reason,
    ) -> Result<Outcome, Error> {
        let (mut backoff, mut races, mut is_last) = (Backoff::default(), 0, false);
        let mut may_clear = key.is_empty();
        loop {
            let error = match Box::pin(self.attempt(key, listed.take(), reason, is_last)).await {
                Ok(Outcome::Blocked(problem)) if may_clear && problem.topic == Topic::Withheld => {
                    may_clear = false;
                    match Box::pin(bucket::clear_grants(self)).await {
                        Ok(true) => continue,
                        Ok(false) => return Ok(Outcome::Blocked(problem)),
                        Err(error) => error,
                    }
                }
                Ok(outcome) => return Ok(outcome),
                Err(error) => error,
            };
            if self.has_ended() || (is_last && self.role == Role::Switch) {
                return Err(error);
            } else if is_race(&error) {
                races += 1;
                is_last = races >= MAX_RACES;
            } else if !self.wait_for_stores().await? {
                is_last = backoff.after(error).await.is_err();
                if is_last {
                    pause(self.reporter, BETWEEN_PROBES).await?;
                }
            }
        }
    }

    /// Tries each blocked key of this shard again.
    pub(super) async fn retry_blocked(&self) -> Result<(), Error> {
        let mut blocked = self.ask(self.stores.mirror.blocked()).await?;
        blocked.retain(|(key, _)| self.job.options.scope.contains(key));
        // The bucket's grants may be waiting for the objects.
        let has_bucket = blocked.first().is_some_and(|(key, _)| key.is_empty());
        let objects = stream::iter(&blocked[usize::from(has_bucket)..]);
        let retries =
            objects.map(async |(key, _)| self.sync_key(key, None, Reason::Tracked).await.map(drop));
        let retries = retries.buffer_unordered(self.job.options.concurrency);
        let results: Vec<_> = retries.collect().await;
        results.into_iter().collect::<Result<(), _>>()?;
        if has_bucket {
            self.sync_key("", None, Reason::Tracked).await?;
        }
        Ok(())
    }

    /// Waits until the follower has every object's change that came before this call. Returns the
    /// state then, or `None` if that takes longer than `patience`.
    pub(super) async fn catch_up(&self, patience: Duration) -> Result<Option<State>, Error> {
        let start = self.state().await?.now;
        loop {
            pause(self.reporter, BUSY_POLL).await?;
            let state = self.state().await?;
            if state.oldest_object > start {
                return Ok(Some(state));
            } else if Duration::from_millis(state.now.saturating_sub(start)) > patience {
                return Ok(None);
            }
        }
    }

    /// Waits while a store or Redis is down, and says whether one was. A switch fails instead.
    pub(super) async fn wait_for_stores(&self) -> Result<bool, Error> {
        let mut has_waited = false;
        loop {
            let probes = tokio::try_join!(
                probe(&self.job.source),
                probe(&self.job.target),
                self.state()
            );
            match probes {
                Ok(_) => return Ok(has_waited),
                Err(error) if self.has_ended() || self.role == Role::Switch => return Err(error),
                Err(_) => pause(self.reporter, BETWEEN_PROBES).await?,
            }
            has_waited = true;
        }
    }

    async fn follow(&self) {
        let (mut running, mut claimed) = (FuturesUnordered::new(), Vec::<String>::new());
        let mut poll = BUSY_POLL;
        while !(self.has_ended() && running.is_empty()) {
            let wanted = if self.has_ended() {
                0
            } else {
                self.job.options.concurrency
            };
            let room = wanted.saturating_sub(running.len());
            // If Redis is down, the keys wait, and the progress says so.
            let claim = self.stores.mirror.claim(&self.id, room, &claimed);
            let keys = self.ask(claim).await.unwrap_or_default();
            poll = match self.role {
                Role::Sync if keys.is_empty() => IDLE_POLL.min(poll * 2),
                Role::Sync | Role::Switch => BUSY_POLL,
            };
            for key in keys {
                claimed.push(key.clone());
                running.push(async move {
                    // After an error the claim runs out, and the key is taken again.
                    let _ = self.sync_key(&key, None, Reason::Tracked).await;
                    key
                });
            }
            tokio::select! {
                () = sleep(poll) => {}
                Some(key) = running.next() => {
                    let place = claimed.iter().position(|it| *it == key);
                    if let Some(place) = place { claimed.swap_remove(place); }
                }
            }
        }
    }

    /// Unless it `is_last`, an error that may pass is returned and not noted.
    async fn attempt(
        &self,
        key: &str,
        listed: Option<&Pair>,
        reason: Reason,
        is_last: bool,
    ) -> Result<Outcome, Error> {
        let guard = &self.job.lock(Guard::NONE, key).await?;
        let mirror = self.stores.mirror;
        let work = async {
            let look = &self.ask(mirror.look(&self.id, key)).await?;
            let earlier = look.problem.as_deref().map(Problem::read);
            let is_owed = reason == Reason::Unknown
                || look.change.is_some()
                || earlier.as_ref().is_some_and(|it| it.is_owed);
            let visit = &Visit {
                key,
                guard,
                look,
                is_owed,
            };
            let mut outcome = match self.make_equal(visit, listed).await {
                Err(error) if is_superseded(&error) || self.reporter.is_stopped() => {
                    return Err(error);
                }
                Err(error) if !is_last && (may_pass(&error) || is_race(&error)) => {
                    return Err(error);
                }
                Err(error) => Outcome::Blocked(Problem::failed(&error)),
                Ok(outcome) => outcome,
            };
            if let Outcome::Blocked(problem) = &mut outcome {
                problem.is_owed = is_owed;
                if self.is_changing(visit).await? {
                    outcome = Outcome::Changing;
                } else if is_owed && !key.is_empty() && problem.topic != Topic::PastGateway {
                    // The key is named in any case, and this is tried again with it.
                    let _ = Box::pin(object::close_leftover(self, visit, problem)).await;
                }
            }
            self.note(visit, &outcome, earlier.is_some()).await?;
            Ok(outcome)
        };
        guard.run(Box::pin(work)).await
    }

    async fn make_equal(&self, visit: &Visit<'_>, listed: Option<&Pair>) -> Result<Outcome, Error> {
        let state = &visit.look.state;
        if visit.key.is_empty() {
            let outcome = Box::pin(bucket::make_equal(self, visit)).await;
            self.read_buckets(state).await?;
            return outcome;
        }
        let buckets = self.buckets();
        let may_be_lifted = buckets.denial.is_some() && buckets.read_at.elapsed() > BETWEEN_PROBES;
        if buckets.changes < state.bucket_changes || may_be_lifted {
            self.read_buckets(state).await?;
        }
        Box::pin(object::make_equal(self, visit, listed)).await
    }

    /// Tells Redis and the reporter.
    async fn note(
        &self,
        visit: &Visit<'_>,
        outcome: &Outcome,
        was_blocked: bool,
    ) -> Result<(), Error> {
        let (mirror, key) = (self.stores.mirror, visit.key);
        let problem = match outcome {
            Outcome::Changing if visit.is_owed => {
                self.ask(mirror.add(&self.id, &[key.to_owned()])).await?;
                None
            }
            Outcome::Changing => return Ok(()),
            Outcome::Equal => None,
            Outcome::Written(count) => {
                self.reporter.count(*count);
                None
            }
            Outcome::Blocked(problem) => {
                if !was_blocked {
                    self.reporter.announce(key, &problem.clone().finding());
                }
                Some(problem.write())
            }
        };
        let is_directory = self.job.source.is_directory(key) || self.job.target.is_directory(key);
        if is_directory
            && visit.look.change.is_some()
            && (was_blocked || !matches!(outcome, Outcome::Equal))
        {
            self.add_keys_under(key).await?;
        }
        self.ask(mirror.settle(key, visit.look, problem.as_deref()))
            .await
    }

    /// A directory's ACL also rules the objects under it.
    async fn add_keys_under(&self, directory: &str) -> Result<(), Error> {
        let listed = Listing::objects(&self.job.target, directory).into_stream();
        let mut batches = std::pin::pin!(listed.map_ok(|it| it.key).try_chunks(KEYS_AT_ONCE));
        while let Some(mut keys) = batches.try_next().await.map_err(|it| it.1)? {
            keys.retain(|key| key != directory);
            self.ask(self.stores.mirror.add(&self.id, &keys)).await?;
        }
        Ok(())
    }

    async fn read_buckets(&self, state: &State) -> Result<(), Error> {
        let buckets = Box::pin(Buckets::read(self.job, self.back, self.reporter, state)).await?;
        *self.buckets.borrow_mut() = Rc::new(buckets);
        Ok(())
    }
}

impl<'a> Buckets<'a> {
    async fn read(
        job: &'a Job<'a>,
        back: &'a Job<'a>,
        reporter: &'a Reporter<'a>,
        state: &State,
    ) -> Result<Self, Error> {
        let reversed = match state.record.number {
            0 => None,
            _ => Some(examine::bucket(back).await?),
        };
        Ok(Self {
            copier: Copier::new(job, None, reporter, examine::bucket(job).await?).await?,
            reversed,
            denial: bucket::denial(job).await,
            changes: state.bucket_changes,
            read_at: Instant::now(),
        })
    }
}

/// One call that shows whether a store answers.
pub(super) async fn probe(bucket: &BucketClient<'_>) -> Result<(), Error> {
    let head = async {
        let at = bucket.at();
        let answer = timeout(PROBE_WITHIN, at.head(Resource::BUCKET)).await;
        answer.unwrap_or_else(|_| Err(Error::bad_gateway("it does not answer")))
    };
    let answer = bucket.reads.watch(head).await;
    answer
        .map(drop)
        .map_err(|error| bucket.explain("reach the bucket", error))
}

/// Whether one of the two objects has changed under an attempt.
fn is_race(error: &Error) -> bool {
    is_source_changed(error) || is_taken(error)
}

const MAX_RACES: usize = 3;
const KEYS_AT_ONCE: usize = 500;
const BUSY_POLL: Duration = Duration::from_millis(20);
const IDLE_POLL: Duration = Duration::from_millis(200);
const BETWEEN_PROBES: Duration = Duration::from_secs(1);
const PROBE_WITHIN: Duration = Duration::from_secs(10);
