//! A timeout that starts again whenever there is progress, so that a slow transfer is never cut.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep_until};

/// Poll it only while waiting for a peer. One side's delay then never counts against the other.
#[derive(Default)]
pub(crate) struct StallTimer<P> {
    /// The last progress, and when it runs out.
    last: Option<(P, Instant)>,
    /// It may be set too early, and is then set again. That costs less than moving it at each step.
    timer: Option<Pin<Box<Sleep>>>,
}

impl<P: Copy + PartialEq> StallTimer<P> {
    /// Ready once `progress` has had the same value for `limit`.
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>, progress: P, limit: Duration) -> Poll<()> {
        let deadline = match self.last {
            Some((last, deadline)) if last == progress => deadline,
            _ => self.last.insert((progress, Instant::now() + limit)).1,
        };
        let timer = (self.timer).get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        if timer.deadline() > deadline {
            timer.as_mut().reset(deadline);
        }
        loop {
            ready!(timer.as_mut().poll(cx));
            if timer.deadline() == deadline {
                return Poll::Ready(());
            }
            timer.as_mut().reset(deadline);
        }
    }
}
