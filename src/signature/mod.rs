//! The vendors' request signatures. Verifying and signing share one canonical form per scheme.
//! Everything here is pure: the time is an argument.

use std::time::SystemTime;

use http::{HeaderMap, HeaderName, Method};
use secrecy::SecretString;

use crate::error::Error;
use crate::wire::Query;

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

/// A key pair. Its secret never prints.
#[derive(Debug)]
pub(crate) struct Credentials {
    pub(crate) access_key: String,
    secret_key: SecretString,
    session_token: Option<SecretString>,
}

impl Credentials {
    pub(crate) fn new(
        access_key: String,
        secret_key: SecretString,
        session_token: Option<SecretString>,
    ) -> Self {
        Self {
            access_key,
            secret_key,
            session_token,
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

/// Who a request says it is from, not yet checked.
#[derive(Debug)]
pub(crate) struct Claim<'a> {
    pub(crate) scheme: Scheme,
    pub(crate) access_key: &'a str,
}

impl<'a> Claim<'a> {
    /// Finds the signature in the `Authorization` header or the query. `None` is an anonymous request.
    pub(crate) fn find(headers: &'a HeaderMap, query: &'a Query) -> Result<Option<Self>, Error> {
        todo!()
    }

    /// Checks the signature, its expiry and the clock skew, and the region if one is required.
    pub(crate) fn verify(
        &self,
        target: &Target<'_>,
        headers: &HeaderMap,
        credentials: &Credentials,
        region: Option<&str>,
        now: SystemTime,
    ) -> Result<Verified, Error> {
        todo!()
    }
}

/// Proof that a signature was checked, and what it covered.
#[derive(Debug)]
pub(crate) struct Verified(());

impl Verified {
    pub(crate) fn covers_header(&self, name: &HeaderName) -> bool {
        todo!()
    }

    pub(crate) fn covers_parameter(&self, name: &str) -> bool {
        todo!()
    }

    /// Removes the signature itself, with its date and token, from a request about to be forwarded.
    pub(crate) fn strip(&self, headers: &mut HeaderMap, query: &mut Query) {
        todo!()
    }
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
    todo!()
}
