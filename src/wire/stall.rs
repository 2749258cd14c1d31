//! A timeout that starts again whenever there is progress, so that a slow transfer is never cut.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep, sleep_until};

/// Poll it only while waiting for a peer. One side's delay then never counts against the other.
#[derive(Default)]
pub(crate) struct StallTimer<P> {
    /// The last progress, and when it runs out.
    last: Option<(P, Instant)>,
    /// It may be set too early, and is then set again. That costs less than moving it at each step.
    timer: Option<Pin<Box<Sleep>>>,
    /// When the timer is due, and whom it wakes.
    due: Option<(Instant, Waker)>,
}

impl<P: Copy + PartialEq> StallTimer<P> {
    /// Ready once `progress` has had the same value for `limit`.
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>, progress: P, limit: Duration) -> Poll<()> {
        let now = Instant::now();
        let deadline = match self.last {
            Some((last, deadline)) if last == progress => deadline,
            _ => self.last.insert((progress, now + limit)).1,
        };
        match &self.due {
            Some((due, task)) if now < *due && *due <= deadline && task.will_wake(cx.waker()) => {
                Poll::Pending
            }
            _ => self.poll_until(cx, deadline),
        }
    }

    fn poll_until(&mut self, cx: &mut Context<'_>, deadline: Instant) -> Poll<()> {
        let timer = (self.timer).get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        if timer.deadline() != deadline {
            timer.as_mut().reset(deadline);
        }
        self.due = Some((deadline, cx.waker().clone()));
        // A task that has used up its turn must still set the timer.
        pin!(unconstrained(timer)).poll(cx)
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use tokio::time::timeout;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn it_ends_one_limit_after_the_last_progress_whichever_task_waits() {
        let seconds = Duration::from_secs;
        for last_limit in [1, 10, 60] {
            let mut timer = StallTimer::default();
            for progress in 0..7 {
                let stalled = poll_fn(|cx| timer.poll(cx, progress, seconds(10)));
                assert!(timeout(seconds(4), stalled).await.is_err());
            }
            let start = Instant::now();
            let stalled = poll_fn(move |cx| timer.poll(cx, 7, seconds(last_limit)));
            tokio::spawn(stalled).await.unwrap();
            assert_eq!(start.elapsed(), seconds(last_limit));
        }
    }
}
