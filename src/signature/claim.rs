//! Finding the one signature that a request carries, and the checks that all schemes share.

use std::fmt;
use std::time::SystemTime;

use http::HeaderMap;
use http::header::AUTHORIZATION;

use super::{Credentials, Family, Scheme, Target, Verified, clock, cos, v2, v4};
use crate::error::Error;
use crate::wire::Query;
use crate::wire::text::split_once;

/// Who a request says it is from, not yet checked.
pub(crate) struct Claim<'a> {
    pub(crate) scheme: Scheme,
    pub(crate) access_key: &'a str,
    pub(super) proof: Proof<'a>,
}

impl<'a> Claim<'a> {
    /// Finds the signature in the `Authorization` header or the query. `None` is an anonymous request.
    pub(crate) fn find(headers: &'a HeaderMap, query: &'a Query) -> Result<Option<Self>, Error> {
        match (authorization(headers)?, presigned_with(query)?) {
            (None, None) => Ok(None),
            (Some(value), None) => Self::from_header(value).map(Some),
            (None, Some(scheme)) => Self::from_query(scheme, query).map(Some),
            (Some(_), Some(_)) => Err(more_than_one()),
        }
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
        check_unambiguous(target)?;
        let now = clock::seconds(now);
        match &self.proof {
            Proof::V2(proof) => proof.verify(target, headers, credentials, now),
            Proof::V4(proof) => proof.verify(target, headers, credentials, region, now),
            Proof::Cos(proof) => proof.verify(target, headers, credentials, now),
        }
    }

    fn from_header(value: &'a str) -> Result<Self, Error> {
        if value.starts_with("q-") {
            return cos::from_text(value);
        }
        let (word, rest) = split_once(value, b' ').unwrap_or((value, ""));
        if let Some(flavor) = v4::ALL.iter().find(|flavor| flavor.algorithm == word) {
            return flavor.read_header(rest);
        }
        if let Some(flavor) = v2::ALL.iter().find(|flavor| flavor.word == word) {
            return flavor.read_header(rest);
        }
        Err(match word {
            "OSS2" => oss2_unsupported(),
            _ => Error::invalid_argument("Unsupported Authorization Type"),
        })
    }

    fn from_query(scheme: Scheme, query: &'a Query) -> Result<Self, Error> {
        match scheme.family() {
            Family::V2(flavor) => flavor.read_query(query),
            Family::V4(flavor) => flavor.read_query(query),
            Family::Cos => cos::from_query(query),
        }
    }
}

impl fmt::Debug for Claim<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Claim")
            .field("scheme", &self.scheme)
            .field("access_key", &self.access_key)
            .finish_non_exhaustive()
    }
}

pub(super) enum Proof<'a> {
    V2(v2::Proof<'a>),
    V4(v4::Proof<'a>),
    Cos(cos::Proof<'a>),
}

/// Picks the values of `names` out of `name=value` items, refusing a name that comes twice.
pub(super) fn pick<'a, const N: usize>(
    items: impl Iterator<Item = &'a str>,
    names: [&str; N],
) -> Result<[Option<&'a str>; N], Error> {
    let mut values = [None; N];
    for (name, value) in items.filter_map(|item| split_once(item.trim_ascii(), b'=')) {
        let slot = names.iter().zip(&mut values).find(|(n, _)| **n == name);
        if slot.is_some_and(|(_, slot)| slot.replace(value).is_some()) {
            return Err(Error::invalid_argument(format!(
                "the signature gives {name} twice"
            )));
        }
    }
    Ok(values)
}

pub(super) fn required<'a>(query: &'a Query, name: &str) -> Result<&'a str, Error> {
    query
        .get(name)
        .ok_or_else(|| Error::access_denied(format!("a presigned URL needs the parameter {name}")))
}

pub(super) fn more_than_one() -> Error {
    Error::invalid_argument(
        "a request may carry only one signature, in Authorization, the query or a form",
    )
}

pub(super) fn oss2_unsupported() -> Error {
    Error::invalid_argument("OSS signature version 2 is not supported: sign with version 1 or 4")
}

/// COS's Python SDK sends an empty `Authorization` when it is anonymous.
fn authorization(headers: &HeaderMap) -> Result<Option<&str>, Error> {
    let mut values = headers.get_all(AUTHORIZATION).iter();
    match (values.next(), values.next()) {
        (None, _) => Ok(None),
        (Some(value), None) => match value.to_str() {
            Ok(value) => Ok(Some(value.trim_ascii()).filter(|value| !value.is_empty())),
            Err(_) => Err(Error::invalid_argument(
                "the Authorization header is not ASCII",
            )),
        },
        (Some(_), Some(_)) => Err(more_than_one()),
    }
}

/// The scheme whose parameters are in the query. Part of a signature is never taken for none.
fn presigned_with(query: &Query) -> Result<Option<Scheme>, Error> {
    let mut found = None;
    for (name, value) in query.iter() {
        let scheme = match (name, value) {
            ("x-oss-signature-version", "OSS2") => return Err(oss2_unsupported()),
            ("X-Kss-Policy", _) => {
                return Err(Error::invalid_argument(
                    "KS3 share links (X-Kss-Policy) are not supported: presign each object",
                ));
            }
            _ => match announced_by(name, value) {
                Some(scheme) => scheme,
                None => continue,
            },
        };
        if found.replace(scheme).is_some_and(|other| other != scheme) {
            return Err(more_than_one());
        }
    }
    if found.is_none() && query.contains(v2::SIGNATURE) {
        return Err(Error::access_denied(
            "a presigned URL needs an access key beside its Signature",
        ));
    }
    Ok(found)
}

fn announced_by(name: &str, value: &str) -> Option<Scheme> {
    let v2 = v2::ALL.iter().find(|flavor| flavor.key_parameter == name);
    let v4 = || v4::ALL.iter().find(|flavor| flavor.is_announced_by(name));
    v2.map(|flavor| flavor.scheme)
        .or_else(|| v4().map(|flavor| flavor.scheme))
        .or_else(|| cos::is_announced_by(name, value).then_some(Scheme::Cos))
}

/// Refuses what a signature and a store might read in different ways.
fn check_unambiguous(target: &Target<'_>) -> Result<(), Error> {
    // Canonical forms write `/bucket/key?acl` with the bucket unescaped.
    if target
        .bucket
        .is_some_and(|name| memchr::memchr3(b'/', b'?', b'%', name.as_bytes()).is_some())
    {
        return Err(Error::bad_request(
            "InvalidBucketName",
            "a bucket's name cannot hold `/`, `?` or `%`",
        ));
    }
    for (index, (name, _)) in target.query.iter().enumerate() {
        if index == MAX_PARAMETERS {
            return Err(Error::invalid_argument(format!(
                "a signed request may have at most {MAX_PARAMETERS} parameters"
            )));
        }
        let mut earlier = target.query.iter().take(index);
        if earlier.any(|(other, _)| other.eq_ignore_ascii_case(name)) {
            return Err(Error::invalid_argument(format!(
                "the parameter {name:?} is given twice"
            )));
        }
    }
    Ok(())
}

pub(super) const MAX_PARAMETERS: usize = 100;
