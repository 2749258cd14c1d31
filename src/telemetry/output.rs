//! Standard error. The records of requests that end together can share one system call.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufWriter, Stderr, Write};
use std::os::fd::AsFd;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use crate::wire::before_later_writes;

/// Runs `log`, and lets the thread's other requests add their records. All are written before any
/// of them is answered.
pub(crate) fn together(log: impl FnOnce()) {
    IS_GATHERING.set(true);
    log();
    IS_GATHERING.set(false);
    before_later_writes(|| drop(Output));
}

/// Takes one whole record at a time.
pub(super) struct Output;

impl Write for Output {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        buffer().write_all(record).map(|()| record.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        buffer().flush()
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        if !IS_GATHERING.get() {
            // There is nowhere left to report a failure.
            let _ = self.flush();
        }
    }
}

fn buffer() -> MutexGuard<'static, BufWriter<Stderr>> {
    static BUFFER: LazyLock<Mutex<BufWriter<Stderr>>> =
        LazyLock::new(|| Mutex::new(BufWriter::with_capacity(largest_write(), io::stderr())));
    BUFFER.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The most that standard error takes in one piece, so that no other process's output can split a record.
fn largest_write() -> usize {
    let file = io::stderr().as_fd().try_clone_to_owned().map(File::from);
    match file.and_then(|file| file.metadata()) {
        Ok(found) if found.is_file() => 64 << 10,
        _ => PIPE_BUF,
    }
}

thread_local!(static IS_GATHERING: Cell<bool> = const { Cell::new(false) });

const PIPE_BUF: usize = 4096;
