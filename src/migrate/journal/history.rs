//! Reads the journals of one job as one history per object, however many runs and shards wrote them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::sort::{MAX_CHUNK, Sorter};
use super::{Change, Header, MovedKeys, Record, Run, fatal, in_use, naming, parse, read};
use crate::acl::{Acl, ResourceKind};
use crate::error::Error;
use crate::migrate::copy_check::Content;
use crate::migrate::{Job, Shard};

#[derive(Debug)]
pub(crate) struct History {
    /// When the first run began.
    pub(in crate::migrate) started: Option<Timestamp>,
    /// The bucket's ACL at that time.
    pub(in crate::migrate) first_bucket: Option<Acl>,
    /// For each prefix and number of shards, the shards that have run.
    shards: BTreeMap<(String, u32), BTreeSet<u32>>,
    changes: Sorter<Change>,
    pub(in crate::migrate) moved: MovedKeys,
    /// Kept for their locks.
    files: Vec<File>,
}

impl History {
    pub(crate) fn open(paths: &[PathBuf], job: &Job<'_>) -> io::Result<Self> {
        Self::open_as(paths, &Header::of(job), MAX_CHUNK)
    }

    /// How many objects `undo` will visit, for a progress bar.
    pub(crate) fn count(&self, job: &Job<'_>) -> u64 {
        let entries = self.objects().map_while(Result::ok);
        entries
            .filter(|entry| job.options.scope.contains(&entry.key))
            .count() as u64
    }

    pub(super) fn open_as(
        paths: &[PathBuf],
        header: &Header,
        max_chunk: usize,
    ) -> io::Result<Self> {
        let first = paths.first().ok_or(io::ErrorKind::NotFound)?;
        let mut history = Self {
            started: None,
            first_bucket: None,
            shards: BTreeMap::new(),
            changes: Sorter::beside(first, max_chunk).map_err(|error| naming(first, error))?,
            moved: MovedKeys::default(),
            files: Vec::new(),
        };
        for path in paths {
            File::open(path)
                .and_then(|file| history.add(path, file, header))
                .map_err(|error| naming(path, error))?;
        }
        Ok(history)
    }

    pub(in crate::migrate) fn bucket(&self) -> Result<Option<KeyHistory>, Error> {
        let first = self.entries().next().transpose()?;
        Ok(first.filter(|entry| entry.key.is_empty()))
    }

    /// In order of key.
    pub(in crate::migrate) fn objects(&self) -> impl Iterator<Item = Result<KeyHistory, Error>> {
        self.entries()
            .filter(|entry| !entry.as_ref().is_ok_and(|entry| entry.key.is_empty()))
    }

    /// A shard that ran beside those of these journals, or should have.
    pub(in crate::migrate) fn missing_shard(&self) -> Option<Shard> {
        self.shards.iter().find_map(|(&(_, count), seen)| {
            let index = (0..count).find(|index| !seen.contains(index))?;
            Some(Shard { index, count })
        })
    }

    fn add(&mut self, path: &Path, file: File, header: &Header) -> io::Result<()> {
        file.try_lock_shared().map_err(in_use)?;
        // Within one journal the order of the lines holds, even if the clock was set back.
        let mut latest = i64::MIN;
        read(&file, header, |record| match record {
            Record::Run(run) => {
                latest = latest.max(run.at);
                self.add_run(Run { at: latest, ..run })
            }
            Record::UploadStarted(_) | Record::UploadEnded(_) => Ok(()),
            Record::MovedV1(moved) => self.moved.add(path, moved),
            Record::Change(change) => {
                latest = latest.max(change.at);
                self.changes.push(Change {
                    at: latest,
                    ..change
                })
            }
        })?;
        self.files.push(file);
        self.moved.flush()?;
        self.changes.flush()
    }

    fn add_run(&mut self, run: Run) -> io::Result<()> {
        let at = Timestamp::from_millisecond(run.at).map_err(io::Error::other)?;
        if self.started.is_none_or(|started| at < started) {
            self.started = Some(at);
            self.first_bucket = Some(parse(ResourceKind::Bucket, &run.bucket)?);
        }
        let seen = self.shards.entry((run.prefix, run.shard.count));
        seen.or_default().insert(run.shard.index);
        Ok(())
    }

    fn entries(&self) -> impl Iterator<Item = Result<KeyHistory, Error>> {
        let mut changes = self.changes.sorted().peekable();
        std::iter::from_fn(move || {
            let entry = changes.next()?.and_then(|first| {
                let mut entry = KeyHistory::of(first)?;
                while let Some(next) =
                    changes.next_if(|next| next.as_ref().map_or(true, |it| it.key == entry.key))
                {
                    entry = entry.then(KeyHistory::of(next?)?);
                }
                Ok(entry)
            });
            Some(entry.map_err(fatal))
        })
    }
}

/// All that was done to the bucket or to one object.
#[derive(Debug, PartialEq, Eq)]
pub(in crate::migrate) struct KeyHistory {
    pub(in crate::migrate) key: String,
    pub(in crate::migrate) content: Content,
    /// The ACL before the first change.
    pub(in crate::migrate) original: Acl,
    /// The ACLs around the last change, which may not have been made.
    pub(in crate::migrate) before: Acl,
    pub(in crate::migrate) after: Acl,
}

impl KeyHistory {
    fn of(change: Change) -> io::Result<Self> {
        let (before, after) = change.acls()?;
        Ok(Self {
            key: change.key,
            content: Content {
                etag: change.etag,
                size: change.size,
            },
            original: before.clone(),
            before,
            after,
        })
    }

    /// An object that was copied again starts a history of its own.
    fn then(self, later: Self) -> Self {
        if self.content == later.content {
            Self {
                original: self.original,
                ..later
            }
        } else {
            later
        }
    }
}
