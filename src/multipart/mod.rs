//! Multipart uploads whose parts are too small for the store, or whose caller needs their CRC-64.
//!
//! A store lets nobody read a part before its upload is complete, so small parts are staged: kept
//! as encrypted objects in the bucket. Completion merges them into larger parts of the caller's
//! own upload. `docs/reference/multipart.md` has the rules and the costs.

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{HeaderMap, Response};

use crate::body::Body;
use crate::dialect::Dialect;
use crate::error::Error;
use crate::signature::Credentials;
use crate::store::{Bucket, Upload};
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

mod cipher;
mod cleanup;
mod complete;
mod copy;
mod customer_key;
mod data;
mod format1;
mod index;
pub(crate) mod keep_alive;
mod ledger;
mod list;
mod manifest;
mod markers;
mod merge;
mod part;
mod plan;
mod record;
mod repeat;
mod staging;

use staging::Staging;

use crate::store::multipart::MAX_PARTS;

/// Stands between the gateway and the store for multipart calls. Calls and replies are in the
/// store's dialect, so to the gateway it looks like a store that does what the caller's would.
#[derive(Debug)]
pub(crate) struct Uploads<'a> {
    pub(crate) bucket: Bucket<'a>,
    pub(crate) caller: &'static Dialect,
    /// The keys of the caller's account. The first encrypts staged parts, and any of them decrypts.
    /// An anonymous caller has none, and so cannot stage.
    pub(crate) secrets: Vec<&'a Credentials>,
    pub(crate) stage_all_parts: bool,
    /// Whether the caller's SDK fails a completion whose reply lacks the object's CRC-64.
    pub(crate) requires_object_crc64: bool,
}

impl<'a> Uploads<'a> {
    /// Like [`Store::send`]. A reply may carry a [`Crc64`] extension. A completion comes here only
    /// if [`Self::completion`] has nothing to do for it.
    pub(crate) async fn send(
        &self,
        step: Step,
        call: StoreRequest<'_>,
    ) -> Result<Response<Body>, Error> {
        let upload = self.upload(&call).filter(|_| self.uses_staging());
        let staging = upload.map(|upload| Staging::new(upload, self));
        match (step, &staging) {
            (Step::UploadPart, _) => self.upload_part(staging.as_ref(), call).await,
            (Step::CopyPart, _) => self.copy_part(staging.as_ref(), call).await,
            (Step::ListParts, Some(staging)) => list::parts(staging, call).await,
            (Step::Abort, Some(staging)) => staging.abort(call).await,
            (Step::Initiate | Step::Complete, _) | (_, None) => self.bucket.store.send(call).await,
        }
    }

    /// The upload that `call` is about.
    fn upload<'c>(&self, call: &StoreRequest<'c>) -> Option<Upload<'c>>
    where
        'a: 'c,
    {
        Some(Upload {
            bucket: self.bucket,
            key: call.key,
            id: call.query.get("uploadId")?.to_owned(),
        })
    }

    fn uses_staging(&self) -> bool {
        !self.secrets.is_empty() && (self.merges_parts() || self.keeps_crc64())
    }

    fn merges_parts(&self) -> bool {
        let closes_gaps = self.stage_all_parts && self.bucket.dialect().traffic.consecutive_parts;
        closes_gaps || self.caller.traffic.min_part_size < self.store_minimum()
    }

    fn store_minimum(&self) -> u64 {
        self.bucket.dialect().traffic.min_part_size
    }

    fn computes_crc64(&self) -> bool {
        let store = self.bucket.dialect().traffic.crc64;
        self.caller.traffic.crc64.is_some() && !store.is_some_and(|crc64| crc64.checked)
    }

    fn keeps_crc64(&self) -> bool {
        self.requires_object_crc64 && self.computes_crc64()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Initiate,
    UploadPart,
    CopyPart,
    ListParts,
    Complete,
    Abort,
}

/// The CRC-64/XZ of the part or the whole object that a reply is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Crc64(pub(crate) u64);

/// Gives a reply another document.
fn replace_document(reply: &mut Response<Bytes>, document: &Element) {
    *reply.body_mut() = document.to_document(None).into();
    let length = reply.body().len().into();
    reply.headers_mut().insert(CONTENT_LENGTH, length);
}

/// Removes the headers that describe a body which is about to be replaced.
fn forget_body(headers: &mut HeaderMap, prefix: &str) {
    headers.remove(CONTENT_LENGTH);
    headers.remove("content-md5");
    headers.remove(format!("{prefix}content-sha256"));
}

const MIB: u64 = 1 << 20;
