//! What is known of a caller's connection, beyond any one request.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::Phase;
use super::worker::Worker;
use crate::config::Limits;

pub(super) struct Session {
    pub(super) worker: Arc<Worker>,
    pub(super) peer: SocketAddr,
    /// Those in force when it was accepted.
    pub(super) limits: Limits,
    pub(super) is_over_limit: bool,
    pub(super) secure: bool,
    /// Whether it is inside a CONNECT.
    pub(super) tunnelled: bool,
}

impl Session {
    pub(super) fn new(worker: Arc<Worker>, peer: SocketAddr, is_over_limit: bool) -> Self {
        Self {
            limits: worker.generation().config.limits.clone(),
            worker,
            peer,
            is_over_limit,
            secure: false,
            tunnelled: false,
        }
    }

    /// Whether to stop waiting for a request from a caller who has been silent this long.
    pub(super) fn gives_up(&self, quiet: Duration) -> bool {
        quiet >= self.limits.idle_timeout
            || (self.is_over_limit && quiet >= self.limits.header_timeout)
            || (self.worker.phase() >= Phase::Draining && !quiet.is_zero())
    }

    /// Whether the next reply must be the last.
    pub(super) fn is_ending(&self) -> bool {
        self.is_over_limit || self.worker.phase() > Phase::Serving
    }
}
