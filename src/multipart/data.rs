//! Writes and reads staged parts and their records.
//!
//! A staged part is one object: its encrypted data, and then its encrypted record. So it appears
//! whole or not at all, and a later upload of the same part replaces it.

use bytes::BytesMut;
use futures_util::{StreamExt, future, stream};
use http::HeaderMap;
use http::header::RANGE;
use http_body_util::BodyExt;
use tokio::sync::oneshot;

use super::cipher::{self, Cipher, encrypted_size, plain_size};
use super::customer_key::CustomerKey;
use super::index::PartIndex;
use super::record::{Format, Origin, PartRecord, RecordKind, STAGED_RECORD_SIZE};
use super::staging::{Found, Staging, concurrently, range};
use crate::body::{Algorithm, Body};
use crate::error::Error;
use crate::store::Resource;
use crate::store::multipart::{Etag, Uploaded, find_uploaded};

impl Staging<'_> {
    pub(super) async fn put_data(
        &self,
        number: u16,
        size: u64,
        body: Body,
        customer_key: Option<&CustomerKey>,
    ) -> Result<PartRecord, Error> {
        let mut record = PartRecord::new(RecordKind::Staged, number, size);
        record.id = cipher::random()?;
        record.has_customer_key = customer_key.is_some();
        let cipher = self.cipher(record.origin)?;
        let (body, md5) = body.tap(Algorithm::Md5);
        let (body, crc64) = body.tap(Algorithm::Crc64Xz);
        let data = self
            .data_cipher(&record, customer_key)?
            .encrypt(&record.id, body, size)?;

        let (sender, mut written) = oneshot::channel();
        // It can be made only once all of the data has passed.
        let trailer = stream::once(future::lazy(move |_| {
            let sums = md5.get().zip(crc64.get());
            let (md5, crc64) = sums.ok_or_else(|| Error::internal("a part has no digest"))?;
            // SDKs compare a part's ETag with their own MD5, on upload and on resuming.
            record.etag = Etag::new(&hex::encode(md5.as_bytes()));
            record.crc64 = crc64.to_u64();
            let trailer = record.encrypt(&cipher)?;
            // Nobody waits any more if the store has refused the part.
            let _ = sender.send(record);
            Ok(trailer.into())
        }));
        let length = encrypted_size(size).saturating_add(STAGED_RECORD_SIZE as u64);
        let body = Body::from_pieces(Some(length), data.into_data_stream().chain(trailer));
        self.put(&self.data_key(number), body).await?;
        let early = |_| Error::bad_gateway("the store accepted a part before it had all of it");
        written.try_recv().map_err(early)
    }

    pub(super) async fn get_data(
        &self,
        part: &PartRecord,
        customer_key: Option<&CustomerKey>,
    ) -> Result<Body, Error> {
        let Some(last) = encrypted_size(part.size).checked_sub(1) else {
            return Ok(Body::default());
        };
        let key = match part.origin.format {
            Format::V1 => self.format1_data_key(part),
            Format::V2 => self.data_key(part.number),
        };
        let headers = HeaderMap::from_iter([(RANGE, range(&format!("0-{last}"))?)]);
        match self
            .upload
            .bucket
            .get(Resource::current(&key), headers)
            .await
        {
            Err(error) if error.is_not_found() => {
                Err(Error::bad_request("InvalidPart", "its staged data is gone"))
            }
            reply => {
                let cipher = self.data_cipher(part, customer_key)?;
                cipher.decrypt(&part.id, reply?.into_body(), part.size)
            }
        }
    }

    /// Replaces the records about the part that the upload itself holds under `number`.
    pub(super) async fn put_records(
        &self,
        number: u16,
        records: &[PartRecord],
    ) -> Result<(), Error> {
        let cipher = self.cipher(Origin::default())?;
        let mut lines = BytesMut::new();
        for record in records {
            lines.extend([record.to_text(&cipher)?.as_bytes(), b"\n"].concat());
        }
        let key = self.records_key(number);
        self.put(&key, lines.freeze().into()).await
    }

    /// Adds to `index` the parts that are staged under `numbers`, and says how many there are.
    pub(super) async fn load_parts(
        &self,
        index: &mut PartIndex,
        numbers: &[u16],
        uploaded: &[Uploaded],
    ) -> Result<usize, Error> {
        let mut reads = Vec::new();
        for number in numbers {
            reads.push(self.read_part(*number, find_uploaded(uploaded, *number).is_some()));
        }
        let mut count = 0;
        for (record, modified) in concurrently(reads).await?.into_iter().flatten() {
            self.known().extend(self.markers(record.number));
            index.add(record, &modified);
            count += 1;
        }
        Ok(count)
    }

    /// Adds to `index` the records about the parts that the upload holds under `numbers`.
    pub(super) async fn load_records(
        &self,
        index: &mut PartIndex,
        numbers: Vec<u16>,
    ) -> Result<(), Error> {
        let reads = Vec::from_iter(numbers.into_iter().map(|it| self.read_records(it)));
        for record in concurrently(reads).await?.into_iter().flatten() {
            index.add(record, "");
        }
        Ok(())
    }

    /// A staged part, and when the store took it.
    async fn read_part(
        &self,
        number: u16,
        is_also_uploaded: bool,
    ) -> Result<Option<(PartRecord, String)>, Error> {
        let key = self.data_key(number);
        let found = self.look_up(&key, Some(STAGED_RECORD_SIZE));
        let Some(Found {
            size,
            mut modified,
            body,
            ..
        }) = found.await?
        else {
            return Ok(None);
        };
        // The later of the two counts, and only a listing tells fractions of a second.
        if is_also_uploaded
            && let Some(listed) = self.listed(&key).await?
            && listed.modified.get(..SECONDS) == modified.get(..SECONDS)
        {
            modified = listed.modified;
        }
        let record = self.decrypt(Format::V2, |cipher| PartRecord::decrypt(&body, cipher));
        let record = record
            .filter(|record| (record.kind, record.number) == (RecordKind::Staged, number))
            .unwrap_or_else(|| {
                let size = size.unwrap_or_default();
                let size = plain_size(size.saturating_sub(STAGED_RECORD_SIZE as u64));
                PartRecord::unreadable(number, size)
            });
        Ok(Some((record, modified)))
    }

    async fn read_records(&self, number: u16) -> Result<Vec<PartRecord>, Error> {
        let key = self.records_key(number);
        let found = self.look_up(&key, None).await?;
        let body = found.unwrap_or_default().body;
        let lines = str::from_utf8(&body).unwrap_or_default().lines();
        let read = |line| self.decrypt(Format::V2, |cipher| PartRecord::from_text(line, cipher));
        let is_in_place = |it: &PartRecord| it.number == number && it.kind != RecordKind::Staged;
        Ok(lines.filter_map(read).filter(is_in_place).collect())
    }

    /// Tries each of the account's secrets on a record.
    pub(super) fn decrypt(
        &self,
        format: Format,
        read: impl Fn(&Cipher) -> Option<PartRecord>,
    ) -> Option<PartRecord> {
        self.origins(format).find_map(|origin| {
            let record = read(&self.cipher(origin).ok()?)?;
            Some(PartRecord { origin, ..record })
        })
    }

    fn data_cipher(
        &self,
        part: &PartRecord,
        customer_key: Option<&CustomerKey>,
    ) -> Result<Cipher, Error> {
        let cipher = self.cipher(part.origin)?;
        Ok(match customer_key.filter(|_| part.has_customer_key) {
            Some(key) => cipher.with(key.secret()),
            None => cipher,
        })
    }

    fn data_key(&self, number: u16) -> String {
        self.key(&format!("data/part-{number:05}"))
    }

    fn records_key(&self, number: u16) -> String {
        self.key(&format!("records/{number:05}"))
    }
}

/// The length of `2026-01-31T23:59:59`.
const SECONDS: usize = 19;
