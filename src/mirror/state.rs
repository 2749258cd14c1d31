//! The steps on a mirror's state in Redis. `state.lua` says what each one does.
//!
//! A *session* lasts while the phase stays and Redis knows every changed key. A step that is given
//! one fails once it is over, so no work that was begun for one direction counts in the other.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use http::StatusCode;
use redis::Script;
use serde::{Deserialize, Serialize};

use super::{Mirror, Phase, Record};
use crate::error::{Error, Fault};
use crate::reserved::REDIS_PREFIX;
use crate::wire::truncated;

/// Times are in milliseconds since 1970, by Redis's clock.
#[derive(Clone, Debug, Deserialize)]
pub(crate) struct State {
    pub(crate) record: Record,
    /// A switch that is decided, and not yet recorded on the stores.
    pub(crate) next: Option<Record>,
    next_at: u64,
    pub(crate) session: String,
    pub(crate) now: u64,
    /// Whether writes must wait.
    pub(crate) is_held: bool,
    /// When Redis began to know nothing about the keys.
    since: u64,
    /// Whether it had known before that.
    pub(crate) is_recovery: bool,
    /// Whether every shard has been over its keys since.
    pub(crate) has_passed: bool,
    /// Whether more keys are blocked than Redis names.
    pub(crate) has_overflowed: bool,
    pub(crate) bucket_changes: u64,
    /// How many keys have changed, how many writes are under way, and how many keys are blocked.
    pub(crate) waiting: u64,
    pub(crate) writing: u64,
    pub(crate) blocked: u64,
    /// When the oldest write began that the follower may lack, or else `now`.
    pub(crate) oldest: u64,
    /// The same without the changes to the bucket itself.
    pub(crate) oldest_object: u64,
}

impl State {
    /// How far the follower is behind.
    pub(crate) fn lag(&self) -> Duration {
        let since = match self.record.phase {
            Phase::Done => self.now,
            _ if self.is_recovery && !self.has_passed => self.since,
            _ => self.oldest,
        };
        Duration::from_millis(self.now.saturating_sub(since))
    }

    /// Whether the command that decided on a switch has had its time to record it.
    pub(super) fn is_abandoned(&self) -> bool {
        self.next.is_some() && self.now > self.next_at + TAKE_OVER_AFTER
    }
}

/// What Redis knows of one key.
#[derive(Debug)]
pub(crate) struct Look {
    pub(crate) state: State,
    /// Its latest change through the gateway, unless the follower has that.
    pub(crate) change: Option<String>,
    /// Why it is blocked.
    pub(crate) problem: Option<String>,
    pub(crate) is_being_written: bool,
}

impl Look {
    pub(crate) fn is_waiting(&self) -> bool {
        self.change.is_some() || self.is_being_written
    }
}

/// Calls that the old store has served, and the new one would refuse.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Refusal {
    pub(crate) operation: String,
    pub(crate) reason: String,
    pub(crate) calls: u64,
    /// Since the last one.
    pub(crate) seconds_ago: u64,
}

impl Mirror {
    /// `None` if Redis has no state for this bucket.
    pub(crate) async fn state(&self) -> Result<Option<State>, Error> {
        Ok(match self.run("read", "", &[]).await? {
            Answer::Given(reply) => Some(reply.state),
            Answer::Absent | Answer::Young => None,
        })
    }

    pub(crate) async fn state_in(&self, session: &str) -> Result<State, Error> {
        Ok(self.step("read", session, &[]).await?.state)
    }

    /// Has the gateways' writes noted from now on. False while earlier ones may be unaccounted for.
    pub(crate) async fn track(&self, session: &str) -> Result<bool, Error> {
        Ok(self.step("track", session, &[]).await?.is_yes)
    }

    /// Ends the session, so that every key is compared again.
    pub(crate) async fn need_pass(&self, session: &str) -> Result<(), Error> {
        self.step("need_pass", session, &[]).await.map(drop)
    }

