//! A request body that can be sent again, if it is small or has not been touched.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body as _, Frame};

use crate::body::Body;
use crate::error::Error;

pub(super) struct Upload {
    body: Body,
    /// All that was taken from the body, if that is affordable.
    kept: Option<Vec<Bytes>>,
    /// How many pieces this attempt has taken.
    taken: usize,
}

impl Upload {
    pub(super) fn new(body: Body) -> Self {
        let is_small = (body.size_hint().exact()).is_some_and(|length| length <= MAX_KEPT);
        Self {
            kept: (is_small || matches!(body, Body::Whole(_))).then(Vec::new),
            body,
            taken: 0,
        }
    }

    /// Goes back to the start, and tells whether it could.
    pub(super) fn restart(&mut self) -> bool {
        let can = self.taken == 0 || self.kept.is_some();
        if can {
            self.taken = 0;
        }
        can
    }
}

impl http_body::Body for Upload {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let Self { body, kept, taken } = self.get_mut();
        let data = match kept.as_ref().and_then(|kept| kept.get(*taken)) {
            Some(data) => data.clone(),
            None => {
                let Some(frame) = ready!(Pin::new(body).poll_frame(cx)?) else {
                    return Poll::Ready(None);
                };
                let data = frame.into_data().unwrap_or_default();
                if let Some(kept) = kept {
                    kept.push(data.clone());
                }
                data
            }
        };
        *taken += 1;
        Poll::Ready(Some(Ok(Frame::data(data))))
    }
}

/// The largest streamed body that can be sent again.
const MAX_KEPT: u64 = 64 << 10;
