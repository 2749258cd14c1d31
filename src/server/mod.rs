//! Listeners, TLS, limits, the admin endpoints and reloading.
//!
//! One thread accepts connections and answers the admin endpoints. It hands callers' connections
//! to workers, each a thread with its own runtime and its own pool of connections to stores.

use std::net::SocketAddr;
use std::num::NonZero;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use tokio::sync::watch;
use tokio::time::{Instant, sleep};

mod admin;
mod connection;
mod header_case;
mod layers;
mod listener;
pub(crate) mod reload;
mod reply;
mod request_body;
mod service;
mod session;
mod sts;
mod threads;
mod worker;

use listener::{Listener, OpenSockets};
use threads::Threads;
pub(crate) use threads::runtime;
use worker::Worker;

use crate::config::Config;
use crate::telemetry::log;

/// A running gateway. It has threads of its own, so it can be started from anywhere, inside a
/// runtime or not. Dropping it closes every connection at once.
pub(crate) struct Server {
    state: Arc<ServerState>,
    addresses: Vec<SocketAddr>,
    _threads: Threads,
}

impl Server {
    /// Binds every address in the config and starts serving. It does not start logging.
    pub(crate) fn start(config: Config) -> io::Result<Self> {
        let settings = config.listeners.clone();
        let count = (settings.workers)
            .unwrap_or_else(|| thread::available_parallelism().map_or(1, NonZero::get));
        let mut threads = Threads::new();
        let config = Arc::new(config);
        let mut workers = Vec::new();
        for index in 0..count {
            let runtime = threads.spawn(format!("worker-{index}"))?;
            let worker = Worker::new(runtime, &config, threads.phase.subscribe());
            workers.push(Arc::new(worker));
        }
        let state = Arc::new(ServerState {
            workers,
            sockets: OpenSockets::default(),
            phase: threads.phase.clone(),
        });

        let acceptor = threads.spawn("acceptor".to_owned())?;
        let bind = |address: &SocketAddr| Listener::bind(*address, &acceptor);
        let bind_all = |addresses: &[_]| addresses.iter().map(bind).collect::<io::Result<Vec<_>>>();
        let admin = settings.admin.as_ref().map(bind).transpose()?;
        let (plain, tls) = (bind_all(&settings.plain)?, bind_all(&settings.tls)?);

        let mut addresses = Vec::new();
        for (listeners, secure) in [(plain, false), (tls, true)] {
            for listener in listeners {
                let kind = if secure { "https" } else { "http" };
                tracing::info!(target: log::START, kind, address = %listener.address, "listening");
                addresses.push(listener.address);
                acceptor.spawn(listener.serve(state.clone(), secure));
            }
        }
        if let Some(listener) = admin {
            tracing::info!(target: log::START, kind = "admin", address = %listener.address, "listening");
            acceptor.spawn(admin::serve(listener, state.clone()));
        }

        Ok(Self {
            state,
            addresses,
            _threads: threads,
        })
    }

    /// Where callers are served: the plain addresses, then the TLS ones, with the ports that port 0
    /// turned into. There is always one.
    pub(crate) fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// Turns readiness off and asks callers to reconnect elsewhere. Keeps accepting for the drain
    /// delay, so that a load balancer has time to notice.
    pub(crate) async fn withdraw(&self) {
        self.state.phase.send_replace(Phase::Withdrawn);
        sleep(self.state.config().limits.drain_delay).await;
    }

    /// Stops accepting, and waits up to the drain timeout for the requests under way.
    pub(crate) async fn drain(&self) {
        self.state.phase.send_replace(Phase::Draining);
        let deadline = Instant::now() + self.state.config().limits.drain_timeout;
        while !self.state.sockets.is_empty() {
            if Instant::now() >= deadline {
                let connections = self.state.sockets.served();
                return tracing::warn!(connections, "limits.drain_timeout has passed");
            }
            sleep(DRAIN_POLL).await;
        }
    }
}

struct ServerState {
    /// Never empty.
    workers: Vec<Arc<Worker>>,
    sockets: OpenSockets,
    phase: watch::Sender<Phase>,
}

impl ServerState {
    fn config(&self) -> Arc<Config> {
        self.workers[0].snapshot().config.clone()
    }

    /// Requests under way finish with the config that they began with.
    fn apply(&self, config: &Arc<Config>) {
        for worker in &self.workers {
            worker.apply(config);
        }
    }
}

/// The stages of a server's life, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Serving,
    /// Not ready, and every reply closes its connection, but new ones are still accepted.
    Withdrawn,
    Draining,
    Stopped,
}

async fn reached(watcher: &mut watch::Receiver<Phase>, phase: Phase) {
    // An error means that the server is gone, which is later than any phase.
    let _ = watcher.wait_for(|now| *now >= phase).await;
}

const DRAIN_POLL: Duration = Duration::from_millis(20);
