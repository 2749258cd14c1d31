//! What one worker thread serves its requests with.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::Phase;
use crate::config::Config;
use crate::telemetry::metrics::{Slot, Tally};
use crate::upstream::Client;

pub(super) struct Worker {
    pub(super) runtime: Handle,
    pub(super) client: Client,
    pub(super) tally: Arc<Tally>,
    generation: ArcSwap<Generation>,
    phase: watch::Receiver<Phase>,
}

impl Worker {
    pub(super) fn new(
        runtime: &Handle,
        config: &Arc<Config>,
        phase: watch::Receiver<Phase>,
    ) -> Self {
        Self {
            runtime: runtime.clone(),
            client: Client::default(),
            tally: Arc::default(),
            generation: ArcSwap::new(Generation::new(config, &[])),
            phase,
        }
    }

    pub(super) fn generation(&self) -> Arc<Generation> {
        self.generation.load_full()
    }

    pub(super) fn apply(&self, config: &Arc<Config>, slots: &[Slot]) {
        self.generation.store(Generation::new(config, slots));
    }

    /// Takes no lock for as long as the server is serving.
    pub(super) fn phase(&self) -> Phase {
        match self.phase.has_changed() {
            Ok(false) => Phase::Serving,
            _ => *self.phase.borrow(),
        }
    }
}

/// One config as one worker holds it, so that the count which each request raises is that worker's.
pub(super) struct Generation {
    pub(super) config: Arc<Config>,
    slots: Vec<Slot>,
}

impl Generation {
    fn new(config: &Arc<Config>, slots: &[Slot]) -> Arc<Self> {
        Arc::new(Self {
            config: config.clone(),
            slots: slots.to_vec(),
        })
    }

    pub(super) fn slot(&self, route: Option<usize>) -> Slot {
        let slot = route.and_then(|route| self.slots.get(route));
        slot.copied().unwrap_or_default()
    }
}
