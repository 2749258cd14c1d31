//! Standard error. The records of requests that end together can share one system call.

use std::cell::Cell;
use std::io::{self, BufWriter, Stderr, Write};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use crate::wire::take_turn;

/// Runs `log`, and lets the thread's other requests add their records. All are written by the time
/// this ends or is dropped.
pub(crate) async fn together(log: impl FnOnce()) {
    let _written_on_drop = Output;
    IS_GATHERING.set(true);
    log();
    IS_GATHERING.set(false);
    take_turn().await;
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
        LazyLock::new(|| Mutex::new(BufWriter::with_capacity(PIPE_BUF, io::stderr())));
    BUFFER.lock().unwrap_or_else(PoisonError::into_inner)
}

thread_local!(static IS_GATHERING: Cell<bool> = const { Cell::new(false) });

/// The most that a pipe takes in one piece, so that no other process's output can split a record.
const PIPE_BUF: usize = 4096;
