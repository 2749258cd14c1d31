//! Makes the gateway's response ready for hyper, and notices if its body is cut short.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_LENGTH, DATE, TRANSFER_ENCODING};
use http::{HeaderValue, Method, Response, StatusCode};
use http_body::{Body as _, Frame, SizeHint};

use super::session::Session;
use crate::body::{Body, NextFrame};
use crate::error::{Error, Fault};
use crate::telemetry::metrics::SERVER;
use crate::telemetry::{RequestId, log};

/// How a reply is framed follows from its body and the request, never from a store's headers.
pub(super) fn prepare(
    response: Response<Body>,
    method: &Method,
    id: RequestId,
    session: Arc<Session>,
) -> Response<ReplyBody> {
    let (mut head, body) = response.into_parts();
    let length = body.size_hint().exact();
    let is_bodiless = method == Method::HEAD || head.status == StatusCode::NOT_MODIFIED;
    head.headers.retain(|name, _| match *name {
        CONNECTION | DATE | TRANSFER_ENCODING => false,
        CONTENT_LENGTH => {
            head.status != StatusCode::NO_CONTENT && (is_bodiless || length.is_none())
        }
        _ => true,
    });
    // hyper would leave the header out for a body that it knows to be empty.
    let hides_length = length.is_none()
        || (head.status == StatusCode::NOT_MODIFIED && head.headers.contains_key(CONTENT_LENGTH));
    let is_last = match *method {
        Method::CONNECT => !head.status.is_success(),
        _ => session.is_ending(),
    };
    if is_last {
        let close = HeaderValue::from_static("close");
        head.headers.insert(CONNECTION, close);
    }
    head.extensions = session.worker.header_case.extensions(&head.headers);

    let body = ReplyBody {
        body,
        hides_length,
        is_under_way: false,
        session,
        id,
    };
    Response::from_parts(head, body)
}

/// When it fails, hyper closes the connection short of the promised length or the last chunk.
pub(super) struct ReplyBody {
    body: Body,
    hides_length: bool,
    is_under_way: bool,
    session: Arc<Session>,
    id: RequestId,
}

impl http_body::Body for ReplyBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame> {
        let this = self.get_mut();
        this.is_under_way = true;
        let piece = ready!(this.session.traffic.throttle(|| this.body.poll_piece(cx)));
        this.is_under_way = match &piece {
            // hyper asks for no more once it has the length that it was promised.
            Some(Ok(_)) => !this.body.is_end_stream(),
            Some(Err(error)) => {
                log::aborted(this.id, error);
                SERVER.count_abort(error.fault);
                false
            }
            None => false,
        };
        Poll::Ready(piece.map(|piece| piece.map(Frame::data)))
    }

    fn is_end_stream(&self) -> bool {
        self.size_hint().exact() == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        if self.hides_length {
            SizeHint::new()
        } else {
            self.body.size_hint()
        }
    }
}

impl Drop for ReplyBody {
    fn drop(&mut self) {
        if self.is_under_way {
            SERVER.count_abort(Fault::Caller);
        }
        self.session.end_request();
    }
}
