//! Streams a body through a check whose verdict comes only at the end. A store commits an upload
//! when its last byte arrives, so that byte is held back until the check has passed.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream;

use super::Body;
use crate::error::Error;

/// A pure state machine over a body's bytes.
pub(super) trait Filter: Send + Sync + Unpin + 'static {
    /// Takes at least one byte from the front of `input`, and returns any bytes to pass on.
    fn feed(&mut self, input: &mut Bytes) -> Result<Bytes, Error>;

    /// Gives the verdict, once the input has ended.
    fn finish(&mut self) -> Result<(), Error>;
}

impl Body {
    /// Applies `filter`, whose output must be `length` bytes long if that is given. `start` is
    /// what was already read of this body.
    pub(super) fn filtered(self, start: Bytes, filter: impl Filter, length: Option<u64>) -> Self {
        let mut filtered = Filtered {
            source: self,
            filter,
            input: start,
            held: Bytes::new(),
            remaining: length,
            has_passed: false,
        };
        Self::from_pieces(length, stream::poll_fn(move |cx| filtered.poll_safe(cx)))
    }
}

struct Filtered<F> {
    source: Body,
    filter: F,
    input: Bytes,
    held: Bytes,
    /// How much the reader is still to get, what is held included.
    remaining: Option<u64>,
    has_passed: bool,
}

impl<F: Filter> Filtered<F> {
    /// The next bytes that are safe to pass on.
    fn poll_safe(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        while !self.has_passed {
            if self.input.is_empty() {
                match ready!(self.source.poll_piece(cx)?) {
                    Some(input) => self.input = input,
                    None => self.has_passed = self.finish().map(|()| true)?,
                }
                continue;
            }
            let output = self.filter.feed(&mut self.input)?;
            let safe = self.hold_if_last(output)?;
            if !safe.is_empty() {
                self.remaining = self.remaining.map(|left| left - safe.len() as u64);
                return Poll::Ready(Some(Ok(safe)));
            }
        }
        let last = std::mem::take(&mut self.held);
        Poll::Ready((!last.is_empty()).then_some(Ok(last)))
    }

    fn hold_if_last(&mut self, output: Bytes) -> Result<Bytes, Error> {
        let length = (self.held.len() + output.len()) as u64;
        match self.remaining {
            _ if output.is_empty() => Ok(output),
            Some(remaining) if length > remaining => Err(wrong_length("longer")),
            Some(remaining) if length < remaining => Ok(output),
            // With no length given, any piece may turn out to be the last.
            _ => Ok(std::mem::replace(&mut self.held, output)),
        }
    }

    fn finish(&mut self) -> Result<(), Error> {
        match self.remaining {
            Some(remaining) if remaining != self.held.len() as u64 => Err(wrong_length("shorter")),
            _ => self.filter.finish(),
        }
    }
}

pub(super) fn incomplete(message: impl Into<String>) -> Error {
    Error::bad_request("IncompleteBody", message)
}

fn wrong_length(how: &str) -> Error {
    incomplete(format!("the body is {how} than its declared length"))
}