    /// Saves how far a shard has come.
    pub(crate) async fn report(
        &self,
        session: &str,
        [index, count]: [u32; 2],
        progress: &str,
        is_complete: bool,
    ) -> Result<State, Error> {
        let (index, count) = (index.to_string(), count.to_string());
        let arguments = [&index, &count, progress, flag(is_complete)];
        Ok(self.step("report", session, &arguments).await?.state)
    }

    /// What each shard has saved, by its `I/N`.
    pub(crate) async fn reports(&self) -> Result<Vec<(String, String)>, Error> {
        let mut reports = self.step("reports", "", &[]).await?.pairs();
        reports.retain(|(_, progress)| !progress.is_empty());
        Ok(reports)
    }

    /// Claims up to `count` changed keys, the most urgent first, and keeps the claims on `claimed`.
    pub(crate) async fn claim(
        &self,
        session: &str,
        count: usize,
        claimed: &[String],
    ) -> Result<Vec<String>, Error> {
        let arguments = [&*count.to_string(), &pack(claimed)];
        Ok(self.step("claim", session, &arguments).await?.results)
    }

    /// Notes keys as changed.
    pub(crate) async fn add(&self, session: &str, keys: &[String]) -> Result<(), Error> {
        self.step("add", session, &[&pack(keys)]).await.map(drop)
    }

    pub(crate) async fn look(&self, session: &str, key: &str) -> Result<Look, Error> {
        let reply = self.step("look", session, &[key]).await?;
        let mut results = reply.results.into_iter();
        let mut next = || results.next().filter(|text| !text.is_empty());
        Ok(Look {
            state: reply.state,
            change: next(),
            problem: next(),
            is_being_written: next().is_some(),
        })
    }

    /// Says that the follower has the key as it was at `look`, or else what the `problem` is.
    pub(crate) async fn settle(
        &self,
        key: &str,
        look: &Look,
        problem: Option<&str>,
    ) -> Result<(), Error> {
        if look.change.is_none() && look.problem.as_deref() == problem {
            return Ok(());
        }
        let (change, looked) = (look.change.as_deref(), look.state.now.to_string());
        let arguments = [key, change.unwrap_or(""), &looked, problem.unwrap_or("")];
        let settled = self.step("settle", &look.state.session, &arguments).await;
        settled.map(drop)
    }

    /// Each blocked key with its problem.
    pub(crate) async fn blocked(&self) -> Result<Vec<(String, String)>, Error> {
        Ok(self.step("blocked", "", &[]).await?.pairs())
    }

    pub(crate) async fn count_refusal(&self, operation: &str, reason: &str) -> Result<(), Error> {
        let name = [operation, " ", &truncated(reason, MAX_REASON)].concat();
        let other = "Other further reasons, too many to list";
        let counted = self.step("count_refusal", "", &[&name, other]).await;
        counted.map(drop)
    }

    /// The recent ones, by operation.
    pub(crate) async fn refusals(&self) -> Result<Vec<Refusal>, Error> {
        let reply = self.step("refusals", "", &[]).await?;
        let now = reply.state.now;
        let read = |(name, value): (String, String)| {
            let ((operation, reason), (calls, at)) =
                name.split_once(' ').zip(value.split_once(' '))?;
            Some(Refusal {
                operation: operation.to_owned(),
                reason: reason.to_owned(),
                calls: calls.parse().ok()?,
                seconds_ago: now.saturating_sub(at.parse().ok()?) / 1000,
            })
        };
        let refusals = reply.pairs().into_iter().filter_map(read);
        Ok(refusals.filter(|it| it.seconds_ago < RECENT).collect())
    }

    /// Makes new writes wait, for two seconds at most. False if it is too soon after another hold.
    pub(crate) async fn hold(&self, session: &str, holder: &str) -> Result<bool, Error> {
        Ok(self.step("hold", session, &[holder]).await?.is_yes)
    }

    pub(crate) async fn release(&self, holder: &str) -> Result<(), Error> {
        self.step("release", "", &[holder]).await.map(drop)
    }

