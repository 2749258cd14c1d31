//! Makes a body of any stream of pieces, so that no source has to keep count of its length.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use http_body::{Frame, SizeHint};

use super::{Body, NextFrame};
use crate::error::Error;

impl Body {
    /// It fails if `pieces` end short of `length`. Once it has failed, it asks for no more of them.
    pub(crate) fn from_pieces(
        length: Option<u64>,
        pieces: impl Stream<Item = Result<Bytes, Error>> + Send + Sync + Unpin + 'static,
    ) -> Self {
        Self::stream(Pieces {
            pieces,
            remaining: Ok(length),
        })
    }
}

struct Pieces<S> {
    pieces: S,
    remaining: Result<Option<u64>, Error>,
}

impl<S: Stream<Item = Result<Bytes, Error>> + Unpin> http_body::Body for Pieces<S> {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame> {
        let remaining = self.remaining.clone()?;
        let error = match ready!(self.pieces.poll_next_unpin(cx)) {
            Some(Ok(piece)) => {
                self.remaining = Ok(remaining.map(|left| left.saturating_sub(piece.len() as u64)));
                return Poll::Ready(Some(Ok(Frame::data(piece))));
            }
            Some(Err(error)) => error,
            None if matches!(remaining, None | Some(0)) => return Poll::Ready(None),
            None => Error::internal("a body ended short of its length"),
        };
        self.remaining = Err(error.clone());
        Poll::Ready(Some(Err(error)))
    }

    fn is_end_stream(&self) -> bool {
        matches!(self.remaining, Ok(Some(0)))
    }

    fn size_hint(&self) -> SizeHint {
        match self.remaining {
            Ok(Some(remaining)) => SizeHint::with_exact(remaining),
            _ => SizeHint::new(),
        }
    }
}
