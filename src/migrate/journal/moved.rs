//! The keys that `copy` has seen on the target. One that is missing there later has been deleted,
//! and nothing else tells it from one that was never copied.

use std::future::ready;
use std::io;
use std::path::Path;

use futures_util::{Stream, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::fatal;
use super::sort::{MAX_CHUNK, Sorted, Sorter};
use crate::error::Error;
use crate::migrate::listing::Item;
use crate::migrate::walk::Pair;

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::migrate) struct Moved {
    key: String,
    /// Of the source's object.
    etag: String,
    size: u64,
    /// Of the target's bucket.
    created: Option<String>,
}

impl Moved {
    pub(in crate::migrate) fn new(original: &Item, created: Option<&str>) -> Self {
        Self {
            key: original.key.clone(),
            etag: original.content.etag.clone(),
            size: original.content.size,
            created: created.map(str::to_owned),
        }
    }
}

impl Sorted for Moved {
    fn place(&self) -> (String, i64) {
        (self.key.clone(), 0)
    }
}

#[derive(Debug, Default)]
pub(in crate::migrate) struct MovedKeys(Option<Sorter<Moved>>);

impl MovedKeys {
    /// Sets `has_moved` on pairs that come in order. `created` is the target's creation date.
    pub(in crate::migrate) fn mark(
        &self,
        created: Option<&str>,
        pairs: impl Stream<Item = Result<Pair, Error>>,
    ) -> impl Stream<Item = Result<Pair, Error>> {
        let mut records = self.0.iter().flat_map(Sorter::sorted).peekable();
        let mut mark = move |mut pair: Pair| -> io::Result<Pair> {
            let wanted = pair.source.as_ref().map(|it| Moved::new(it, created));
            while let Some(record) =
                records.next_if(|it| !it.as_ref().is_ok_and(|it| it.key > pair.key))
            {
                pair.has_moved |= Some(record?) == wanted;
            }
            Ok(pair)
        };
        pairs.and_then(move |pair| ready(mark(pair).map_err(fatal)))
    }

    pub(super) fn add(&mut self, journal: &Path, moved: Moved) -> io::Result<()> {
        match &mut self.0 {
            Some(sorter) => sorter.push(moved),
            None => self
                .0
                .insert(Sorter::beside(journal, MAX_CHUNK)?)
                .push(moved),
        }
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.0.as_mut().map_or(Ok(()), Sorter::flush)
    }
}
