//! Runs the commands of a mirror, and puts where it stands into words.

use std::time::Duration;

use indicatif::{HumanCount, HumanDuration};
use tokio::sync::Mutex;

use super::summary::Step;
use crate::error::Error;
use crate::migrate::{self, Job, Reporter, Status};
use crate::mirror::Phase;

/// What a command has found out about a mirror.
#[derive(Debug, Default)]
pub(super) struct Outcome {
    /// After the command.
    pub(super) status: Option<Status>,
    /// How long a switch held the writes.
    pub(super) held: Option<Duration>,
}

impl Outcome {
    pub(super) async fn perform(
        &mut self,
        step: Step,
        job: &Job<'_>,
        reporter: &Reporter<'_>,
        turns: &Mutex<()>,
    ) -> Result<(), Error> {
        match (step, goal(step)) {
            (Step::Sync, _) => Box::pin(migrate::sync(job, reporter, turns)).await?,
            (_, Some(Phase::Done)) => Box::pin(migrate::finish(job, reporter)).await?,
            (_, Some(phase)) => {
                self.held = Some(Box::pin(migrate::switch(job, reporter, phase)).await?)
            }
            (_, None) => {}
        }
        Ok(())
    }

    pub(super) async fn look(&mut self, step: Step, job: &Job<'_>, reporter: &Reporter<'_>) {
        match Box::pin(migrate::status(job, reporter, step == Step::Status)).await {
            Ok(status) => self.status = Some(status),
            // The command's own work is done, and does not depend on this.
            Err(_) if step != Step::Status && step != Step::Sync => {}
            Err(error) => reporter.stop(error.into_message()),
        }
    }

    /// Whether a command that changes the phase has left the bucket in the one it was for.
    pub(super) fn has_switched(&self, step: Step, was_stopped: bool) -> bool {
        !was_stopped || (self.status.as_ref()).is_some_and(|it| Some(it.phase) == goal(step))
    }

    pub(super) fn facts(&self) -> Vec<(&'static str, String)> {
        let Some(status) = &self.status else {
            return Vec::new();
        };
        let (phase, primary) = (status.phase.name(), &status.primary);
        let Some(follower) = &status.follower else {
            return vec![("Phase", format!("{phase}: {primary} is the only store"))];
        };
        let sync = if status.is_syncing {
            "running"
        } else {
            "not running"
        };
        let mut facts = vec![
            (
                "Phase",
                format!("{phase}: {primary} is the primary, and {follower} follows"),
            ),
            ("Sync", sync.to_owned()),
        ];
        if let Some(pass) = &status.pass {
            let total = pass
                .total_objects
                .map(|total| format!(" of {}", HumanCount(total)));
            let left = status.seconds_left.map(Duration::from_secs);
            let left = left.map(|left| format!(", {} left", HumanDuration(left)));
            let (total, left) = (total.unwrap_or_default(), left.unwrap_or_default());
            facts.push((
                "Pass",
                format!("{}{total} objects{left}", HumanCount(pass.objects)),
            ));
        }
        let (lag, waiting) = (status.lag_seconds, HumanCount(status.waiting_keys));
        facts.push(("Lag", format!("{lag:.1} s, with {waiting} keys waiting")));
        facts.extend(status.blockers.iter().map(|it| ("Blocker", it.clone())));
        if let Some(held) = self.held.filter(|it| !it.is_zero()) {
            facts.push((
                "Held",
                format!("writes waited for up to {:.1} s", held.as_secs_f64()),
            ));
        }
        facts
    }

    /// Whether it is safe to switch, and what to run next.
    pub(super) fn advice(&self) -> Option<String> {
        let status = self.status.as_ref()?;
        let Some(next) = status.next else {
            return Some("The move is finished. `moving_from` may be removed.".to_owned());
        };
        let safety = match (status.blockers.first(), status.phase) {
            (Some(blocker), _) => format!("It is not safe to switch: {blocker}."),
            (None, Phase::Old) => "It is safe to switch.".to_owned(),
            (None, _) => "It is safe to switch back with rollback.".to_owned(),
        };
        let mend = if status.blocked_keys > 0 {
            "mend the keys above, then "
        } else {
            ""
        };
        Some(format!("{safety} Next: {mend}aclbridge migrate {next}"))
    }
}

/// The phase that a command leads to.
pub(super) fn goal(step: Step) -> Option<Phase> {
    match step {
        Step::CutOver => Some(Phase::New),
        Step::Rollback => Some(Phase::Old),
        Step::Finish => Some(Phase::Done),
        _ => None,
    }
}
