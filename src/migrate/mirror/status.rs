//! Where a move stands, what blocks a switch, and what to run next.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::problem::Problem;
use super::session::{Session, probe};
use super::stores;
use crate::error::Error;
use crate::migrate::report::Finding;
use crate::migrate::source_settings::{self, Accepted};
use crate::migrate::{Group, Job, Options, Progress, Reporter, Scope, Topic};
use crate::mirror::{Phase, Refusal, State};
use crate::reserved::RESERVED_PREFIX;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Status {
    pub(crate) phase: Phase,
    /// The clouds.
    pub(crate) primary: String,
    pub(crate) follower: Option<String>,
    pub(crate) is_syncing: bool,
    /// The pass that a switch is waiting for, over all shards that have begun it.
    pub(crate) pass: Option<Progress>,
    pub(crate) seconds_left: Option<u64>,
    pub(crate) waiting_keys: u64,
    pub(crate) blocked_keys: u64,
    pub(crate) lag_seconds: f64,
    pub(crate) refusals: Vec<Refusal>,
    /// As far as is known without comparing the stores, which a switch does.
    pub(crate) can_switch: bool,
    pub(crate) blockers: Vec<String>,
    /// The command to run next, with any flag that it needs.
    pub(crate) next: Option<&'static str>,
}

/// What one shard of `sync` keeps in Redis about itself.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Report {
    /// By Redis's clock.
    pub(super) at: u64,
    pub(super) is_running: bool,
    pub(super) is_complete: bool,
    /// The key that its pass goes on with.
    pub(super) position: String,
    pub(super) progress: Progress,
    /// What it could not carry, and the writes past the gateway that it has settled.
    pub(super) notes: Vec<Group>,
}

impl Report {
    pub(super) async fn of_shard(session: &Session<'_>) -> Result<Self, Error> {
        let shard = session.job.options.scope.shard.to_string();
        let reports = session.ask(session.stores.mirror.reports()).await?;
        let own = reports.iter().find(|(name, _)| *name == shard);
        Ok(own
            .and_then(|(_, text)| serde_json::from_str(text).ok())
            .unwrap_or_default())
    }
}

/// Notes each blocked key of the job's shard. If it `is_thorough`, it also asks the stores whether
/// they answer, and what the primary has that does not move.
pub(crate) async fn status(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    is_thorough: bool,
) -> Result<Status, Error> {
    let stores = stores(job)?;
    let state = stores.mirror.state().await?;
    let record = match &state {
        Some(state) => state.record,
        None => stores.current().await?,
    };
    let [forward, _] = &job.both_ways(record.primary());
    let is_done = record.phase == Phase::Done;
    let mut status = Status {
        phase: record.phase,
        primary: forward.source.cloud.name.clone(),
        follower: (!is_done).then(|| forward.target.cloud.name.clone()),
        is_syncing: false,
        pass: None,
        seconds_left: None,
        waiting_keys: 0,
        blocked_keys: 0,
        lag_seconds: 0.0,
        refusals: Vec::new(),
        can_switch: false,
        blockers: Vec::new(),
        next: None,
    };
    if is_done {
        return Ok(status);
    }
    match &state {
        Some(state) => add_state(job, reporter, state, &mut status).await?,
        None => status.blockers.push(NEEDS_PASS.to_owned()),
    }
    if is_thorough {
        let looked = timeout(LOOK_WITHIN, look_at_stores(job, record.phase, reporter)).await;
        let silent = || {
            format!(
                "{:?} or {:?} does not answer",
                job.source.cloud.name, job.target.cloud.name
            )
        };
        status.blockers.extend(looked.map_or_else(
            |_| Some(silent()),
            |it| it.err().map(|it| it.into_message()),
        ));
    }

    let is_ready = status.blockers.is_empty();
    let refusals = refusals_blocker(&status.refusals).filter(|_| !job.options.accepts_refusals);
    status.next = Some(match record.phase {
        _ if !is_ready && status.is_syncing => "status",
        _ if !is_ready => "sync",
        Phase::Old if refusals.is_some() => "cut-over --accept-refusals",
        Phase::Old => "cut-over",
        Phase::New | Phase::Done => "finish",
    });
    status.blockers.extend(refusals);
    status.can_switch = status.blockers.is_empty();
    Ok(status)
}

/// Why the follower is not known to be equal, apart from the keys that Redis names.
pub(super) fn unknown_equality(state: &State) -> Option<&'static str> {
    match state.record.phase {
        Phase::Done => Some("the move is finished, and the old store no longer follows"),
        _ if !state.has_passed && state.is_recovery => Some(
            "Redis has lost track of the changed keys, and sync has not compared every key since",
        ),
        _ if !state.has_passed => Some(NEEDS_PASS),
        _ if state.has_overflowed => Some(
            "more keys are blocked than can be named; mend those that are, and start sync again",
        ),
        _ => None,
    }
}

