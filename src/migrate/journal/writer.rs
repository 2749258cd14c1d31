//! Appends to a journal. A record is on the disk before the write that it covers is sent.

use std::collections::BTreeSet;
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;

use super::{
    Change, Header, Moved, MovedKeys, Record, Run, Upload, fatal, in_use, naming, read, to_line,
};
use crate::acl::Acl;
use crate::error::Error;
use crate::migrate::Job;

#[derive(Debug)]
pub(crate) struct Journal {
    path: PathBuf,
    file: Arc<File>,
    /// The key and id of each upload that earlier runs did not end.
    open_uploads: BTreeSet<(String, String)>,
    /// Whether an earlier run was on a route with a fallback.
    pub(in crate::migrate) had_fallback: bool,
    /// What earlier runs have moved.
    pub(in crate::migrate) moved: MovedKeys,
    queue: Mutex<Queue>,
    /// How many records are on the disk, or why no more can be.
    durable: tokio::sync::Mutex<Result<u64, Error>>,
}

impl Journal {
    /// Creates the journal, or checks that it is this job's and goes on from its last whole line.
    pub(crate) fn open(path: &Path, job: &Job<'_>) -> io::Result<Self> {
        Self::open_as(path, &Header::of(job))
    }

    pub(super) fn open_as(path: &Path, header: &Header) -> io::Result<Self> {
        let (mut open_uploads, mut had_fallback) = (BTreeSet::new(), false);
        let mut moved = MovedKeys::default();
        let take = |record| {
            match record {
                Record::UploadStarted(Upload { key, id }) => {
                    open_uploads.remove(&(key.clone(), String::new()));
                    open_uploads.insert((key, id));
                }
                Record::UploadEnded(Upload { key, id }) => drop(open_uploads.remove(&(key, id))),
                Record::Run(run) => had_fallback |= run.fallback,
                Record::MovedV1(record) => moved.add(path, record)?,
                Record::Change(_) => {}
            }
            Ok(())
        };
        let file = prepare(path, header, take).map_err(|error| naming(path, error))?;
        moved.flush().map_err(|error| naming(path, error))?;
        Ok(Self {
            moved,
            path: path.to_owned(),
            file: Arc::new(file),
            open_uploads,
            had_fallback,
            queue: Mutex::default(),
            durable: tokio::sync::Mutex::new(Ok(0)),
        })
    }

    pub(in crate::migrate) async fn begin(&self, job: &Job<'_>, bucket: &Acl) -> Result<(), Error> {
        self.append(Record::Run(Run {
            at: Timestamp::now().as_millisecond(),
            prefix: job.options.scope.prefix.clone(),
            shard: job.options.scope.shard,
            bucket: bucket.to_string(),
            fallback: job.protocol.has_fallback(),
        }))
        .await
    }

    pub(in crate::migrate) async fn record(&self, change: Change) -> Result<(), Error> {
        self.append(Record::Change(change)).await
    }

    /// An empty `id` says that the upload is about to be started.
    pub(in crate::migrate) async fn start_upload(&self, key: &str, id: &str) -> Result<(), Error> {
        let (key, id) = (key.to_owned(), id.to_owned());
        self.append(Record::UploadStarted(Upload { key, id })).await
    }

    pub(in crate::migrate) async fn end_upload(&self, key: &str, id: &str) -> Result<(), Error> {
        let (key, id) = (key.to_owned(), id.to_owned());
        self.append(Record::UploadEnded(Upload { key, id })).await
    }

    pub(in crate::migrate) fn open_uploads(&self) -> &BTreeSet<(String, String)> {
        &self.open_uploads
    }

    /// A crash may lose the last of these, which the next run then records again.
    pub(in crate::migrate) async fn record_moved(&self, moved: Moved) -> Result<(), Error> {
        match self.enqueue(&Record::MovedV1(moved))? % MAX_UNSYNCED {
            0 => self.flush().await,
            _ => Ok(()),
        }
    }

    pub(in crate::migrate) async fn flush(&self) -> Result<(), Error> {
        let number = self.queue().count;
        self.sync(number).await
    }

    async fn append(&self, record: Record) -> Result<(), Error> {
        self.sync(self.enqueue(&record)?).await
    }

    fn enqueue(&self, record: &Record) -> Result<u64, Error> {
        let line = to_line(record).map_err(|error| fatal(naming(&self.path, error)))?;
        Ok(self.queue().push(&line))
    }

    /// Waits until `number` records are on the disk. Those that arrive during one sync share the next.
    async fn sync(&self, number: u64) -> Result<(), Error> {
        let failed = |error| fatal(naming(&self.path, error));
        let mut durable = self.durable.lock().await;
        if durable.clone()? < number {
            let (lines, count) = self.queue().take();
            let file = Arc::clone(&self.file);
            let sync = move || (&*file).write_all(&lines).and_then(|()| file.sync_data());
            let synced = tokio::task::spawn_blocking(sync).await;
            // After a failure the file may end in half a line, and nothing may follow that.
            *durable = (synced.unwrap_or_else(|error| Err(error.into())))
                .map(|()| count)
                .map_err(failed);
        }
        durable.clone().map(drop)
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Lines that wait for the disk: one for each object under way, and [`MAX_UNSYNCED`] more.
#[derive(Debug, Default)]
struct Queue {
    lines: Vec<u8>,
    /// How many there have ever been.
    count: u64,
}

impl Queue {
    fn push(&mut self, line: &[u8]) -> u64 {
        self.lines.extend(line);
        self.count += 1;
        self.count
    }

    fn take(&mut self) -> (Vec<u8>, u64) {
        (std::mem::take(&mut self.lines), self.count)
    }
}

fn prepare(
    path: &Path,
    header: &Header,
    take: impl FnMut(Record) -> io::Result<()>,
) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).append(true).create(true).mode(0o600);
    let mut file = options.open(path)?;
    if !file.metadata()?.is_file() {
        return Err(io::Error::other("it is not a plain file"));
    }
    file.try_lock().map_err(in_use)?;
    let length = read(&file, header, take)?;
    file.set_len(length)?;
    if length == 0 {
        file.write_all(&to_line(header)?)?;
    }
    file.sync_all()?;
    if let Some(folder) = path.canonicalize()?.parent() {
        File::open(folder)?.sync_all()?;
    }
    Ok(file)
}

const MAX_UNSYNCED: u64 = 256;
