//! Turns a call into the request that a store gets.

use std::fmt::Write;
use std::time::SystemTime;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::header::{
    CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, EXPECT, HOST, PROXY_AUTHORIZATION, TE,
    TRANSFER_ENCODING, UPGRADE,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Uri};
use http_body::Body as _;
use md5::{Digest, Md5};

use crate::body::Body;
use crate::config::{Addressing, Cloud, Endpoint};
use crate::error::Error;
use crate::signature::{self, Credentials, Target};
use crate::wire::Query;

/// A call in the store's own dialect and names. Host, date and signature are added on sending,
/// and Content-Length from the body's exact size hint.
#[derive(Debug)]
pub(crate) struct Call<'a> {
    pub(crate) method: Method,
    pub(crate) bucket: Option<&'a str>,
    /// Decoded. Empty for a call on a bucket or the service.
    pub(crate) key: &'a str,
    pub(crate) query: Query,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Body,
}

impl<'a> Call<'a> {
    pub(crate) fn new(method: Method, bucket: &'a str, key: &'a str) -> Self {
        Self {
            method,
            bucket: Some(bucket),
            key,
            query: Query::default(),
            headers: HeaderMap::new(),
            body: Body::default(),
        }
    }

    pub(crate) fn parameter(mut self, name: &str, value: &str) -> Self {
        self.query.push(name, value);
        self
    }

    /// Sets an in-memory body with its Content-Type and Content-MD5.
    pub(crate) fn document(mut self, content_type: &'static str, document: String) -> Self {
        if let Ok(digest) = BASE64_STANDARD.encode(Md5::digest(&document)).try_into() {
            self.headers.insert(CONTENT_MD5, digest);
        }
        let content_type = HeaderValue::from_static(content_type);
        self.headers.insert(CONTENT_TYPE, content_type);
        self.body = document.into();
        self
    }

    /// The request as `cloud` would get it, before signing.
    pub(crate) fn into_request(self, cloud: &Cloud) -> Result<Request<Body>, Error> {
        self.into_signed_request(cloud, None)
    }

    pub(super) fn into_signed_request(
        mut self,
        cloud: &Cloud,
        credentials: Option<&Credentials>,
    ) -> Result<Request<Body>, Error> {
        match self.bucket {
            Some(bucket) => check_bucket(bucket, cloud.addressing)?,
            None if self.key.is_empty() => {}
            None => return Err(Error::internal("a call names a key but no bucket")),
        }
        let (in_host, in_path) = match cloud.addressing {
            Addressing::VirtualHost => (self.bucket, None),
            Addressing::Path => (None, self.bucket),
        };
        let uri = self.uri(cloud, in_path)?;
        self.headers.insert(HOST, host(cloud, in_host)?);
        self.frame_body();

        if let Some(credentials) = credentials {
            let target = Target {
                method: &self.method,
                path: uri.path(),
                raw_query: uri.query().unwrap_or_default(),
                query: &self.query,
                bucket: self.bucket,
                key: self.key,
                virtual_host: in_host.is_some(),
            };
            signature::sign(
                cloud.dialect.signs_with,
                &target,
                &mut self.headers,
                credentials,
                cloud.region.as_deref().unwrap_or_default(),
                SystemTime::now(),
            )?;
        }

        let mut request = Request::new(self.body);
        *request.method_mut() = self.method;
        *request.uri_mut() = uri;
        *request.headers_mut() = self.headers;
        Ok(request)
    }

    /// Nothing is normalised: `.`, `..` and empty segments are parts of a key like any other.
    fn uri(&self, cloud: &Cloud, bucket: Option<&str>) -> Result<Uri, Error> {
        let mut target = String::with_capacity(96 + self.key.len());
        target.push('/');
        if let Some(bucket) = bucket {
            target.extend([bucket, if self.key.is_empty() { "" } else { "/" }]);
        }
        target.push_str(&signature::encode_key(cloud.dialect.signs_with, self.key));
        if !self.query.is_empty() {
            // Writing to a string cannot fail.
            let _ = write!(target, "?{}", self.query);
        }
        Uri::from_maybe_shared(Bytes::from(target))
            .map_err(|_| Error::bad_request("InvalidURI", "the key and query are too long"))
    }

    /// Leaves the framing of the message, and the fate of the connection, to this client.
    fn frame_body(&mut self) {
        while let Some(name) = self.headers.keys().find(|name| HOP_BY_HOP.contains(name)) {
            self.headers.remove(name.clone());
        }
        match self.body.size_hint().exact() {
            Some(0) if !matches!(self.method, Method::PUT | Method::POST) => {
                self.headers.remove(CONTENT_LENGTH)
            }
            Some(length) => self.headers.insert(CONTENT_LENGTH, length.into()),
            None => None,
        };
    }
}

pub(super) fn endpoint_of(cloud: &Cloud) -> Result<&Endpoint, Error> {
    let missing = || Error::internal(format!("the cloud {} has no endpoint", cloud.name));
    cloud.endpoint.as_ref().ok_or_else(missing)
}

/// Refuses a name that the store could read as another bucket, or as more than a bucket. That
/// includes upper case in a Host, which the store would fold after the routes have been matched.
fn check_bucket(bucket: &str, addressing: Addressing) -> Result<(), Error> {
    let is_allowed = |byte: u8| match byte {
        b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => true,
        b'A'..=b'Z' => addressing == Addressing::Path,
        _ => false,
    };
    let is_label = |label: &str| !label.is_empty() && label.bytes().all(is_allowed);
    match bucket.len() <= MAX_BUCKET_LENGTH && bucket.split('.').all(is_label) {
        true => Ok(()),
        false => Err(Error::bad_request(
            "InvalidBucketName",
            "the store's name for this bucket must be made of lower-case letters, digits, \
             hyphens and single inner dots",
        )),
    }
}

fn host(cloud: &Cloud, bucket: Option<&str>) -> Result<HeaderValue, Error> {
    let authority = endpoint_of(cloud)?.authority.as_str();
    match bucket {
        Some(bucket) => HeaderValue::try_from([bucket, ".", authority].concat()),
        None => HeaderValue::from_str(authority),
    }
    .map_err(|_| Error::internal("the endpoint is not a valid Host"))
}

const MAX_BUCKET_LENGTH: usize = 255;
const CONTENT_MD5: HeaderName = HeaderName::from_static("content-md5");
static HOP_BY_HOP: [HeaderName; 8] = [
    CONNECTION,
    EXPECT,
    PROXY_AUTHORIZATION,
    TE,
    TRANSFER_ENCODING,
    UPGRADE,
    HeaderName::from_static("keep-alive"),
    HeaderName::from_static("proxy-connection"),
];