pub(super) fn blocked_keys(count: u64) -> String {
    match count {
        1 => "1 key is blocked".to_owned(),
        _ => format!("{count} keys are blocked"),
    }
}

pub(super) fn refusals_blocker(refusals: &[Refusal]) -> Option<String> {
    let calls: u64 = refusals.iter().map(|it| it.calls).sum();
    (calls > 0).then(|| {
        format!("the new store would refuse {calls} of the application's recent calls, and --accept-refusals is not given")
    })
}

async fn add_state(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    state: &State,
    status: &mut Status,
) -> Result<(), Error> {
    let mirror = stores(job)?.mirror;
    let (reports, blocked, refusals) =
        tokio::try_join!(mirror.reports(), mirror.blocked(), mirror.refusals())?;
    let reports = reports
        .iter()
        .filter_map(|(_, text)| serde_json::from_str(text).ok());
    let reports: Vec<Report> = reports.collect();
    let is_running = |it: &&Report| it.is_running && state.now.saturating_sub(it.at) < SILENT_AFTER;
    let running = Vec::from_iter(reports.iter().filter(is_running));

    status.is_syncing = !running.is_empty();
    (status.waiting_keys, status.blocked_keys) = (state.waiting, state.blocked);
    status.lag_seconds = state.lag().as_secs_f64();
    if !state.has_passed && !reports.is_empty() {
        status.pass = Some(sum(&reports));
        let mut left = running
            .iter()
            .filter(|it| !it.is_complete)
            .map(|it| it.progress.time_left());
        let longest = left
            .next()
            .and_then(|first| left.try_fold(first?, |all, it| Some(all.max(it?))));
        status.seconds_left = longest.map(|it| it.as_secs());
    }
    status
        .blockers
        .extend(unknown_equality(state).map(str::to_owned));
    status
        .blockers
        .extend((state.blocked > 0).then(|| blocked_keys(state.blocked)));
    if state.has_passed && state.lag() > MAX_LAG {
        status.blockers.push(format!(
            "the follower is {} s behind",
            state.lag().as_secs()
        ));
    }
    let waiting_for = running
        .iter()
        .find_map(|it| it.progress.waiting_for.as_ref());
    status
        .blockers
        .extend(waiting_for.map(|it| format!("sync is waiting for {it}")));

    for (key, problem) in blocked
        .iter()
        .filter(|(key, _)| job.options.scope.contains(key))
    {
        reporter.note(key, Problem::read(problem).finding());
    }
    let notes = reports.iter().flat_map(|report| &report.notes);
    notes.for_each(|group| reporter.adopt_group(group));
    if state.record.phase == Phase::Old {
        for Refusal {
            operation,
            reason,
            calls,
            ..
        } in &refusals
        {
            let text = format!("{operation}, {calls} so far: {reason}");
            reporter.note("", Finding::new(Topic::WouldRefuse, text));
        }
        status.refusals = refusals;
    }
    Ok(())
}

async fn look_at_stores(job: &Job<'_>, phase: Phase, reporter: &Reporter<'_>) -> Result<(), Error> {
    tokio::try_join!(probe(&job.source), probe(&job.target))?;
    // Naming each key that has old versions would take a listing of all of them.
    let scope = Scope {
        prefix: RESERVED_PREFIX.to_owned(),
        ..Scope::default()
    };
    let options = &Options {
        scope,
        ..job.options.clone()
    };
    let [forward, _] = job.both_ways(phase.primary());
    let forward = &Job { options, ..forward };
    source_settings::note_not_carried(forward, reporter).await;
    if forward.source.has_versions().await.unwrap_or_default() {
        let text = "old versions; the current ones get new ids";
        reporter.note("", Finding::new(Topic::NotCarried, text));
    }
    if source_settings::note_policy(forward, reporter, Accepted::Nothing).await {
        return Ok(());
    }
    Err(Error::not_translatable(
        "the primary's bucket policy may deny what the follower would allow",
    ))
}

fn sum(reports: &[Report]) -> Progress {
    let all = || reports.iter().map(|report| &report.progress);
    Progress {
        seconds: all().map(|it| it.seconds).fold(0.0, f64::max),
        objects: all().map(|it| it.objects).sum(),
        bytes: all().map(|it| it.bytes).sum(),
        failed: all().map(|it| it.failed).max().unwrap_or(0),
        total_objects: all().map(|it| it.total_objects).sum(),
        total_bytes: all().map(|it| it.total_bytes).sum(),
        waiting_for: None,
    }
}

const NEEDS_PASS: &str = "sync has not been over every key yet";
/// In milliseconds.
const SILENT_AFTER: u64 = 5000;
const MAX_LAG: Duration = Duration::from_secs(10);
const LOOK_WITHIN: Duration = Duration::from_secs(12);
