//! The record of replaced ACLs, moved objects and open uploads: JSON, a line at a time.
//! `docs/reference/formats.md` describes the format, which every later release must go on reading.

use std::fs::{File, TryLockError};
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::copy_check::Content;
use super::{Job, Shard};
use crate::acl::{Acl, ResourceKind};
use crate::error::Error;

mod history;
mod moved;
mod sort;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use history::History;
pub(super) use history::KeyHistory;
pub(super) use moved::{Moved, MovedKeys};
pub(crate) use writer::Journal;

/// One write that is about to be made.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Change {
    /// Milliseconds since 1970.
    at: i64,
    /// Empty for the bucket.
    key: String,
    etag: String,
    size: u64,
    before: String,
    after: String,
}

impl Change {
    pub(super) fn new(key: &str, content: &Content, before: &Acl, after: &Acl) -> Self {
        Self {
            at: Timestamp::now().as_millisecond(),
            key: key.to_owned(),
            etag: content.etag.clone(),
            size: content.size,
            before: before.to_string(),
            after: after.to_string(),
        }
    }

    /// The ACLs before and after.
    fn acls(&self) -> io::Result<(Acl, Acl)> {
        let kind = if self.key.is_empty() {
            ResourceKind::Bucket
        } else {
            ResourceKind::Object
        };
        Ok((parse(kind, &self.before)?, parse(kind, &self.after)?))
    }
}

impl sort::Sorted for Change {
    fn place(&self) -> (String, i64) {
        (self.key.clone(), self.at)
    }
}

/// The start of one run.
#[derive(Debug, Serialize, Deserialize)]
struct Run {
    at: i64,
    prefix: String,
    shard: Shard,
    /// The ACL of the target's bucket.
    bucket: String,
    /// Whether the route had the source as its fallback.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    fallback: bool,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Record {
    Run(Run),
    Change(Change),
    UploadStarted(Upload),
    UploadEnded(Upload),
    MovedV1(Moved),
}

/// A multipart upload of `copy`'s.
#[derive(Debug, Serialize, Deserialize)]
struct Upload {
    key: String,
    /// Empty for one that is about to be started.
    id: String,
}

/// The first line, which ties a journal to one job.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Header {
    aclbridge_journal: u32,
    from: String,
    from_bucket: String,
    to: String,
    to_bucket: String,
    to_endpoint: String,
}

impl Header {
    fn of(job: &Job<'_>) -> Self {
        Self {
            aclbridge_journal: FORMAT,
            from: job.source.cloud.name.clone(),
            from_bucket: job.source.bucket.clone(),
            to: job.target.cloud.name.clone(),
            to_bucket: job.target.bucket.clone(),
            to_endpoint: job.target.cloud.authority().to_owned(),
        }
    }

    fn check(&self, line: &[u8]) -> io::Result<()> {
        let foreign = || io::Error::other("this is not a journal of aclbridge's");
        let fields: serde_json::Value = serde_json::from_slice(line).map_err(|_| foreign())?;
        let format = fields.get("aclbridge_journal").ok_or_else(foreign)?;
        if *format != FORMAT {
            return Err(io::Error::other(format!(
                "it has format {format}, and this release of aclbridge reads only format {FORMAT}"
            )));
        }
        match serde_json::from_value::<Self>(fields).map_err(|_| foreign())? {
            found if found == *self => Ok(()),
            found => Err(io::Error::other(format!(
                "it belongs to another job, from {:?} on {:?} to {:?} on {:?} at {:?}",
                found.from_bucket, found.from, found.to_bucket, found.to, found.to_endpoint
            ))),
        }
    }
}

/// Hands each record of a journal to `take`, and returns the length of its whole lines. A last
/// line without its line feed was cut off by a crash, before the write that it was to cover.
fn read(
    file: &File,
    header: &Header,
    mut take: impl FnMut(Record) -> io::Result<()>,
) -> io::Result<u64> {
    let mut reader = BufReader::new(file);
    let (mut line, mut length) = (Vec::new(), 0);
    for number in 1u64.. {
        line.clear();
        (&mut reader).take(MAX_LINE).read_until(b'\n', &mut line)?;
        let is_torn = !line.ends_with(b"\n") && (line.len() as u64) < MAX_LINE;
        // Whatever else a file of one line may be, it is not ours to cut off.
        if is_torn && (number > 1 || to_line(header)?.starts_with(&line)) {
            break;
        }
        if number == 1 {
            header.check(&line)?;
        } else {
            let damaged = |error| io::Error::other(format!("line {number} is damaged: {error}"));
            take(read_record(&line).map_err(damaged)?)?;
        }
        length += line.len() as u64;
    }
    Ok(length)
}

fn read_record(line: &[u8]) -> io::Result<Record> {
    let record = serde_json::from_slice(line)?;
    match &record {
        Record::Run(run) => drop(parse(ResourceKind::Bucket, &run.bucket)?),
        Record::Change(change) => drop(change.acls()?),
        Record::UploadStarted(_) | Record::UploadEnded(_) | Record::MovedV1(_) => {}
    }
    Ok(record)
}

fn parse(kind: ResourceKind, text: &str) -> io::Result<Acl> {
    Acl::parse(kind, text).map_err(io::Error::other)
}

fn to_line(value: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    if line.len() as u64 <= MAX_LINE {
        Ok(line)
    } else {
        Err(io::Error::other("a record is too long"))
    }
}

/// A lock keeps other commands off a journal that is being written. It ends with the process.
fn in_use(error: TryLockError) -> io::Error {
    match error {
        TryLockError::WouldBlock => io::Error::other("another command is using it"),
        TryLockError::Error(error) => error,
    }
}

fn naming(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("journal {}: {error}", path.display()))
}

fn fatal(error: io::Error) -> Error {
    Error::internal(error.to_string())
}

const FORMAT: u32 = 1;
/// Two ACLs of 100 grants and a key take a twentieth of this.
const MAX_LINE: u64 = 1 << 20;
