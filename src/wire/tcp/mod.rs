//! A TCP connection whose small writes wait until its thread's other ready tasks have run. A busy
//! thread then sends them back to back. A peer that is still awake from one write need not be woken
//! for the next, and the kernel's code stays in the processor's cache.
//!
//! The queue is like the kernel's own buffer: a flush does not wait for it. A later write and a
//! shutdown do, so nothing overtakes it.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::time::Instant;

#[cfg(test)]
mod tests;

/// It stays on the thread that it was made on, as a worker's tasks do.
pub(super) struct Tcp {
    reader: OwnedReadHalf,
    writer: Arc<Writer>,
    /// Whether the kernel took only part of the last write. The rest must wait for room, however small.
    was_cut_short: bool,
    /// The number of the step that a write is waiting for.
    awaited_step: Option<u64>,
}

impl Tcp {
    /// Sets the options that both sides want. They are refinements, so a failure is ignored.
    pub(super) fn new(stream: TcpStream) -> Self {
        let _ = stream.set_nodelay(true);
        // The kernel would otherwise queue megabytes, and a slow reader's progress would not show.
        #[cfg(target_os = "linux")]
        let _ = SockRef::from(&stream).set_tcp_notsent_lowat(256 << 10);
        let (reader, half) = stream.into_split();
        let writer = Arc::new(Writer {
            half,
            is_queued: AtomicBool::new(false),
            has_rest: AtomicBool::new(false),
            rest: Mutex::default(),
        });
        Self {
            reader,
            writer,
            was_cut_short: false,
            awaited_step: None,
        }
    }

    /// Waits until the kernel has all that has been written so far.
    fn poll_sent(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.writer.is_queued.load(Relaxed) {
            return wait_for_queue(cx);
        }
        self.writer.poll_rest(cx)
    }

    /// Waits for a step of [`before_later_writes`], but not for the next, or it might wait for ever.
    fn poll_earlier_step(&mut self, cx: &Context<'_>) -> Poll<()> {
        let due = QUEUE.with_borrow(|queue| queue.step.map(|_| queue.steps_run));
        if due.is_some_and(|due| *self.awaited_step.get_or_insert(due) == due) {
            return wait_for_queue(cx);
        }
        self.awaited_step = None;
        Poll::Ready(())
    }
}

impl AsyncRead for Tcp {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // The peer may be waiting for the rest of a write. A failure shows in the read.
        let _ = self.writer.poll_rest(cx);
        Pin::new(&mut self.reader).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Tcp {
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
        ready!(self.poll_sent(cx))?;
        let length = slices.iter().map(|it| it.len()).sum();
        if length <= MAX_WRITE
            && !self.was_cut_short
            && QUEUE.with_borrow_mut(|queue| queue.push(&self.writer, slices, cx.waker()))
        {
            return Poll::Ready(Ok(length));
        }
        ready!(self.poll_earlier_step(cx));
        let written = ready!(self.writer.poll_write(cx, slices))?;
        self.was_cut_short = written < length;
        Poll::Ready(Ok(written))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.writer.poll_rest(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_sent(cx))?;
        match SockRef::from(self.writer.half.as_ref()).shutdown(Shutdown::Write) {
            Err(error) if error.kind() == io::ErrorKind::NotConnected => Poll::Ready(Ok(())),
            result => Poll::Ready(result),
        }
    }
}

struct Writer {
    half: OwnedWriteHalf,
    is_queued: AtomicBool,
    has_rest: AtomicBool,
    /// What the queue did not send. The connection's own task must.
    rest: Mutex<Vec<u8>>,
}

impl Writer {
    fn poll_write(&self, cx: &mut Context<'_>, slices: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.half.as_ref().poll_write_ready(cx))?;
            match self.half.try_write_vectored(slices) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return Poll::Ready(result),
            }
        }
    }

    fn poll_rest(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.has_rest.load(Relaxed) {
            let mut rest = self.rest();
            match ready!(self.poll_write(cx, &[IoSlice::new(&rest)]))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                length => *rest = rest[length..].to_vec(),
            }
            self.has_rest.store(!rest.is_empty(), Relaxed);
        }
        Poll::Ready(Ok(()))
    }

    fn rest(&self) -> MutexGuard<'_, Vec<u8>> {
        self.rest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Sends the writes that this thread's tasks queue. A thread that does not run it queues none.
