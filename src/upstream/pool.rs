//! Keeps connections to stores for reuse.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::connection::Connection;

#[derive(Default)]
pub(super) struct Pool {
    /// Oldest first.
    idle: Mutex<VecDeque<Idle>>,
    sweeper: OnceLock<JoinHandle<()>>,
}

impl Pool {
    /// Takes the one used last, which lets those that are not needed time out. If its store has closed
    /// it, the request comes back unsent.
    pub(super) fn take(&self, key: &PoolKey) -> Option<Box<Connection>> {
        let mut idle = self.idle();
        let position = idle.iter().rposition(|idle| idle.key == *key)?;
        Some(idle.remove(position)?.connection)
    }

    pub(super) fn keep(&self, key: PoolKey, mut connection: Box<Connection>) {
        if !(connection.was_idle() || connection.is_idle()) {
            return;
        }
        let mut idle = self.idle();
        if idle.len() == MAX_IDLE_CONNECTIONS {
            idle.pop_front();
        }
        idle.push_back(Idle {
            key,
            connection,
            since: Instant::now(),
        });
    }

    /// Starts the task that closes old connections, and those that their store has closed.
    pub(super) fn start_sweeper(self: &Arc<Self>) {
        (self.sweeper).get_or_init(|| tokio::spawn(sweep(Arc::downgrade(self))));
    }

    fn idle(&self) -> MutexGuard<'_, VecDeque<Idle>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The same for connections that can take each other's place.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct PoolKey {
    /// See `Endpoint::fingerprint`.
    pub(super) fingerprint: u64,
    /// The name that TLS asks for, if it is not the endpoint's own.
    pub(super) tls_name: Option<String>,
}

struct Idle {
    key: PoolKey,
    connection: Box<Connection>,
    since: Instant,
}

async fn sweep(pool: Weak<Pool>) {
    loop {
        tokio::time::sleep(SWEEP_PERIOD).await;
        let Some(pool) = pool.upgrade() else { return };
        (pool.idle())
            .retain_mut(|idle| idle.since.elapsed() < MAX_IDLE && idle.connection.is_idle());
    }
}

const MAX_IDLE_CONNECTIONS: usize = 2048;
/// Shorter than stores keep an idle connection, so that they seldom close one as it is reused.
const MAX_IDLE: Duration = Duration::from_secs(15);
const SWEEP_PERIOD: Duration = Duration::from_secs(1);
