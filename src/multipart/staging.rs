//! The folder in the bucket where one upload's encrypted parts and records wait for its end.
//!
//! A listing may omit an object that was just written, so every object here has a key that follows
//! from its part number, and is read by that key. Nothing is sent with an ACL, a tag or a copy
//! source, so staging works with ACLs turned off.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::header::{CONTENT_RANGE, LAST_MODIFIED, RANGE};
use http::{HeaderMap, HeaderValue, Response};
use sha2::{Digest, Sha256};

use super::Uploads;
use super::cipher::Cipher;
use super::index::PartIndex;
use super::record::{Format, Origin};
use crate::body::Body;
use crate::error::{Error, Fault};
use crate::reserved::RESERVED_PREFIX;
use crate::signature::Credentials;
use crate::store::multipart::Upload;
use crate::store::{Listing, Resource};

#[derive(Debug)]
pub(super) struct Staging<'a> {
    pub(super) upload: Upload<'a>,
    /// It does not depend on a secret, so any account can clean the folder up.
    pub(super) name: String,
    /// The first encrypts, and any of them decrypts.
    secrets: &'a [&'a Credentials],

    /// The keys that this request has found or written, which a listing may not show yet.
    known: Mutex<BTreeSet<String>>,
}

impl<'a> Staging<'a> {
    pub(super) fn new(upload: Upload<'a>, uploads: &'a Uploads<'a>) -> Self {
        Self {
            name: folder_name(upload.key, &upload.id),
            upload,
            secrets: &uploads.secrets,

            known: Mutex::default(),
        }
    }

    /// Ends in a slash.
    pub(super) fn folder(&self, format: Format) -> String {
        format!("{RESERVED_PREFIX}parts/{format}/{}/", self.name)
    }

    /// The key of something in the current format.
    pub(super) fn key(&self, name: &str) -> String {
        self.folder(Format::V2) + name
    }

    pub(super) fn cipher(&self, origin: Origin) -> Result<Cipher, Error> {
        let secret = self.secrets.get(origin.secret);
        let secret = secret.ok_or_else(|| Error::internal("there is no key to stage with"))?;
        let account_key = secret.derive_key(&format!("aclbridge parts {}", origin.format));
        Ok(Cipher::new(&account_key, self.name.as_bytes()))
    }

    /// Every way in which this account may have encrypted something in `format`.
    pub(super) fn origins(&self, format: Format) -> impl Iterator<Item = Origin> + use<> {
        (0..self.secrets.len()).map(move |secret| Origin { format, secret })
    }

    pub(super) fn known(&self) -> MutexGuard<'_, BTreeSet<String>> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The parts that are staged in format 1, and whether any are in the current format. An account
    /// that may not look has staged nothing.
    pub(super) async fn open(&self) -> Result<(PartIndex, bool), Error> {
        let (index, has_begun) = tokio::join!(self.load_format1(), self.has_begun());
        Ok((index?, permitted(has_begun)?.unwrap_or(false)))
    }

    pub(super) async fn put(&self, key: &str, body: Body) -> Result<(), Error> {
        self.known().insert(key.to_owned());
        self.upload
            .bucket
            .put_reserved(key, HeaderMap::new(), body)
            .await
            .map(drop)
    }

    pub(super) async fn exists(&self, key: &str) -> Result<bool, Error> {
        Ok(self.look_up(key, None).await?.is_some())
    }

    /// Reads a small object, or the last `tail` bytes of a large one.
    pub(super) async fn look_up(
        &self,
        key: &str,
        tail: Option<usize>,
    ) -> Result<Option<Found>, Error> {
        let mut headers = HeaderMap::new();
        if let Some(tail) = tail {
            headers.insert(RANGE, range(&format!("-{tail}"))?);
        }
        let found = match self
            .upload
            .bucket
            .get(Resource::current(key), headers)
            .await
        {
            Ok(reply) => Some(self.read(reply).await?),
            Err(error) if error.is_not_found() => None,
            // S3 also answers 403 for a missing key, if the right to list is limited to a prefix.
            Err(error) if is_refusal(&error) => self.listed(key).await?,
            Err(error) => return Err(error),
        };
        if found.is_some() {
            self.known().insert(key.to_owned());
        }
        Ok(found)
    }

