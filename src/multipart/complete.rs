//! CompleteMultipartUpload. Nothing staged is removed until the store has made the object, so a
//! completion that fails at any step can be sent again.

use std::sync::OnceLock;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::Response;

use super::customer_key::CustomerKey;
use super::index::{Part, PartIndex};
use super::manifest::{self};
use super::plan::{FinalPart, PartLimits, plan};
use super::repeat::SavedReply;
use super::staging::{Staging, permitted};
use super::{Crc64, Uploads, forget_body, ledger, merge, replace_document};
use crate::body::Body;
use crate::error::{Code, Error};
use crate::reserved::RESERVED_PREFIX;
use crate::store::document;
use crate::store::multipart::{CompletedPart, Uploaded, no_such_upload};
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

/// One try at completing an upload: [`Self::merge`], [`Self::commit`] and then [`Self::finish`].
#[derive(Debug)]
pub(crate) struct Completion<'a> {
    uploads: &'a Uploads<'a>,
    staging: Staging<'a>,
    /// The caller's list. `None` asks for every part.
    asked: Option<Vec<CompletedPart>>,
    /// The list for the store. `None` if the upload has turned out to be over.
    entries: Option<Vec<CompletedPart>>,
    crc64: Option<Crc64>,
    customer_key: Option<CustomerKey>,
    /// The store's reply, once it has made the object.
    reply: Option<Response<Bytes>>,
}

impl<'a> Uploads<'a> {
    /// `list` is the caller's document, or `None` for every part. The result is `None` where the
    /// call can go to the store as it is.
    pub(crate) fn completion(
        &'a self,
        call: &StoreRequest<'a>,
        list: Option<&Element>,
    ) -> Result<Option<Completion<'a>>, Error> {
        let needs_gateway = self.uses_staging() || list.is_none();
        let Some(upload) = self.upload(call).filter(|_| needs_gateway) else {
            return Ok(None);
        };
        Ok(Some(Completion {
            uploads: self,
            staging: Staging::new(upload, self),
            asked: list.map(manifest::parse).transpose()?,
            entries: None,
            crc64: None,
            customer_key: CustomerKey::of(&call.headers),
            reply: None,
        }))
    }
}

