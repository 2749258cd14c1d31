//! A multipart upload, as the store holds it.

use bytes::Bytes;
use http::header::ETAG;
use http::{HeaderMap, Method, Response, StatusCode};

use super::{Bucket, Resource, document};
use crate::body::Body;
use crate::error::{Code, Error};
use crate::store::{MAX_PAGE, is_truncated};
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

/// Parts are no part of an object yet, so only the completion needs a lock.
#[derive(Debug)]
pub(crate) struct Upload<'a> {
    pub(crate) bucket: Bucket<'a>,
    pub(crate) key: &'a str,
    pub(crate) id: String,
}

impl<'a> Upload<'a> {
    pub(crate) async fn start(
        bucket: Bucket<'a>,
        key: &'a str,
        headers: HeaderMap,
    ) -> Result<Self, Error> {
        let call = StoreRequest {
            headers,
            ..bucket.initiate_call(key)
        };
        Self::started(bucket, key, &bucket.store.fetch(call).await?)
    }

    /// The upload that the reply to an initiation names.
    pub(crate) fn started(
        bucket: Bucket<'a>,
        key: &'a str,
        reply: &Response<Bytes>,
    ) -> Result<Self, Error> {
        let id = document(reply)?
            .value("UploadId")
            .filter(|id| !id.is_empty())
            .map(str::to_owned);
        let id = id.ok_or_else(|| Error::bad_gateway("the store gave no upload id"))?;
        Ok(Self { bucket, key, id })
    }

    /// Returns the part, and the headers of the reply.
    pub(crate) async fn put_part(
        &self,
        number: u16,
        headers: HeaderMap,
        body: Body,
    ) -> Result<(CompletedPart, HeaderMap), Error> {
        let call = StoreRequest {
            headers,
            body,
            ..self.part_call(number)
        };
        let reply = self.bucket.store.fetch(call).await?.into_parts().0.headers;
        let etag = Etag::of_reply(&reply)?;
        Ok((CompletedPart { number, etag }, reply))
    }

    pub(crate) async fn abort(&self) -> Result<(), Error> {
        match self.bucket.store.fetch(self.abort_call()).await {
            Err(error) if !error.is_not_found() => Err(error),
            _ => Ok(()),
        }
    }

    pub(crate) fn part_call(&self, number: u16) -> StoreRequest<'a> {
        self.call(Method::PUT)
            .parameter("partNumber", &number.to_string())
    }

    pub(crate) fn completion_call(&self, parts: &[CompletedPart]) -> StoreRequest<'a> {
        self.bucket
            .with_xml(self.call(Method::POST), &CompletedPart::list(parts))
    }

    pub(crate) fn abort_call(&self) -> StoreRequest<'a> {
        self.call(Method::DELETE)
    }

    /// Every part that the store holds, in order.
    pub(crate) async fn parts(&self) -> Result<Vec<Uploaded>, Error> {
        let mut parts = Vec::<Uploaded>::new();
        loop {
            let after = parts.last().map_or(0, |part| part.number);
            let (page, truncated) = self.page(after, MAX_PAGE).await?;
            let advanced = page.last().is_some_and(|part| part.number > after);
            parts.extend(page);
            if !truncated {
                return Ok(parts);
            }
            if !advanced || parts.len() > usize::from(MAX_PARTS) {
                return Err(Error::bad_gateway("the store's list of parts does not end"));
            }
        }
    }

    /// Up to `limit` parts numbered above `after`, and whether there are more.
    pub(crate) async fn page(
        &self,
        after: u16,
        limit: usize,
    ) -> Result<(Vec<Uploaded>, bool), Error> {
        let call = self
            .call(Method::GET)
            .parameter("max-parts", &limit.to_string())
            .parameter("part-number-marker", &after.to_string());
        let listing = document(&self.list(call).await?)?;
        let parts = listing
            .all("Part")
            .map(Uploaded::read)
            .collect::<Option<_>>();
        let parts = parts.ok_or_else(|| Error::bad_gateway("the store listed a malformed part"))?;
        Ok((parts, is_truncated(&listing)))
    }

    /// Sends a ListParts call.
    pub(crate) async fn list(&self, call: StoreRequest<'_>) -> Result<Response<Bytes>, Error> {
        // Ceph says NoSuchKey. OSS's SDK starts a stale resumed upload afresh only on NoSuchUpload.
        self.bucket.store.fetch(call).await.map_err(|error| {
            if error.is(Code::NoSuchKey) {
                no_such_upload()
            } else {
                error
            }
        })
    }

    /// Whether the store says that the upload was completed, was aborted or never began.
    pub(crate) async fn is_gone(&self) -> bool {
        matches!(self.page(0, 1).await, Err(error) if error.is(Code::NoSuchUpload))
    }

    fn call(&self, method: Method) -> StoreRequest<'a> {
        self.bucket
            .call(method, Resource::current(self.key))
            .parameter("uploadId", &self.id)
    }
}

