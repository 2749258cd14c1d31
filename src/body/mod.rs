//! Message bodies, streamed in constant memory.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::BodyExt;
use http_body_util::combinators::BoxBody;

use crate::error::Error;
use crate::wire::xml;

pub(crate) mod budget;
mod checksum;
mod chunked;
mod digest;
mod filter;
mod form;
mod pieces;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod testing;

pub(crate) use budget::Buffer;
pub(crate) use checksum::{Algorithm, combine_crc64};
pub(crate) use digest::Digest;
pub(crate) use form::Form;

/// A body in either direction. A stream that fails yields the error to answer the caller with.
pub(crate) enum Body {
    Whole(Bytes),
    Stream(BoxBody<Bytes, Error>),
}

pub(crate) type NextFrame = Option<Result<Frame<Bytes>, Error>>;

impl Body {
    pub(crate) fn stream(
        body: impl http_body::Body<Data = Bytes, Error = Error> + Send + Sync + 'static,
    ) -> Self {
        Self::Stream(body.boxed())
    }

    /// The next piece, which may be empty.
    pub(crate) async fn piece(&mut self) -> Result<Option<Bytes>, Error> {
        poll_fn(|cx| self.poll_piece(cx)).await.transpose()
    }

    pub(crate) fn poll_piece(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Error>>> {
        Pin::new(self).poll_frame(cx).map_ok(piece_of)
    }

    /// An empty body has no last byte to hold back, so this reads it and lets its checks fail now.
    pub(crate) async fn judge_if_empty(&mut self) -> Result<(), Error> {
        if matches!(self, Self::Stream(stream) if stream.size_hint().exact() == Some(0)) {
            let too_long = || Error::internal("a body is longer than it declared");
            Box::pin(std::mem::take(self).buffer(0, too_long)).await?;
        }
        Ok(())
    }

    /// Reads all of the body, failing with `too_large` as soon as it is known to pass `limit` bytes.
    pub(crate) async fn buffer(
        mut self,
        limit: usize,
        too_large: impl FnOnce() -> Error,
    ) -> Result<Bytes, Error> {
        let size = self.size_hint();
        if size.lower() > limit as u64 {
            return Err(too_large());
        }
        if let Self::Whole(bytes) = self {
            return Ok(bytes);
        }
        let mut buffer = Buffer::up_to(size.exact().map_or(limit, |length| length as usize));
        while let Some(data) = self.piece().await? {
            if buffer.len() + data.len() > limit {
                return Err(too_large());
            }
            buffer.extend(&data)?;
        }
        Ok(buffer.freeze())
    }

    /// Like [`Self::buffer`], for a caller's XML. It also reserves memory, until the request ends,
    /// for the parsed tree and for the copy that goes to the store.
    pub(crate) async fn buffer_document(
        self,
        limit: usize,
        too_large: impl FnOnce() -> Error,
    ) -> Result<Bytes, Error> {
        let document = self.buffer(limit, too_large).await?;
        budget::reserve_for_request(xml::memory_to_rewrite(&document))?;
        Ok(document)
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame> {
        match self.get_mut() {
            Self::Whole(bytes) if bytes.is_empty() => Poll::Ready(None),
            Self::Whole(bytes) => Poll::Ready(Some(Ok(Frame::data(std::mem::take(bytes))))),
            Self::Stream(stream) => Pin::new(stream).poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Whole(bytes) => bytes.is_empty(),
            Self::Stream(stream) => stream.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::Stream(stream) => stream.size_hint(),
        }
    }
}

impl Default for Body {
    fn default() -> Self {
        Self::Whole(Bytes::new())
    }
}

impl From<Bytes> for Body {
    fn from(bytes: Bytes) -> Self {
        Self::Whole(bytes)
    }
}

impl From<String> for Body {
    fn from(text: String) -> Self {
        Self::Whole(text.into())
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Body").field(&self.size_hint()).finish()
    }
}

/// Trailers go no further.
pub(crate) fn piece_of(frame: Frame<Bytes>) -> Bytes {
    frame.into_data().unwrap_or_default()
}
