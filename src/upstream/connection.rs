//! One HTTP/1.1 connection to a store, and the clock that ends it when the store stalls.

use std::sync::Arc;
use std::time::Duration;

use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::task::AbortHandle;

use super::dial::{dial, timed_out};
use super::socket::{self, Flag, Progress, Socket};
use super::upload::Outgoing;
use crate::config::Endpoint;
use crate::error::Error;

/// Dropping it closes it.
#[derive(Debug)]
pub(super) struct Connection {
    pub(super) sender: SendRequest<Outgoing>,
    pub(super) state: Arc<State>,
    /// That of its endpoint.
    pub(super) fingerprint: u64,
    task: AbortHandle,
}

impl Connection {
    pub(super) async fn open(endpoint: &Endpoint) -> Result<Self, Error> {
        let state = Arc::new(State {
            timeout: endpoint.timeout,
            ..State::default()
        });
        let socket = Socket::new(dial(endpoint).await?, state.progress.clone());
        let (sender, driver) = Builder::new()
            .max_buf_size(socket::MAX_BUFFER)
            .handshake(TokioIo::new(socket.reading_past_failed_writes()))
            .await
            .map_err(|error| state.explain(&error))?;
        let watch = state.clone().watch();
        let task = tokio::spawn(async move {
            tokio::select! {
                biased;
                // Its errors reach whoever waits for the reply.
                _ = driver => {}
                () = watch => {}
            }
        });
        Ok(Self {
            sender,
            state,
            fingerprint: endpoint.fingerprint,
            task: task.abort_handle(),
        })
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Who is waiting for whom. Only time spent waiting for the store counts against it.
#[derive(Debug, Default)]
pub(super) struct State {
    pub(super) progress: Arc<Progress>,
    pub(super) awaiting_store: Flag,
    /// Whether the upload has nothing to send until its own source yields more.
    pub(super) awaiting_upload: Flag,
    pub(super) pooled: Flag,
    pub(super) timed_out: Flag,
    timeout: Duration,
}

impl State {
    pub(super) fn explain(&self, error: &hyper::Error) -> Error {
        if self.timed_out.get() {
            return timed_out(format!(
                "the store moved no data for {:?} (limits.upstream_timeout)",
                self.timeout
            ));
        }
        Error::bad_gateway(match error.is_parse() {
            true => format!("the store's reply is not valid HTTP: {error}"),
            false => "the store closed the connection before its reply was complete".to_owned(),
        })
    }

    /// Returns when the connection should be closed.
    async fn watch(self: Arc<Self>) {
        let mut clock = socket::clock(self.timeout);
        let (mut moved, mut stalled, mut idle) = (0, Duration::ZERO, Duration::ZERO);
        while idle < MAX_IDLE {
            clock.tick().await;
            let before = moved;
            moved = self.progress.received() + self.progress.sent();
            let is_quiet = moved == before;
            let tally = |time, holds| match is_quiet && holds {
                true => time + clock.period(),
                false => Duration::ZERO,
            };
            idle = tally(idle, self.pooled.get());
            stalled = tally(
                stalled,
                self.awaiting_store.get() && !self.awaiting_upload.get(),
            );
            if stalled >= self.timeout {
                return self.timed_out.set(true);
            }
            if self.pooled.get() {
                self.progress.rest();
            }
        }
    }
}

/// Shorter than stores keep an idle connection, so that they seldom close one as it is reused.
const MAX_IDLE: Duration = Duration::from_secs(15);
