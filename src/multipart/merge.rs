//! Streams staged parts out of the store and back into it, as one part of the caller's upload.

use bytes::Bytes;
use futures_util::future::try_join;
use futures_util::{StreamExt, stream};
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
    let body = piped(receiver, record.size);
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
        while let Some(segment) = data.piece().await.map_err(blame)? {
            if pipe.send(segment).await.is_err() {
                // The store has stopped reading, and its reply says why.
                return Ok(());
            }
        }
    }
    Ok(())
}

/// A body cannot borrow the store that it reads from, so it is fed from outside.
fn piped(mut receiver: mpsc::Receiver<Bytes>, size: u64) -> Body {
    let segments = stream::poll_fn(move |cx| receiver.poll_recv(cx));
    Body::from_pieces(Some(size), segments.map(Ok))
}

const QUEUED_SEGMENTS: usize = 2;

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    #[tokio::test]
    async fn a_merged_part_whose_feed_stops_never_looks_whole() {
        let (sender, receiver) = mpsc::channel(QUEUED_SEGMENTS);
        sender.send(Bytes::from("abc")).await.unwrap();
        drop(sender);
        assert!(piped(receiver, 4).collect().await.is_err());
    }
}
