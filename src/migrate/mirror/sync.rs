//! `migrate sync`: copies everything, and then follows the changes in whichever direction is due.

use std::cell::Cell;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;
use tokio::time::sleep;

use super::pass::{Cursor, Depth};
use super::session::{Outcome, Reason, Role, Session};
use super::status::Report;
use super::{open, pause};
use crate::error::Error;
use crate::migrate::rate_limit::may_pass;
use crate::migrate::{Job, Reporter, Topic, copy, source_settings};
use crate::mirror::{Phase, Side, State, is_superseded};
use crate::store::Resource;

/// The buckets of one command take `turns` at their passes, and follow their changes all at once.
pub(crate) async fn sync(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    turns: &Mutex<()>,
) -> Result<(), Error> {
    let has_begun = Cell::new(false);
    loop {
        match Box::pin(one_session(job, reporter, turns, &has_begun)).await {
            Err(_) if reporter.is_stopped() => return Ok(()),
            Err(error) if is_superseded(&error) || error.code == "Stopped" => {}
            // What fails from the start is more likely a wrong config than an outage.
            Err(error) if may_pass(&error) && (has_begun.get() || !job.options.once) => {
                reporter.set_doing(Some(format!("waiting: {}", error.message)));
                let _ = pause(reporter, Duration::from_secs(1)).await;
            }
            ended => return ended,
        }
    }
}

async fn one_session(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    turns: &Mutex<()>,
    has_begun: &Cell<bool>,
) -> Result<(), Error> {
    let state = open(job, reporter).await?;
    if state.record.phase == Phase::Done {
        return Ok(());
    }
    let (stores, jobs) = (super::stores(job)?, &job.both_ways(state.record.primary()));
    let [forward, _] = jobs;
    forward.source.read_bucket().await?;
    if !source_settings::check_policy(forward, reporter).await {
        return Ok(());
    }
    if state.record.primary() == Side::Old && forward.target.read(Resource::BUCKET).await?.is_none()
    {
        copy::create_unless_there(forward).await?;
        if state.has_passed {
            stores.mirror.need_pass(&state.session).await?;
        }
    }
    // Blocked keys that Redis had no room to name are found again by a pass.
    if !has_begun.replace(true) && state.has_overflowed {
        stores.mirror.need_pass(&state.session).await?;
    }
    stores.repair_records().await?;
    reporter.set_doing(Some(
        "waiting for the writes that Redis has lost track of".to_owned(),
    ));
    while !stores.mirror.track(&state.session).await? {
        pause(reporter, Duration::from_millis(200)).await?;
    }

    let session = &Session::open(jobs, reporter, &state, Role::Sync).await?;
    let earlier = Report::of_shard(session).await?;
    earlier
        .notes
        .iter()
        .for_each(|group| reporter.adopt_group(group));
    let run = &Run {
        session,
        turns,
        is_complete: Cell::new(state.has_passed || earlier.is_complete),
        is_passing: Cell::new(false),
        cursor: Cursor::at(earlier.position),
    };
    let work = async {
        tokio::select! {
            done = Box::pin(run.work(&state)) => done,
            never = run.keep_reporting() => never,
        }
    };
    let done = session.following(work).await;
    // If this fails, the last report grows old, which says the same.
    let _ = run.report(false).await;
    done
}

struct Run<'r, 'a> {
    session: &'r Session<'a>,
    turns: &'r Mutex<()>,
    /// Whether this shard has made the pass that Redis needs.
    is_complete: Cell<bool>,
    is_passing: Cell<bool>,
    cursor: Cursor,
}