impl Completion<'_> {
    /// Checks the caller's list, and moves the staged parts into the upload. `crc64` is set as soon as
    /// the object's is known.
    pub(crate) async fn merge(&mut self, crc64: &OnceLock<Crc64>) -> Result<(), Error> {
        match self.merge_parts(crc64).await {
            // An earlier try may have succeeded, which `commit` finds out.
            Err(_) if self.staging.upload.is_gone().await => Ok(()),
            result => result,
        }
    }

    /// Has the store make the object.
    pub(crate) async fn commit(&mut self, call: StoreRequest<'_>) -> Result<Response<Body>, Error> {
        if let Some(reply) = self.saved_reply().get().await {
            return Ok(reply);
        }
        let mut reply = match self.send(call).await {
            Ok(reply) => reply,
            // Another try may have been a moment ahead of this one.
            Err(error) => return self.saved_reply().get().await.ok_or(error),
        };
        if let Some(crc64) = self.crc64 {
            reply.extensions_mut().insert(crc64);
        }
        self.reply = Some(reply.clone());
        Ok(reply.map(Body::from))
    }

    /// Removes what was staged if the upload is over. `succeeded` covers the object's ACL too.
    pub(crate) async fn finish(self, succeeded: bool) {
        if self.staging.known().is_empty() {
            return;
        }
        let Some(reply) = &self.reply else {
            self.staging.clean_up_if_gone().await;
            return;
        };
        if succeeded {
            self.saved_reply().set(reply).await;
        }
        self.staging.clean_up_or_warn().await;
    }

    async fn merge_parts(&mut self, crc64: &OnceLock<Crc64>) -> Result<(), Error> {
        let (index, uploaded, entries) = self.load().await?;
        self.crc64 = index.crc64(&entries).map(Crc64);
        if let Some(known) = self.crc64 {
            crc64.get_or_init(|| known);
        }
        if !index.has_staged_parts() {
            self.entries = Some(entries);
            return Ok(());
        }

        let chosen = entries.iter().map(|entry| index.find(entry, &uploaded));
        let chosen = chosen.collect::<Result<Vec<_>, _>>()?;
        let store = self.uploads.bucket.dialect().traffic;
        let limits = PartLimits {
            caller_minimum: self.uploads.caller.traffic.min_part_size,
            store_minimum: store.min_part_size,
            consecutive: store.consecutive_parts,
        };
        let finals = plan(&chosen, &uploaded, limits)?;

        let needs_key =
            |part: &Part<'_>| matches!(part, Part::Staged(it, _) if it.has_customer_key);
        if self.customer_key.is_none() && chosen.iter().any(needs_key) {
            self.customer_key = Some(self.staging.saved_customer_key().await?);
        }
        let customer_key = self.customer_key.as_ref();

        let (mut entries, mut writes) = (Vec::new(), Vec::new());
        for part in &finals {
            match part {
                FinalPart::Keep(part) => entries.push(CompletedPart::from(*part)),
                FinalPart::Write(merged) => match index.written(merged, &uploaded) {
                    Some(part) => entries.push(part.into()),
                    None => writes.push(merge::write(&self.staging, &index, merged, customer_key)),
                },
            }
        }
        let written = stream::iter(writes).buffer_unordered(CONCURRENT_MERGES);
        entries.extend(written.try_collect::<Vec<_>>().await?);
        entries.sort_unstable_by_key(|entry| entry.number);
        self.entries = Some(entries);
        Ok(())
    }

    /// What is staged, what the upload holds if that matters, and the parts that the caller wants.
    async fn load(&self) -> Result<(PartIndex, Vec<Uploaded>, Vec<CompletedPart>), Error> {
        let staging = &self.staging;
        let entered = match self.asked {
            None if self.uploads.uses_staging() => ledger::numbers(staging).await?,
            _ => Vec::new(),
        };
        let (mut index, has_begun) = if self.uploads.uses_staging() {
            staging.open().await?
        } else {
            Default::default()
        };
        let is_staged = has_begun || index.has_staged_parts();
        let uploaded = if is_staged || self.asked.is_none() {
            staging.upload.parts().await?
        } else {
            Vec::new()
        };
        let mut numbers = Vec::from_iter(self.asked.iter().flatten().map(|entry| entry.number));
        if has_begun {
            if self.asked.is_none() {
                numbers = staging.marked_numbers(0).await?;
            }
            staging.load_parts(&mut index, &numbers, &uploaded).await?;
        }
        ledger::add_lost(&mut index, &entered, &uploaded);
        if is_staged || self.asked.is_none() {
            numbers = Vec::from_iter(uploaded.iter().map(|part| part.number));
        }
        if is_staged {
            staging.load_records(&mut index, numbers).await?;
        } else if self.uploads.keeps_crc64() {
            permitted(staging.load_records(&mut index, numbers).await)?;
        }

        let entries = match &self.asked {
            Some(asked) => asked.clone(),
            None => manifest::of_every_part(&index.parts(&uploaded))?,
        };
        Ok((index, uploaded, entries))
    }

    async fn send(&self, mut call: StoreRequest<'_>) -> Result<Response<Bytes>, Error> {
        let entries = self.entries.as_ref().ok_or_else(no_such_upload)?;
        let store = self.uploads.bucket.store;
        if self.asked.as_ref() != Some(entries) {
            forget_body(&mut call.headers, store.cloud.dialect.prefix);
            call = self
                .uploads
                .bucket
                .with_xml(call, &CompletedPart::list(entries));
        }
        let mut reply = match store.fetch(call).await {
            Ok(reply) => reply,
            // Ceph answers for an upload that has ended with a 500, which SDKs would retry.
            Err(error)
                if error.message.contains(IN_PROGRESS) && self.staging.upload.is_gone().await =>
            {
                return Err(no_such_upload());
            }
            Err(error) => return Err(self.explain(error)),
        };
        if store.cloud.profile().empty_completion_etag
            && let Ok(mut result) = document(&reply)
            && result.value("ETag") == Some("")
            && let Some(etag) = manifest::object_etag(entries)
        {
            result.set("ETag", etag);
            replace_document(&mut reply, &result);
        }
        Ok(reply)
    }

    /// Says more about the refusals that the caller's own vendor might not have made.
    fn explain(&self, mut error: Error) -> Error {
        let traffic = self.uploads.bucket.dialect().traffic;
        let cause = match error.known_code() {
            Some(Code::EntityTooSmall) => format!(
                "the store needs {} bytes in any part before the last, and a smaller one was not \
                 staged. It looked like the end of the file, which stage_all_parts = true on the \
                 route prevents, or the account may not use {RESERVED_PREFIX}",
                traffic.min_part_size
            ),
            Some(Code::InvalidPart) if traffic.consecutive_parts => {
                "a part is missing or has another ETag, or the part numbers have gaps, which this \
                 store refuses unless the route has stage_all_parts = true"
                    .to_owned()
            }
            Some(Code::InvalidPart) => {
                "a part is missing or has another ETag, or the store holds a part \
                              that the list leaves out, which Ceph refuses"
                    .to_owned()
            }
            _ => return error,
        };
        error.message = format!("{}: {cause}", error.message);
        error
    }

    fn saved_reply(&self) -> SavedReply<'_> {
        SavedReply::new(self.uploads, &self.staging, self.asked.as_deref())
    }
}

const IN_PROGRESS: &str = "already in progress";

/// Each takes two connections to the store.
const CONCURRENT_MERGES: usize = 4;
