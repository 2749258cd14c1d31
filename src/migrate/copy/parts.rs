//! Copies a large object in parallel parts. Each upload is in the journal before it has a part, so
//! that a later run can abort it, and none of the application's.

use std::mem;
use std::ops::Range;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use http::HeaderMap;
use md5::{Digest, Md5};

use super::Copier;
use super::object::{Transfer, source_changed};
use super::upload::{Checksum, MAX_PUT, content_md5, damaged};
use crate::acl::CreateOperation::{CompleteMultipart, InitiateMultipart};
use crate::body::{Algorithm, Body, combine_crc64};
use crate::error::Error;
use crate::migrate::copy_check::Head;
use crate::migrate::rate_limit::retry;
use crate::store::multipart::{CompletedPart, MAX_PARTS};
use crate::store::{Bucket, Listing, Upload};

impl Copier<'_> {
    /// `None` if the object is better sent in one call.
    pub(super) async fn upload_in_parts<'c>(
        &'c self,
        transfer: &Transfer<'c>,
    ) -> Result<Option<Head>, Error> {
        let key = transfer.key;
        let original = self.job.source.head(key).await?;
        let original = original.filter(|head| head.content == transfer.content);
        let original = original.ok_or_else(source_changed)?;
        if self.keeps_appendable(&original) && transfer.content.size <= MAX_PUT {
            return Ok(None);
        }
        let (mut checksum, mut buffers) = (Checksum::of(&original), None);
        if let Checksum::Md5(_) = checksum {
            // An MD5 needs the parts in order, and so in memory. Other large objects do not wait
            // for that memory: together they are parallel enough.
            buffers = self.buffers.try_lock().ok();
            if transfer.content.size > MAX_PUT {
                checksum = Checksum::None;
            } else if buffers.is_none() {
                return Ok(None);
            }
        }

        let acl_follows = self.creation(transfer, CompleteMultipart)?.has_follow_up();
        let mut first = self.creation(transfer, InitiateMultipart)?.call.headers;
        first.extend(self.describe(key, &original, acl_follows)?);

        let work = async |upload: &Upload<'c>| {
            let parts = match checksum {
                Checksum::Md5(md5) => self.buffer_parts(transfer, upload, md5).await?,
                _ => self.stream_parts(transfer, upload, checksum).await?,
            };
            retry(|| self.complete(transfer, upload, &parts)).await
        };
        let result = self.with_upload(key, first, work).await;
        drop(buffers);
        result.map_err(|error| self.name_storage_class(&original, error))?;
        Ok(Some(original))
    }

    async fn complete<'c>(
        &'c self,
        transfer: &Transfer<'c>,
        upload: &Upload<'c>,
        parts: &[CompletedPart],
    ) -> Result<HeaderMap, Error> {
        let mut creation = self.creation(transfer, CompleteMultipart)?;
        let acl = mem::replace(&mut creation.call, upload.completion_call(parts)).headers;
        let headers = &mut creation.call.headers;
        headers.extend(acl);
        let is_create_only = self
            .forbid_overwrite(transfer, CompleteMultipart, headers)
            .await?;
        let check = self.lock_and_check(transfer, is_create_only);
        self.commit(creation, check).await
    }

    /// Starts an upload, runs `work` on it, and aborts it if that fails.
    async fn with_upload<'c, T>(
        &'c self,
        key: &'c str,
        headers: HeaderMap,
        work: impl AsyncFnOnce(&Upload<'c>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (target, reporter) = (&self.job.target, self.reporter);
        let Some(journal) = self.journal else {
            return self.with_noted_upload(key, headers, work).await;
        };
        reporter.or_stop(journal.start_upload(key, "").await)?;
        let upload = match Upload::start(target.at(), key, headers).await {
            Ok(upload) => upload,
            Err(error) => {
                if error.is_transient() {
                    self.abort_empty_uploads(key).await?;
                }
                journal.end_upload(key, "").await?;
                return Err(target.explain("start the upload", error));
            }
        };
        let id = &upload.id;
        let result = match reporter.or_stop(journal.start_upload(key, id).await) {
            Ok(()) => work(&upload).await,
            Err(error) => Err(error),
        };
        if result.is_err() {
            self.abort(key, id).await?;
        }
        reporter.or_stop(journal.end_upload(key, id).await)?;
        result
    }

    /// The same for a mirror, whose key is locked throughout. A note lets the next attempt at the
    /// key abort this upload.
    async fn with_noted_upload<'c, T>(
        &'c self,
        key: &'c str,
        headers: HeaderMap,
        work: impl AsyncFnOnce(&Upload<'c>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (target, note) = (&self.job.target, &format!("mirror-upload/{key}"));
        let bucket = target.at();
        if let Some((id, _)) = bucket.note::<String>(note).await? {
            self.abort(key, &id).await?;
        }
        let started = target
            .writes
            .watch(Upload::start(bucket, key, headers))
            .await;
        let upload = started.map_err(|error| target.explain("start the upload", error))?;
        let result = match bucket.set_note(note, &upload.id, UPLOAD_NOTED).await {
            Ok(()) => work(&upload).await,
            Err(error) => Err(error),
        };
        if result.is_err() {
            self.abort(key, &upload.id).await?;
        }
        bucket.remove_note(note).await?;
        result
    }

    pub(super) async fn abort_interrupted_uploads(&self) -> Result<(), Error> {
        let Some(journal) = self.journal else {
            return Ok(());
        };
        for (key, id) in journal.open_uploads() {
            if id.is_empty() {
                self.abort_empty_uploads(key).await?;
            } else {
                self.abort(key, id).await?;
            }
            journal.end_upload(key, id).await?;
        }
        Ok(())
    }

    /// Streams each range from one store to the other.
    async fn stream_parts(
        &self,
        transfer: &Transfer<'_>,
        upload: &Upload<'_>,
        checksum: Checksum,
    ) -> Result<Vec<CompletedPart>, Error> {
        let send = async |number, range: Range<u64>| {
            let length = range.end - range.start;
            let (_, body) = self.download(transfer, Some(range)).await?;
            let (body, crc) = transfer.meter.body(body).tap(Algorithm::Crc64Xz);
            let part = self.upload_part(upload, number, body).await?;
            Ok((part, crc.get().map_or(0, |crc| crc.to_u64()), length))
        };
        let parts = ranges(transfer.content.size).map(async |(number, range)| {
            let _permit = self.part_permits.acquire().await;
            retry(|| send(number, range.clone())).await
        });
        let parts = stream::iter(parts).buffered(self.job.options.concurrency);
        let parts: Vec<_> = parts.try_collect().await?;
        let whole = (parts.iter()).fold(0, |crc, part| combine_crc64(crc, part.1, part.2));
        if matches!(checksum, Checksum::Crc64(expected) if expected != whole) {
            return Err(damaged("the source's CRC-64"));
        }
        Ok(parts.into_iter().map(|(part, ..)| part).collect())
    }

    /// The same through memory, where the ranges are put in order to compute their MD5.
    async fn buffer_parts(
        &self,
        transfer: &Transfer<'_>,
        upload: &Upload<'_>,
        expected: [u8; 16],
    ) -> Result<Vec<CompletedPart>, Error> {
        let read = async |range: Range<u64>| {
            let length = (range.end - range.start) as usize;
            let (_, body) = self.download(transfer, Some(range)).await?;
            transfer
                .meter
                .body(body)
                .buffer(length, source_changed)
                .await
        };
        let width = MAX_BUFFERED_PARTS.min(self.job.options.concurrency);
        let mut md5 = Md5::new();
        let parts = stream::iter(ranges(transfer.content.size))
            .map(async |(number, range)| Ok((number, retry(|| read(range.clone())).await?)))
            .buffered(width)
            .inspect_ok(|(_, data)| md5.update(data))
            .map_ok(|(number, data)| {
                retry(move || self.upload_part(upload, number, data.clone().into()))
            })
            .try_buffered(width)
            .try_collect()
            .await?;
        if md5.finalize()[..] != expected {
            return Err(damaged("the source's MD5"));
        }
        Ok(parts)
    }

    async fn upload_part(
        &self,
        upload: &Upload<'_>,
        number: u16,
        body: Body,
    ) -> Result<CompletedPart, Error> {
        if self.reporter.is_stopped() {
            return Err(Error::bad_request("Stopped", "the run was stopped"));
        }
        let (body, md5) = body.tap(Algorithm::Md5);
        let headers = HeaderMap::from_iter(md5.get().and_then(|it| content_md5(it.as_bytes())));
        let sent = self
            .job
            .target
            .writes
            .watch(upload.put_part(number, headers, body))
            .await;
        let (part, reply) = sent.map_err(|error| self.explain_write(error))?;
        if !(md5.get()).is_some_and(|md5| self.has_md5(&reply, md5.as_bytes())) {
            return Err(damaged("the target's ETag"));
        }
        Ok(part)
    }

    async fn abort(&self, key: &str, id: &str) -> Result<(), Error> {
        let (bucket, id) = (self.job.target.at(), id.to_owned());
        let upload = Upload { bucket, key, id };
        self.job
            .target
            .call("abort the upload", async |_| upload.abort().await)
            .await
    }

    /// For an upload whose id never arrived. It has no part, and so nobody's data is lost with it.
    async fn abort_empty_uploads(&self, key: &str) -> Result<(), Error> {
        let (target, bucket) = (&self.job.target, self.job.target.at());
        let listing = Listing::uploads(bucket, key);
        let list = async |_: Bucket<'_>| listing.split_page().await;
        let (open, _) = target.call("list the uploads", list).await?;
        let own = open.into_iter().filter(|it| it.key == key);
        for id in own.filter_map(|it| it.id) {
            let upload = Upload { bucket, key, id };
            let first = retry(|| upload.page(0, 1)).await;
            if first.is_ok_and(|(parts, _)| parts.is_empty()) {
                self.abort(key, &upload.id).await?;
            }
        }
        Ok(())
    }
}

/// Each part's number and bytes.
fn ranges(size: u64) -> impl Iterator<Item = (u16, Range<u64>)> {
    let part = MIN_PART.max(size.div_ceil(u64::from(MAX_PARTS)));
    (1..).zip((0..size.div_ceil(part)).map(move |index| index * part..size.min((index + 1) * part)))
}

const MIN_PART: u64 = 8 << 20;
/// This many are being read, and as many are being written.
const MAX_BUFFERED_PARTS: usize = 3;

const UPLOAD_NOTED: Duration = Duration::from_secs(7 * 24 * 3600);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_cover_any_legal_size_within_the_limits_of_a_store() {
        for size in [
            1,
            MIN_PART,
            MIN_PART * u64::from(MAX_PARTS) + 1,
            5 << 40,
            MAX_PUT * u64::from(MAX_PARTS),
        ] {
            let (mut end, mut count) = (0, 0);
            for (number, range) in ranges(size) {
                assert_eq!((number, range.start), (count + 1, end));
                assert!(!range.is_empty() && range.end - range.start <= MAX_PUT);
                (end, count) = (range.end, number);
            }
            assert!(end == size && count <= MAX_PARTS);
        }
    }
}
