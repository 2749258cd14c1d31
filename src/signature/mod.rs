//! The vendors' request signatures. Verifying and signing share one canonical form per scheme.
//! Everything here is pure: the time is an argument.
//!
//! There are three algorithms: [`v2`], [`v4`] and [`cos`]. [`crate::dialect::signing`] says how each
//! vendor varies them. Where SDKs sign one request in several ways, each is tried in turn. A way is
//! allowed only if its signature cannot also stand for a request that does something else.

use std::borrow::Cow;
use std::time::SystemTime;

use bytes::Bytes;
use http::header::{AUTHORIZATION, DATE};
use http::{HeaderMap, HeaderValue, Method};

pub(crate) use crate::dialect::Scheme;
use crate::dialect::signing::{Algorithm, Signing};
use crate::error::Error;
use crate::wire::{Query, percent};

mod canonical;
mod claim;
mod clock;
mod cos;
mod credentials;
mod form;
mod policy;
mod presign;
pub(crate) mod sts;
#[cfg(test)]
mod tests;
pub(crate) mod token;
mod v2;
mod v4;
mod verified;

pub(crate) use claim::Claim;
pub(crate) use credentials::{Credentials, KeySource};
pub(crate) use form::{FormClaim, VerifiedForm};
pub(crate) use presign::presign;
#[cfg(test)]
pub(crate) use tests::Sample;
pub(crate) use v4::ChunkSignatures;
pub(crate) use verified::Verified;

/// What a request addresses: all that a signature covers besides headers and body.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target<'a> {
    pub(crate) method: &'a Method,
    /// The path as on the wire.
    pub(crate) path: &'a str,
    /// The query as on the wire, without the `?`.
    pub(crate) raw_query: &'a str,
    pub(crate) query: &'a Query,
    pub(crate) bucket: Option<&'a str>,
    /// Decoded. Empty for a call on a bucket or the service.
    pub(crate) key: &'a str,
    /// Whether the bucket is named by the Host, and so is absent from the path.
    pub(crate) virtual_host: bool,
}

/// Adds a date, any session token and `Authorization` to `headers`, which already hold the Host.
///
/// V4 signs the content SHA-256 header if there is one, and adds `UNSIGNED-PAYLOAD` otherwise.
pub(crate) fn sign(
    scheme: Scheme,
    target: &Target<'_>,
    headers: &mut HeaderMap,
    credentials: &Credentials,
    region: &str,
    now: SystemTime,
) -> Result<(), Error> {
    let names = scheme.vendor();
    let now = clock::seconds(now);
    if let Some(token) = credentials.session_token() {
        headers.insert(&names.token, secret_value(token.to_owned())?);
    }
    let authorization = match scheme.algorithm() {
        Algorithm::V2(variant) => {
            headers.remove(&names.date);
            headers.insert(DATE, clock::http_date(now)?);
            variant.sign(target, headers, credentials).into()
        }
        Algorithm::V4(variant) => variant.sign(target, headers, credentials, region, now)?,
        Algorithm::Cos => cos::sign(target, headers, credentials, now).into(),
    };
    headers.insert(AUTHORIZATION, secret_value(authorization)?);
    Ok(())
}

/// A key as it is written in the path of a request signed with `scheme`.
pub(crate) fn encode_key(scheme: Scheme, key: &str) -> Cow<'_, str> {
    let encoded = percent::encode_path(key);
    if !scheme.vendor().escapes_double_slash || !(key.starts_with('/') || key.contains("//")) {
        return encoded;
    }
    // The slash that comes before the key counts too.
    format!("/{encoded}")
        .replace("//", "/%2F")
        .split_off(1)
        .into()
}

impl Signing {
    /// Whether the gateway's own signatures cover a header, where the signer may choose.
    fn is_signed_by_gateway(&self, name: &str) -> bool {
        name == "host" || self.is_always_signed(name)
    }

    /// Whether a header is signed by the schemes that leave the signer no choice.
    fn is_always_signed(&self, name: &str) -> bool {
        name.starts_with(self.prefix) || matches!(name, "content-md5" | "content-type")
    }
}

fn secret_value(text: impl Into<Bytes>) -> Result<HeaderValue, Error> {
    let mut value = HeaderValue::from_maybe_shared(text.into()).map_err(|_| {
        Error::internal("an access key, region or session token holds a control character")
    })?;
    value.set_sensitive(true);
    Ok(value)
}
