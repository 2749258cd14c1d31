//! Turns a [`StoreRequest`] into the signed request, or the presigned URL, that its store expects.

use std::time::{Duration, SystemTime};

use http::Method;

use super::StoreRequest;
use super::client::Outbound;
use super::layers::Call;
use super::request::Address;
use super::upload::Upload;
use crate::config::{Cloud, Endpoint};
use crate::error::Error;
use crate::signature::{self, Credentials};

/// Each attempt is signed anew, so no signed request is copied for a retry that is seldom needed.
pub(super) struct StoreCall<'a> {
    pub(super) cloud: &'a Cloud,
    /// `None` leaves it unsigned.
    pub(super) credentials: Option<&'a Credentials>,
    pub(super) request: &'a StoreRequest<'a>,
    /// The request's body, which has been taken out of it.
    pub(super) upload: &'a Upload,
}

impl Call for StoreCall<'_> {
    fn outbound(&self) -> Result<Outbound<'_>, Error> {
        let Self { cloud, request, .. } = *self;
        let (address, host) = Address::of(cloud, request)?;
        let mut headers = request.headers_to_send(host, self.upload.length());
        if let Some(credentials) = self.credentials {
            let scheme = cloud.dialect.signs_with;
            signature::sign(
                scheme,
                &address.target(scheme, request),
                &mut headers,
                credentials,
                cloud.region.as_deref().unwrap_or_default(),
                SystemTime::now(),
            )?;
        }
        Ok(Outbound {
            method: request.method.clone(),
            uri: address.uri,
            headers,
            endpoint: address.endpoint,
            tls_name: address.tls_name,
        })
    }

    fn upload(&self) -> &Upload {
        self.upload
    }

    fn is_repeatable(&self) -> bool {
        is_repeatable(self.request)
    }
}

/// The URL at which anyone can make `request` for a short time. With no `credentials` it is unsigned.
pub(super) fn presign(
    cloud: &Cloud,
    credentials: Option<&Credentials>,
    mut request: StoreRequest<'_>,
) -> Result<String, Error> {
    let (address, host) = Address::of(cloud, &request)?;
    if let Some(credentials) = credentials {
        let scheme = cloud.dialect.signs_with;
        request.query = signature::presign(
            scheme,
            &address.target(scheme, &request),
            &request.headers_to_send(host.clone(), None),
            credentials,
            cloud.region.as_deref().unwrap_or_default(),
            SystemTime::now(),
            LINK_LIFETIME,
        )?;
    }
    let scheme = address.endpoint.map_or("https", Endpoint::scheme);
    let (host, path) = (host.to_str().unwrap_or_default(), address.uri.path());
    let mark = if request.query.is_empty() { "" } else { "?" };
    Ok(format!("{scheme}://{host}{path}{mark}{}", request.query))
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