    /// What a listing says of one key.
    pub(super) async fn listed(&self, key: &str) -> Result<Option<Found>, Error> {
        let entry = Listing::objects(self.upload.bucket, key).first().await?;
        Ok(entry.filter(|it| it.key == key).map(|it| Found {
            size: it.size,
            modified: it.modified,
            ..Found::default()
        }))
    }

    async fn read(&self, reply: Response<Body>) -> Result<Found, Error> {
        let (head, body) = reply.into_parts();
        let size = text(&head.headers, CONTENT_RANGE.as_str())
            .and_then(|range| range.rsplit_once('/')?.1.parse().ok());
        // What is too long was not written by the gateway, and so counts as unreadable.
        let is_short = http_body::Body::size_hint(&body).lower() <= MAX_READ as u64;
        let body = if is_short { body } else { Body::default() };
        let too_large = || Error::bad_gateway("a record of a staged part is too large to read");
        Ok(Found {
            is_readable: true,
            size,
            modified: end_of_second(&head.headers).unwrap_or_default(),
            body: body.buffer(MAX_READ, too_large).await?,
        })
    }
}

/// An object in the folder.
#[derive(Debug, Default)]
pub(super) struct Found {
    /// False if only a listing shows it.
    pub(super) is_readable: bool,
    /// Of the whole object, where only its end was read.
    pub(super) size: Option<u64>,
    /// By the store's clock, in ISO 8601.
    pub(super) modified: String,
    pub(super) body: Bytes,
}

/// Turns a refusal that a retry would not change into `None`.
pub(super) fn permitted<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if !is_refusal(&error) => Err(error),
        Err(error) => {
            tracing::debug!(%error, "the store refused a call made for staging");
            Ok(None)
        }
    }
}

/// Makes small calls several at a time, and gives their results in order.
pub(super) async fn concurrently<T, F: Future<Output = Result<T, Error>>>(
    calls: Vec<F>,
) -> Result<Vec<T>, Error> {
    let results = stream::iter(calls).buffered(CONCURRENT_CALLS);
    results.try_collect().await
}

pub(super) fn range(bytes: &str) -> Result<HeaderValue, Error> {
    HeaderValue::try_from(format!("bytes={bytes}")).map_err(|it| Error::internal(it.to_string()))
}

/// An expired or rejected key says nothing of the account's rights, or of what is staged.
fn is_refusal(error: &Error) -> bool {
    !error.is_transient() && error.fault != Fault::Gateway
}

/// A hash, since a key and an upload id are too long for a key, and the id is worth hiding.
fn folder_name(key: &str, upload_id: &str) -> String {
    let hash = Sha256::new()
        .chain_update((key.len() as u64).to_be_bytes())
        .chain_update(key)
        .chain_update(upload_id)
        .finalize();
    hex::encode(&hash[..16])
}

/// The latest time that a `Last-Modified`, which has whole seconds, can stand for.
fn end_of_second(headers: &HeaderMap) -> Option<String> {
    let time = jiff::fmt::rfc2822::DateTimeParser::new()
        .parse_timestamp(text(headers, LAST_MODIFIED.as_str())?)
        .ok()?;
    Some(time.strftime("%Y-%m-%dT%H:%M:%S.999Z").to_string())
}

fn text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name)?.to_str().ok()
}

const CONCURRENT_CALLS: usize = 16;
const MAX_READ: usize = 4096;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_cannot_run_into_its_upload_id() {
        assert_ne!(folder_name("ab", "c"), folder_name("a", "bc"));
    }
}