/// A part as a completion names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CompletedPart {
    pub(crate) number: u16,
    pub(crate) etag: Etag,
}

impl CompletedPart {
    /// The body of a completion.
    pub(crate) fn list(parts: &[Self]) -> Element {
        let mut root = Element::new("CompleteMultipartUpload");
        root.children.extend(parts.iter().map(|part| {
            Element::new("Part")
                .with(Element::leaf("PartNumber", part.number.to_string()))
                .with(Element::leaf("ETag", part.etag.quoted()))
        }));
        root
    }
}

impl From<&Uploaded> for CompletedPart {
    fn from(part: &Uploaded) -> Self {
        Self {
            number: part.number,
            etag: part.etag.clone(),
        }
    }
}

/// A part that the store holds in the upload itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Uploaded {
    pub(crate) number: u16,
    pub(crate) size: u64,
    pub(crate) etag: Etag,
    /// By the store's clock, in ISO 8601, which sorts as text.
    pub(crate) modified: String,
}

impl Uploaded {
    fn read(part: &Element) -> Option<Self> {
        Some(Self {
            number: part.value("PartNumber")?.parse().ok()?,
            size: part.value("Size")?.parse().ok()?,
            etag: Etag::new(part.value("ETag")?),
            modified: part.value("LastModified")?.to_owned(),
        })
    }
}

/// `uploaded` is in order.
pub(crate) fn find_uploaded(uploaded: &[Uploaded], number: u16) -> Option<&Uploaded> {
    let position = uploaded.binary_search_by_key(&number, |part| part.number);
    uploaded.get(position.ok()?)
}

/// An ETag without its quotes. SDKs and vendors differ on those, and on the case of its digits.
#[derive(Clone, Debug, Default, Eq)]
pub(crate) struct Etag(String);

impl Etag {
    pub(crate) fn new(text: &str) -> Self {
        Self(text.trim().trim_matches('"').to_owned())
    }

    /// The ETag in the store's reply to a part.
    pub(crate) fn of_reply(headers: &HeaderMap) -> Result<Self, Error> {
        headers
            .get(ETAG)
            .and_then(|value| value.to_str().ok())
            .filter(|text| text.len() <= MAX_ETAG)
            .map(Self::new)
            .ok_or_else(|| Error::bad_gateway("the store accepted a part without a usable ETag"))
    }

    pub(crate) fn bare(&self) -> &str {
        &self.0
    }

    pub(crate) fn quoted(&self) -> String {
        format!("\"{}\"", self.0)
    }
}

impl PartialEq for Etag {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

pub(crate) fn part_number(text: Option<&str>) -> Result<u16, Error> {
    text.and_then(|text| text.parse().ok())
        .filter(|number| (1..=MAX_PARTS).contains(number))
        .ok_or_else(|| {
            let message = format!("a part number must be an integer from 1 to {MAX_PARTS}");
            Error::invalid_argument(message)
        })
}

pub(crate) fn no_such_upload() -> Error {
    let message = "the upload does not exist: it may have been completed or aborted";
    Error::caller(StatusCode::NOT_FOUND, "NoSuchUpload", message)
}

/// Every vendor's limit on the number of a part, and so on the parts of an upload.
pub(crate) const MAX_PARTS: u16 = 10_000;

/// An ETag goes into a record, which is read whole.
const MAX_ETAG: usize = 128;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn etags_match_whatever_their_quotes_and_case() {
        assert_eq!(Etag::new("\"0AB1\""), Etag::new(" 0ab1"));
        assert_ne!(Etag::new("0ab1"), Etag::new("0ab2"));
        assert_eq!(Etag::new("0AB1").quoted(), "\"0AB1\"");
    }

    #[test]
    fn an_etag_too_long_for_a_record_is_the_stores_fault() {
        let reply = |length| HeaderMap::from_iter([(ETAG, "a".repeat(length).parse().unwrap())]);
        assert!(Etag::of_reply(&reply(MAX_ETAG)).is_ok());
        let error = Etag::of_reply(&reply(MAX_ETAG + 1)).unwrap_err();
        assert_eq!(error.fault, crate::error::Fault::Upstream);
    }

    #[test]
    fn part_numbers_run_from_1_to_10000() {
        assert_eq!(part_number(Some("1")), Ok(1));
        assert_eq!(part_number(Some("10000")), Ok(10_000));
        for bad in [None, Some(""), Some("0"), Some("10001"), Some("-1")] {
            assert_eq!(part_number(bad).unwrap_err().code, "InvalidArgument");
        }
    }
}
