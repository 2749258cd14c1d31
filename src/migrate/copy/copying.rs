//! Lists, in an object on the target, the keys that this run is about to copy. A gateway that
//! shares no locks with the run waits for those; `gateway/fallback/copying.rs` is the other half.

use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use futures_util::stream::{self, TryChunksError};
use futures_util::{Stream, TryStreamExt};
use http::HeaderMap;

use crate::body::Body;
use crate::coordination::Guard;
use crate::error::Error;
use crate::migrate::walk::Pair;
use crate::migrate::{Count, Job, Reporter};
use crate::reserved::COPYING_PREFIX;
use crate::store::{Resource, copying_line};

pub(super) struct Copying<'a> {
    job: &'a Job<'a>,
    key: String,
    /// The lines that a run of the same scope left behind.
    interrupted: HashSet<String>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    lines: HashSet<String>,
    is_stored: bool,
    /// Of the stored list, where the bucket keeps versions.
    version: Option<String>,
}

impl<'a> Copying<'a> {
    pub(super) async fn resume(job: &'a Job<'a>) -> Result<Self, Error> {
        let (target, mut state) = (&job.target, State::default());
        let key = [COPYING_PREFIX, &job.options.scope.id()].concat();
        if job.protocol.is_live() {
            match target.call(DOING, async |it| it.read(&key).await).await {
                Ok(list) => {
                    let text = String::from_utf8_lossy(list.body());
                    state.lines.extend(text.lines().map(str::to_owned));
                    (state.is_stored, state.version) = (true, target.version_in(list.headers()));
                }
                Err(error) if matches!(error.status.as_u16(), 403 | 404) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(Self {
            job,
            key,
            interrupted: state.lines.clone(),
            state: Mutex::new(state),
        })
    }

    /// Passes each pair on once its key is listed, if it is still to be copied.
    pub(super) fn announce(
        &self,
        pairs: impl Stream<Item = Result<Pair, Error>>,
    ) -> impl Stream<Item = Result<Pair, Error>> {
        let batches = pairs.try_chunks(self.job.options.concurrency * BATCHES_AHEAD);
        let batches = batches.map_err(|TryChunksError(_, error)| error);
        let announced = batches.and_then(async |batch: Vec<Pair>| {
            let missing = batch.iter().filter(|pair| pair.target.is_none());
            self.add(Vec::from_iter(missing.map(|pair| &*pair.key)))
                .await?;
            Ok(stream::iter(batch.into_iter().map(Ok)))
        });
        announced.try_flatten()
    }

    /// Does nothing if the target refuses the list: `copy` will then refuse the objects.
    pub(super) async fn announce_bucket(&self) -> Result<(), Error> {
        match self.add(vec![""]).await {
            Err(error) if error.is_denial() => Ok(()),
            added => added,
        }
    }

    pub(super) fn was_interrupted(&self, key: &str) -> bool {
        !self.interrupted.is_empty() && self.interrupted.contains(&copying_line(key))
    }

    /// The key leaves the stored list when that is next written.
    pub(super) fn finish(&self, key: &str) {
        self.state().lines.remove(&copying_line(key));
    }

    pub(super) async fn end_bucket(&self) -> Result<(), Error> {
        self.finish("");
        self.store().await
    }

    /// After a run that did not finish every key, the list tells the next one where to look.
    pub(super) async fn end(&self, reporter: &Reporter<'_>) -> Result<(), Error> {
        let is_complete = !reporter.is_stopped() && reporter.counts().of(Count::Failed) == 0;
        if is_complete {
            self.state().lines.clear();
        }
        self.store().await
    }

    async fn add(&self, keys: Vec<&str>) -> Result<(), Error> {
        if keys.is_empty() || !self.job.protocol.may_race() {
            return Ok(());
        }
        {
            let mut state = self.state();
            if state.lines.len() > MAX_LINES {
                return Err(Error::bad_gateway("too many objects have failed"));
            }
            state.lines.extend(keys.into_iter().map(copying_line));
        }
        self.store().await
    }

    async fn store(&self) -> Result<(), Error> {
        let target = &self.job.target;
        let text = String::from_iter(self.state().lines.iter().flat_map(|line| [line, "\n"]));
        let mut version = None;
        if !text.is_empty() {
            let put = target.call(DOING, async |bucket| {
                let list = Body::from(text.clone());
                bucket.put_reserved(&self.key, HeaderMap::new(), list).await
            });
            version = target.version_in(&put.await?);
        }
        let (was_stored, previous) = {
            let mut state = self.state();
            let was_stored = std::mem::replace(&mut state.is_stored, !text.is_empty());
            (was_stored, std::mem::replace(&mut state.version, version))
        };
        if was_stored && (text.is_empty() || previous.is_some()) {
            let (key, version) = (&*self.key, previous.as_deref());
            target
                .delete(Guard::NONE, Resource { key, version }, None)
                .await?;
        }
        Ok(())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

const DOING: &str = "keep the list of the keys being copied";
/// More keys in a list save writes, and make the gateway wait for keys whose turn has not come.
const BATCHES_AHEAD: usize = 4;
/// The keys of failed objects stay listed, and the gateway reads the whole list.
const MAX_LINES: usize = 10_000;
