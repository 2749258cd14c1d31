//! What a caller's connection and its requests know of each other.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use super::Phase;
use super::listener::ConnectionPermit;
use super::worker::Worker;
use crate::config::Limits;
use crate::telemetry::metrics::SERVER;
use crate::wire::socket::Traffic;

pub(super) struct Session {
    pub(super) worker: Arc<Worker>,
    pub(super) peer: SocketAddr,
    /// Those in force when the connection was accepted.
    pub(super) limits: Limits,
    pub(super) permit: ConnectionPermit,
    pub(super) traffic: Arc<Traffic>,
    pub(super) is_secure: Flag,
    /// Whether a CONNECT has been accepted.
    pub(super) is_tunnelled: Flag,
    pub(super) has_unread_body: Flag,
    /// From a request's head until hyper has the last of its reply.
    is_busy: Flag,
    /// How much had been received when the last request ended. Any more begins the next.
    request_start: AtomicU64,
    /// The bytes received and sent that the metrics already hold.
    counted: [AtomicU64; 2],
}

impl Session {
    pub(super) fn new(worker: Arc<Worker>, peer: SocketAddr, permit: ConnectionPermit) -> Self {
        Self {
            limits: worker.snapshot().config.limits.clone(),
            worker,
            peer,
            permit,
            traffic: Arc::default(),
            is_secure: Flag::default(),
            is_tunnelled: Flag::default(),
            has_unread_body: Flag::default(),
            is_busy: Flag::default(),
            request_start: AtomicU64::default(),
            counted: Default::default(),
        }
    }

    pub(super) fn begin_request(&self) {
        self.is_busy.set(true);
    }

    pub(super) fn end_request(&self) {
        self.is_busy.set(false);
        self.request_start.store(self.traffic.received(), Relaxed);
    }

    /// Whether the next reply must be the last.
    pub(super) fn is_ending(&self) -> bool {
        self.has_unread_body.get()
            || self.permit.is_over_limit()
            || self.worker.phase() > Phase::Serving
    }

    pub(super) fn stage(&self) -> Stage {
        let (sent, start) = (self.traffic.sent(), self.request_start.load(Relaxed));
        if self.traffic.is_blocked() {
            Stage::Writing { sent }
        } else if self.is_busy.get() {
            Stage::Busy
        } else if self.traffic.received() > start {
            Stage::ReadingHead { sent }
        } else {
            Stage::Idle { sent }
        }
    }

    /// How long hyper may stay at this stage.
    pub(super) fn timeout_of(&self, stage: Stage) -> Option<Duration> {
        match stage {
            Stage::Idle { .. } => Some(self.pause()),
            Stage::ReadingHead { .. } => Some(self.limits.header_timeout),
            Stage::Busy => None,
            Stage::Writing { .. } => Some(self.limits.idle_timeout),
        }
    }

    /// How long to wait for a request.
    pub(super) fn idle_timeout(&self) -> Duration {
        if self.permit.is_over_limit() {
            return self.limits.idle_timeout.min(self.limits.header_timeout);
        }
        self.limits.idle_timeout
    }

    /// The silence after which no request is likely to be on its way.
    pub(super) fn pause(&self) -> Duration {
        self.idle_timeout().min(Duration::from_secs(1))
    }

    /// Brings the metrics up to date.
    pub(super) fn count_bytes(&self) {
        let totals = [self.traffic.received(), self.traffic.sent()];
        let server = &*SERVER;
        let counters = [&server.bytes_received, &server.bytes_sent];
        for ((total, counted), counter) in totals.into_iter().zip(&self.counted).zip(counters) {
            let more = total - counted.load(Relaxed);
            if more > 0 {
                counted.store(total, Relaxed);
                counter.inc_by(more);
            }
        }
    }
}

/// What a connection is waiting for. The byte counts make progress a change of stage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Stage {
    Idle {
        sent: u64,
    },
    ReadingHead {
        sent: u64,
    },
    /// The request's body and its calls to a store have timeouts of their own.
    #[default]
    Busy,
    Writing {
        sent: u64,
    },
}

#[derive(Debug, Default)]
pub(super) struct Flag(AtomicBool);

impl Flag {
    pub(super) fn get(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub(super) fn set(&self, value: bool) {
        self.0.store(value, Relaxed);
    }
}
