//! UploadPart, and the choice between staging a part and adding it to the caller's upload.
//!
//! The choice is made before the other parts are known, and a part in the upload can never be
//! merged with another. Asking whether staging has begun costs calls, so the sizes that SDKs cut
//! large files into are trusted to need no merging.

use http::Response;
use http::header::{CONTENT_LENGTH, ETAG};

use super::customer_key::CustomerKey;
use super::record::{PartRecord, RecordKind};
use super::staging::{Staging, permitted};
use super::{Crc64, MIB, Uploads, ledger};
use crate::body::{Algorithm, Body, Digest};
use crate::error::Error;
use crate::store::multipart::{Etag, Uploaded, no_such_upload, part_number};
use crate::upstream::StoreRequest;

impl Uploads<'_> {
    pub(super) async fn upload_part(
        &self,
        staging: Option<&Staging<'_>>,
        call: StoreRequest<'_>,
    ) -> Result<Response<Body>, Error> {
        let size = http_body::Body::size_hint(&call.body).exact();
        let place = self.place(staging, &call, size).await?;
        self.put_part(place, call).await
    }

    /// Where a part of `size` bytes goes, with the number and headers of `call`.
    pub(super) fn place<'s>(
        &'s self,
        staging: Option<&'s Staging<'s>>,
        call: &StoreRequest<'_>,
        size: Option<u64>,
    ) -> impl Future<Output = Result<Place<'s>, Error>> + use<'s> {
        let number = part_number(call.query.get("partNumber"));
        let may_stage = self.merges_parts();
        let has_customer_key = CustomerKey::of(&call.headers).is_some();
        // Merging changes the count of parts, so where numbers may have no gaps, a part that
        // follows a staged one must be staged too.
        let consecutive = self.bucket.dialect().traffic.consecutive_parts;
        let trusts_size = !self.stage_all_parts && !consecutive;
        async move {
            let (Some(staging), Some(size)) = (staging, size) else {
                return Ok(Place::Direct);
            };
            let number = number?;
            let may_stage = may_stage && size <= MAX_STAGED && !(trusts_size && is_regular(size));
            if may_stage
                && let Some(Some(ledger)) = permitted(
                    self.try_staging(staging, number, size, has_customer_key)
                        .await,
                )?
            {
                return Ok(Place::Staged {
                    staging,
                    number,
                    size,
                    ledger,
                });
            }
            // An account that may not list the folder could not clean it up.
            if self.keeps_crc64() && permitted(staging.has_format1_parts().await)?.is_some() {
                let record = PartRecord::new(RecordKind::Direct, number, size);
                return Ok(Place::DirectWithCrc(staging, record));
            }
            Ok(Place::Direct)
        }
    }

    /// The ledger's id, if the part is to be staged. Then its markers are written, which also shows, while the part
    /// can still go elsewhere, that the account may write there.
    async fn try_staging(
        &self,
        staging: &Staging<'_>,
        number: u16,
        size: u64,
        has_customer_key: bool,
    ) -> Result<Option<String>, Error> {
        let mut begun = staging.begun().await?;
        if begun.is_none() {
            if !staging.has_format1_parts().await? {
                if !self.stage_all_parts && size >= self.store_minimum() {
                    return Ok(None);
                }
                let (first, _) = staging.upload.page(0, 2).await?;
                // Merging such parts depends on a note that may be lost, so it is avoided for any
                // part that looks like the last.
                let is_only = number == 1 && size < self.caller.traffic.min_part_size;
                let is_last =
                    has_customer_key && (is_only || first.iter().any(|it| it.number < number));
                if !self.stage_all_parts && (is_last || ends_even_cut(&first, number)) {
                    return Ok(None);
                }
            }
            staging.begin().await?;
            begun = staging.begun().await?;
        }
        // A grantee may be allowed to write objects that it cannot read back.
        let Some(begun) = begun.filter(|found| found.is_readable) else {
            return Ok(None);
        };
        staging.mark(number).await?;
        Ok(Some(String::from_utf8_lossy(&begun.body).into_owned()))
    }

    /// Stores the body of an UploadPart call.
    pub(super) async fn put_part(
        &self,
        place: Place<'_>,
        call: StoreRequest<'_>,
    ) -> Result<Response<Body>, Error> {
        match place {
            Place::Direct => self.put_direct(call).await,
            Place::Staged {
                staging,
                number,
                size,
                ledger,
            } => put_staged(staging, number, size, ledger, call).await,
            Place::DirectWithCrc(staging, mut record) => {
                let reply = self.put_direct(call).await?;
                if let Some(Crc64(crc64)) = reply.extensions().get().copied() {
                    record.crc64 = crc64;
                    record.etag = Etag::of_reply(reply.headers())?;
                    // Without the record the upload still completes, only with no CRC.
                    permitted(staging.put_records(record.number, &[record]).await)?;
                    check_still_open(staging).await?;
                }
                Ok(reply)
            }
        }
    }

    async fn put_direct(&self, mut call: StoreRequest<'_>) -> Result<Response<Body>, Error> {
        if !self.computes_crc64() {
            return self.bucket.store.send(call).await;
        }
        let (body, tap) = call.body.tap(Algorithm::Crc64Xz);
        call.body = body;
        let mut reply = self.bucket.store.send(call).await?;
        if let Some(crc64) = tap.get().filter(|_| reply.status().is_success()) {
            reply.extensions_mut().insert(Crc64(crc64.to_u64()));
        }
        Ok(reply)
    }
}