pub(crate) async fn send_queued_writes() {
    let _sender = Sender;
    poll_fn(|cx| {
        QUEUE.with_borrow_mut(|queue| {
            queue.sender.get_or_insert_with(|| cx.waker().clone());
            queue.send();
        });
        Poll::Pending
    })
    .await
}

/// Runs `step` when the thread's other ready tasks have run, and before any later write is sent.
/// Calls that come together must give the same step, which runs once.
pub(crate) fn before_later_writes(step: fn()) {
    QUEUE.with_borrow_mut(|queue| match &queue.sender {
        Some(sender) if queue.step.replace(step).is_none() => sender.wake_by_ref(),
        Some(_) => {}
        None => step(),
    });
}

/// A task does not send the queue in order to write behind it. That takes time, in which it may lose
/// its lock, and it checks its lock only when it is polled.
fn wait_for_queue<T>(cx: &Context<'_>) -> Poll<T> {
    cx.waker().wake_by_ref();
    Poll::Pending
}

/// Leaves nothing in the queue when its runtime stops.
struct Sender;

impl Drop for Sender {
    fn drop(&mut self) {
        let _ = QUEUE.try_with(|queue| queue.take().send());
    }
}

#[derive(Default)]
struct Queue {
    /// What goes before the writes.
    step: Option<fn()>,
    steps_run: u64,
    /// Each with its length, and the task that made it.
    writes: Vec<(Arc<Writer>, usize, Waker)>,
    /// Those of all the writes, in order.
    bytes: Vec<u8>,
    /// When the first write was made.
    since: Option<Instant>,
    sender: Option<Waker>,
}

impl Queue {
    /// Returns whether this thread queues writes.
    fn push(&mut self, writer: &Arc<Writer>, slices: &[IoSlice<'_>], task: &Waker) -> bool {
        let Some(sender) = &self.sender else {
            return false;
        };
        if self.since.is_none() {
            self.since = Some(Instant::now());
            sender.wake_by_ref();
        } else if self.bytes.len() > MAX_QUEUE {
            // The time that it takes to make room is part of this write's delay.
            let made = Instant::now();
            self.send();
            self.since = Some(made);
        }
        let start = self.bytes.len();
        slices
            .iter()
            .for_each(|it| self.bytes.extend_from_slice(it));
        writer.is_queued.store(true, Relaxed);
        self.writes
            .push((writer.clone(), self.bytes.len() - start, task.clone()));
        true
    }

    fn send(&mut self) {
        if let Some(step) = self.step.take() {
            step();
            self.steps_run += 1;
        }
        let Some(since) = self.since.take() else {
            return;
        };
        let mut later = &self.bytes[..];
        for (writer, length, task) in self.writes.drain(..) {
            let mut bytes;
            (bytes, later) = later.split_at(length);
            // After a pause, the task may have lost its lock. It checks that before it goes on.
            if since.elapsed() < MAX_DELAY {
                bytes = &bytes[writer.half.try_write(bytes).unwrap_or(0)..];
            }
            writer.is_queued.store(false, Relaxed);
            if !bytes.is_empty() {
                *writer.rest() = bytes.to_vec();
                writer.has_rest.store(true, Relaxed);
                task.wake();
            }
        }
        self.bytes.clear();
    }
}

thread_local!(static QUEUE: RefCell<Queue> = RefCell::default());

/// A larger write costs more to copy than it gains.
const MAX_WRITE: usize = 6 << 10;
/// Small enough to stay in the processor's cache.
const MAX_QUEUE: usize = 192 << 10;
/// Far less than the time from the end of a lease to the end of its lock.
const MAX_DELAY: Duration = Duration::from_millis(100);
