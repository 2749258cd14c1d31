//! HTTP/1.1 towards callers and stores, on `httparse`.
//!
//! The task that serves a request reads and writes both of its connections itself, and a
//! connection that waits holds no buffer. hyper's tasks, channels and buffers for each connection
//! cost more than verifying and signing do. It stays the reference: the tests give both the same
//! bytes and compare what they read.

use std::io;
use std::time::Duration;

mod buffer;
mod decode;
mod encode;
mod head;
mod link;
mod reply;
mod request_body;
mod server;
pub(crate) mod stream;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

pub(crate) use decode::Decoder;
pub(crate) use encode::{Sending, Unsent, join_small_body, write_fields};
pub(crate) use head::{MAX_TARGET, ReplyHead};
pub(crate) use link::{Link, Meter};
pub(crate) use server::{HeadLimits, Next, Server};

/// How the end of a body is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Framing {
    Length(u64),
    Chunked,
    UntilClose,
}

/// Why a connection cannot go on.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Broken {
    #[error("it was closed in the middle of a message")]
    Closed,
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("no data moved for {0:?}")]
    Stalled(Duration),
    #[error(transparent)]
    Malformed(#[from] Malformed),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Malformed {
    #[error(transparent)]
    Syntax(#[from] httparse::Error),
    #[error("the headers are too large")]
    HeadTooLarge,
    #[error("the target is too long")]
    TargetTooLong,
    #[error("invalid {0}")]
    Invalid(&'static str),
}
