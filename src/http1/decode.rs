//! Reads a body out of its framing. It passes bytes on as they come, and copies none.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::SizeHint;
use httparse::Status;

use super::head::MAX_LENGTH;
use super::{Broken, Framing, Link, Malformed};

#[derive(Debug)]
pub(crate) struct Decoder {
    state: State,
    /// How many more bytes of chunk extensions and trailers may come. Both are discarded.
    allowance: usize,
}

impl Decoder {
    pub(crate) fn new(framing: Framing) -> Self {
        Self {
            state: match framing {
                Framing::Length(length) => State::Rest(length),
                Framing::Chunked => State::ChunkSize,
                Framing::UntilClose => State::UntilClose,
            },
            allowance: MAX_DISCARDED,
        }
    }

    /// Takes all of a body of stated length, if it has arrived already.
    pub(crate) fn take_whole(link: &mut Link, framing: Framing) -> Option<Bytes> {
        match framing {
            Framing::Length(0) => Some(Bytes::new()),
            Framing::Length(length) if length <= link.input.len() as u64 => {
                Some(link.input.split_to(length as usize))
            }
            _ => None,
        }
    }

    /// The next bytes of the body, which are never none, or `None` at its end.
    pub(crate) fn poll_data(
        &mut self,
        link: &mut Link,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Bytes>, Broken>> {
        loop {
            let data = self.take(&mut link.input)?;
            if data.is_some() || self.is_done() {
                return Poll::Ready(Ok(data));
            }
            match ready!(link.poll_fill(cx)) {
                Err(Broken::Closed) if self.state == State::UntilClose => {
                    self.state = State::Rest(0);
                }
                result => result?,
            }
        }
    }

    pub(crate) fn is_done(&self) -> bool {
        self.state == State::Rest(0)
    }

    pub(crate) fn size_hint(&self) -> SizeHint {
        match self.state {
            State::Rest(length) => SizeHint::with_exact(length),
            _ => SizeHint::new(),
        }
    }

    /// `None` if more input is needed, or if the body has ended.
    fn take(&mut self, input: &mut Bytes) -> Result<Option<Bytes>, Malformed> {
        while !input.is_empty() {
            match &mut self.state {
                State::Rest(0) => break,
                State::UntilClose => return Ok(Some(std::mem::take(input))),
                State::Rest(left) | State::Chunk(left @ 1..) => {
                    let length = (*left).min(input.len() as u64);
                    *left -= length;
                    return Ok(Some(input.split_to(length as usize)));
                }
                State::Chunk(0) | State::ChunkSize | State::Trailers => match take_line(input)? {
                    Some(line) => self.state = self.after(&line)?,
                    None => break,
                },
            }
        }
        Ok(None)
    }

    /// The state that follows a line of the chunked coding, given with its CRLF.
    fn after(&mut self, line: &[u8]) -> Result<State, Malformed> {
        match self.state {
            State::Chunk(_) if line == CRLF => Ok(State::ChunkSize),
            State::Trailers if line == CRLF => Ok(State::Rest(0)),
            State::Trailers => {
                httparse::parse_headers(line, &mut [httparse::EMPTY_HEADER])?;
                self.discard(line.len().max(MAX_DISCARDED / MAX_TRAILERS))?;
                Ok(State::Trailers)
            }
            State::ChunkSize => {
                let digits = line.iter().take_while(|byte| byte.is_ascii_hexdigit());
                let digits = digits.count();
                self.discard(line.len() - digits - CRLF.len())?;
                match httparse::parse_chunk_size(line) {
                    _ if digits == 0 => Err(BAD_CHUNK),
                    Ok(Status::Complete((_, 0))) => Ok(State::Trailers),
                    Ok(Status::Complete((_, size @ ..=MAX_LENGTH))) => Ok(State::Chunk(size)),
                    _ => Err(BAD_CHUNK),
                }
            }
            _ => Err(BAD_CHUNK),
        }
    }

    fn discard(&mut self, length: usize) -> Result<(), Malformed> {
        self.allowance = self.allowance.checked_sub(length).ok_or(BAD_CHUNK)?;
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// This many bytes end the body.
    Rest(u64),
    UntilClose,
    ChunkSize,
    /// This many bytes, and a line's end, finish a chunk.
    Chunk(u64),
    Trailers,
}

/// Parsers differ on whether a lone CR or LF ends a line, which is how requests are smuggled, so
/// both are refused.
fn take_line(input: &mut Bytes) -> Result<Option<Bytes>, Malformed> {
    let end = memchr::memchr2(b'\r', b'\n', input).unwrap_or(input.len());
    match &input[end..] {
        _ if end > MAX_DISCARDED => Err(BAD_CHUNK),
        [b'\r', b'\n', ..] => Ok(Some(input.split_to(end + CRLF.len()))),
        [] | [b'\r'] => Ok(None),
        _ => Err(BAD_CHUNK),
    }
}

const CRLF: &[u8] = b"\r\n";
const BAD_CHUNK: Malformed = Malformed::Invalid("chunk");
const MAX_DISCARDED: usize = 16 << 10;
const MAX_TRAILERS: usize = 100;