#[derive(Debug)]
pub(super) enum Place<'a> {
    /// In the caller's upload.
    Direct,
    /// In the caller's upload, with a record for its CRC-64.
    DirectWithCrc(&'a Staging<'a>, PartRecord),
    Staged {
        staging: &'a Staging<'a>,
        number: u16,
        size: u64,
        ledger: String,
    },
}

async fn put_staged(
    staging: &Staging<'_>,
    number: u16,
    size: u64,
    ledger: String,
    call: StoreRequest<'_>,
) -> Result<Response<Body>, Error> {
    // The store sees only encrypted bytes, so the caller's digests are checked here.
    let body = call.body.checked(Digest::all(&call.headers)?).await?;
    let customer_key = CustomerKey::of(&call.headers);
    if let Some(key) = &customer_key {
        staging.save_customer_key(key).await?;
    }
    let record = staging
        .put_data(number, size, body, customer_key.as_ref())
        .await;
    let entered = match &record {
        Ok(_) => ledger::enter(staging, ledger, number).await,
        Err(_) => Ok(()),
    };
    check_still_open(staging).await?;
    let record = entered.and(record)?;

    let mut reply = Response::builder();
    for (name, value) in customer_key.iter().flat_map(CustomerKey::echo) {
        reply = reply.header(name, value);
    }
    reply
        .header(ETAG, record.etag.quoted())
        .header(CONTENT_LENGTH, 0)
        .extension(Crc64(record.crc64))
        .body(Body::default())
        .map_err(|error| Error::internal(error.to_string()))
}

/// Asked after writing, since an upload that ended meanwhile was cleaned up too early to catch it.
async fn check_still_open(staging: &Staging<'_>) -> Result<(), Error> {
    if staging.clean_up_if_gone().await {
        Err(no_such_upload())
    } else {
        Ok(())
    }
}

/// Whether an SDK's helper may have cut a part of this size. Their large defaults are 8 (AWS),
/// 9 (OBS), 10 (OSS), 16 (COS's Go SDK) and 100 MiB (KS3).
fn is_regular(size: u64) -> bool {
    size >= 8 * MIB && size.is_multiple_of(MIB)
}

/// Whether a small part follows an upload's `first` parts as the rest of a file would.
fn ends_even_cut(first: &[Uploaded], number: u16) -> bool {
    matches!(first, [one, two] if is_regular(one.size) && one.size == two.size && two.number < number)
}

/// Leaves room, under the 5 GiB that one call may carry, for encryption and for merging.
const MAX_STAGED: u64 = 4096 * MIB;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regular_sizes_are_whole_mebibytes_from_eight() {
        for size in [8 * MIB, 9 * MIB, 100 * MIB] {
            assert!(is_regular(size));
        }
        for size in [0, 7 * MIB, 8 * MIB + 1, 10_000_000] {
            assert!(!is_regular(size));
        }
    }

    #[test]
    fn an_even_cut_takes_two_equal_regular_parts_before_the_small_one() {
        let first = |sizes: &[u64]| {
            let part = |(number, size): (u16, &u64)| Uploaded {
                number,
                size: size * MIB,
                etag: Etag::default(),
                modified: String::new(),
            };
            (1..).zip(sizes).map(part).collect::<Vec<_>>()
        };
        assert!(ends_even_cut(&first(&[9, 9]), 3));
        assert!(!ends_even_cut(&first(&[9, 9]), 2));
        for sizes in [&[][..], &[9], &[9, 10], &[6, 6]] {
            assert!(!ends_even_cut(&first(sizes), 3));
        }
    }
}
