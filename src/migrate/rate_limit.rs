//! The load that a command puts on the stores: objects and bytes a second, and how it backs off.

use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use http_body::{Frame, SizeHint};
use tokio::time::{Instant, Sleep, sleep, sleep_until};

use crate::body::Body;
use crate::error::{Error, Fault};

#[derive(Clone, Debug)]
pub(super) struct RateLimiter {
    /// Units a second.
    rate: Option<u64>,
    next: Arc<Mutex<Option<Instant>>>,
}

impl RateLimiter {
    pub(super) fn new(rate: Option<u64>) -> Self {
        Self {
            rate: rate.filter(|rate| *rate > 0),
            next: Arc::default(),
        }
    }

    pub(super) async fn acquire(&self, units: u64) {
        if let Some(start) = self.reserve(units) {
            sleep_until(start).await;
        }
    }

    /// When these units may start, unless that is now. A pause earns no burst afterwards.
    fn reserve(&self, units: u64) -> Option<Instant> {
        let cost = Duration::from_secs_f64(units as f64 / self.rate? as f64);
        let mut next = self.next.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        let start = next.filter(|next| *next + TIMER_SLACK > now).unwrap_or(now);
        *next = Some(start + cost);
        (start > now).then_some(start)
    }
}

/// Counts the bytes that are copied, and holds them to the bandwidth limit.
#[derive(Clone, Debug)]
pub(super) struct Meter {
    limiter: RateLimiter,
    total: Arc<AtomicU64>,
    /// How much more of one object may be counted, if the meter is for one.
    room: Option<Arc<AtomicU64>>,
}

/// What one attempt at one object has counted. That is taken back unless it is kept.
pub(super) struct Attempt {
    pub(super) meter: Meter,
    size: u64,
}

impl Attempt {
    pub(super) fn keep(mut self) {
        self.meter.room = None;
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        if let Some(room) = &self.meter.room {
            let counted = self.size - room.swap(0, Ordering::Relaxed);
            self.meter.total.fetch_sub(counted, Ordering::Relaxed);
        }
    }
}

impl Meter {
    pub(super) fn new(bandwidth: Option<u64>, total: Arc<AtomicU64>) -> Self {
        let limiter = RateLimiter::new(bandwidth);
        Self {
            limiter,
            total,
            room: None,
        }
    }

    /// However often its parts are sent, the object counts as no more than its `size`.
    pub(super) fn attempt(&self, size: u64) -> Attempt {
        let room = Some(Arc::new(AtomicU64::new(size)));
        Attempt {
            meter: Self {
                room,
                ..self.clone()
            },
            size,
        }
    }

    fn count(&self, mut bytes: u64) {
        if let Some(room) = &self.room {
            bytes = bytes.min(room.load(Ordering::Relaxed));
            room.fetch_sub(bytes, Ordering::Relaxed);
        }
        self.total.fetch_add(bytes, Ordering::Relaxed);
    }

    /// For data that is sent in one piece.
    pub(super) async fn pass(&self, bytes: u64) {
        self.limiter.acquire(bytes).await;
        self.count(bytes);
    }

    pub(super) fn body(&self, body: Body) -> Body {
        Body::stream(Metered {
            body,
            meter: self.clone(),
            rest: Bytes::new(),
            pause: None,
        })
    }
}

struct Metered {
    body: Body,
    meter: Meter,
    /// Read, and not yet passed on.
    rest: Bytes,
    pause: Option<Pin<Box<Sleep>>>,
}

