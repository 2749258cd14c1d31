//! The vendors' request signatures. Verifying and signing share one canonical form per scheme.
//! Everything here is pure: the time is an argument.
//!
//! There are three families: [`v2`] (AWS V2, OBS, KS3 V2, OSS V1), [`v4`] (AWS, KS3, OSS) and
//! [`cos`]. Where SDKs spell one request in several ways, each spelling is tried in turn. A
//! spelling is allowed only if it cannot stand for a request that does something else.

use std::borrow::Cow;
use std::time::SystemTime;

use http::header::{AUTHORIZATION, DATE};
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use crate::error::Error;
use crate::wire::{Query, percent};

mod canonical;
mod claim;
mod clock;
mod cos;
mod credentials;
mod form;
mod policy;
#[cfg(test)]
mod tests;
mod v2;
mod v4;
mod verified;

pub(crate) use claim::Claim;
pub(crate) use credentials::Credentials;
pub(crate) use form::{FormClaim, VerifiedForm};
#[cfg(test)]
pub(crate) use tests::Sample;
pub(crate) use v4::ChunkSignatures;
pub(crate) use verified::Verified;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    AwsV2,
    AwsV4,
    Cos,
    Obs,
    KssV2,
    KssV4,
    OssV1,
    OssV4,
}

impl Scheme {
    fn family(self) -> Family {
        match self {
            Self::AwsV2 => Family::V2(&v2::AWS),
            Self::Obs => Family::V2(&v2::OBS),
            Self::KssV2 => Family::V2(&v2::KSS),
            Self::OssV1 => Family::V2(&v2::OSS),
            Self::AwsV4 => Family::V4(&v4::AWS),
            Self::KssV4 => Family::V4(&v4::KSS),
            Self::OssV4 => Family::V4(&v4::OSS),
            Self::Cos => Family::Cos,
        }
    }

    fn names(self) -> &'static Names {
        macro_rules! names {
            ($prefix:literal) => {{
                static NAMES: Names = Names {
                    prefix: $prefix,
                    date: HeaderName::from_static(concat!($prefix, "date")),
                    token: HeaderName::from_static(concat!($prefix, "security-token")),
                    content_sha256: HeaderName::from_static(concat!($prefix, "content-sha256")),
                };
                &NAMES
            }};
        }
        match self {
            Self::AwsV2 | Self::AwsV4 => names!("x-amz-"),
            Self::Cos => names!("x-cos-"),
            Self::Obs => names!("x-obs-"),
            Self::KssV2 | Self::KssV4 => names!("x-kss-"),
            Self::OssV1 | Self::OssV4 => names!("x-oss-"),
        }
    }
}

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
    let names = scheme.names();
    let now = clock::seconds(now);
    if let Some(token) = credentials.session_token() {
        headers.insert(&names.token, secret_value(token.to_owned())?);
    }
    let authorization = match scheme.family() {
        Family::V2(flavor) => {
            headers.remove(&names.date);
            headers.insert(DATE, clock::http_date(now)?);
            flavor.sign(target, headers, credentials)
        }
        Family::V4(flavor) => flavor.sign(target, headers, credentials, region, now)?,
        Family::Cos => cos::sign(target, headers, credentials, now),
    };
    headers.insert(AUTHORIZATION, secret_value(authorization)?);
    Ok(())
}

/// A `Date` header's value.
pub(crate) fn http_date(now: SystemTime) -> Result<HeaderValue, Error> {
    clock::http_date(clock::seconds(now))
}

/// A key as it is written in the path of a request signed with `scheme`.
pub(crate) fn encode_key(scheme: Scheme, key: &str) -> Cow<'_, str> {
    let encoded = Cow::from(percent::encode_path(key));
    let escapes_slashes = matches!(scheme, Scheme::KssV2 | Scheme::KssV4);
    if !escapes_slashes || !(key.starts_with('/') || key.contains("//")) {
        return encoded;
    }
    // KS3 writes `//` as `/%2F`, and counts the slash that comes before the key.
    format!("/{encoded}")
        .replace("//", "/%2F")
        .split_off(1)
        .into()
}

#[derive(Clone, Copy)]
enum Family {
    V2(&'static v2::Flavor),
    V4(&'static v4::Flavor),
    Cos,
}

/// The headers that a scheme gives a meaning to.
struct Names {
    prefix: &'static str,
    date: HeaderName,
    token: HeaderName,
    content_sha256: HeaderName,
}

impl Names {
    /// Whether the gateway's own signatures cover a header, where the signer may choose.
    fn is_worth_signing(&self, name: &str) -> bool {
        name == "host" || self.is_essential(name)
    }

    /// Whether a header is signed by the schemes that leave the signer no choice.
    fn is_essential(&self, name: &str) -> bool {
        name.starts_with(self.prefix) || matches!(name, "content-md5" | "content-type")
    }
}

fn secret_value(text: String) -> Result<HeaderValue, Error> {
    let mut value = HeaderValue::try_from(text).map_err(|_| {
        Error::internal("an access key, region or session token holds a control character")
    })?;
    value.set_sensitive(true);
    Ok(value)
}
