//! Writes a message: its head, and its body in a framing. What is ready together leaves together.

use std::collections::VecDeque;
use std::io::IoSlice;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use http::{HeaderName, HeaderValue};

use super::buffer::MIN_READ;
use super::{Broken, Framing, Link};
use crate::body::Body;
use crate::error::Error;

/// Adds header lines to a head. Neither type can hold a line break.
pub(crate) fn write_fields<'a>(
    head: &mut Vec<u8>,
    fields: impl IntoIterator<Item = (&'a HeaderName, &'a HeaderValue)>,
) {
    for (name, value) in fields {
        write_field(head, name.as_str(), value.as_bytes());
    }
}

pub(super) fn write_field(head: &mut Vec<u8>, name: &str, value: &[u8]) {
    head.extend_from_slice(name.as_bytes());
    head.extend_from_slice(b": ");
    head.extend_from_slice(value);
    head.extend_from_slice(b"\r\n");
}

/// Copies a small body in behind its head, and returns the framing of what is still to be sent.
/// One piece is written more cheaply than two.
pub(crate) fn join_small_body(head: &mut Vec<u8>, body: &mut Body, framing: Framing) -> Framing {
    match body {
        Body::Whole(bytes)
            if bytes.len() <= MAX_JOINED && framing == Framing::Length(bytes.len() as u64) =>
        {
            head.extend_from_slice(&std::mem::take(bytes));
            ENDED
        }
        _ => framing,
    }
}

/// A message on its way out.
#[derive(Debug)]
pub(crate) struct Sending<'a> {
    /// What is still to be written, of the head and then of the body.
    head: &'a [u8],
    queue: VecDeque<Bytes>,
    /// For what is still to be taken from the body. `Length(0)` once that has ended.
    framing: Framing,
    /// Whether a write has begun and is not yet flushed.
    is_writing: bool,
}

impl<'a> Sending<'a> {
    pub(crate) fn new(head: &'a [u8], framing: Framing) -> Self {
        Self {
            head,
            queue: VecDeque::new(),
            framing,
            is_writing: false,
        }
    }

    /// Ready when all of the message has left. After a failure it is plainly incomplete.
    pub(crate) fn poll(
        &mut self,
        link: &mut Link,
        cx: &mut Context<'_>,
        body: &mut (impl http_body::Body<Data = Bytes, Error = Error> + Unpin),
    ) -> Poll<Result<(), Unsent>> {
        let mut written = 0;
        loop {
            let is_starved = !self.is_writing && self.poll_gather(cx, body)?.is_pending();
            written += ready!(self.poll_write(link, cx))?;
            if self.framing == ENDED {
                return Poll::Ready(Ok(()));
            }
            if is_starved {
                return Poll::Pending;
            }
            // Between two quick peers nothing ever blocks, and this thread has other requests.
            if written >= MAX_TURN {
                ready!(pin!(tokio::task::yield_now()).poll(cx));
            }
        }
    }

    /// Takes enough of the body for one write.
    fn poll_gather(
        &mut self,
        cx: &mut Context<'_>,
        body: &mut (impl http_body::Body<Data = Bytes, Error = Error> + Unpin),
    ) -> Poll<Result<(), Error>> {
        let mut gathered = 0;
        while self.framing != ENDED && gathered < MIN_READ && self.queue.len() < MAX_SLICES {
            match ready!(Pin::new(&mut *body).poll_frame(cx)).transpose()? {
                Some(frame) => {
                    let data = frame.into_data().unwrap_or_default();
                    gathered += data.len();
                    self.push(data)?;
                }
                None => self.end()?,
            }
        }
        Poll::Ready(Ok(()))
    }

    fn push(&mut self, data: Bytes) -> Result<(), Error> {
        match &mut self.framing {
            // As a chunk it would end the body.
            _ if data.is_empty() => {}
            Framing::Length(left) => {
                *left = (left.checked_sub(data.len() as u64)).ok_or_else(wrong_length)?;
                self.queue.push_back(data);
            }
            Framing::Chunked => {
                let size = format!("{:X}\r\n", data.len());
                self.queue.extend([size.into(), data, "\r\n".into()]);
            }
            Framing::UntilClose => self.queue.push_back(data),
        }
        Ok(())
    }

    fn end(&mut self) -> Result<(), Error> {
        match self.framing {
            Framing::Length(_) => return Err(wrong_length()),
            Framing::Chunked => self.queue.push_back("0\r\n\r\n".into()),
            Framing::UntilClose => {}
        }
        self.framing = ENDED;
        Ok(())
    }

    /// Empties the queue, and returns how many bytes this call wrote.
    fn poll_write(&mut self, link: &mut Link, cx: &mut Context<'_>) -> Poll<Result<usize, Broken>> {
        let mut total = 0;
        while !(self.head.is_empty() && self.queue.is_empty()) {
            self.is_writing = true;
            let head = Some(self.head).filter(|head| !head.is_empty());
            let parts = head
                .into_iter()
                .chain(self.queue.iter().map(|data| &data[..]));
            let (mut slices, mut count) = ([IoSlice::new(&[]); MAX_SLICES], 0);
            for (slice, part) in slices.iter_mut().zip(parts) {
                (*slice, count) = (IoSlice::new(part), count + 1);
            }
            let written = ready!(link.poll_write(cx, &slices[..count]))?;
            self.advance(written);
            total += written;
        }
        if self.is_writing {
            ready!(link.poll_flush(cx))?;
            self.is_writing = false;
        }
        Poll::Ready(Ok(total))
    }

    fn advance(&mut self, written: usize) {
        let of_head = written.min(self.head.len());
        self.head.advance(of_head);
        let mut left = written - of_head;
        while let Some(data) = self.queue.front_mut() {
            if left < data.len() {
                return data.advance(left);
            }
            left -= data.len();
            self.queue.pop_front();
        }
    }
}

/// Why a message did not leave whole.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unsent {
    #[error(transparent)]
    Body(#[from] Error),
    #[error(transparent)]
    Link(#[from] Broken),
}

fn wrong_length() -> Error {
    let message = "the body is not as long as it was declared to be";
    Error::bad_request("IncompleteBody", message)
}

const ENDED: Framing = Framing::Length(0);
const MAX_SLICES: usize = 16;
const MAX_TURN: usize = 1 << 20;
const MAX_JOINED: usize = 8 << 10;
