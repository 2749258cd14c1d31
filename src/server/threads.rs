//! The server's threads, each with a runtime of its own.

use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::watch;

use super::{Phase, reached};
use crate::wire::send_queued_writes;

/// A runtime for one thread.
pub(crate) fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread()
        .max_blocking_threads(MAX_HELPER_THREADS)
        .enable_all()
        .build()
}

/// Dropping it stops them, and with them every task that they run.
pub(super) struct Threads {
    pub(super) phase: watch::Sender<Phase>,
    running: Vec<JoinHandle<()>>,
}

impl Threads {
    pub(super) fn new() -> Self {
        Self {
            phase: watch::Sender::new(Phase::Serving),
            running: Vec::new(),
        }
    }

    /// The runtime is made on its own thread, as dropping one inside another would panic.
    pub(super) fn spawn(&mut self, name: String) -> io::Result<Handle> {
        let mut phase = self.phase.subscribe();
        let (started, handle) = mpsc::channel();
        let run = move || match runtime() {
            Ok(runtime) => {
                drop(started.send(Ok(runtime.handle().clone())));
                runtime.spawn(send_queued_writes());
                runtime.block_on(reached(&mut phase, Phase::Stopped));
                runtime.shutdown_background();
            }
            Err(error) => drop(started.send(Err(error))),
        };
        self.running
            .push(thread::Builder::new().name(name).spawn(run)?);
        handle.recv().map_err(io::Error::other)?
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.phase.send_replace(Phase::Stopped);
        for thread in self.running.drain(..) {
            // A thread that panicked has already said so.
            let _ = thread.join();
        }
    }
}

/// Each name lookup blocks one, so a burst of new connections would otherwise start hundreds.
const MAX_HELPER_THREADS: usize = 16;
