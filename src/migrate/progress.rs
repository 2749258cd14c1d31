//! How far a run has come, and what it is waiting for.

use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanCount, HumanDuration};
use serde::{Deserialize, Serialize};

use crate::error::Error;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub(crate) seconds: f64,
    pub(crate) objects: u64,
    /// Those of unfinished objects count, and those of failed attempts do not.
    pub(crate) bytes: u64,
    pub(crate) failed: u64,
    /// The objects to visit and the bytes to copy, once they have been counted.
    pub(crate) total_objects: Option<u64>,
    pub(crate) total_bytes: Option<u64>,
    /// A store or Redis, and what is wrong with it.
    pub(crate) waiting_for: Option<String>,
}

impl Progress {
    /// From 0 to 1. Both the objects and the bytes must be got through.
    pub(crate) fn share(&self) -> Option<f64> {
        let share = |done: u64, total: u64| match total {
            0 => 1.0,
            _ => done as f64 / total as f64,
        };
        let of_objects = share(self.objects, self.total_objects?);
        Some(match self.total_bytes? {
            0 => of_objects,
            total => f64::midpoint(of_objects, share(self.bytes, total)),
        })
    }

    /// `None` while nobody can tell.
    pub(crate) fn time_left(&self) -> Option<Duration> {
        let share = self.share().filter(|_| self.waiting_for.is_none())?;
        Duration::try_from_secs_f64(self.seconds * (1.0 - share) / share).ok()
    }
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(waiting_for) = &self.waiting_for {
            write!(f, "waiting for {waiting_for}; ")?;
        }
        let rate = |count: u64| (count as f64 / self.seconds.max(0.001)) as u64;
        match self.total_objects {
            Some(total) => write!(
                f,
                "{} of {} objects",
                HumanCount(self.objects),
                HumanCount(total)
            )?,
            None => write!(f, "{} objects so far", HumanCount(self.objects))?,
        }
        let (speed, failed) = (HumanCount(rate(self.objects)), HumanCount(self.failed));
        write!(f, ", {speed}/s, {failed} failed")?;
        let (bytes, speed) = (HumanBytes(self.bytes), HumanBytes(rate(self.bytes)));
        match self.total_bytes {
            Some(total @ 1..) => write!(f, "; {bytes} of {}, {speed}/s", HumanBytes(total))?,
            _ if self.bytes > 0 => write!(f, "; {bytes} copied, {speed}/s")?,
            _ => {}
        }
        match self.time_left() {
            Some(left) => write!(f, ", {:#} left", HumanDuration(left)),
            None => Ok(()),
        }
    }
}

/// Watches one kind of call to one store, or to Redis.
#[derive(Debug, Default)]
pub(super) struct Calls(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    open: usize,
    /// When the last answer came, or else when the oldest open call began.
    heard: Option<Instant>,
    failure: Option<Failure>,
}

/// Calls have failed from `first` to `last`, and none has been answered since.
#[derive(Debug)]
struct Failure {
    first: Instant,
    last: Instant,
    cause: String,
}

impl Calls {
    /// Boxed, or each future that waits for a call would hold copies of it.
    pub(super) fn watch<T>(
        &self,
        call: impl Future<Output = Result<T, Error>>,
    ) -> impl Future<Output = Result<T, Error>> {
        let call = Box::pin(call);
        async move {
            let _open = Open::new(self);
            let result = call.await;
            self.note(result.as_ref().err());
            result
        }
    }

    /// What is wrong, as it follows the store's name. A long transfer gets no answer either, so
    /// silence counts only while no data `is_moving`.
    pub(super) fn trouble(&self, is_moving: bool) -> Option<String> {
        let state = self.state();
        let is_current = |it: &&Failure| state.open > 0 || it.last.elapsed() < LONGEST_PAUSE;
        if let Some(Failure { first, cause, .. }) = state.failure.as_ref().filter(is_current) {
            let seconds = first.elapsed().as_secs();
            return Some(format!("which has failed for {seconds} s: {cause}"));
        }
        let silence = state.heard?.elapsed();
        (state.open > 0 && !is_moving && silence > LONG_SILENCE)
            .then(|| format!("which has not answered for {} s", silence.as_secs()))
    }

    fn note(&self, error: Option<&Error>) {
        let (mut state, now) = (self.state(), Instant::now());
        let first = state.failure.as_ref().map_or(now, |it| it.first);
        state.heard = Some(now);
        state.failure = error.filter(|it| it.is_transient()).map(|error| Failure {
            first,
            last: now,
            cause: error.to_string(),
        });
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Counts a call until it ends or is dropped.
struct Open<'a>(&'a Calls);

impl<'a> Open<'a> {
    fn new(calls: &'a Calls) -> Self {
        let mut state = calls.state();
        if state.open == 0 {
            state.heard = Some(Instant::now());
        }
        state.open += 1;
        Self(calls)
    }
}

impl Drop for Open<'_> {
    fn drop(&mut self) {
        self.0.state().open -= 1;
    }
}

/// Between two attempts at a call.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const LONG_SILENCE: Duration = Duration::from_secs(4);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_time_left_is_promised_while_a_store_is_down() {
        let mut progress = Progress {
            seconds: 10.0,
            objects: 100,
            bytes: 1 << 20,
            total_objects: Some(400),
            total_bytes: Some(4 << 20),
            ..Progress::default()
        };
        assert_eq!(progress.time_left(), Some(Duration::from_secs(30)));
        assert!(progress.to_string().starts_with("100 of 400 objects, 10/s"));
        progress.waiting_for = Some("\"ceph\"".to_owned());
        let line = progress.to_string();
        assert!(line.starts_with("waiting for \"ceph\"") && !line.contains("left"));
    }

    #[tokio::test]
    async fn a_failure_is_shown_until_the_store_answers() {
        let calls = Calls::default();
        let _ = calls
            .watch(async { Err::<(), _>(Error::bad_gateway("refused")) })
            .await;
        assert!(
            calls
                .trouble(true)
                .unwrap()
                .ends_with("BadGateway: refused")
        );
        let _ = calls
            .watch(async { Err::<(), _>(Error::access_denied("no")) })
            .await;
        assert_eq!(calls.trouble(false), None);
    }
}
