//! Answers a completion that is sent again after it has succeeded, as an SDK does when the first
//! reply is lost. The store cannot: it saw the merged parts, and not the caller's list.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Response};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::staging::Staging;
use super::{Crc64, Uploads};
use crate::body::Body;
use crate::coordination::Coordinator;
use crate::store::multipart::CompletedPart;

/// The place for the store's reply to one account's completion of one upload with one list.
pub(super) struct SavedReply<'a> {
    coordinator: Coordinator<'a>,
    name: String,
    version_header: String,
}

impl<'a> SavedReply<'a> {
    pub(super) fn new(
        uploads: &Uploads<'a>,
        staging: &Staging<'_>,
        list: Option<&[CompletedPart]>,
    ) -> Self {
        let cloud = uploads.bucket.store.cloud;
        let account = uploads.secrets.first().map_or("", |keys| &keys.access_key);
        let mut hash = Sha256::new();
        for field in [
            account,
            &cloud.name,
            staging.upload.bucket.name,
            &staging.name,
        ] {
            hash.update([field, "\0"].concat());
        }
        for entry in list.unwrap_or_default() {
            hash.update(format!(
                "{} {}\0",
                entry.number,
                entry.etag.bare().to_ascii_lowercase()
            ));
        }
        Self {
            coordinator: uploads.bucket.coordinator,
            name: format!("completed/{}", hex::encode(hash.finalize())),
            version_header: format!("{}version-id", cloud.dialect.prefix),
        }
    }

    /// The object is stored whether or not this succeeds.
    pub(super) async fn set(&self, reply: &Response<Bytes>) {
        let version = reply.headers().get(&self.version_header);
        let saved = Saved {
            document: String::from_utf8_lossy(reply.body().trim_ascii()).into_owned(),
            version: version.and_then(|it| it.to_str().ok()).map(str::to_owned),
            crc64: reply.extensions().get().map(|Crc64(crc64)| *crc64),
        };
        if let Ok(text) = serde_json::to_string(&saved)
            && let Err(error) = self.coordinator.set(&self.name, text, LIFE).await
        {
            tracing::debug!(%error, "the reply to a completion could not be saved");
        }
    }

    pub(super) async fn get(&self) -> Option<Response<Body>> {
        let note = self.coordinator.get(&self.name).await.ok()??;
        let saved: Saved = serde_json::from_str(&note.text).ok()?;
        let mut reply = Response::new(Body::from(saved.document));
        if let Some(version) = saved.version {
            let name = HeaderName::try_from(&self.version_header).ok()?;
            reply
                .headers_mut()
                .insert(name, HeaderValue::try_from(version).ok()?);
        }
        if let Some(crc64) = saved.crc64 {
            reply.extensions_mut().insert(Crc64(crc64));
        }
        Some(reply)
    }
}

#[derive(Deserialize, Serialize)]
struct Saved {
    document: String,
    version: Option<String>,
    crc64: Option<u64>,
}

/// Longer than the retries of any SDK with default settings.
const LIFE: Duration = Duration::from_secs(15 * 60);
