//! Sorts a journal's records by key in fixed memory: sorted chunks go to a scratch file, and are
//! merged as they are read back.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::marker::PhantomData;
use std::ops::Range;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::to_line;

pub(super) trait Sorted: Serialize + DeserializeOwned {
    /// The record's key and time.
    fn place(&self) -> (String, i64);
}

#[derive(Debug)]
pub(super) struct Sorter<T> {
    scratch: File,
    chunks: Vec<Range<u64>>,
    /// Each record's key and time, and its line.
    pending: Vec<(String, i64, Vec<u8>)>,
    pending_bytes: usize,
    max_chunk: usize,
    records: PhantomData<T>,
}

impl<T: Sorted> Sorter<T> {
    /// The scratch file has no name once it is open, so no crash leaves it behind.
    pub(super) fn beside(journal: &Path, max_chunk: usize) -> io::Result<Self> {
        let name = format!(".aclbridge-{:016x}", fastrand::u64(..));
        let create = |path: PathBuf| {
            let mut options = OpenOptions::new();
            options.read(true).write(true).create_new(true).mode(0o600);
            let file = options.open(&path)?;
            fs::remove_file(path).map(|()| file)
        };
        Ok(Self {
            scratch: create(journal.with_file_name(&name))
                .or_else(|_| create(std::env::temp_dir().join(&name)))?,
            chunks: Vec::new(),
            pending: Vec::new(),
            pending_bytes: 0,
            records: PhantomData,
            max_chunk,
        })
    }

    pub(super) fn push(&mut self, record: T) -> io::Result<()> {
        let line = to_line(&record)?;
        let (key, at) = record.place();
        self.pending_bytes += line.capacity() + key.len();
        self.pending.push((key, at, line));
        if self.pending_bytes >= self.max_chunk {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.pending
            .sort_by(|one, other| (&one.0, one.1).cmp(&(&other.0, other.1)));
        let start = self.scratch.stream_position()?;
        let mut writer = BufWriter::new(&self.scratch);
        for (_, _, line) in self.pending.drain(..) {
            writer.write_all(&line)?;
        }
        self.chunks.push(start..writer.stream_position()?);
        self.pending_bytes = 0;
        Ok(())
    }

    /// All that has been flushed, by key, then by time, then in order of arrival.
    pub(super) fn sorted(&self) -> Merge<'_, T> {
        let chunks = self.chunks.iter().map(|range| {
            let chunk = Chunk {
                file: &self.scratch,
                range: range.clone(),
            };
            (BufReader::with_capacity(READ_BUFFER, chunk), None)
        });
        Merge {
            chunks: chunks.collect(),
            heads: BinaryHeap::new(),
            unread: Vec::from_iter(0..self.chunks.len()),
        }
    }
}

pub(super) struct Merge<'a, T> {
    /// Each with the record that it is at.
    chunks: Vec<(BufReader<Chunk<'a>>, Option<T>)>,
    heads: BinaryHeap<Reverse<(String, i64, usize)>>,
    /// The chunks whose next record is not among `heads` yet.
    unread: Vec<usize>,
}

impl<T: Sorted> Merge<'_, T> {
    fn advance(&mut self) -> io::Result<Option<T>> {
        while let Some(index) = self.unread.pop() {
            let ((reader, head), mut line) = (&mut self.chunks[index], Vec::new());
            if reader.read_until(b'\n', &mut line)? > 0 {
                let (key, at) = head.insert(serde_json::from_slice(&line)?).place();
                self.heads.push(Reverse((key, at, index)));
            }
        }
        Ok(self.heads.pop().and_then(|Reverse((_, _, index))| {
            self.unread.push(index);
            self.chunks[index].1.take()
        }))
    }
}

impl<T: Sorted> Iterator for Merge<'_, T> {
    type Item = io::Result<T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().transpose()
    }
}

struct Chunk<'a> {
    file: &'a File,
    range: Range<u64>,
}

impl Read for Chunk<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = (self.range.end - self.range.start).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..wanted], self.range.start)?;
        self.range.start += count as u64;
        Ok(count)
    }
}

pub(super) const MAX_CHUNK: usize = 12 << 20;
const READ_BUFFER: usize = 4096;
