//! What hyper reads and writes. It counts the bytes that move, which is how a stall is noticed,
//! and it keeps hyper's buffers small when there are many transfers.

use std::io::{self, IoSlice};
use std::iter::once;
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use memchr::memchr_iter;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

use super::Stream;

pub(crate) struct Socket {
    stream: Stream,
    traffic: Arc<Traffic>,
    large_reader: Option<Arc<()>>,
    /// A read that failed after others had succeeded, whose bytes go first.
    read_error: Option<io::Error>,
    is_to_store: bool,
}

impl Socket {
    pub(crate) fn new(stream: Stream, traffic: Arc<Traffic>) -> Self {
        Self {
            stream,
            traffic,
            large_reader: None,
            read_error: None,
            is_to_store: false,
        }
    }

    pub(crate) fn for_store(mut self) -> Self {
        self.is_to_store = true;
        self
    }

    pub(crate) fn into_stream(self) -> Stream {
        self.stream
    }

    /// Writes what is left of an [`Interim`] reply, which goes before anything of hyper's.
    fn poll_interim(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let left @ 1.. = self.traffic.interim_left.load(Relaxed) {
            let rest = &CONTINUE[CONTINUE.len() - left..];
            let result = Pin::new(&mut self.stream).poll_write(cx, rest);
            match ready!(self.note_blocked(result))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                length => self.traffic.interim_left.store(left - length, Relaxed),
            }
        }
        Poll::Ready(Ok(()))
    }

    fn note_blocked<T>(&self, result: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        if !matches!(result, Poll::Ready(Ok(_))) {
            self.traffic.is_blocked.store(true, Relaxed);
        }
        match result {
            // A store that refuses an upload may answer and close without reading it. Its answer
            // can still be read, and reading reports the close.
            Poll::Ready(Err(_)) if self.is_to_store => Poll::Pending,
            result => result,
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if let Some(error) = this.read_error.take() {
            return Poll::Ready(Err(error));
        }
        if this.traffic.is_drained.load(Relaxed) {
            return Poll::Pending;
        }
        let start = buffer.filled().len();
        let mut stream = (&mut this.stream).take(read_size() as u64);
        let read = Pin::new(&mut stream).poll_read(cx, buffer);
        this.traffic.is_drained.store(read.is_pending(), Relaxed);
        ready!(read)?;

        // TLS gives one record at a time, and each would be passed on with a write of its own.
        let mut before = start;
        while buffer.filled().len() - before >= MIN_READ && buffer.remaining() > 0 {
            before = buffer.filled().len();
            if let Poll::Ready(Err(error)) = Pin::new(&mut stream).poll_read(cx, buffer) {
                this.read_error = Some(error);
            }
        }
        let length = buffer.filled().len() - start;
        add(&this.traffic.received, length);
        if this.is_to_store {
            this.traffic.search(&buffer.filled()[start..]);
        }
        if length >= MIN_READ {
            this.large_reader
                .get_or_insert_with(|| LARGE_READERS.clone());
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
        ready!(self.poll_interim(cx))?;
        let result = Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        let length = ready!(self.note_blocked(result))?;
        add(&self.traffic.sent, length);
        Poll::Ready(Ok(length))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_interim(cx))?;
        let result = Pin::new(&mut self.stream).poll_flush(cx);
        ready!(self.note_blocked(result))?;
        if self.traffic.is_full() {
            // Wakes this task for its throttled body, after the thread's other work.
            let _ = pin!(tokio::task::yield_now()).poll(cx);
        }
        self.traffic.is_blocked.store(false, Relaxed);
        self.traffic.unflushed.store(0, Relaxed);
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut self.stream).poll_shutdown(cx);
        self.note_blocked(result)
    }
}

/// What a [`Socket`] has done, for those who can no longer reach it once hyper has it.
#[derive(Debug, Default)]
pub(crate) struct Traffic {
    received: AtomicU64,
    sent: AtomicU64,
    /// How much of a body hyper has been given since the last flush.
    unflushed: AtomicU64,
    is_blocked: AtomicBool,
    /// Whether a read has found nothing since [`Self::begin_poll`].
    is_drained: AtomicBool,
    /// How much of [`CONTENT_LENGTH`] has just been read. All of it ends the search.
    matched: AtomicUsize,
    interim_left: AtomicUsize,
}

impl Traffic {
    pub(crate) fn received(&self) -> u64 {
        self.received.load(Relaxed)
    }

    pub(crate) fn sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    /// Call it before each poll of hyper. Within one, a read that found nothing is not tried again.
    pub(crate) fn begin_poll(&self) {
        self.is_drained.store(false, Relaxed);
    }

    /// Whether a write is waiting for the peer.
    pub(crate) fn is_blocked(&self) -> bool {
        self.is_blocked.load(Relaxed)
    }

    /// Looks for a Content-Length in the reply to come. hyper hides it if the reply is also chunked.
    pub(crate) fn begin_search(&self) {
        self.matched.store(0, Relaxed);
    }

