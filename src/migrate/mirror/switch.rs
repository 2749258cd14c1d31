//! `cut-over`, `rollback` and `finish`.
//!
//! A switch compares the stores, holds the writes, lets the follower catch up, and decides. Up to
//! there, a command that dies leaves only a hold that runs out. From there, any process completes it.

use std::time::{Duration, Instant};

use super::pass::{Cursor, Depth};
use super::problem::Problem;
use super::session::{Reason, Role, Session, probe};
use super::{open, pause, status, stores};
use crate::coordination::holder_id;
use crate::error::Error;
use crate::migrate::report::Finding;
use crate::migrate::{Job, Reporter, Topic};
use crate::mirror::{Phase, Record, Side, State};

/// Makes `phase` the bucket's. Returns how long writes were held.
pub(crate) async fn switch(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    phase: Phase,
) -> Result<Duration, Error> {
    let (stores, state) = (stores(job)?, open(job, reporter).await?);
    if state.record.phase == phase {
        reporter.note(
            "",
            Finding::new(Topic::Note, "it was in this phase already"),
        );
        after_switch(job, reporter).await?;
        return Ok(Duration::ZERO);
    }
    check_ready(job, &state).await?;
    if phase == Phase::New {
        check_refusals(job).await?;
    }
    let jobs = &job.both_ways(state.record.primary());
    let session = &Session::open(jobs, reporter, &state, Role::Switch).await?;
    let work = async {
        compare(session).await?;
        check_blocked(session, |_| true).await?;
        if phase == Phase::New {
            check_refusals(job).await?;
            stores.check_record_lasts().await?;
        }
        reporter.set_doing(Some("waiting for the follower to catch up".to_owned()));
        let held_since = decide(session, phase).await?;
        // The gateways may be first.
        while let Err(error) = stores.complete().await {
            if held_since.elapsed() > PATIENCE {
                return Err(error);
            }
            tokio::time::sleep(POLL * 10).await;
        }
        Ok(held_since)
    };
    let held_since = session.following(work).await?;
    let resumed = after_switch(job, reporter).await?;
    Ok(resumed - held_since)
}

/// Ends the mirror.
pub(crate) async fn finish(job: &Job<'_>, reporter: &Reporter<'_>) -> Result<(), Error> {
    let (stores, state) = (stores(job)?, open(job, reporter).await?);
    match state.record.phase {
        Phase::Old => {
            return Err(refusal(
                "the old store is still the primary; run cut-over first",
            ));
        }
        Phase::Done => return Ok(()),
        Phase::New => {}
    }
    if !job.options.force {
        let checked = Box::pin(check_old_store(job, reporter, &state)).await;
        checked.map_err(|it| {
            refusal(format!(
                "{}. To give the old store up as it is, pass --force",
                it.message
            ))
        })?;
    }
    let done = Record {
        number: state.record.number + 1,
        phase: Phase::Done,
        ..state.record
    };
    if !stores.mirror.decide(&state.session, "", done).await? {
        return Err(refusal("another switch is under way"));
    }
    stores.complete().await?;
    if let Err(error) = stores.forget_all(Side::Old).await {
        reporter.note("", leftover(&error));
    }
    Ok(())
}

/// Nothing that was written on the old store may be left behind unnoticed, and no revocation left out.
async fn check_old_store(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    state: &State,
) -> Result<(), Error> {
    check_ready(job, state).await?;
    let jobs = &job.both_ways(Side::New);
    let session = &Session::open(jobs, reporter, state, Role::Switch).await?;
    let work = async {
        compare(session).await?;
        check_blocked(session, |problem| problem.topic == Topic::PastGateway).await?;
        let state = session.catch_up(PATIENCE).await?;
        state
            .map(drop)
            .ok_or_else(|| refusal("the old store does not catch up"))
    };
    session.following(work).await
}

async fn check_ready(job: &Job<'_>, state: &State) -> Result<(), Error> {
    if let Some(reason) = status::unknown_equality(state) {
        return Err(refusal(reason));
    }
    tokio::try_join!(probe(&job.source), probe(&job.target)).map(drop)
}

async fn check_refusals(job: &Job<'_>) -> Result<(), Error> {
    let refusals = stores(job)?.mirror.refusals().await?;
    match status::refusals_blocker(&refusals).filter(|_| !job.options.accepts_refusals) {
        Some(reason) => Err(refusal(reason)),
        None => Ok(()),
    }
}

