//! Who wrote an object on the store that a bucket moves to. The gateway and `migrate` both go by this.

use std::time::Duration;

use http::{HeaderMap, HeaderValue};
use sha2::{Digest, Sha256};

use super::Bucket;
use crate::error::Error;
use crate::reserved::{COPY_METADATA, LIVE_METADATA};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The application, through a route with a fallback.
    Application,
    /// `migrate copy`.
    Copy(CopyMark),
    /// Another tool, or a write that did not go through such a route.
    #[default]
    Unknown,
}

impl Origin {
    /// Reads the headers of a store's reply about `key`.
    pub(crate) fn of(bucket: Bucket<'_>, key: &str, headers: &HeaderMap) -> Self {
        let prefix = bucket.dialect().prefix;
        let get = |name| headers.get([prefix, name].concat())?.to_str().ok();
        match (get(LIVE_METADATA), get(COPY_METADATA)) {
            (Some(_), _) => Self::Application,
            (None, Some(value)) => {
                CopyMark::read(bucket, key, value).map_or(Self::Unknown, Self::Copy)
            }
            (None, None) => Self::Unknown,
        }
    }

    pub(crate) fn mark(&self) -> Option<&CopyMark> {
        match self {
            Self::Copy(mark) => Some(mark),
            _ => None,
        }
    }

    pub(crate) fn is_copy(&self) -> bool {
        self.mark().is_some()
    }

    /// Whether the object was written while its route had a fallback.
    pub(crate) fn had_fallback(&self) -> bool {
        *self == Self::Application || self.mark().is_some_and(|mark| mark.had_fallback)
    }
}

/// The value of [`COPY_METADATA`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CopyMark {
    /// The original's, in lower case and without quotes.
    pub(crate) etag: String,
    /// The store could not take the ACL with the data, so the copy was private at first.
    pub(crate) acl_follows: bool,
    /// The route had a fallback, so the application had moved to this store already.
    pub(crate) had_fallback: bool,
    /// It names the object that it was written for, which those of older releases do not.
    pub(crate) names_object: bool,
    /// The size that it had then, if a mirror wrote it. An append keeps the mark.
    pub(crate) size: Option<u64>,
}

impl CopyMark {
    pub(crate) fn to_header(&self, bucket: Bucket<'_>, key: &str) -> Result<HeaderValue, Error> {
        let object = object_word(bucket, key);
        let size = self.size.map(|size| format!("{SIZE}{size}"));
        let words = [
            Some(self.etag.as_str()),
            self.acl_follows.then_some(ACL_FOLLOWS),
            self.had_fallback.then_some(FALLBACK),
            self.names_object.then_some(object.as_str()),
            size.as_deref(),
        ];
        HeaderValue::try_from(Vec::from_iter(words.into_iter().flatten()).join(";"))
            .map_err(|_| Error::bad_gateway("the ETag cannot be written in a header"))
    }

    /// `None` for another object's mark, which a copy within the store brings along.
    fn read(bucket: Bucket<'_>, key: &str, value: &str) -> Option<Self> {
        let mut words = value.split(';');
        let etag = words.next()?.to_owned();
        let object = words.clone().find(|word| word.starts_with(OBJECT));
        object
            .is_none_or(|word| word == object_word(bucket, key))
            .then(|| Self {
                etag,
                acl_follows: words.clone().any(|word| word == ACL_FOLLOWS),
                size: words
                    .clone()
                    .find_map(|word| word.strip_prefix(SIZE)?.parse().ok()),
                had_fallback: words.any(|word| word == FALLBACK),
                names_object: object.is_some(),
            })
    }
}

fn object_word(bucket: Bucket<'_>, key: &str) -> String {
    [OBJECT, &copying_line(&[bucket.name, key].join("/"))].concat()
}

/// How long a gateway without Redis waits for a copy. `copy` commits only what it has read much more recently than this.
pub(crate) const MAX_COPY_WAIT: Duration = Duration::from_secs(5);

/// A key's line in a list of keys being copied. It does not show the key to whoever can read the list.
pub(crate) fn copying_line(key: &str) -> String {
    hex::encode(&Sha256::digest(key)[..8])
}

const ACL_FOLLOWS: &str = "acl-follows";
const OBJECT: &str = "object-v1=";
const FALLBACK: &str = "fallback";
const SIZE: &str = "size-v1=";