    /// Decides on `next`. For a switch, `holder` must still hold the writes, and the stores be equal.
    pub(crate) async fn decide(
        &self,
        session: &str,
        holder: &str,
        next: Record,
    ) -> Result<bool, Error> {
        let arguments = [holder, &next.to_string()];
        Ok(self.step("decide", session, &arguments).await?.is_yes)
    }

    /// A step that needs the state to be there.
    pub(super) async fn step(
        &self,
        step: &str,
        session: &str,
        arguments: &[&str],
    ) -> Result<Reply, Error> {
        match self.run(step, session, arguments).await? {
            Answer::Given(reply) => Ok(reply),
            Answer::Absent | Answer::Young => Err(superseded()),
        }
    }

    pub(super) async fn run(
        &self,
        step: &str,
        session: &str,
        own: &[&str],
    ) -> Result<Answer, Error> {
        let asked = Instant::now();
        let known = self.known().map_or(0, |record| record.number).to_string();
        let common = [step, &self.stores, &known, session];
        let arguments = common.iter().chain(own).map(|&it| it.to_owned()).collect();
        let keys = Arc::clone(&self.redis_keys);
        let mut reply = self.redis.run(&SCRIPT, keys, arguments).await?.into_iter();
        let outcome = reply.next().unwrap_or_default();
        match outcome.as_str() {
            "absent" => return Ok(Answer::Absent),
            "young" => return Ok(Answer::Young),
            "superseded" => return Err(superseded()),
            "taken" => {
                return Err(Error::internal(
                    "Redis knows of another move into a bucket of this name. Give the clouds the \
                     same names in every config, or use another Redis database",
                ));
            }
            _ => {}
        }
        let state: State = serde_json::from_str(&reply.next().unwrap_or_default())
            .map_err(|error| Error::internal(format!("a mirror's state is unreadable: {error}")))?;
        self.learn(state.record, state.is_held, asked);
        Ok(Answer::Given(Reply {
            is_yes: outcome != "no",
            state,
            results: reply.collect(),
        }))
    }
}

/// Whether a step has failed because its session is over.
pub(crate) fn is_superseded(error: &Error) -> bool {
    error.code == SUPERSEDED
}

pub(super) enum Answer {
    Given(Reply),
    Absent,
    /// Redis has just started, and may not be given the state yet.
    Young,
}

pub(super) struct Reply {
    pub(super) is_yes: bool,
    pub(super) state: State,
    results: Vec<String>,
}

impl Reply {
    /// The fields of a hash, in order.
    fn pairs(self) -> Vec<(String, String)> {
        let mut results = self.results.into_iter();
        let mut pairs = Vec::from_iter(std::iter::from_fn(|| results.next().zip(results.next())));
        pairs.sort();
        pairs
    }
}

/// The braces put all of them in one slot of a cluster, where one script may use them together.
pub(super) fn redis_keys(bucket: &str) -> Arc<[String]> {
    let names = [
        "state", "changes", "queue", "ages", "writers", "writes", "blocked", "passes", "refusals",
    ];
    Arc::from(names.map(|name| format!("{REDIS_PREFIX}mirror:{{{bucket}}}:{name}")))
}

pub(super) fn pack(keys: &[String]) -> String {
    keys.iter().flat_map(|key| [key, "\0"]).collect()
}

pub(super) fn flag(is_set: bool) -> &'static str {
    if is_set { "true" } else { "false" }
}

fn superseded() -> Error {
    let message = "the phase has changed meanwhile, or Redis has lost track of the changed keys";
    Error::new(Fault::Gateway, StatusCode::CONFLICT, SUPERSEDED, message)
}

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("state.lua")));

const SUPERSEDED: &str = "Superseded";
const TAKE_OVER_AFTER: u64 = 500;
const MAX_REASON: usize = 400;
/// How long a refusal counts, in seconds.
const RECENT: u64 = 24 * 3600;
