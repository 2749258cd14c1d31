//! A request to a store, and how it is addressed.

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
use crate::signature::{self, Scheme, Target};
use crate::wire::{CONTENT_MD5, Query, all_bytes};

/// A request in the store's own dialect and names. Host, date and signature are added on sending,
/// and Content-Length from the body's exact size hint.
#[derive(Debug)]
pub(crate) struct StoreRequest<'a> {
    pub(crate) method: Method,
    pub(crate) bucket: Option<&'a str>,
    /// Decoded. Empty for a request on a bucket or the service.
    pub(crate) key: &'a str,
    pub(crate) query: Query,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Body,
}

impl<'a> StoreRequest<'a> {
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
        let (address, host) = Address::of(cloud, &self)?;
        let headers = self.headers_to_send(host, self.body.size_hint().exact());
        Ok(http_request(self.method, address.uri, headers, self.body))
    }

    /// Leaves the framing of the message, and the fate of the connection, to this client.
    pub(super) fn headers_to_send(&self, host: HeaderValue, length: Option<u64>) -> HeaderMap {
        let mut headers = HeaderMap::with_capacity(USUAL_HEADERS.max(self.headers.len()));
        headers.insert(HOST, host);
        for (name, value) in self.headers.iter().filter(|it| !is_about_transport(it.0)) {
            headers.append(name, value.clone());
        }
        let length = match length {
            Some(0) if matches!(self.method, Method::PUT | Method::POST) => {
                HeaderValue::from_static("0")
            }
            Some(length @ 1..) => length.into(),
            _ => return headers,
        };
        headers.insert(CONTENT_LENGTH, length);
        headers
    }
}

pub(super) fn http_request<B>(method: Method, uri: Uri, headers: HeaderMap, body: B) -> Request<B> {
    let mut request = Request::new(body);
    *request.method_mut() = method;
    *request.uri_mut() = uri;
    *request.headers_mut() = headers;
    request
}

/// Where a request goes, and what it calls its bucket and key there.
pub(super) struct Address<'a> {
    /// A dry run may have none.
    pub(super) endpoint: Option<&'a Endpoint>,
    /// The name that TLS asks for, if it is not the endpoint's own.
    pub(super) tls_name: Option<String>,
    /// The bucket's own domain, if it is reached by that.
    pub(super) custom_domain: Option<&'a str>,
    /// Whether the Host names the bucket.
    pub(super) is_virtual_host: bool,
    pub(super) uri: Uri,
}

impl<'a> Address<'a> {
    /// Also returns the Host.
    pub(super) fn of(
        cloud: &'a Cloud,
        request: &StoreRequest<'_>,
    ) -> Result<(Self, HeaderValue), Error> {
        cloud.profile().check_key(request.key)?;
        match request.bucket {
            Some(bucket) => check_bucket(bucket, cloud.addressing)?,
            None if request.key.is_empty() => {}
            None => return Err(Error::internal("a request names a key but no bucket")),
        }
        let custom = request
            .bucket
            .and_then(|bucket| cloud.bucket_endpoint(bucket));
        let endpoint = custom.or(cloud.endpoint.as_ref());
        let (in_host, in_path) = match cloud.addressing {
            _ if custom.is_some() => (None, None),
            Addressing::VirtualHost => (request.bucket, None),
            Addressing::Path => (None, request.bucket),
        };
        let authority = match endpoint {
            Some(endpoint) => endpoint.authority.as_str(),
            None => cloud
                .domains
                .first()
                .map_or("store.example", String::as_str),
        };
        let host = match in_host {
            Some(bucket) => HeaderValue::try_from([bucket, ".", authority].concat()),
            None => HeaderValue::from_str(authority),
        };
        // Like the vendors' SDKs, TLS names the bucket. No wildcard certificate covers a dotted one.
        let tls_name = (in_host.filter(|bucket| !bucket.contains('.')))
            .zip(endpoint.filter(|endpoint| endpoint.trust.is_some()))
            .map(|(bucket, endpoint)| [bucket, ".", endpoint.host()].concat());
        let host = host.map_err(|_| Error::internal("the endpoint is not a valid Host"))?;
        let address = Self {
            endpoint,
            tls_name,
            custom_domain: custom.map(Endpoint::host),
            is_virtual_host: request.bucket.is_some() && in_path.is_none(),
            uri: uri(cloud, in_path, request)?,
        };
        Ok((address, host))
    }

    /// What a signature of the request covers.
    pub(super) fn target<'t>(
        &'t self,
        scheme: Scheme,
        request: &'t StoreRequest<'t>,
    ) -> Target<'t> {
        let signed_name = |bucket| match self.custom_domain {
            Some(domain) => scheme.bucket_at_custom_domain(bucket, domain),
            None => bucket,
        };
        Target {
            method: &request.method,
            path: self.uri.path(),
            raw_query: self.uri.query().unwrap_or_default(),
            query: &request.query,
            bucket: request.bucket.map(signed_name),
            key: request.key,
            virtual_host: self.is_virtual_host,
        }
    }
}

/// Nothing is normalised: `.`, `..` and empty segments are parts of a key like any other.
fn uri(cloud: &Cloud, bucket: Option<&str>, request: &StoreRequest<'_>) -> Result<Uri, Error> {
    let key = signature::encode_key(cloud.dialect.signs_with, request.key);
    let slash = if bucket.is_some() && !key.is_empty() {
        "/"
    } else {
        ""
    };
    let mut query = String::new();
    if !request.query.is_empty() {
        query.push('?');
        request.query.encode(&mut query);
    }
    let target = ["/", bucket.unwrap_or_default(), slash, &key, &query].concat();
    Uri::from_maybe_shared(Bytes::from(target))
        .map_err(|_| Error::bad_request("InvalidURI", "the key and query are too long"))
}

/// Refuses a name that the store could read as another bucket, or as more than a bucket. That
/// includes upper case in a Host, which the store would fold after the routes have been matched.
fn check_bucket(bucket: &str, addressing: Addressing) -> Result<(), Error> {
    let may_be_upper = addressing == Addressing::Path;
    let is_allowed = |byte: u8| {
        byte.is_ascii_lowercase()
            | byte.is_ascii_digit()
            | (byte == b'-')
            | (byte == b'_')
            | (byte == b'.')
            | (may_be_upper & byte.is_ascii_uppercase())
    };
    let has_labels = || {
        !bucket
            .as_bytes()
            .split(|byte| *byte == b'.')
            .any(<[u8]>::is_empty)
    };
    if bucket.len() <= MAX_BUCKET_LENGTH && all_bytes(bucket.as_bytes(), is_allowed) && has_labels()
    {
        Ok(())
    } else {
        Err(Error::bad_request(
            "InvalidBucketName",
            "the store's name for this bucket must be made of lower-case letters, digits, \
             hyphens and single inner dots",
        ))
    }
}

fn is_about_transport(name: &HeaderName) -> bool {
    matches!(
        *name,
        CONNECTION
            | CONTENT_LENGTH
            | EXPECT
            | HOST
            | PROXY_AUTHORIZATION
            | TE
            | TRANSFER_ENCODING
            | UPGRADE
    ) || matches!(name.as_str(), "keep-alive" | "proxy-connection")
}

const MAX_BUCKET_LENGTH: usize = 255;
const USUAL_HEADERS: usize = 12;
