//! A connection that notes its own progress, to a store or from a caller.
//!
//! Timeouts are enforced by one slow clock for each connection that looks at these notes, so a
//! request sets no timer and a transfer that still moves is never cut.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, BufReader, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Interval, MissedTickBehavior};

/// A TCP or TLS stream.
pub(crate) type Stream = Box<dyn Duplex>;

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

pub(crate) struct Socket {
    stream: Stream,
    progress: Arc<Progress>,
    outlives_writes: bool,
    /// A read that failed after others had succeeded, whose bytes go first.
    failure: Option<io::Error>,
}

impl Socket {
    pub(crate) fn new(stream: Stream, progress: Arc<Progress>) -> Self {
        Self {
            stream,
            progress,
            outlives_writes: false,
            failure: None,
        }
    }

    /// Makes a failed write wait rather than fail. A store that refuses an upload may answer and
    /// close without reading it; its answer can still be read, and reading reports the close.
    pub(super) fn reading_past_failed_writes(mut self) -> Self {
        self.outlives_writes = true;
        self
    }

    pub(crate) fn into_stream(self) -> Stream {
        self.stream
    }

    fn note_write(&self, result: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        let result = match result {
            Poll::Ready(Err(_)) if self.outlives_writes => Poll::Pending,
            result => result,
        };
        match result {
            Poll::Ready(Ok(length)) => drop(self.progress.sent.fetch_add(length as u64, Relaxed)),
            _ => self.progress.blocked.set(true),
        }
        result
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let Some(error) = self.failure.take() {
            return Poll::Ready(Err(error));
        }
        let before = buffer.filled().len();
        let limit = self.progress.read_limit(BULK_READERS.load(Relaxed));
        let mut stream = (&mut self.stream).take(limit as u64);
        ready!(Pin::new(&mut stream).poll_read(cx, buffer))?;
        // TLS gives one record at a time, and each would then be passed on with a write of its own.
        let mut last = buffer.filled().len() - before;
        while last >= MIN_READ && buffer.remaining() > 0 {
            let filled = buffer.filled().len();
            if let Poll::Ready(Err(error)) = Pin::new(&mut stream).poll_read(cx, buffer) {
                self.failure = Some(error);
                break;
            }
            last = buffer.filled().len() - filled;
        }
        let length = buffer.filled().len() - before;
        self.progress.received.fetch_add(length as u64, Relaxed);
        if length >= MIN_READ {
            self.progress.set_bulk(true);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let stream = Pin::new(&mut self.stream);
        let result = match slices {
            [bytes] => stream.poll_write(cx, bytes),
            _ => stream.poll_write_vectored(cx, slices),
        };
        self.note_write(result)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_flush(cx) {
            Poll::Ready(Ok(())) => {
                if self.progress.blocked.get() {
                    self.progress.blocked.set(false);
                    cx.waker().wake_by_ref();
                }
                Poll::Ready(Ok(()))
            }
            result => self.note_write(result.map_ok(|()| 0)).map_ok(drop),
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Progress {
    received: AtomicU64,
    sent: AtomicU64,
    /// Whether a write has had to wait and is not yet flushed. A body holds its next chunk back
    /// meanwhile, or hyper would queue sixteen; the writing task is woken when it may go on.
    pub(crate) blocked: Flag,
    /// Whether this connection is counted in [`BULK_READERS`].
    bulk: AtomicBool,
    /// How much had been received when it last rested.
    rested_at: AtomicU64,
}

impl Progress {
    pub(crate) fn received(&self) -> u64 {
        self.received.load(Relaxed)
    }

    pub(crate) fn sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    /// Gives up this connection's share of the read budget, until it reads in bulk again.
    pub(crate) fn rest(&self) {
        self.set_bulk(false);
        self.rested_at.store(self.received(), Relaxed);
    }

    /// A buffer that has grown stays large, so reads grow slowly. The first of a crowd of transfers
    /// would otherwise each take the largest before the others were counted.
    fn read_limit(&self, readers: usize) -> usize {
        let run = self.received().saturating_sub(self.rested_at.load(Relaxed));
        let earned = usize::try_from(run / READ_GROWTH).unwrap_or(usize::MAX);
        let share = READ_BUDGET / readers.max(1);
        earned.min(share).clamp(MIN_READ, MAX_BUFFER)
    }

    fn set_bulk(&self, bulk: bool) {
        if self.bulk.load(Relaxed) != bulk && self.bulk.swap(bulk, Relaxed) != bulk {
            match bulk {
                true => BULK_READERS.fetch_add(1, Relaxed),
                false => BULK_READERS.fetch_sub(1, Relaxed),
            };
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.rest();
    }
}

/// A note that one task leaves for another. It orders nothing else.
#[derive(Debug, Default)]
pub(crate) struct Flag(AtomicBool);

impl Flag {
    pub(crate) fn get(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub(crate) fn set(&self, value: bool) {
        self.0.store(value, Relaxed);
    }
}

/// Ticks often enough to enforce `timeout`. Time in which the process itself could not run is not
/// made up for, so that it is not held against a peer.
pub(crate) fn clock(timeout: Duration) -> Interval {
    let period = (timeout / 4).min(Duration::from_secs(1));
    let mut clock = tokio::time::interval_at(Instant::now() + period, period);
    clock.set_missed_tick_behavior(MissedTickBehavior::Delay);
    clock
}

/// Sets the options that both sides want. They are refinements, so a failure is ignored.
pub(crate) fn tune(stream: &TcpStream) {
    let _ = stream.set_nodelay(true);
    // The kernel would otherwise queue megabytes, and a slow reader's progress would not show.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(stream).set_tcp_notsent_lowat(MAX_UNSENT);
}

/// Prepares a stream for rustls, which would otherwise make a system call for every 4 KiB.
pub(crate) fn beneath_tls(stream: impl Duplex + 'static) -> Stream {
    Box::new(BufReader::with_capacity(TLS_READ_BUFFER, stream))
}

/// The most that one connection reads at once, or holds for writing.
pub(crate) const MAX_BUFFER: usize = 512 << 10;
#[cfg(target_os = "linux")]
const MAX_UNSENT: u32 = 256 << 10;

/// Large reads save CPU and cost memory, so all transfers under way share this many bytes.
const READ_BUDGET: usize = 4 << 20;
static BULK_READERS: AtomicUsize = AtomicUsize::new(0);
/// A read is at most this fraction of what its connection has received since it rested.
const READ_GROWTH: u64 = 16;

/// Just short of hyper's first buffer, which doubles whenever a read fills it.
const MIN_READ: usize = 8000;
const TLS_READ_BUFFER: usize = 32 << 10;

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    #[test]
    fn reads_grow_with_a_transfer_and_shrink_in_a_crowd_or_after_a_rest() {
        let progress = Progress::default();
        assert_eq!(progress.read_limit(0), MIN_READ);
        progress.received.store(1 << 20, Relaxed);
        assert_eq!(progress.read_limit(1), 64 << 10);
        progress.received.store(1 << 30, Relaxed);
        assert_eq!(progress.read_limit(1), MAX_BUFFER);
        assert_eq!(progress.read_limit(128), 32 << 10);
        assert_eq!(progress.read_limit(1000), MIN_READ);
        progress.rest();
        assert_eq!(progress.read_limit(1), MIN_READ);
    }

    /// Gives one result for each read, as TLS gives records.
    struct Records(VecDeque<io::Result<usize>>);

    impl AsyncRead for Records {
        fn poll_read(
            mut self: Pin<&mut Self>,
            _: &mut Context<'_>,
            buffer: &mut ReadBuf<'_>,
        ) -> Poll<io::Result<()>> {
            let length = self.0.pop_front().unwrap_or(Ok(0));
            Poll::Ready(length.map(|length| buffer.put_slice(&vec![1; length])))
        }
    }

    #[tokio::test]
    async fn records_are_read_together_and_a_failure_comes_after_them() {
        let reset = io::ErrorKind::ConnectionReset;
        let records = Records([Ok(MIN_READ), Ok(MIN_READ), Err(reset.into())].into());
        let progress = Arc::<Progress>::default();
        progress.received.store(1 << 30, Relaxed);
        let stream = tokio::io::join(records, tokio::io::sink());
        let mut socket = Socket::new(Box::new(stream), progress);
        let mut buffer = vec![0; 3 * MIN_READ];
        assert_eq!(socket.read(&mut buffer).await.unwrap(), 2 * MIN_READ);
        assert_eq!(socket.read(&mut buffer).await.unwrap_err().kind(), reset);
    }
}