impl http_body::Body for Metered {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        while self.rest.is_empty() {
            match ready!(Pin::new(&mut self.body).poll_frame(cx)) {
                Some(Ok(frame)) => self.rest = frame.into_data().unwrap_or_default(),
                end => return Poll::Ready(end),
            }
        }
        let length = match self.meter.limiter.rate {
            Some(_) => self.rest.len().min(MAX_LIMITED_FRAME),
            None => self.rest.len(),
        };
        if self.pause.is_none() {
            let start = self.meter.limiter.reserve(length as u64);
            self.pause = start.map(|start| Box::pin(sleep_until(start)));
        }
        if let Some(pause) = &mut self.pause {
            ready!(pause.as_mut().poll(cx));
            self.pause = None;
        }
        self.meter.count(length as u64);
        Poll::Ready(Some(Ok(Frame::data(self.rest.split_to(length)))))
    }

    fn size_hint(&self) -> SizeHint {
        let unread = self.body.size_hint().exact();
        let remaining = unread.map(|unread| unread + self.rest.len() as u64);
        remaining.map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

/// The pauses between attempts at one call.
#[derive(Debug, Default)]
pub(super) struct Backoff {
    failures: u32,
    first_failure: Option<Instant>,
}

impl Backoff {
    /// Waits if another attempt may succeed, and otherwise gives the error back.
    pub(super) async fn after(&mut self, error: Error) -> Result<(), Error> {
        let waited = self
            .first_failure
            .get_or_insert_with(Instant::now)
            .elapsed();
        let may_try_again = if is_throttled(&error) {
            waited < PATIENCE
        } else {
            may_pass(&error) && self.failures < MAX_RETRIES
        };
        if !may_try_again {
            return Err(error);
        }
        let longest = FIRST_PAUSE * (1 << self.failures.min(MAX_RETRIES - 1));
        self.failures += 1;
        let asked = Duration::from_secs(error.retry_after.unwrap_or(0).into()).min(PATIENCE);
        sleep(asked + longest.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        Ok(())
    }
}

pub(super) async fn retry<T, F>(mut attempt: impl FnMut() -> F) -> Result<T, Error>
where
    F: Future<Output = Result<T, Error>>,
{
    let mut backoff = Backoff::default();
    loop {
        match attempt().await {
            Err(error) => backoff.after(error).await?,
            done => return done,
        }
    }
}

pub(super) fn may_pass(error: &Error) -> bool {
    error.is_transient()
        || error.status == StatusCode::REQUEST_TIMEOUT
        || PASSING.contains(&&*error.code)
}

/// Whether the store asks for less load, which may take a while to help.
fn is_throttled(error: &Error) -> bool {
    let is_named = THROTTLED.iter().any(|end| error.code.ends_with(end));
    is_named && error.is_transient() && error.fault == Fault::Upstream
}

/// The codes of the 4xx errors that the same call may get past.
const PASSING: [&str; 5] = [
    "ConditionalRequestConflict",
    "IncompleteBody",
    "OperationAborted",
    "RequestTimeout",
    "UserNetworkTooSlow",
];
/// How such codes end. The last two stand in for the code in a reply to `HEAD`.
const THROTTLED: [&str; 4] = [
    "SlowDown",
    "LimitExceeded",
    "ServiceUnavailable",
    "TooManyRequests",
];
/// How long one call is repeated while the store is throttling.
const PATIENCE: Duration = Duration::from_secs(90);
/// Many slow streams take turns in small steps, so that no store sees one stall.
const MAX_LIMITED_FRAME: usize = 16 << 10;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const MAX_RETRIES: u32 = 7;
/// Timers fire late by a tick or two, which must not lower a rate of thousands a second.
const TIMER_SLACK: Duration = Duration::from_millis(5);

#[cfg(test)]
mod tests {
    use std::future::ready;

    use super::*;

    async fn attempts(status: StatusCode) -> Vec<Instant> {
        let mut times = Vec::new();
        let failed = retry(|| {
            times.push(Instant::now());
            ready(Err::<(), _>(Error::caller(status, "Code", "")))
        });
        assert_eq!(failed.await.unwrap_err().status, status);
        times
    }

    #[tokio::test(start_paused = true)]
    async fn a_busy_store_gets_doubling_pauses_with_jitter() {
        let mut totals = Vec::new();
        for status in [429, 502, 503, 503] {
            let times = attempts(StatusCode::from_u16(status).unwrap()).await;
            assert_eq!(times.len(), 8);
            for (index, pair) in times.windows(2).enumerate() {
                let pause = (pair[1] - pair[0]).as_millis();
                assert!((50 << index..=(100 << index) + 1).contains(&pause));
            }
            totals.push(times[7] - times[0]);
        }
        assert!(totals.iter().any(|total| *total != totals[0]));
    }

    #[tokio::test(start_paused = true)]
    async fn throttling_is_waited_out_but_not_for_ever() {
        let status = StatusCode::SERVICE_UNAVAILABLE;
        for (seconds, passes) in [(20, true), (80, true), (600, false)] {
            let end = Instant::now() + Duration::from_secs(seconds);
            let answer = retry(|| {
                let busy = Error::new(Fault::Upstream, status, "SlowDown", "");
                ready((Instant::now() >= end).then_some(()).ok_or(busy))
            });
            assert_eq!(answer.await.is_ok(), passes);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_store_is_left_alone_for_as_long_as_it_asks() {
        let (start, mut busy) = (Instant::now(), Error::overloaded(""));
        busy.retry_after = Some(20);
        Backoff::default().after(busy).await.unwrap();
        assert_eq!(start.elapsed().as_secs(), 20);
    }

    #[tokio::test(start_paused = true)]
    async fn a_denial_is_not_tried_again() {
        assert_eq!(attempts(StatusCode::FORBIDDEN).await.len(), 1);
    }

    #[tokio::test(start_paused = true)]
    async fn the_rate_holds_even_after_a_pause() {
        for rate in [10, 5000] {
            let limiter = RateLimiter::new(Some(rate));
            for _ in 0..2 {
                let start = Instant::now();
                for _ in 0..=rate {
                    limiter.acquire(1).await;
                }
                assert!((1000..=1001).contains(&start.elapsed().as_millis()));
                sleep(Duration::from_secs(60)).await;
            }
        }
    }
}
