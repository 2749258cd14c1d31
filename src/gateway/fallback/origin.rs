//! Who wrote an object on the new store. The gateway and `migrate` both go by this.

use http::header::CONTENT_LENGTH;
use http::{HeaderMap, HeaderValue};

use super::{Stores, copying_line};
use crate::error::Error;
use crate::gateway::context::RequestContext;
use crate::gateway::{lookup, to_caller};
use crate::reserved::{COPY_METADATA, LIVE_METADATA};
use crate::store::Bucket;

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
}

impl CopyMark {
    pub(crate) fn to_header(&self, bucket: Bucket<'_>, key: &str) -> Result<HeaderValue, Error> {
        let object = object_word(bucket, key);
        let words = [
            Some(self.etag.as_str()),
            self.acl_follows.then_some(ACL_FOLLOWS),
            self.had_fallback.then_some(FALLBACK),
            self.names_object.then_some(object.as_str()),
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
                had_fallback: words.any(|word| word == FALLBACK),
                names_object: object.is_some(),
            })
    }
}

fn object_word(bucket: Bucket<'_>, key: &str) -> String {
    [OBJECT, &copying_line(&[bucket.name, key].join("/"))].concat()
}

/// Who wrote the current object.
pub(super) async fn of_current(context: &RequestContext<'_>) -> Result<Origin, Error> {
    let headers = lookup::head(context, "").await?.unwrap_or_default();
    Ok(Origin::of(context.bucket(), context.key, &headers))
}

/// Whether a version on the new store is a copy of one on the old store, so that a change to both
/// reaches no other content.
pub(super) async fn is_copy(
    stores: &Stores<'_>,
    new_version: &str,
    old_version: &str,
) -> Result<bool, Error> {
    let Some(copy) = lookup::head(&stores.new, new_version).await? else {
        return Ok(false);
    };
    let origin = Origin::of(stores.new.bucket(), stores.new.key, &copy);
    if origin == Origin::Application {
        return Ok(false);
    }
    let Some(original) = lookup::head(&stores.old_for_lookup(), old_version).await? else {
        return Ok(false);
    };
    let [ours, theirs] = [&copy, &original].map(|it| to_caller::etag(it).trim_matches('"'));
    let is_same = match &origin {
        Origin::Copy(mark) => mark.etag.eq_ignore_ascii_case(theirs),
        // The ETag of an object uploaded in parts depends on how it was cut.
        _ => ours.eq_ignore_ascii_case(theirs) || ours.contains('-') || theirs.contains('-'),
    };
    Ok(is_same && copy.get(CONTENT_LENGTH) == original.get(CONTENT_LENGTH))
}

const ACL_FOLLOWS: &str = "acl-follows";
const OBJECT: &str = "object-v1=";
const FALLBACK: &str = "fallback";
