//! What a caller's connection is doing, and the clock that ends it when the caller stalls.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::task::AtomicWaker;

use super::Phase;
use super::worker::Worker;
use crate::config::Limits;
use crate::upstream::socket::{self, Flag, Progress};

pub(super) struct Session {
    pub(super) worker: Arc<Worker>,
    pub(super) peer: SocketAddr,
    pub(super) is_over_limit: bool,
    pub(super) progress: Arc<Progress>,
    pub(super) secure: Flag,
    /// Whether a CONNECT has been accepted.
    pub(super) tunnelled: Flag,
    /// Whether some of the request's body is still to be read.
    pub(super) unread_body: Flag,
    pub(super) awaiting_body: Flag,
    pub(super) body_timed_out: Flag,
    pub(super) body_waker: AtomicWaker,
    /// From a request's headers until the last of its reply is handed to hyper.
    busy: Flag,
    requests: AtomicU64,
    /// How much had been received when the last request ended. Any more begins the next.
    settled: AtomicU64,
    /// The bytes received and sent that the metrics already hold.
    counted: [AtomicU64; 2],
}

impl Session {
    pub(super) fn new(worker: Arc<Worker>, peer: SocketAddr, is_over_limit: bool) -> Self {
        Self {
            worker,
            peer,
            is_over_limit,
            progress: Arc::default(),
            secure: Flag::default(),
            tunnelled: Flag::default(),
            unread_body: Flag::default(),
            awaiting_body: Flag::default(),
            body_timed_out: Flag::default(),
            body_waker: AtomicWaker::new(),
            busy: Flag::default(),
            requests: AtomicU64::new(0),
            settled: AtomicU64::new(0),
            counted: Default::default(),
        }
    }

    pub(super) fn begin_request(&self) {
        self.busy.set(true);
        self.requests.fetch_add(1, Relaxed);
    }

    pub(super) fn end_request(&self) {
        self.busy.set(false);
        self.settled.store(self.progress.received(), Relaxed);
    }

    /// Returns when the connection should be closed. Time spent waiting for a store never counts.
    pub(super) async fn watch(&self) -> Expiry {
        let Limits {
            header_timeout,
            idle_timeout,
            ..
        } = self.worker.generation().config.limits;
        let mut clock = socket::clock(header_timeout.min(idle_timeout));
        let (mut quiet, mut heading) = (Duration::ZERO, Duration::ZERO);
        let mut earlier = (self.stage(), self.requests.load(Relaxed));
        loop {
            clock.tick().await;
            let has_moved = self.count_bytes();
            let now = (self.stage(), self.requests.load(Relaxed));
            let is_same = now == earlier;
            earlier = now;
            let tally = |time, holds| match is_same && holds {
                true => time + clock.period(),
                false => Duration::ZERO,
            };
            quiet = tally(quiet, !has_moved);
            heading = tally(heading, true);

            let is_draining = self.worker.phase() >= Phase::Draining;
            match now.0 {
                Stage::Idle if quiet >= idle_timeout => return Expiry::Idle,
                Stage::Idle if is_draining && !quiet.is_zero() => return Expiry::Idle,
                Stage::Idle if self.is_over_limit && quiet >= header_timeout => {
                    return Expiry::Idle;
                }
                Stage::Idle => self.progress.rest(),
                Stage::Head if heading >= header_timeout => return Expiry::Head,
                Stage::Reply if quiet >= idle_timeout => return Expiry::Reply,
                Stage::Body if quiet >= idle_timeout => {
                    // The request fails with this, and its reply closes the connection.
                    self.body_timed_out.set(true);
                    self.body_waker.wake();
                }
                _ => {}
            }
        }
    }

    fn stage(&self) -> Stage {
        match self.busy.get() {
            _ if self.progress.blocked.get() => Stage::Reply,
            true if self.awaiting_body.get() => Stage::Body,
            true => Stage::Store,
            false if self.progress.received() > self.settled.load(Relaxed) => Stage::Head,
            false => Stage::Idle,
        }
    }

    /// Brings the metrics up to date, and tells whether any byte has moved since they last were.
    fn count_bytes(&self) -> bool {
        let fresh = |counted: &AtomicU64, total: u64| total - counted.swap(total, Relaxed);
        let received = fresh(&self.counted[0], self.progress.received());
        let sent = fresh(&self.counted[1], self.progress.sent());
        let has_moved = received > 0 || sent > 0;
        if has_moved {
            self.worker.tally.count_bytes(received, sent);
        }
        has_moved
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.count_bytes();
    }
}

/// What the caller took too long over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expiry {
    Idle,
    Head,
    Reply,
}

/// What the connection is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Idle,
    /// The rest of a request's headers.
    Head,
    /// More of a request's body.
    Body,
    Store,
    /// The caller, to take more of a reply.
    Reply,
}
