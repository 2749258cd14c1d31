//! UploadPartCopy. The store does the copying, except for a part that has to be staged and for a
//! source that would crash Ceph: those are read, with the caller's own keys, and uploaded.

use std::time::SystemTime;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, ETAG, RANGE};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};

use super::part::Place;
use super::staging::Staging;
use super::{Uploads, forget_body};
use crate::body::Body;
use crate::dialect::Dialect;
use crate::dialect::traffic::CopySource;
use crate::error::Error;
use crate::store::multipart::Etag;
use crate::store::{Bucket, Resource};
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

impl Uploads<'_> {
    pub(super) async fn copy_part(
        &self,
        staging: Option<&Staging<'_>>,
        mut call: StoreRequest<'_>,
    ) -> Result<Response<Body>, Error> {
        let source = Source::of(&call.headers, self.bucket.dialect())?;
        let size = match source.length {
            None if staging.is_some() && self.merges_parts() => source.measure(self.bucket).await?,
            length => length,
        };
        let place = self.place(staging, &call, size).await?;
        let would_crash = self.bucket.store.cloud.profile().part_copy_fails_on_escapes
            && has_escape(&source.object.key);
        if !matches!(place, Place::Staged { .. }) && !would_crash {
            return self.bucket.store.send(call).await;
        }

        let (read, data) = source.read(self.bucket, size).await?.into_parts();
        let prefix = self.bucket.dialect().prefix;
        for name in source.named_by {
            call.headers.remove(name);
        }
        forget_body(&mut call.headers, prefix);
        call.body = data;
        let reply = self.put_part(place, call).await?;
        if reply.status().is_success() {
            copy_result(reply, &read.headers, prefix)
        } else {
            Ok(reply)
        }
    }
}

/// What a part copy reads.
#[derive(Debug)]
struct Source {
    object: CopySource,
    /// The range, conditions and keys, as a GET spells them.
    headers: HeaderMap,
    /// The length of the range, if there is one.
    length: Option<u64>,
    /// The headers of the copy that all this came from.
    named_by: Vec<HeaderName>,
}

impl Source {
    fn of(copy: &HeaderMap, dialect: &Dialect) -> Result<Self, Error> {
        let stem = format!("{}copy-source", dialect.prefix);
        let mut object = "";
        let mut headers = HeaderMap::new();
        let mut named_by = Vec::new();
        for (name, value) in copy {
            let Some(rest) = name.as_str().strip_prefix(&stem) else {
                continue;
            };
            named_by.push(name.clone());
            let plain = match rest.strip_prefix('-') {
                None => {
                    object = str::from_utf8(value.as_bytes()).unwrap_or_default();
                    continue;
                }
                Some(rest) if rest == "range" || rest.starts_with("if-") => rest.to_owned(),
                Some(rest) => format!("{}{rest}", dialect.prefix),
            };
            // COS's SDK sends an empty range for a whole object.
            if !value.is_empty() {
                headers.append(header_name(plain)?, value.clone());
            }
        }
        Ok(Self {
            object: CopySource::parse(object, dialect.traffic)?,
            length: headers.get(RANGE).and_then(range_length),
            headers,
            named_by,
        })
    }

    /// `None` if the store will not say, and so has an error of its own for the copy.
    async fn measure(&self, bucket: Bucket<'_>) -> Result<Option<u64>, Error> {
        let head = bucket
            .named(&self.object.bucket)
            .head_with(self.resource(), self.headers.clone())
            .await;
        let found = match head {
            Err(error) if !error.status.is_server_error() => None,
            head => head?.found(),
        };
        Ok(found.and_then(|headers| headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok()))
    }

    async fn read(&self, bucket: Bucket<'_>, size: Option<u64>) -> Result<Response<Body>, Error> {
        let reply = match bucket
            .named(&self.object.bucket)
            .get(self.resource(), self.headers.clone())
            .await
        {
            Err(error) if error.status == StatusCode::NOT_MODIFIED => {
                return Err(Error::precondition_failed(
                    "a condition on the source does not hold",
                ));
            }
            reply => reply?,
        };
        let Some(found) = http_body::Body::size_hint(reply.body()).exact() else {
            return Err(Error::bad_gateway("the store gave the source no length"));
        };
        // A GET shortens a range that runs past the end, and ignores a malformed one.
        let ignored = reply.status() != StatusCode::PARTIAL_CONTENT && self.length != Some(found);
        let differs = size.is_some_and(|size| size != found);
        if self.headers.contains_key(RANGE) && (ignored || differs) {
            let message = "the range must be bytes=first-last, and lie within the source";
            let status = StatusCode::RANGE_NOT_SATISFIABLE;
            return Err(Error::caller(status, "InvalidRange", message));
        }
        if differs {
            Err(Error::precondition_failed(
                "the source changed during the copy",
            ))
        } else {
            Ok(reply)
        }
    }

