//! A caller's body, with its idle timeout.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use futures_util::stream;
use http_body::Body as _;
use hyper::body::Incoming;

use super::session::Session;
use crate::body::{Body, piece_of};
use crate::error::Error;
use crate::wire::StallTimer;

/// hyper sends `100 Continue` only when the body is first polled.
pub(super) fn wrap(body: Incoming, session: &Arc<Session>) -> Body {
    if body.is_end_stream() {
        return Body::default();
    }
    session.has_unread_body.set(true);
    let length = body.size_hint().exact();
    let mut body = RequestBody {
        body,
        session: session.clone(),
        timer: StallTimer::default(),
        frames: 0,
    };
    Body::from_pieces(length, stream::poll_fn(move |cx| body.poll_piece(cx)))
}

struct RequestBody {
    body: Incoming,
    session: Arc<Session>,
    timer: StallTimer<u64>,
    frames: u64,
}

impl RequestBody {
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        if self.body.is_end_stream() {
            return Poll::Ready(None);
        }
        let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(cx) else {
            ready!((self.timer).poll(cx, self.frames, self.session.limits.idle_timeout));
            let message = "no more of the body arrived within the gateway's idle timeout";
            return Poll::Ready(Some(Err(Error::bad_request("RequestTimeout", message))));
        };
        let frame = frame.transpose().map_err(|_| {
            Error::bad_request("IncompleteBody", "the body was cut short or badly framed")
        })?;
        self.frames += 1;
        if frame.is_none() || self.body.is_end_stream() {
            self.session.has_unread_body.set(false);
        }
        Poll::Ready(frame.map(piece_of).map(Ok))
    }
}

/// A small body that came with its head is discarded, so that its connection can stay open.
impl Drop for RequestBody {
    fn drop(&mut self) {
        if self.frames == 0 {
            let _ = Pin::new(&mut self.body).poll_frame(&mut Context::from_waker(Waker::noop()));
            if self.body.is_end_stream() {
                self.session.has_unread_body.set(false);
            }
        }
    }
}
