//! Streams staged parts out of the store and back into it, as one part of the caller's upload.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::future::try_join;
use http::Method;
use http_body::{Frame, SizeHint};
use http_body_util::BodyExt;
use tokio::sync::mpsc;

use super::plan::Piece;
use super::receipt::{Kind, Receipt};
use super::stage::Stage;
use super::upload::Etag;
use crate::body::Body;
use crate::error::Error;

/// Writes a piece between two receipts. The first keeps it from being listed as the caller's part
/// if the completion is cut off, and the second lets a retry skip it.
pub(super) async fn write(stage: &Stage<'_>, piece: &Piece<'_>) -> Result<Etag, Error> {
    let mut receipt = Receipt::new(Kind::PieceBegun, piece.number, piece.size());
    receipt.id = piece.contents();
    stage.put_receipt(&receipt).await?;

    let (sender, receiver) = mpsc::channel(QUEUED_SEGMENTS);
    let mut call = stage.upload.call(Method::PUT);
    call.query.push("partNumber", piece.number.to_string());
    call.body = Body::stream(Pipe {
        receiver,
        remaining: receipt.size,
    });
    let store = stage.upload.store;
    let ((), reply) = try_join(feed(stage, piece, sender), store.fetch(call)).await?;

    receipt.kind = Kind::PieceDone;
    receipt.etag = Etag::of_reply(reply.headers())?;
    stage.put_receipt(&receipt).await?;
    Ok(receipt.etag)
}

async fn feed(
    stage: &Stage<'_>,
    piece: &Piece<'_>,
    pipe: mpsc::Sender<Bytes>,
) -> Result<(), Error> {
    for part in &piece.parts {
        let blame = |mut error: Error| {
            let number = part.number;
            error.message = format!("part {number} could not be read back: {}", error.message);
            error
        };
        let mut data = stage.get_data(part).await.map_err(blame)?;
        while let Some(frame) = data.frame().await {
            let segment = frame.map_err(blame)?.into_data().unwrap_or_default();
            if pipe.send(segment).await.is_err() {
                // The store has stopped reading, and its reply says why.
                return Ok(());
            }
        }
    }
    Ok(())
}

/// A body cannot borrow the store that it reads from, so it is fed from outside.
struct Pipe {
    receiver: mpsc::Receiver<Bytes>,
    remaining: u64,
}

impl http_body::Body for Pipe {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        if self.is_end_stream() {
            return Poll::Ready(None);
        }
        let Some(segment) = ready!(self.receiver.poll_recv(cx)) else {
            return Poll::Ready(Some(Err(Error::internal("a piece ended early"))));
        };
        self.remaining = self.remaining.saturating_sub(segment.len() as u64);
        Poll::Ready(Some(Ok(Frame::data(segment))))
    }

    fn is_end_stream(&self) -> bool {
        self.remaining == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.remaining)
    }
}

const QUEUED_SEGMENTS: usize = 2;

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_piece_whose_feed_stops_never_looks_whole() {
        let (sender, receiver) = mpsc::channel(QUEUED_SEGMENTS);
        sender.send(Bytes::from("abc")).await.unwrap();
        drop(sender);
        let pipe = Pipe {
            receiver,
            remaining: 4,
        };
        assert!(pipe.collect().await.is_err());
    }
}