    fn resource(&self) -> Resource<'_> {
        Resource {
            key: &self.object.key,
            version: self.object.version.as_deref(),
        }
    }
}

/// Turns the reply to an uploaded part into the reply to a copied one.
fn copy_result(
    reply: Response<Body>,
    source: &HeaderMap,
    prefix: &str,
) -> Result<Response<Body>, Error> {
    let (mut head, _) = reply.into_parts();
    let now = jiff::Timestamp::try_from(SystemTime::now()).unwrap_or_default();
    let etag = Etag::of_reply(&head.headers)?;
    let result = Element::new("CopyPartResult")
        .with(Element::leaf("LastModified", format!("{now:.3}")))
        .with(Element::leaf("ETag", etag.quoted()))
        .to_document(None);

    head.headers.remove(ETAG);
    head.headers.insert(CONTENT_LENGTH, result.len().into());
    let xml = HeaderValue::from_static("application/xml");
    head.headers.insert(CONTENT_TYPE, xml);
    if let Some(version) = source.get(format!("{prefix}version-id")) {
        let name = header_name(format!("{prefix}copy-source-version-id"))?;
        head.headers.insert(name, version.clone());
    }
    Ok(Response::from_parts(head, result.into()))
}

/// Whether a decoded key still holds something like `%41`.
fn has_escape(key: &str) -> bool {
    let mut triples = key.as_bytes().windows(3);
    triples.any(
        |triple| matches!(triple, [b'%', digits @ ..] if digits.iter().all(u8::is_ascii_hexdigit)),
    )
}

fn range_length(range: &HeaderValue) -> Option<u64> {
    let (first, last) = range
        .to_str()
        .ok()?
        .strip_prefix("bytes=")?
        .split_once('-')?;
    let (first, last) = (first.parse::<u64>().ok()?, last.parse::<u64>().ok()?);
    last.checked_sub(first)?.checked_add(1)
}

fn header_name(name: String) -> Result<HeaderName, Error> {
    HeaderName::try_from(name).map_err(|error| Error::internal(error.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialect;

    #[test]
    fn a_copys_headers_become_those_of_a_get() {
        let copy = headers(&[
            ("x-amz-copy-source", "/b/a%20b?versionId=v"),
            ("x-amz-copy-source-range", "bytes=10-19"),
            ("x-amz-copy-source-if-match", "e"),
            ("x-amz-copy-source-if-none-match", ""),
            ("x-amz-copy-source-server-side-encryption-customer-key", "k"),
            ("x-amz-server-side-encryption-customer-key", "other"),
        ]);
        let source = Source::of(&copy, dialect::find("s3").unwrap()).unwrap();
        assert_eq!((source.length, source.named_by.len()), (Some(10), 5));
        let Resource { key, version } = source.resource();
        assert_eq!((key, version), ("a b", Some("v")));
        let expected = [
            ("range", "bytes=10-19"),
            ("if-match", "e"),
            ("x-amz-server-side-encryption-customer-key", "k"),
        ];
        assert_eq!(source.headers, headers(&expected));
    }

    #[test]
    fn only_a_closed_range_has_a_length() {
        let widest = format!("bytes=0-{}", u64::MAX);
        for range in ["bytes=5-", "bytes=-5", "bytes=5-4", "0-4", &widest] {
            assert_eq!(range_length(&range.parse().unwrap()), None, "{range}");
        }
    }

    #[test]
    fn a_percent_sign_alone_is_no_escape() {
        assert!(has_escape("dir/a%2Fb") && has_escape("%%41"));
        assert!(!has_escape("100%") && !has_escape("5% off") && !has_escape("a%4"));
    }

    fn headers(pairs: &[(&str, &str)]) -> HeaderMap {
        let parse = |(name, value): &(&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
        pairs.iter().map(parse).collect()
    }
}
