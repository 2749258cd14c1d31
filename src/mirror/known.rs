//! Notes of the follower's objects that were not written past the gateway, where nothing else shows it.
//!
//! A copy has its mark, and the application's objects are older than the last switch. But a new ACL
//! makes an object look younger, and a late upload is younger. Each of those gets an empty object
//! in the new bucket. If that expires, the object only blocks a switch.

use futures_util::{StreamExt, TryStreamExt, stream};
use http::HeaderMap;
use sha2::{Digest, Sha256};

use super::{Side, Stores};
use crate::body::Body;
use crate::coordination::Guard;
use crate::error::Error;
use crate::reserved::MIRROR_PREFIX;
use crate::store::{Bucket, Entry, Head, Listing, Resource};

/// Stands for the ETag of a late upload, until that has reached the primary.
pub(crate) const ANY_CONTENT: &str = "*";

impl<'a> Stores<'a> {
    pub(crate) async fn is_known(&self, side: Side, key: &str, etag: &str) -> Result<bool, Error> {
        Ok(self.find_note(&note_key(side, key, etag)).await?.is_some())
    }

    pub(crate) async fn make_known(&self, side: Side, key: &str, etag: &str) -> Result<(), Error> {
        let note = &note_key(side, key, etag);
        if self.find_note(note).await?.is_some() {
            return Ok(());
        }
        let put = |bucket: Bucket<'a>| async move {
            bucket
                .put_reserved(note, HeaderMap::new(), Body::default())
                .await
        };
        self.as_any_account(Side::New, put).await.map(drop)
    }

    pub(crate) async fn forget(&self, side: Side, key: &str, etag: &str) -> Result<(), Error> {
        let key = &note_key(side, key, etag);
        let Some(reply) = &self.find_note(key).await? else {
            return Ok(());
        };
        let delete = |bucket: Bucket<'a>| async move {
            let version = bucket.version_in(reply);
            let version = version.as_deref();
            bucket.delete(Guard::NONE, Resource { key, version }).await
        };
        self.as_any_account(Side::New, delete).await.map(drop)
    }

    /// For a store that has stopped being the follower.
    pub(crate) async fn forget_all(&self, side: Side) -> Result<(), Error> {
        let folder = &folder(side);
        self.as_any_account(Side::New, |bucket| remove_all(bucket, folder))
            .await
    }

    async fn find_note(&self, note: &str) -> Result<Option<HeaderMap>, Error> {
        let head = |bucket: Bucket<'a>| async move {
            match bucket.head(Resource::current(note)).await? {
                Head::Absent(_) => Ok(None),
                head => Ok(Some(head.required()?)),
            }
        };
        self.as_any_account(Side::New, head).await
    }
}

/// Deletes the gateway's own objects under `prefix`, with all their versions.
pub(crate) async fn remove_all(bucket: Bucket<'_>, prefix: &str) -> Result<(), Error> {
    let mut listing = if bucket.versioning().await?.has_versions() {
        Listing::versions(bucket, prefix)
    } else {
        Listing::objects(bucket, prefix)
    };
    while !listing.has_ended() {
        let mut page = listing.next_page().await?;
        page.retain(|entry| entry.key.starts_with(prefix));
        let deletions = Vec::from_iter(page.into_iter().map(|entry| remove(bucket, entry)));
        let deleted = stream::iter(deletions).buffer_unordered(CONCURRENT_DELETES);
        deleted.try_collect::<()>().await?;
    }
    Ok(())
}

async fn remove(bucket: Bucket<'_>, entry: Entry) -> Result<(), Error> {
    let (key, version) = (entry.key.as_str(), entry.id.as_deref());
    let deleted = bucket.delete(Guard::NONE, Resource { key, version }).await;
    deleted.map(drop)
}

fn note_key(side: Side, key: &str, etag: &str) -> String {
    let hash = Sha256::digest([key, "\0", etag].concat());
    folder(side) + &hex::encode(&hash[..16])
}

fn folder(side: Side) -> String {
    format!("{MIRROR_PREFIX}known/{}/", side.name())
}

const CONCURRENT_DELETES: usize = 16;