    /// Whether there was one. The start of a body may be taken for it, but none is missed.
    pub(crate) fn end_search(&self) -> bool {
        let is_found = self.matched.load(Relaxed) == CONTENT_LENGTH.len();
        self.matched.store(CONTENT_LENGTH.len(), Relaxed);
        is_found
    }

    /// Takes no more of a body until the last piece is written. hyper would otherwise queue sixteen
    /// for each slow peer.
    pub(crate) fn throttle<E>(
        &self,
        next: impl FnOnce() -> Poll<Option<Result<Bytes, E>>>,
    ) -> Poll<Option<Result<Bytes, E>>> {
        if self.is_full() {
            return Poll::Pending;
        }
        next().map_ok(|piece| {
            add(&self.unflushed, piece.len());
            piece
        })
    }

    fn search(&self, bytes: &[u8]) {
        // A read may end inside the name, so a match may be partial.
        let extend = |(matched, text): (usize, &[u8])| {
            let wanted = CONTENT_LENGTH.get(matched..)?;
            let length = wanted.len().min(text.len());
            (text[..length].eq_ignore_ascii_case(&wanted[..length])).then_some(matched + length)
        };
        let lines = memchr_iter(b'\n', bytes).map(|start| (0, &bytes[start..]));
        let matched = once((self.matched.load(Relaxed), bytes))
            .chain(lines)
            .find_map(extend);
        self.matched.store(matched.unwrap_or(0), Relaxed);
    }

    fn is_full(&self) -> bool {
        self.is_blocked() || self.unflushed.load(Relaxed) >= MIN_READ as u64
    }
}

/// Only the task that drives a connection counts for it, so this needs no locked instruction.
fn add(count: &AtomicU64, more: usize) {
    count.store(count.load(Relaxed) + more as u64, Relaxed);
}

/// Shows a caller that its request is still being served, which hyper has no way to do.
#[derive(Clone, Debug)]
pub(crate) struct Interim(pub(crate) Arc<Traffic>);

impl Interim {
    /// Sends `100 Continue` with hyper's next flush. Call it from the request's own future.
    pub(crate) fn send_continue(&self) {
        if !self.0.is_blocked() {
            self.0.interim_left.store(CONTINUE.len(), Relaxed);
        }
    }
}

/// The most to read at once. Large reads save CPU and cost memory, so transfers share a budget.
pub(super) fn read_size() -> usize {
    share(Arc::strong_count(&LARGE_READERS) - 1)
}

/// hyper doubles its buffer when a read fills it, so this stays just under a power of two.
fn share(readers: usize) -> usize {
    let size = (READ_BUDGET / readers.max(1)).clamp(FIRST_BUFFER, MAX_BUFFER);
    (1 << size.ilog2()) - 1
}

/// A socket holds a clone once its read buffer may have grown, which hyper never undoes.
static LARGE_READERS: LazyLock<Arc<()>> = LazyLock::new(Arc::default);

/// The largest buffer that hyper may have for one connection.
pub(crate) const MAX_BUFFER: usize = 512 << 10;
/// The buffer that hyper starts with.
const FIRST_BUFFER: usize = 8 << 10;
const MIN_READ: usize = FIRST_BUFFER - 1;
const READ_BUDGET: usize = 4 << 20;
const CONTENT_LENGTH: &[u8] = b"\ncontent-length:";
const CONTINUE: &[u8] = b"HTTP/1.1 100 Continue\r\n\r\n";

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    #[test]
    fn reads_shrink_as_transfers_multiply_so_that_their_sum_stays_small() {
        assert_eq!((share(1), share(1000)), (MAX_BUFFER - 1, MIN_READ));
        assert!((1..=1000).map(share).sum::<usize>() < 24 << 20);
    }

    #[test]
    fn a_content_length_is_found_in_any_case_wherever_the_reads_end() {
        for (head, has_length) in [
            (
                "HTTP/1.1 200 OK\r\nContent-Type: a\r\nCONTENT-length: 1\r\nA: b\r\n\r\n",
                true,
            ),
            ("HTTP/1.1 200 OK\ncontent-\ncontent-length:1\n\n", true),
            (
                "HTTP/1.1 200 OK\r\nX-Content-Length: 1\r\nContent-Lengths: 1\r\n\r\n",
                false,
            ),
        ] {
            for size in 1..=head.len() {
                let traffic = Traffic::default();
                traffic.begin_search();
                head.as_bytes()
                    .chunks(size)
                    .for_each(|read| traffic.search(read));
                assert_eq!(
                    traffic.end_search(),
                    has_length,
                    "{head:?} in reads of {size}"
                );
            }
        }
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
        let stream = Stream::new(tokio::io::join(records, tokio::io::sink()));
        let mut socket = Socket::new(stream, Arc::default());
        let mut buffer = vec![0; 3 * MIN_READ];
        assert_eq!(socket.read(&mut buffer).await.unwrap(), 2 * MIN_READ);
        assert_eq!(socket.read(&mut buffer).await.unwrap_err().kind(), reset);
    }
}
