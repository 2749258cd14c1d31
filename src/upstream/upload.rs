//! A request body that outlives one attempt to send it. hyper takes a body and gives nothing back,
//! but the sender needs to know why it failed, whether all of it left, and if it can be sent again.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};

use super::connection::State;
use crate::body::Body;
use crate::error::Error;

pub(super) enum Upload {
    Whole(Bytes),
    Stream(Shared),
}

impl Upload {
    pub(super) fn new(body: Body) -> Self {
        match body {
            Body::Whole(bytes) => Self::Whole(bytes),
            body => Self::Stream(Shared(Arc::new(Mutex::new(Source {
                length: body.size_hint().exact(),
                body,
                taken: 0,
                kept: Vec::new(),
                error: None,
                is_complete: false,
                readers: 0,
                waiter: None,
            })))),
        }
    }

    /// The body from its start, for the connection in `state`.
    pub(super) fn attempt(&self, state: &Arc<State>) -> Outgoing {
        match self {
            Self::Whole(bytes) => Outgoing::Whole(bytes.clone().into()),
            Self::Stream(shared) => {
                let mut source = shared.lock();
                source.readers += 1;
                source.is_complete = false;
                Outgoing::Stream(Reader {
                    source: shared.clone(),
                    connection: state.clone(),
                    frames: 0,
                    bytes: 0,
                })
            }
        }
    }

    pub(super) fn can_restart(&self) -> bool {
        self.source()
            .is_none_or(|source| source.taken == 0 || source.is_kept())
    }

    pub(super) fn is_complete(&self) -> bool {
        self.source().is_none_or(|source| source.is_complete)
    }

    /// The body's own failure, which is the cause of whatever then befell the connection.
    pub(super) fn error(&self) -> Option<Error> {
        self.source()?.error.clone()
    }

    /// Waits until the connection has taken all of the body, or has given it up.
    pub(super) async fn released(&self) {
        poll_fn(|cx| match self.source() {
            Some(mut source) if source.readers > 0 => {
                source.waiter = Some(cx.waker().clone());
                Poll::Pending
            }
            _ => Poll::Ready(()),
        })
        .await;
    }

    fn source(&self) -> Option<MutexGuard<'_, Source>> {
        match self {
            Self::Whole(_) => None,
            Self::Stream(shared) => Some(shared.lock()),
        }
    }
}

/// What hyper is given.
pub(super) enum Outgoing {
    Whole(Body),
    Stream(Reader),
}

impl http_body::Body for Outgoing {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        match self.get_mut() {
            Self::Whole(body) => Pin::new(body).poll_frame(cx),
            Self::Stream(reader) if reader.connection.progress.blocked.get() => {
                reader.connection.awaiting_upload.set(false);
                Poll::Pending
            }
            Self::Stream(reader) => {
                let poll = reader.poll_data(cx);
                reader.connection.awaiting_upload.set(poll.is_pending());
                poll.map(|data| data.map(|data| data.map(Frame::data)))
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Whole(body) if body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(body) => body.size_hint(),
            // The Content-Length header, if there is one, frames it.
            Self::Stream(_) => SizeHint::default(),
        }
    }
}

pub(super) struct Reader {
    source: Shared,
    connection: Arc<State>,
    frames: usize,
    bytes: u64,
}

impl Reader {
    fn poll_data(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        let mut source = self.source.lock();
        let next = match source.kept.get(self.frames) {
            Some(data) => Some(Ok(data.clone())),
            None => ready!(source.poll_data(cx)),
        };
        match &next {
            Some(Ok(data)) => {
                self.frames += 1;
                self.bytes += data.len() as u64;
                source.is_complete = source.length == Some(self.bytes);
            }
            Some(Err(error)) => source.error = Some(error.clone()),
            None => source.is_complete = true,
        }
        Poll::Ready(next)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let mut source = self.source.lock();
        source.readers -= 1;
        if let Some(waiter) = source.waiter.take() {
            waiter.wake();
        }
    }
}

#[derive(Clone)]
pub(super) struct Shared(Arc<Mutex<Source>>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Source> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Source {
    body: Body,
    length: Option<u64>,
    taken: u64,
    /// All that was taken, if the body is small.
    kept: Vec<Bytes>,
    error: Option<Error>,
    is_complete: bool,
    readers: usize,
    waiter: Option<Waker>,
}

impl Source {
    fn is_kept(&self) -> bool {
        self.length.is_some_and(|length| length <= MAX_KEPT)
    }

    fn poll_data(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        while let Some(frame) = ready!(Pin::new(&mut self.body).poll_frame(cx)?) {
            let Ok(data) = frame.into_data() else {
                continue;
            };
            self.taken += data.len() as u64;
            if self.length.is_some_and(|length| self.taken > length) {
                break;
            }
            if self.is_kept() {
                self.kept.push(data.clone());
            }
            return Poll::Ready(Some(Ok(data)));
        }
        let is_wrong = self.length.is_some_and(|length| self.taken != length);
        let message = "the body is not as long as it was declared to be";
        Poll::Ready(is_wrong.then(|| Err(Error::bad_request("IncompleteBody", message))))
    }
}

/// The largest streamed body that can be sent again.
const MAX_KEPT: u64 = 64 << 10;