impl Run<'_, '_> {
    async fn work(&self, state: &State) -> Result<(), Error> {
        let (session, options) = (self.session, self.session.job.options);
        let reason = if self.is_complete.get() {
            Reason::Tracked
        } else {
            Reason::Unknown
        };
        if let Outcome::Blocked(problem) = session.sync_key("", None, reason).await?
            && matches!(problem.topic, Topic::Refused | Topic::Deny)
            && !state.has_passed
            && state.record.number == 0
        {
            return Err(Error::untranslatable(
                "the bucket's ACL is refused, and its objects depend on it",
            ));
        }
        let mut took = match reason {
            Reason::Unknown => self.pass(reason, Depth::Objects, &self.cursor).await?,
            Reason::Tracked if options.source_wins => {
                self.pass(reason, Depth::Objects, &Cursor::default())
                    .await?
            }
            Reason::Tracked => {
                self.pass(reason, Depth::Listings, &Cursor::default())
                    .await?
            }
        };
        self.is_complete.set(true);
        self.report(true).await?;
        if options.once {
            session.catch_up(Duration::MAX).await?;
            return self.finish_once().await;
        }

        let [mut passed, mut retried, mut repaired] = [Instant::now(); 3];
        let mut retry_after = Duration::ZERO;
        loop {
            pause(session.reporter, Duration::from_millis(250)).await?;
            let state = session.state().await?;
            if state.blocked > 0 && retried.elapsed() > retry_after {
                let start = Instant::now();
                session.retry_blocked().await?;
                (retried, retry_after) = (
                    Instant::now(),
                    RETRY_EVERY.max(start.elapsed() * IDLE_FACTOR),
                );
            }
            if repaired.elapsed() > REPAIR_EVERY {
                // A store that is down gets its record the next time.
                let _ = session.stores.repair_records().await;
                repaired = Instant::now();
            }
            if passed.elapsed() > PASS_EVERY.max(took * IDLE_FACTOR) {
                session.sync_key("", None, Reason::Tracked).await?;
                took = self
                    .pass(Reason::Tracked, Depth::Listings, &Cursor::default())
                    .await?;
                passed = Instant::now();
            }
        }
    }

    /// The bucket's own change may still be waiting, and what was blocked may no longer be.
    async fn finish_once(&self) -> Result<(), Error> {
        let session = self.session;
        let look = session
            .ask(session.stores.mirror.look(&session.id, ""))
            .await?;
        if look.change.is_some() {
            session.sync_key("", None, Reason::Tracked).await?;
        }
        session.retry_blocked().await
    }

    /// Returns how long it took.
    async fn pass(&self, reason: Reason, depth: Depth, cursor: &Cursor) -> Result<Duration, Error> {
        let Session { job, reporter, .. } = self.session;
        let _turn = self.turns.lock().await;
        let start = Instant::now();
        reporter.set_doing(None);
        self.is_passing.set(true);
        let count = async {
            if depth == Depth::Objects {
                reporter.measure(job.count(), false).await;
            }
            std::future::pending().await
        };
        let passed = tokio::select! {
            passed = Box::pin(self.session.pass(reason, depth, cursor)) => passed,
            never = Box::pin(count) => never,
        };
        self.is_passing.set(false);
        passed.map(|()| start.elapsed())
    }

    /// Never ends.
    async fn keep_reporting(&self) -> Result<(), Error> {
        loop {
            if let Ok(state) = self.report(true).await {
                self.session.reporter.set_blocked(state.blocked);
                let doing = (!self.is_passing.get()).then(|| self.doing(&state));
                self.session.reporter.set_doing(doing);
            }
            sleep(Duration::from_secs(1)).await;
        }
    }

    fn doing(&self, state: &State) -> String {
        let job = self.session.job;
        let (primary, follower) = (&job.source.cloud.name, &job.target.cloud.name);
        if !self.is_complete.get() {
            return format!("getting ready to copy from {primary:?} to {follower:?}");
        }
        let (waiting, lag, blocked) = (state.waiting, state.lag().as_secs(), state.blocked);
        format!(
            "{follower:?} follows {primary:?}: {waiting} keys waiting, {lag} s behind, {blocked} blocked"
        )
    }

    async fn report(&self, is_running: bool) -> Result<State, Error> {
        let Session {
            job,
            reporter,
            stores,
            id,
            ..
        } = self.session;
        let mut notes = reporter.groups();
        notes.retain(|it| matches!(it.topic, Topic::Lost | Topic::NotCarried | Topic::Settled));
        notes.truncate(MAX_NOTES);
        let report = Report {
            at: self.session.state().await?.now,
            is_running,
            is_complete: self.is_complete.get(),
            position: self.cursor.position(),
            progress: job.progress(reporter),
            notes,
        };
        let text = serde_json::to_string(&report).map_err(|it| Error::internal(it.to_string()))?;
        let shard = job.options.scope.shard;
        let saved = stores
            .mirror
            .report(id, [shard.index, shard.count], &text, report.is_complete);
        self.session.ask(saved).await
    }
}

const RETRY_EVERY: Duration = Duration::from_secs(3);
const REPAIR_EVERY: Duration = Duration::from_secs(30);
/// How soon a write past the gateway is found, if a listing shows it.
const PASS_EVERY: Duration = Duration::from_secs(600);
/// Work that is repeated takes at most one part in this many of the time.
const IDLE_FACTOR: u32 = 10;
const MAX_NOTES: usize = 30;
