//! Joins the two listings by key, and visits the result at the job's rate.

use std::cmp::Ordering;

use futures_util::{Stream, StreamExt, TryStreamExt, stream};

use super::directories::Directories;
use super::listing::{Item, Listing};
use super::{Job, Reporter, Scope};
use crate::error::Error;
use crate::store;
use crate::store::Resource;

/// One key, which at least one side has.
#[derive(Debug)]
pub(super) struct Pair {
    pub(super) key: String,
    pub(super) source: Option<Item>,
    pub(super) target: Option<Item>,
    pub(super) source_directories: Directories,
    pub(super) target_directories: Directories,
    /// A journal says that the target had this key while the source had its present object.
    pub(super) has_moved: bool,
}

impl Pair {
    /// For a key that was not listed.
    pub(super) fn of_key(job: &Job<'_>, key: &str) -> Self {
        Self {
            key: key.to_owned(),
            source: None,
            target: None,
            source_directories: Directories::above(&job.source, key),
            target_directories: Directories::above(&job.target, key),
            has_moved: false,
        }
    }

    pub(super) fn is_later_on_source(&self) -> bool {
        let both = self.source.as_ref().zip(self.target.as_ref());
        both.is_some_and(|(source, target)| source.is_later_than(target))
    }

    pub(super) fn reversed(&self) -> Self {
        Self {
            key: self.key.clone(),
            source: self.target.clone(),
            target: self.source.clone(),
            source_directories: self.target_directories.clone(),
            target_directories: self.source_directories.clone(),
            has_moved: self.has_moved,
        }
    }
}

impl Job<'_> {
    /// How many keys a run will visit and how many bytes the target lacks, for a progress bar.
    pub(crate) async fn count(&self) -> Option<(u64, u64)> {
        let has_target = self.target.read(Resource::BUCKET).await.ok()?.is_some();
        let add = async |(keys, bytes): (u64, u64), pair: Pair| {
            let missing = pair.source.filter(|_| pair.target.is_none());
            let size = missing.map_or(0, |it| it.content.size);
            Ok((keys + 1, bytes.saturating_add(size)))
        };
        self.pairs(has_target).try_fold((0, 0), &add).await.ok()
    }

    /// Every key in scope, in order. `has_target` is whether the target's bucket exists.
    pub(super) fn pairs(&self, has_target: bool) -> impl Stream<Item = Result<Pair, Error>> {
        self.pairs_in(&self.options.scope, has_target)
    }

    pub(super) fn pairs_in<'s>(
        &'s self,
        scope: &'s Scope,
        has_target: bool,
    ) -> impl Stream<Item = Result<Pair, Error>> {
        let prefix = &scope.prefix;
        let pages = store::Listing::objects(self.target.at(), prefix);
        let walk = Walk {
            job: self,
            scope,
            source: Listing::objects(&self.source, prefix),
            target: Listing::new(&self.target, has_target.then_some(pages)),
            source_directories: Directories::above(&self.source, prefix),
            target_directories: Directories::above(&self.target, prefix),
        };
        stream::try_unfold(walk, |mut walk| async {
            Ok(walk.next().await?.map(|pair| (pair, walk)))
        })
    }

    /// Visits several items at once. When the run is stopped or `items` fails, the visits under way
    /// are finished, since one that is dropped could leave a change half made.
    pub(super) async fn visit<T, F: Future<Output = ()>>(
        &self,
        reporter: &Reporter<'_>,
        items: impl Stream<Item = Result<T, Error>>,
        visit: impl FnMut(T) -> F,
    ) {
        let paced = items
            .take_until(reporter.stopped())
            .filter_map(|item| async {
                let item = item
                    .map_err(|error| reporter.stop(error.into_message()))
                    .ok()?;
                self.limiter.acquire(1).await;
                Some(item)
            });
        paced
            .for_each_concurrent(self.options.concurrency, visit)
            .await;
    }
}

struct Walk<'a> {
    job: &'a Job<'a>,
    scope: &'a Scope,
    source: Listing<'a>,
    target: Listing<'a>,
    source_directories: Directories,
    target_directories: Directories,
}

impl Walk<'_> {
    async fn next(&mut self) -> Result<Option<Pair>, Error> {
        loop {
            let (key, order) = match tokio::try_join!(self.source.peek(), self.target.peek())? {
                (None, None) => return Ok(None),
                (Some(source), None) => (&source.key, Ordering::Less),
                (None, Some(target)) => (&target.key, Ordering::Greater),
                (Some(source), Some(target)) => {
                    ((&source.key).min(&target.key), source.key.cmp(&target.key))
                }
            };
            let mut pair = Pair {
                key: key.clone(),
                source: None,
                target: None,
                has_moved: false,
                source_directories: self.source_directories.around(key),
                target_directories: self.target_directories.around(key),
            };
            if order.is_le() {
                pair.source = self.source.next().await?;
                self.source_directories.enter(&self.job.source, &pair.key);
            }
            if order.is_ge() {
                pair.target = self.target.next().await?;
                self.target_directories.enter(&self.job.target, &pair.key);
            }
            if self.scope.contains(&pair.key) {
                return Ok(Some(pair));
            }
        }
    }
}
