//! The TCP and TLS streams that HTTP runs on, to a store or from a caller.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::socket::read_size;
use super::tcp::Tcp;

pub(crate) struct Stream {
    io: Box<dyn Duplex>,
    /// Read from `io`, and not yet passed on.
    ahead: Bytes,
    is_beneath_tls: bool,
    /// Whether the last read took all that it could, so that more is likely to be waiting.
    was_full: bool,
}

impl Stream {
    pub(crate) fn new(io: impl Duplex + 'static) -> Self {
        Self {
            io: Box::new(io),
            ahead: Bytes::new(),
            is_beneath_tls: false,
            was_full: false,
        }
    }

    pub(crate) fn tcp(stream: TcpStream) -> Self {
        Self::new(Tcp::new(stream))
    }

    /// Reads ahead during large transfers, since rustls would make a system call for every 4 KiB.
    pub(crate) fn beneath_tls(mut self) -> Self {
        self.is_beneath_tls = true;
        self
    }

    /// Waits for the next byte and leaves it to be read. `None` means that the peer has closed.
    pub(crate) async fn peek(&mut self) -> io::Result<Option<u8>> {
        if self.ahead.is_empty() {
            let mut bytes = Vec::with_capacity(PEEK_SIZE);
            self.io.read_buf(&mut bytes).await?;
            self.ahead = bytes.into();
        }
        Ok(self.ahead.first().copied())
    }

    /// Puts back bytes that were read and not used.
    pub(crate) fn unread(&mut self, bytes: &[u8]) {
        self.ahead = [bytes, &self.ahead].concat().into();
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.ahead.is_empty() && self.is_beneath_tls && self.was_full {
            let mut bytes = Vec::with_capacity(read_size());
            ready!(pin!(self.io.read_buf(&mut bytes)).poll(cx))?;
            self.ahead = bytes.into();
        }
        if self.ahead.is_empty() {
            ready!(Pin::new(&mut self.io).poll_read(cx, buffer))?;
        } else {
            let length = self.ahead.len().min(buffer.remaining());
            buffer.put_slice(&self.ahead.split_to(length));
        }
        self.was_full = buffer.remaining() == 0;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Duplex for T {}

/// Room for the head of a usual request.
const PEEK_SIZE: usize = 2048;
