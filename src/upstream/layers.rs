//! What every request to a store passes through: it is signed, and a tower layer retries it.

use std::future::{Ready, ready};
use std::time::{Duration, SystemTime};

use http::{Method, Response};
use tower::ServiceExt;
use tower::retry::{Policy, Retry};

use super::client::Outbound;
use super::connection::Failure;
use super::request::Address;
use super::upload::Upload;
use super::{Client, StoreRequest};
use crate::body::Body;
use crate::config::{Cloud, Endpoint};
use crate::error::Error;
use crate::signature::{self, Credentials};

/// Sends a request, and once more if [`RetryUnanswered`] says so.
pub(super) fn send<'a>(
    client: &'a Client,
    outbound: Box<Outbound<'a>>,
) -> impl Future<Output = Result<Response<Body>, Failure>> + Send {
    Retry::new(RetryUnanswered, client).oneshot(outbound)
}

/// Makes the HTTP request that `cloud` expects. With no `credentials` it is left unsigned.
pub(super) fn sign<'a>(
    cloud: &'a Cloud,
    credentials: Option<&Credentials>,
    mut request: StoreRequest<'_>,
) -> Result<Box<Outbound<'a>>, Error> {
    let address = Address::of(cloud, &request)?;
    request.set_transport_headers(address.host.clone());
    if let Some(credentials) = credentials {
        let scheme = cloud.dialect.signs_with;
        let (method, query) = (&request.method, &request.query);
        let target = address.target(scheme, method, request.bucket, request.key, query);
        signature::sign(
            scheme,
            &target,
            &mut request.headers,
            credentials,
            cloud.region.as_deref().unwrap_or_default(),
            SystemTime::now(),
        )?;
    }
    Ok(Box::new(Outbound {
        is_repeatable: is_repeatable(&request),
        request: request.into_http(address.uri).map(Upload::new),
        endpoint: address.endpoint,
        tls_name: address.tls_name,
        is_retry: false,
    }))
}

/// The URL at which anyone can make `request` for a short time. With no `credentials` it is unsigned.
pub(super) fn presign(
    cloud: &Cloud,
    credentials: Option<&Credentials>,
    mut request: StoreRequest<'_>,
) -> Result<String, Error> {
    let address = Address::of(cloud, &request)?;
    if let Some(credentials) = credentials {
        request.set_transport_headers(address.host.clone());
        let scheme = cloud.dialect.signs_with;
        let (method, query) = (&request.method, &request.query);
        request.query = signature::presign(
            scheme,
            &address.target(scheme, method, request.bucket, request.key, query),
            &request.headers,
            credentials,
            cloud.region.as_deref().unwrap_or_default(),
            SystemTime::now(),
            LINK_LIFETIME,
        )?;
    }
    let scheme = address.endpoint.map_or("https", Endpoint::scheme);
    let (host, path) = (
        address.host.to_str().unwrap_or_default(),
        address.uri.path(),
    );
    let mark = if request.query.is_empty() { "" } else { "?" };
    Ok(format!("{scheme}://{host}{path}{mark}{}", request.query))
}

/// Sends a request once more if its pooled connection closed without a byte of reply.
#[derive(Clone)]
struct RetryUnanswered;

impl<'a, T> Policy<Box<Outbound<'a>>, T, Failure> for RetryUnanswered {
    type Future = Ready<()>;

    fn retry(
        &mut self,
        outbound: &mut Box<Outbound<'a>>,
        result: &mut Result<T, Failure>,
    ) -> Option<Ready<()>> {
        outbound.is_retry = result.as_ref().is_err_and(|failure| failure.is_unanswered)
            && outbound.request.body().restart();
        outbound.is_retry.then(|| ready(()))
    }

    fn clone_request(&mut self, outbound: &Box<Outbound<'a>>) -> Option<Box<Outbound<'a>>> {
        (outbound.is_repeatable && !outbound.is_retry).then(|| outbound.clone())
    }
}

/// Whether doing it twice comes to the same as once. A conditional write, or one at a position,
/// would fail on meeting its own first result, or write twice.
pub(super) fn is_repeatable(request: &StoreRequest<'_>) -> bool {
    let is_condition = |name: &str| {
        name.starts_with("if-")
            || name.ends_with("-forbid-overwrite")
            || name.ends_with("-write-offset-bytes")
    };
    match request.method {
        Method::GET | Method::HEAD | Method::OPTIONS => true,
        Method::PUT | Method::DELETE => {
            !request
                .headers
                .keys()
                .any(|name| is_condition(name.as_str()))
                && !(request.query.iter()).any(|(name, _)| matches!(name, "append" | "position"))
        }
        _ => false,
    }
}

const LINK_LIFETIME: Duration = Duration::from_secs(60);
