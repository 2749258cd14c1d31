//! Makes the gateway's response ready for hyper, and notices if its body is cut short.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream;
use http::header::{CONNECTION, CONTENT_LENGTH, DATE, TRANSFER_ENCODING};
use http::{HeaderValue, Method, Response, StatusCode};
use http_body::Body as _;

use super::session::Session;
use crate::body::Body;
use crate::error::{Error, Fault};
use crate::telemetry::metrics::SERVER;
use crate::telemetry::{RequestId, log};

/// How a reply is framed follows from its body and the request, never from a store's headers.
pub(super) fn prepare(
    response: Response<Body>,
    method: &Method,
    id: RequestId,
    session: Arc<Session>,
) -> Response<Body> {
    let (mut head, body) = response.into_parts();
    let mut length = body.size_hint().exact();
    let is_bodiless = method == Method::HEAD || head.status == StatusCode::NOT_MODIFIED;
    head.headers.retain(|name, _| match *name {
        CONNECTION | DATE | TRANSFER_ENCODING => false,
        CONTENT_LENGTH => {
            head.status != StatusCode::NO_CONTENT && (is_bodiless || length.is_none())
        }
        _ => true,
    });
    // hyper would leave the header out for a body that it knows to be empty.
    if head.status == StatusCode::NOT_MODIFIED && head.headers.contains_key(CONTENT_LENGTH) {
        length = None;
    }
    let is_last = match *method {
        Method::CONNECT => !head.status.is_success(),
        _ => session.is_ending(),
    };
    if is_last {
        let close = HeaderValue::from_static("close");
        head.headers.insert(CONNECTION, close);
    }
    head.extensions = session.worker.header_case.extensions(&head.headers);

    let mut body = ReplyBody {
        body,

        is_under_way: false,
        session,
        id,
    };
    let pieces = stream::poll_fn(move |cx| body.poll_piece(cx));
    Response::from_parts(head, Body::from_pieces(length, pieces))
}

/// When it fails, hyper closes the connection short of the promised length or the last chunk.
struct ReplyBody {
    body: Body,
    is_under_way: bool,
    session: Arc<Session>,
    id: RequestId,
}

impl ReplyBody {
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        self.is_under_way = true;
        let piece = ready!(self.session.traffic.throttle(|| self.body.poll_piece(cx)));
        self.is_under_way = match &piece {
            // hyper asks for no more once it has the length that it was promised.
            Some(Ok(_)) => !self.body.is_end_stream(),
            Some(Err(error)) => {
                log::aborted(self.id, error);
                SERVER.count_abort(error.fault);
                false
            }
            None => false,
        };
        Poll::Ready(piece)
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
