//! Admits a write to a mirrored bucket. No switch happens while it is under way, and the keys that
//! it may have changed are noted when it ends, or when its gateway goes silent.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::state::{Answer, flag, pack};
use super::{Mirror, Record, Stores};
use crate::coordination::{self, Guard};
use crate::error::Error;

/// What one admitted write has done so far. It ends with the guard that came with it.
#[derive(Clone, Debug)]
pub(crate) struct Write {
    /// It cannot change while the write lasts, except to `done`.
    pub(crate) record: Record,
    outcome: Arc<Mutex<Outcome>>,
}

impl Write {
    /// `None` if the write would have to wait. An urgent one deletes, or may revoke.
    pub(crate) async fn try_begin(
        mirror: &Arc<Mirror>,
        keys: &[String],
        is_urgent: bool,
    ) -> Result<Option<(Self, Guard)>, Error> {
        Ok(Self::ask(mirror, keys, is_urgent).await?.ok())
    }

    /// Waits while a switch holds the writes, and completes one whose command has died.
    pub(crate) async fn begin(
        mirror: &Arc<Mirror>,
        stores: Stores<'_>,
        keys: &[String],
        is_urgent: bool,
    ) -> Result<(Self, Guard), Error> {
        let started = Instant::now();
        while started.elapsed() < MAX_WAIT {
            let obstacle = match Self::ask(mirror, keys, is_urgent).await? {
                Ok(admitted) => return Ok(admitted),
                Err(obstacle) => obstacle,
            };
            match (obstacle, mirror.repairing.try_lock()) {
                (Obstacle::NoState, Ok(_turn)) => {
                    let restored = Box::pin(stores.restore(true)).await?;
                    if restored.is_some() {
                        continue;
                    }
                }
                (Obstacle::AbandonedSwitch, Ok(_turn)) => {
                    if let Err(error) = Box::pin(stores.complete()).await {
                        tracing::warn!(mirror = mirror.stores, %error, "a switch could not be recorded");
                    }
                }
                _ => {}
            }
            sleep(POLL).await;
        }
        Err(coordination::unavailable(
            "the bucket's move to another store holds up its writes; try again",
        ))
    }

    /// Comes before the store can carry out a change to `key`.
    pub(crate) fn sending(&self, key: &str) {
        *self.outcome().sent.entry(key.to_owned()).or_default() += 1;
    }

    /// Takes one [`Self::sending`] back.
    pub(crate) fn refused(&self, key: &str) {
        if let Some(count) = self.outcome().sent.get_mut(key) {
            *count = count.saturating_sub(1);
        }
    }

    /// The store may yet carry out what was sent.
    pub(crate) fn unanswered(&self) {
        self.outcome().is_unanswered = true;
    }

    /// The keys that may have changed.
    pub(crate) fn changed(&self) -> Vec<String> {
        let outcome = self.outcome();
        let changed = outcome.sent.iter().filter(|(_, count)| **count > 0);
        changed.map(|(key, _)| key.clone()).collect()
    }

    async fn ask(
        mirror: &Arc<Mirror>,
        keys: &[String],
        is_urgent: bool,
    ) -> Result<Result<(Self, Guard), Obstacle>, Error> {
        let (asked, id) = (
            Instant::now(),
            format!("{:032x}", coordination::holder_id()),
        );
        let record = match mirror.run("begin_write", "", &[&id, &pack(keys)]).await? {
            Answer::Given(reply) if reply.is_yes => reply.state.record,
            Answer::Given(reply) if reply.state.is_abandoned() => {
                return Ok(Err(Obstacle::AbandonedSwitch));
            }
            Answer::Absent => return Ok(Err(Obstacle::NoState)),
            Answer::Given(_) | Answer::Young => return Ok(Err(Obstacle::Hold)),
        };
        let write = Self {
            record,
            outcome: Arc::default(),
        };
        let holder = Arc::new((Arc::clone(mirror), id));
        let (ending, ended) = (Arc::clone(&holder), write.clone());
        let renew = move || {
            let holder = Arc::clone(&holder);
            async move {
                let renewed = holder.0.step("renew_write", "", &[&holder.1]).await;
                renewed.is_ok_and(|reply| reply.is_yes)
            }
        };
        let end = async move {
            let (changed, is_unanswered) = (pack(&ended.changed()), ended.outcome().is_unanswered);
            let arguments = [&ending.1, &changed, flag(is_urgent), flag(is_unanswered)];
            // If this fails, the write expires, and all its keys count as changed.
            let _ = ending.0.run("end_write", "", &arguments).await;
        };
        Ok(Ok((write, Guard::leased(asked, renew, end)?)))
    }

    fn outcome(&self) -> MutexGuard<'_, Outcome> {
        self.outcome.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug, Default)]
struct Outcome {
    /// For each key, the calls that the store has not refused.
    sent: HashMap<String, usize>,
    is_unanswered: bool,
}

enum Obstacle {
    Hold,
    NoState,
    AbandonedSwitch,
}

const POLL: Duration = Duration::from_millis(25);
const MAX_WAIT: Duration = Duration::from_secs(30);