/// Redis knows only of the writes through the gateway. This finds the others.
async fn compare(session: &Session<'_>) -> Result<(), Error> {
    let Session { job, reporter, .. } = session;
    let depth = if job.options.quick {
        Depth::Listings
    } else {
        Depth::Objects
    };
    session.retry_blocked().await?;
    session.sync_key("", None, Reason::Tracked).await?;
    let count = async {
        reporter.measure(job.count(), false).await;
        std::future::pending().await
    };
    let cursor = Cursor::default();
    tokio::select! {
        passed = Box::pin(session.pass(Reason::Tracked, depth, &cursor)) => passed,
        never = Box::pin(count) => never,
    }
}

async fn check_blocked(session: &Session<'_>, matters: fn(&Problem) -> bool) -> Result<(), Error> {
    let count = async || {
        let blocked = session.ask(session.stores.mirror.blocked()).await?;
        Ok::<_, Error>(
            blocked
                .iter()
                .filter(|(_, it)| matters(&Problem::read(it)))
                .count(),
        )
    };
    if count().await? > 0 {
        session.retry_blocked().await?;
    }
    match count().await? {
        0 => Ok(()),
        count => Err(refusal(status::blocked_keys(count as u64))),
    }
}

/// Returns when the hold began in which it decided.
async fn decide(session: &Session<'_>, phase: Phase) -> Result<Instant, Error> {
    let (mirror, start) = (session.stores.mirror, Instant::now());
    let holder = &format!("{:032x}", holder_id());
    loop {
        let state = session.state().await?;
        if state.blocked > 0 {
            check_blocked(session, |_| true).await?;
        }
        let held_since = Instant::now();
        if state.lag() < MAX_LAG && mirror.hold(&session.id, holder).await? {
            let decided =
                tokio::time::timeout(MAX_HOLD, decide_in_hold(session, holder, phase)).await;
            // This does nothing to a switch that is decided, even if the answer was lost.
            mirror.release(holder).await?;
            let now = mirror.state_in("").await?;
            if now.next.unwrap_or(now.record).phase == phase {
                return Ok(held_since);
            }
            decided.unwrap_or(Ok(()))?;
            pause(session.reporter, BETWEEN_HOLDS).await?;
        }
        if start.elapsed() > PATIENCE {
            return Err(refusal(format!(
                "the follower does not catch up: it is {} s behind, with {} keys waiting and {} \
                 writes under way",
                state.lag().as_secs(),
                state.waiting,
                state.writing
            )));
        }
        pause(session.reporter, POLL * 5).await?;
    }
}

async fn decide_in_hold(session: &Session<'_>, holder: &str, phase: Phase) -> Result<(), Error> {
    loop {
        let state = session.state().await?;
        if state.waiting + state.writing == 0 {
            break;
        }
        pause(session.reporter, POLL).await?;
    }
    let next = Record {
        number: session.record.number + 1,
        phase,
        equal_at: session.stores.clocks().await?,
    };
    let decided = session
        .stores
        .mirror
        .decide(&session.id, holder, next)
        .await;
    decided.map(drop)
}

/// Waits until no replica can answer from the former primary, and returns when that was.
async fn after_switch(job: &Job<'_>, reporter: &Reporter<'_>) -> Result<Instant, Error> {
    let stores = stores(job)?;
    let (resumed, record) = loop {
        match stores.mirror.state().await {
            Ok(Some(state)) if state.is_held => tokio::time::sleep(POLL).await,
            Ok(Some(state)) => break (Instant::now(), Some(state.record)),
            // Without Redis nothing is written, and the readers' leases are shorter than this.
            _ => {
                tokio::time::sleep(Duration::from_secs(1)).await;
                break (Instant::now(), None);
            }
        }
    };
    if let Err(error) = stores.repair_records().await {
        let text = format!(
            "one copy of its record is still to be written: {}",
            error.message
        );
        reporter.note("", Finding::new(Topic::Note, text).fix("let sync run"));
    }
    if let Some(record) = record
        && let Err(error) = stores.forget_all(record.primary()).await
    {
        reporter.note("", leftover(&error));
    }
    Ok(resumed)
}

fn leftover(error: &Error) -> Finding {
    let text = format!(
        "some of the mirror's notes could not be removed: {}",
        error.message
    );
    Finding::new(Topic::Note, text)
}

fn refusal(reason: impl Into<String>) -> Error {
    Error::not_translatable(reason)
}

/// As long as `state.lua` keeps a hold.
const MAX_HOLD: Duration = Duration::from_secs(2);
/// A follower that is further behind would not catch up in one hold.
const MAX_LAG: Duration = MAX_HOLD;
const BETWEEN_HOLDS: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(10);
