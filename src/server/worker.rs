//! What one worker thread serves its requests with.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::header_case::HeaderCase;
use super::{Phase, reached};
use crate::config::Config;
use crate::telemetry::metrics::RequestMetrics;
use crate::upstream::Client;

pub(super) struct Worker {
    pub(super) runtime: Handle,
    pub(super) client: Client,
    pub(super) header_case: HeaderCase,
    snapshot: ArcSwap<Snapshot>,
    phase: watch::Receiver<Phase>,
}

impl Worker {
    pub(super) fn new(
        runtime: Handle,
        config: &Arc<Config>,
        phase: watch::Receiver<Phase>,
    ) -> Self {
        Self {
            runtime,
            client: Client::default(),
            header_case: HeaderCase::new(),
            snapshot: ArcSwap::new(Snapshot::of(config)),
            phase,
        }
    }

    pub(super) fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    pub(super) fn apply(&self, config: &Arc<Config>) {
        self.snapshot.store(Snapshot::of(config));
    }

    pub(super) fn phase(&self) -> Phase {
        // Looking at the value would take a lock that all workers share. This receiver is never marked
        // as seen, since `reached` waits on a clone, so no change means the first phase.
        match self.phase.has_changed() {
            Ok(false) => Phase::Serving,
            _ => *self.phase.borrow(),
        }
    }

    pub(super) async fn reached(&self, phase: Phase) {
        reached(&mut self.phase.clone(), phase).await;
    }
}

/// One config, with this worker's handles on the metrics of its routes.
pub(super) struct Snapshot {
    pub(super) config: Arc<Config>,
    pub(super) metrics: RequestMetrics,
}

impl Snapshot {
    fn of(config: &Arc<Config>) -> Arc<Self> {
        Arc::new(Self {
            config: config.clone(),
            metrics: RequestMetrics::default(),
        })
    }
}
