//! A request to a store, and how it is addressed.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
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
use crate::wire::{CONTENT_MD5, Query};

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
            headers: HeaderMap::with_capacity(USUAL_HEADERS),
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
    pub(crate) fn into_request(mut self, cloud: &Cloud) -> Result<Request<Body>, Error> {
        let address = Address::of(cloud, &self)?;
        self.set_transport_headers(address.host);
        Ok(self.into_http(address.uri))
    }

    /// Leaves the framing of the message, and the fate of the connection, to this client.
    pub(super) fn set_transport_headers(&mut self, host: HeaderValue) {
        self.headers.retain(|name, _| !is_about_transport(name));
        self.headers.insert(HOST, host);
        if let Some(length) = self.body.size_hint().exact()
            && (length > 0 || matches!(self.method, Method::PUT | Method::POST))
        {
            self.headers.insert(CONTENT_LENGTH, length.into());
        }
    }

    pub(super) fn into_http(self, uri: Uri) -> Request<Body> {
        let mut request = Request::new(self.body);
        *request.method_mut() = self.method;
        *request.uri_mut() = uri;
        *request.headers_mut() = self.headers;
        request
    }
}

/// Where a request goes, and what it calls its bucket and key there.
pub(super) struct Address<'a> {
    /// A dry run may have none.
    pub(super) endpoint: Option<&'a Endpoint>,
    pub(super) host: HeaderValue,
    /// The name that TLS asks for, if it is not the endpoint's own.
    pub(super) tls_name: Option<String>,
    /// The bucket's own domain, if it is reached by that.
    pub(super) custom_domain: Option<&'a str>,
    /// Whether the Host names the bucket.
    pub(super) is_virtual_host: bool,
    pub(super) uri: Uri,
}

impl<'a> Address<'a> {
    pub(super) fn of(cloud: &'a Cloud, request: &StoreRequest<'_>) -> Result<Self, Error> {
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
        Ok(Self {
            endpoint,
            host: host.map_err(|_| Error::internal("the endpoint is not a valid Host"))?,
            tls_name,
            custom_domain: custom.map(Endpoint::host),
            is_virtual_host: request.bucket.is_some() && in_path.is_none(),
            uri: uri(cloud, in_path, request)?,
        })
    }

    /// What a signature of the request covers.
    pub(super) fn target<'t>(
        &'t self,
        scheme: Scheme,
        method: &'t Method,
        bucket: Option<&'t str>,
        key: &'t str,
        query: &'t Query,
    ) -> Target<'t> {
        let signed_name = |bucket| match self.custom_domain {
            Some(domain) => scheme.bucket_at_custom_domain(bucket, domain),
            None => bucket,
        };
        Target {
            method,
            path: self.uri.path(),
            raw_query: self.uri.query().unwrap_or_default(),
            query,
            bucket: bucket.map(signed_name),
            key,
            virtual_host: self.is_virtual_host,
        }
    }
}

/// Nothing is normalised: `.`, `..` and empty segments are parts of a key like any other.
fn uri(cloud: &Cloud, bucket: Option<&str>, request: &StoreRequest<'_>) -> Result<Uri, Error> {
    let mut target = String::with_capacity(USUAL_TARGET);
    target.push('/');
    if let Some(bucket) = bucket {
        target.extend([bucket, if request.key.is_empty() { "" } else { "/" }]);
    }
    target.push_str(&signature::encode_key(
        cloud.dialect.signs_with,
        request.key,
    ));
    if !request.query.is_empty() {
        target.push('?');
        request.query.encode(&mut target);
    }
    Uri::try_from(target)
        .map_err(|_| Error::bad_request("InvalidURI", "the key and query are too long"))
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
    if bucket.len() <= MAX_BUCKET_LENGTH && bucket.split('.').all(is_label) {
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
            | PROXY_AUTHORIZATION
            | TE
            | TRANSFER_ENCODING
            | UPGRADE
    ) || matches!(name.as_str(), "keep-alive" | "proxy-connection")
}

const MAX_BUCKET_LENGTH: usize = 255;
const USUAL_HEADERS: usize = 8;
const USUAL_TARGET: usize = 128;
