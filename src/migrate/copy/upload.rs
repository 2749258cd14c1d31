//! Moves an object's data, and checks it on both legs of the way.

use std::cell::Cell;

use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::TryFutureExt;
use http::{HeaderMap, HeaderValue};

use super::object::{MAX_BUFFERED, Transfer, source_changed};
use super::{Copier, not_safe};
use crate::access::{Creation, policy};
use crate::acl::{Acl, CreateOperation};
use crate::body::{Algorithm, Body};
use crate::coordination::Guard;
use crate::error::{Code, Error};
use crate::migrate::carried;
use crate::migrate::copy_check::{Content, Head};
use crate::reserved::COPY_METADATA;
use crate::store::{CopyMark, Field, ObjectMetadata, Resource, create_only};
use crate::wire::CONTENT_MD5;

impl Copier<'_> {
    /// Returns the original as it was read.
    pub(super) async fn upload(&self, transfer: &Transfer<'_>) -> Result<Head, Error> {
        let (job, size) = (self.job, transfer.content.size);
        self.ensure_statement(&transfer.diff.goal).await?;
        if size > MULTIPART_THRESHOLD {
            // Without locks, a second call could land on the application's newer object.
            let last = CreateOperation::CompleteMultipart;
            let is_safe = !job.protocol.may_race()
                || (self.has_create_only(last).await?
                    && !self.creation(transfer, last)?.has_follow_up());
            if is_safe && let Some(original) = Box::pin(self.upload_in_parts(transfer)).await? {
                return Ok(original);
            }
        }
        if size > MAX_PUT {
            return Err(not_safe(
                "it is too large for one call, and the target cannot complete a multipart upload \
                 create-only and with its ACL",
            ));
        }
        Box::pin(self.upload_whole(transfer)).await
    }

    async fn upload_whole(&self, transfer: &Transfer<'_>) -> Result<Head, Error> {
        let (job, key) = (self.job, transfer.key);
        let mut creation = self.creation(transfer, CreateOperation::Upload)?;
        let follows = creation.has_follow_up();
        if follows && job.protocol.may_race() {
            return Err(not_safe("its ACL takes a second call on the target"));
        }
        let mut is_create_only = self
            .forbid_overwrite(
                transfer,
                CreateOperation::Upload,
                &mut creation.call.headers,
            )
            .await?;
        let (original, mut body) = self.download(transfer, None).await?;
        let is_append = self.keeps_appendable(&original);
        if is_append {
            (creation, is_create_only) = (self.first_append(transfer)?, false);
        }
        let call = &mut creation.call;
        body = match original.content.size {
            ..=MAX_BUFFERED => {
                Body::from(body.buffer(MAX_BUFFERED as usize, source_changed).await?)
            }
            _ => transfer.meter.body(body),
        };

        call.headers.extend(self.describe(key, &original, follows)?);
        // The target checks the source's MD5 itself. Any other checksum is checked here, and the
        // MD5 of what was sent against the target's ETag.
        let (mut crc64, mut md5) = (None, None);
        let checksum = Checksum::of(&original);
        if let Checksum::Crc64(expected) = checksum {
            let tap;
            (body, tap) = body.tap(Algorithm::Crc64Xz);
            crc64 = Some((tap, expected));
        }
        if let Checksum::Md5(digest) = checksum {
            call.headers.extend(content_md5(&digest));
        } else {
            let tap;
            (body, tap) = body.tap(Algorithm::Md5);
            call.headers
                .extend(tap.get().and_then(|it| content_md5(it.as_bytes())));
            md5 = Some(tap);
        }
        call.body = body;

        let check = async {
            if crc64.is_some_and(|(tap, it)| tap.get().map(|crc| crc.to_u64()) != Some(it)) {
                return Err(damaged("the source's CRC-64"));
            }
            self.lock_and_check(transfer, is_create_only).await
        };
        let reply = self.commit(creation, check).await;
        let reply = reply.map_err(|error| self.name_storage_class(&original, error))?;
        let is_intact = match (checksum, md5.and_then(|tap| tap.get())) {
            (Checksum::Md5(digest), _) => self.has_md5(&reply, &digest),
            (_, sent) => self.has_md5(&reply, sent.as_ref().map_or(&[], |it| it.as_bytes())),
        };
        // The ETag of an append is no MD5, however it looks.
        if !is_intact && !is_append {
            self.delete_copy(&job.lock(&transfer.held, key).await?, key)
                .await?;
            return Err(damaged("the target's ETag"));
        }
        Ok(original)
    }

    /// Makes a call create-only, if it may replace nothing and the target enforces that.
    pub(super) async fn forbid_overwrite(
        &self,
        transfer: &Transfer<'_>,
        operation: CreateOperation,
        headers: &mut HeaderMap,
    ) -> Result<bool, Error> {
        let is_create_only = transfer.replaces.is_none() && self.has_create_only(operation).await?;
        if is_create_only {
            create_only::add_header(self.job.target.cloud.dialect, headers)?;
        }
        Ok(is_create_only)
    }

    /// Fails unless the source still has the data that the transfer is of.
    pub(super) async fn download(
        &self,
        transfer: &Transfer<'_>,
        range: Option<std::ops::Range<u64>>,
    ) -> Result<(Head, Body), Error> {
        let length = range.as_ref().map(|range| range.end - range.start);
        let expected = Content {
            etag: transfer.content.etag.clone(),
            size: length.unwrap_or(transfer.content.size),
        };
        match self.job.source.download(transfer.key, range).await? {
            Some((head, body)) if head.content == expected => Ok((head, body)),
            _ => Err(source_changed()),
        }
    }

    /// A call that creates the copy, or one end of its multipart upload.
    pub(super) fn creation<'c>(
        &'c self,
        transfer: &Transfer<'c>,
        operation: CreateOperation,
    ) -> Result<Creation<'c>, Error> {
        let (service, acl) = (self.job.acl_service(), &transfer.diff.goal);
        let call = service.bucket.put_call(Resource::current(transfer.key));
        Creation::fitted(service, operation, call, acl, &transfer.tags)
    }

    fn first_append<'c>(&'c self, transfer: &'c Transfer<'c>) -> Result<Creation<'c>, Error> {
        let mut service = self.job.acl_service();
        service.bucket = service.bucket.holding(&transfer.held);
        let call = service.bucket.append_call(transfer.key, 0);
        let call = call.ok_or_else(|| Error::internal("the target cannot append"))?;
        Creation::fitted(
            service,
            CreateOperation::Upload,
            call,
            &transfer.diff.goal,
            &transfer.tags,
        )
    }

    /// The headers that describe the copy, but for its ACL and tags.
    pub(super) fn describe(
        &self,
        key: &str,
        original: &Head,
        acl_follows: bool,
    ) -> Result<HeaderMap, Error> {
        let (job, dialect) = (self.job, self.job.target.cloud.dialect);
        let metadata = carried::metadata(original)?;
        let mut headers = metadata.to_headers(dialect, Field::COPIED)?;
        let mark = CopyMark {
            etag: original.content.etag.clone(),
            acl_follows,
            had_fallback: job.has_fallback(),
            names_object: true,
            size: job.mirror.as_ref().map(|_| original.content.size),
        };
        let mark = mark.to_header(job.target.at(), key)?;
        headers.insert(dialect.header(COPY_METADATA)?, mark);
        if let Some(word) = carried::storage_class(job, metadata) {
            headers.insert(dialect.header("storage-class")?, word);
        }
        Ok(headers)
    }

    /// Has the target make the object if `check` passes, and returns the headers of its reply.
    pub(super) async fn commit(
        &self,
        creation: Creation<'_>,
        check: impl Future<Output = Result<Guard, Error>>,
    ) -> Result<HeaderMap, Error> {
        let (target, has_failed) = (&self.job.target, Cell::new(false));
        let check = check.inspect_err(|_| has_failed.set(true));
        let send = async |call| target.at().store.send(call).await;
        let sent = creation.send_with(check, send).map_err(Error::from);
        let reply = match target.writes.watch(sent).await {
            Ok(created) => created.reply.into_parts().0.headers,
            Err(error) if has_failed.get() => return Err(error),
            Err(error) => return Err(self.explain_write(error)),
        };
        if target.version_in(&reply).is_some()
            && !self.target_has_versions
            && self.job.protocol.may_race()
        {
            let reason = "versioning was turned on during the copy, and the target may ignore \
                          create-only writes now; run again";
            self.reporter.stop(reason);
        }
        Ok(reply)
    }

    /// Whether the target's reply to an upload agrees with the MD5 of what was sent, if it can tell.
    pub(super) fn has_md5(&self, reply: &HeaderMap, md5: &[u8]) -> bool {
        let stored = Content::of(reply, 0);
        let hides_md5 = ObjectMetadata::read(self.job.target.cloud, reply).hides_md5;
        hides_md5 || !stored.is_md5() || stored.etag == hex::encode(md5)
    }

    pub(super) fn explain_write(&self, error: Error) -> Error {
        match error.known_code() {
            Some(Code::BadDigest | Code::InvalidDigest) => damaged("its MD5"),
            _ => self.job.target.explain("write the object", error),
        }
    }

    /// A store may refuse a storage class without naming it.
    pub(super) fn name_storage_class(&self, original: &Head, mut error: Error) -> Error {
        let class =
            (original.properties.as_ref()).and_then(|it| carried::storage_class(self.job, it));
        if let Some(class) = class
            && matches!(
                error.known_code(),
                Some(Code::InvalidArgument | Code::InvalidStorageClass)
            )
        {
            error.message +=
                &format!("; if it has no storage class {class:?}, pass --standard-class");
        }
        error
    }

    async fn ensure_statement(&self, acl: &Acl) -> Result<(), Error> {
        let target = &self.job.target;
        let provided = Box::pin(policy::objects::ensure_statement(&target.acl_store(), acl)).await;
        provided.map_err(|error| target.explain("write the bucket policy", error))
    }
}

/// What the source says of an object's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Checksum {
    Crc64(u64),
    Md5([u8; 16]),
    None,
}

impl Checksum {
    pub(super) fn of(original: &Head) -> Self {
        let mut md5 = [0; 16];
        match &original.properties {
            Some(ObjectMetadata {
                crc64: Some(crc), ..
            }) => Self::Crc64(*crc),
            _ if original.has_md5()
                && hex::decode_to_slice(&original.content.etag, &mut md5).is_ok() =>
            {
                Self::Md5(md5)
            }
            _ => Self::None,
        }
    }
}

pub(super) fn content_md5(digest: &[u8]) -> Option<(http::HeaderName, HeaderValue)> {
    Some((CONTENT_MD5, BASE64_STANDARD.encode(digest).try_into().ok()?))
}

/// Another attempt may succeed.
pub(super) fn damaged(checksum: &str) -> Error {
    Error::bad_gateway(format!(
        "the data that was copied does not match {checksum}"
    ))
}

const MULTIPART_THRESHOLD: u64 = 64 << 20;
/// The most that a store takes in one call.
pub(super) const MAX_PUT: u64 = 5 << 30;
