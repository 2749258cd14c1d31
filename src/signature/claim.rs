//! Finding the one signature that a request carries, and the checks that all schemes share.

use std::fmt;
use std::time::SystemTime;

use http::HeaderMap;
use http::header::{AUTHORIZATION, HOST};

use super::canonical::host_without_port;
use super::{Credentials, Scheme, Target, Verified, clock, cos, v2, v4};
use crate::dialect::signing::{Algorithm, SignsHost, UnsupportedScheme};
use crate::dialect::traffic::Plus;
use crate::error::Error;
use crate::wire::{Query, all_bytes, has_byte};

/// Who a request says it is from, not yet checked.
pub(crate) struct Claim<'a> {
    pub(crate) scheme: Scheme,
    pub(crate) access_key: &'a str,
    pub(super) custom_domain: bool,
    pub(super) signature: Signature<'a>,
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

    /// Says whether the Host is a custom domain, which some schemes sign in place of the bucket.
    pub(crate) fn on_custom_domain(self, custom_domain: bool) -> Self {
        Self {
            custom_domain,
            ..self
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
        check_limits(target)?;
        let now = clock::seconds(now);
        let check = |target: &Target<'_>| match &self.signature {
            Signature::V2(signature) => signature.verify(target, headers, credentials, now),
            Signature::V4(signature) => signature.verify(target, headers, credentials, region, now),
            Signature::Cos(signature) => signature.verify(target, headers, credentials, now),
        };
        let verified = for_each_key(target, check).or_else(|error| {
            match self.host_as_bucket(target, headers) {
                None => Err(error),
                bucket => for_each_key(&Target { bucket, ..*target }, check).or(Err(error)),
            }
        });
        check_repeated(target.query, verified.as_ref().ok())?;
        verified
    }

    fn host_as_bucket<'h>(&self, target: &Target<'_>, headers: &'h HeaderMap) -> Option<&'h str> {
        let Algorithm::V2(variant) = self.scheme.algorithm() else {
            return None;
        };
        let is_allowed = match variant.signs_host {
            SignsHost::Never => false,
            SignsHost::OnCustomDomain => self.custom_domain,
            SignsHost::OnAnyVirtualHost => target.virtual_host,
        };
        let host = host_without_port(headers).or_else(|| headers.get(HOST)?.to_str().ok());
        host.filter(|_| is_allowed)
    }

    fn from_header(value: &'a str) -> Result<Self, Error> {
        if value.starts_with("q-") {
            return cos::from_text(value);
        }
        let (word, rest) = value.split_once(' ').unwrap_or((value, ""));
        for scheme in Scheme::ALL {
            match scheme.algorithm() {
                Algorithm::V2(variant) if variant.word == word => return variant.read_header(rest),
                Algorithm::V4(variant) if variant.algorithm == word => {
                    return variant.read_header(rest);
                }
                _ => {}
            }
        }
        let known = unsupported_schemes().find(|scheme| scheme.word == Some(word));
        let message = known.map_or("Unsupported Authorization Type", |scheme| scheme.message);
        Err(Error::invalid_argument(message))
    }

    fn from_query(scheme: Scheme, query: &'a Query) -> Result<Self, Error> {
        match scheme.algorithm() {
            Algorithm::V2(variant) => variant.read_query(query),
            Algorithm::V4(variant) => variant.read_query(query),
            Algorithm::Cos => cos::from_query(query),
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

pub(super) enum Signature<'a> {
    V2(v2::Signature<'a>),
    V4(v4::Signature<'a>),
    Cos(cos::Signature<'a>),
}

/// Picks the values of `names` out of `name=value` items, refusing a name that comes twice.
#[inline]
pub(super) fn pick<'a, const N: usize>(
    items: impl Iterator<Item = &'a str>,
    names: [&str; N],
) -> Result<[Option<&'a str>; N], Error> {
    let mut values = [None; N];
    for item in items.map(str::trim_ascii) {
        let is_named =
            |name: &str| item.as_bytes().get(name.len()) == Some(&b'=') && item.starts_with(name);
        if let Some((name, slot)) = names.iter().zip(&mut values).find(|it| is_named(it.0))
            && slot.replace(&item[name.len() + 1..]).is_some()
        {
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

/// Refuses a parameter or form field that belongs to a scheme that the gateway cannot check.
pub(super) fn check_supported(name: &str, value: &str) -> Result<(), Error> {
    let shows = |scheme: &UnsupportedScheme| {
        scheme.parameter == name && scheme.word.is_none_or(|word| word == value)
    };
    match unsupported_schemes().find(shows) {
        Some(scheme) => Err(Error::invalid_argument(scheme.message)),
        None => Ok(()),
    }
}

fn unsupported_schemes() -> impl Iterator<Item = UnsupportedScheme> {
    let schemes = Scheme::ALL.into_iter();
    schemes.filter_map(|scheme| scheme.vendor().unsupported)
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
        check_supported(name, value)?;
        let Some(scheme) = scheme_of(name, value) else {
            continue;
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

/// The scheme that alone has this parameter.
fn scheme_of(name: &str, value: &str) -> Option<Scheme> {
    Scheme::ALL
        .into_iter()
        .find(|scheme| match scheme.algorithm() {
            Algorithm::V2(variant) => variant.key_parameter == name,
            Algorithm::V4(variant) => variant.identifying_parameters().contains(&name),
            Algorithm::Cos => cos::is_identified_by(name, value),
        })
}

/// Checks a signature for each key that a path with a raw `+` can name. One that passes only for
/// the path as it was sent does not say which key was meant.
fn for_each_key(
    target: &Target<'_>,
    check: impl Fn(&Target<'_>) -> Result<Verified, Error>,
) -> Result<Verified, Error> {
    if !has_byte(target.path, b'+') {
        return check(target);
    }
    let slashes = if target.virtual_host { 1 } else { 2 };
    let encoded = target.path.splitn(slashes + 1, '/').nth(slashes);
    for plus in [Plus::Literal, Plus::Space] {
        let key = &plus.decode(encoded.unwrap_or_default())?;
        let path = &target.path.replace('+', plus.escape());
        if let Ok(verified) = check(&Target {
            path,
            key,
            ..*target
        }) {
            let key = Some(key.to_string());
            return Ok(Verified { key, ..verified });
        }
    }
    check(target)
}

fn check_limits(target: &Target<'_>) -> Result<(), Error> {
    // Canonical forms write `/bucket/key?acl` with the bucket unescaped.
    if target.bucket.is_some_and(|name| {
        !all_bytes(name.as_bytes(), |byte| {
            (byte != b'/') & (byte != b'?') & (byte != b'%')
        })
    }) {
        return Err(Error::bad_request(
            "InvalidBucketName",
            "a bucket's name cannot hold `/`, `?` or `%`",
        ));
    }
    if target.query.iter().count() > MAX_PARAMETERS {
        return Err(Error::invalid_argument(format!(
            "a signed request may have at most {MAX_PARAMETERS} parameters"
        )));
    }
    Ok(())
}

/// A signature and a store might each read another of two parameters with one name. What apps add
/// to a link, outside its signature, may repeat.
fn check_repeated(query: &Query, verified: Option<&Verified>) -> Result<(), Error> {
    let names = || query.iter().map(|(name, _)| name);
    let is_repeated = |name: &&str| names().filter(|it| it.eq_ignore_ascii_case(name)).count() > 1;
    let matters = |name: &&str| {
        verified.is_none_or(|it| it.covers_parameter(name) || it.is_signature_parameter(name))
    };
    match names().filter(is_repeated).find(matters) {
        Some(name) => Err(Error::invalid_argument(format!(
            "the parameter {name:?} is given twice"
        ))),
        None => Ok(()),
    }
}

pub(super) const MAX_PARAMETERS: usize = 100;
