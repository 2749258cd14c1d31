//! Notices staged parts that have vanished. A lifecycle rule can expire any object, and a list of
//! what is left would look like a whole upload.
//!
//! So each staged part is also entered, as one byte under its number, in a second multipart upload
//! that is never completed. Only a rule that aborts uploads can end that, and it ends the caller's
//! older upload first.

use http::HeaderMap;

use super::index::PartIndex;
use super::record::{PartRecord, RecordKind};
use super::staging::{Staging, permitted};
use crate::error::Error;
use crate::store::multipart::{Uploaded, find_uploaded};
use crate::store::{Listing, Upload};

/// Returns the id of a new ledger. It is empty if the account may not start one.
pub(super) async fn start(staging: &Staging<'_>) -> Result<String, Error> {
    let key = staging.key(NAME);
    let started = Upload::start(staging.upload.bucket, &key, HeaderMap::new()).await;
    Ok(permitted(started)?
        .map(|upload| upload.id)
        .unwrap_or_default())
}

pub(super) async fn enter(staging: &Staging<'_>, id: String, number: u16) -> Result<(), Error> {
    let (bucket, key) = (staging.upload.bucket, &staging.key(NAME));
    if !id.is_empty() {
        let ledger = Upload { bucket, key, id };
        permitted(
            ledger
                .put_part(number, HeaderMap::new(), "1".to_owned().into())
                .await,
        )?;
    }
    Ok(())
}

/// The numbers of all parts that were staged, in order.
pub(super) async fn numbers(staging: &Staging<'_>) -> Result<Vec<u16>, Error> {
    let (key, mut numbers) = (staging.key(NAME), Vec::new());
    for ledger in find(staging, &key).await? {
        let parts = permitted(ledger.parts().await)?.unwrap_or_default();
        numbers.extend(parts.iter().map(|part| part.number));
    }
    numbers.sort_unstable();
    numbers.dedup();
    Ok(numbers)
}

/// Shows each of `numbers` that is nowhere any more as a part that cannot be read. No completion
/// succeeds with such a part.
pub(super) fn add_lost(index: &mut PartIndex, numbers: &[u16], uploaded: &[Uploaded]) {
    for &number in numbers {
        let is_staged = index.of_kind(number, RecordKind::Staged).next().is_some();
        if !is_staged && find_uploaded(uploaded, number).is_none() {
            index.add(PartRecord::unreadable(number, 0), LONG_AGO);
        }
    }
}

pub(super) async fn remove(staging: &Staging<'_>) -> Result<(), Error> {
    let key = staging.key(NAME);
    for ledger in find(staging, &key).await? {
        permitted(ledger.abort().await)?;
    }
    Ok(())
}

/// There are several if parts that came together each began the staging.
async fn find<'a>(staging: &Staging<'a>, key: &'a str) -> Result<Vec<Upload<'a>>, Error> {
    let bucket = staging.upload.bucket;
    let open = permitted(Listing::uploads(bucket, key).next_page().await)?;
    let open = open.into_iter().flatten().filter(|entry| entry.key == key);
    Ok(open
        .filter_map(|entry| {
            Some(Upload {
                bucket,
                key,
                id: entry.id?,
            })
        })
        .collect())
}

const NAME: &str = "ledger-v1";
const LONG_AGO: &str = "1970-01-01T00:00:00.000Z";
