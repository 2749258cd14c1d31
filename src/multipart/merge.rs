//! Streams staged parts out of the store and back into it, as one part of the caller's upload.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::future::try_join;
use http_body::{Frame, SizeHint};
use http_body_util::BodyExt;
use tokio::sync::mpsc;

use super::customer_key::CustomerKey;
use super::index::PartIndex;
use super::plan::MergedPart;
use super::record::{PartRecord, RecordKind};
use super::staging::Staging;
use crate::body::Body;
use crate::error::Error;
use crate::store::multipart::CompletedPart;

/// Writes a merged part between two records. The first keeps it from being listed as the caller's
/// part if the completion is cut off, and the second lets a retry skip it.
pub(super) async fn write(
    staging: &Staging<'_>,
    index: &PartIndex,
    merged: &MergedPart<'_>,
    customer_key: Option<&CustomerKey>,
) -> Result<CompletedPart, Error> {
    let number = merged.number;
    let mut record = PartRecord::new(RecordKind::MergeBegun, number, merged.size());
    record.id = merged.contents();
    let mut records = index.history(number);
    records.push(record.clone());
    staging.put_records(number, &records).await?;

    let (sender, receiver) = mpsc::channel(QUEUED_SEGMENTS);
    let headers = customer_key.map(|key| key.0.clone()).unwrap_or_default();
    let body = Body::stream(Pipe {
        receiver,
        remaining: record.size,
    });
    let ((), (part, _)) = try_join(
        feed(staging, merged, customer_key, sender),
        staging.upload.put_part(number, headers, body),
    )
    .await?;

    records.push(PartRecord {
        kind: RecordKind::MergeDone,
        etag: part.etag.clone(),
        ..record
    });
    staging.put_records(number, &records).await?;
    Ok(part)
}

async fn feed(
    staging: &Staging<'_>,
    merged: &MergedPart<'_>,
    customer_key: Option<&CustomerKey>,
    pipe: mpsc::Sender<Bytes>,
) -> Result<(), Error> {
    for part in &merged.parts {
        let blame = |mut error: Error| {
            let number = part.number;
            error.message = format!("part {number} could not be read back: {}", error.message);
            error
        };
        let mut data = staging.get_data(part, customer_key).await.map_err(blame)?;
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
            return Poll::Ready(Some(Err(Error::internal("a merged part ended early"))));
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
    async fn a_merged_part_whose_feed_stops_never_looks_whole() {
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
