//! A TCP connection whose small writes wait until its thread's other ready tasks have run. A busy
//! thread then sends them back to back. A peer that is still awake from one write need not be woken
//! for the next, and the kernel's code stays in the processor's cache.
//!
//! The queue is like the kernel's own buffer: a flush does not wait for it. A later write and a
//! shutdown do, so nothing overtakes it.

use std::io::{self, IoSlice};
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};

mod queue;
#[cfg(test)]
mod tests;

pub(crate) use queue::{before_later_writes, send_queued_writes};

/// It stays on the thread that it was made on, as a worker's tasks do.
pub(super) struct Tcp {
    reader: OwnedReadHalf,
    writer: Arc<Writer>,
    /// Whether the kernel took only part of the last write. The rest must wait for room, however small.
    was_cut_short: bool,
    earlier_step: queue::EarlierStep,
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
            earlier_step: queue::EarlierStep::default(),
        }
    }

    /// Waits until the kernel has all that has been written so far.
    fn poll_sent(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.writer.is_queued.load(Relaxed) {
            return queue::wait(cx);
        }
        self.writer.poll_rest(cx)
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
        if !self.was_cut_short && queue::push(&self.writer, slices, length, cx.waker()) {
            return Poll::Ready(Ok(length));
        }
        ready!(self.earlier_step.poll(cx));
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
        match self.writer.socket().shutdown(Shutdown::Write) {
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

    fn socket(&self) -> SockRef<'_> {
        SockRef::from(self.half.as_ref())
    }

    fn rest(&self) -> MutexGuard<'_, Vec<u8>> {
        self.rest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
