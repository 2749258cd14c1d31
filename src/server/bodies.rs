//! A request's and a reply's bodies, which tell the session how far they have got.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use hyper::body::Incoming;

use super::session::Session;
use crate::body::Body;
use crate::error::{Error, Fault};
use crate::telemetry::{RequestId, log};

/// Nothing is read until the body is polled, and only then does hyper send `100 Continue`.
pub(super) fn request_body(body: Incoming, session: &Arc<Session>) -> Body {
    session.unread_body.set(!body.is_end_stream());
    if body.is_end_stream() {
        return Body::default();
    }
    let session = session.clone();
    Body::stream(RequestBody { body, session })
}

struct RequestBody {
    body: Incoming,
    session: Arc<Session>,
}

impl http_body::Body for RequestBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        if self.session.body_timed_out.get() {
            return Poll::Ready(Some(Err(Error::bad_request(
                "RequestTimeout",
                "no more of the body arrived within the gateway's idle timeout",
            ))));
        }
        let poll = Pin::new(&mut self.body).poll_frame(cx);
        self.session.awaiting_body.set(poll.is_pending());
        if poll.is_pending() {
            self.session.body_waker.register(cx.waker());
        }
        let frame = ready!(poll).transpose().map_err(|_| {
            Error::bad_request("IncompleteBody", "the body was cut short or badly framed")
        })?;
        if frame.is_none() || self.body.is_end_stream() {
            self.session.unread_body.set(false);
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        self.session.awaiting_body.set(false);
    }
}

/// When it fails, hyper closes the connection short of the promised length or the last chunk.
pub(super) struct ReplyBody {
    body: Body,
    session: Arc<Session>,
    request_id: RequestId,
    /// Whether it has begun to be sent and has not ended.
    is_under_way: bool,
    /// What is left of a known length.
    remaining: Option<u64>,
}

impl ReplyBody {
    pub(super) fn new(body: Body, session: Arc<Session>, request_id: RequestId) -> Self {
        Self {
            remaining: body.size_hint().exact(),
            body,
            session,
            request_id,
            is_under_way: false,
        }
    }
}

impl http_body::Body for ReplyBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        self.is_under_way = true;
        if self.session.progress.blocked.get() {
            return Poll::Pending;
        }
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        self.is_under_way = match &frame {
            Some(Ok(frame)) => {
                let length = frame.data_ref().map_or(0, Bytes::len) as u64;
                self.remaining = self.remaining.map(|left| left.saturating_sub(length));
                self.remaining != Some(0) && !self.body.is_end_stream()
            }
            Some(Err(error)) => {
                log::aborted(self.request_id, error);
                self.session.worker.tally.count_abort(error.fault);
                false
            }
            None => false,
        };
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for ReplyBody {
    fn drop(&mut self) {
        if self.is_under_way {
            self.session.worker.tally.count_abort(Fault::Caller);
        }
        self.session.end_request();
    }
}
