//! Reading a caller's V4 signature and checking it.

use http::header::DATE;
use http::{HeaderMap, HeaderValue};

use super::{CanonicalRequest, ChunkSignatures, Scope, SdkQuirks, UNSIGNED};
use crate::dialect::signing::{Layout, V4Variant};
use crate::error::Error;
use crate::signature::canonical::{listed, mismatch, mismatch_because, signatures_match, split};
use crate::signature::claim::{self, Claim, pick, required};
use crate::signature::verified::{Coverage, Hoisted, Verified};
use crate::signature::{Credentials, Target, clock};
use crate::wire::Query;

pub(in crate::signature) struct Signature<'a> {
    scope: Scope<'a>,
    listed: &'a str,
    signature: &'a str,
    presigned: Option<Window<'a>>,
}

impl V4Variant {
    /// Reads what follows the first word of `Authorization`.
    pub(in crate::signature) fn read_header<'a>(
        &'static self,
        text: &'a str,
    ) -> Result<Claim<'a>, Error> {
        match pick(
            split(text, b','),
            ["Credential", self.header_list, "Signature"],
        )? {
            [Some(credential), listed, Some(signature)] => {
                self.claim(credential, listed, signature, None)
            }
            _ => Err(malformed(
                false,
                "Authorization needs a Credential and a Signature",
            )),
        }
    }

    pub(in crate::signature) fn read_query<'a>(
        &'static self,
        query: &'a Query,
    ) -> Result<Claim<'a>, Error> {
        let names = &self.parameters;
        if required(query, names.algorithm)? != self.algorithm {
            let message = format!("{} must be {}", names.algorithm, self.algorithm);
            return Err(malformed(true, message));
        }
        let lifetime = clock::parse_seconds(required(query, names.expires)?)
            .filter(|lifetime| (1..=MAX_LIFETIME).contains(lifetime))
            .ok_or_else(|| {
                let name = names.expires;
                Error::access_denied(format!("{name} must be from 1 to {MAX_LIFETIME} seconds"))
            })?;
        let start = required(query, names.date)?;
        self.claim(
            required(query, names.credential)?,
            query.get(names.headers),
            required(query, names.signature)?,
            Some(Window { start, lifetime }),
        )
    }

    fn claim<'a>(
        &'static self,
        credential: &'a str,
        list: Option<&'a str>,
        signature: &'a str,
        presigned: Option<Window<'a>>,
    ) -> Result<Claim<'a>, Error> {
        let malformed = |message: &str| malformed(presigned.is_some(), message);
        let (access_key, scope) =
            Scope::parse(self, credential).map_err(|cause| malformed(&cause))?;
        let list = list.unwrap_or_default();
        if !listed(list).is_sorted_by(|left, right| left < right)
            || list.bytes().any(|byte| byte.is_ascii_uppercase())
        {
            return Err(malformed(
                "the signed headers must be listed once each, sorted, in lower case",
            ));
        }
        // In this layout only the Host can name the bucket of a virtual-host request.
        if self.layout == Layout::Aws && !listed(list).any(|name| name == "host") {
            return Err(malformed("the signed headers must include host"));
        }
        Ok(Claim {
            scheme: self.scheme,
            access_key,
            custom_domain: false,
            signature: claim::Signature::V4(Signature {
                scope,
                listed: list,
                signature,
                presigned,
            }),
        })
    }
}

impl Signature<'_> {
    pub(in crate::signature) fn verify(
        &self,
        target: &Target<'_>,
        headers: &HeaderMap,
        credentials: &Credentials,
        region: Option<&str>,
        now: u64,
    ) -> Result<Verified, Error> {
        let variant = self.scope.variant;
        let presigned = self.presigned.is_some();
        self.scope.check_region(region)?;
        let converted;
        let time = match self.presigned {
            Some(window) => window.check(variant, now)?,
            None => {
                converted = check_date(variant, headers, now)?;
                converted.to_str().unwrap_or_default()
            }
        };
        if time.get(..8) != Some(self.scope.date) {
            return Err(malformed(
                presigned,
                "the credential's date is not the request's",
            ));
        }
        let signed = variant.signed(headers, self.listed);
        if let Some(name) = listed(self.listed).find(|name| !signed.contains(name)) {
            return Err(mismatch_because(format_args!(
                "the signed header {name:?} is missing"
            )));
        }

        let request = CanonicalRequest {
            variant,
            target,
            headers,
            signed: &signed,
            listed: self.listed,
            payload: self.payload(target.query, headers)?,
        };
        let key = self.scope.key(credentials);
        let signature = SdkQuirks::all()
            .map(|quirks| key.sign_request(time, request.hash(quirks)))
            .find(|expected| signatures_match(expected.as_bytes(), self.signature))
            .ok_or_else(mismatch)?;
        key.remember(credentials);

        let parameters = target.query.iter();
        let parameters = parameters.filter(|(name, _)| !variant.is_signature_parameter(name));
        let streams = request.payload.starts_with("STREAMING-");
        Ok(Verified {
            scheme: variant.scheme,
            presigned,
            key: None,
            hoisted: Hoisted::find(variant.scheme, parameters, headers, |_| false)?,
            coverage: Coverage::V4 {
                headers: self.listed.into(),
                unlisted: variant.layout == Layout::Oss,
                chunks: streams
                    .then(|| Box::new(ChunkSignatures::new(&key, time, signature.to_string()))),
            },
        })
    }

    fn payload<'a>(&self, query: &'a Query, headers: &'a HeaderMap) -> Result<&'a str, Error> {
        let variant = self.scope.variant;
        let name = variant.scheme.vendor().content_sha256.as_str();
        if self.presigned.is_some() {
            let hoisted = query
                .iter()
                .find(|(other, _)| other.eq_ignore_ascii_case(name));
            return Ok(hoisted.map_or(UNSIGNED, |(_, value)| value));
        }
        variant.payload(headers).ok_or_else(|| {
            let message = format!("this signature version needs one {name} header");
            Error::bad_request("InvalidRequest", message)
        })
    }
}

/// When a presigned URL is valid.
#[derive(Clone, Copy)]
struct Window<'a> {
    start: &'a str,
    lifetime: u64,
}

impl<'a> Window<'a> {
    fn check(self, variant: &V4Variant, now: u64) -> Result<&'a str, Error> {
        let start = clock::parse_compact_date(self.start).ok_or_else(|| {
            let name = variant.parameters.date;
            malformed(true, format!("{name} must read like 20130524T000000Z"))
        })?;
        clock::check_started(start, now)?;
        clock::check_expiry(variant.scheme, start + self.lifetime, now)?;
        Ok(self.start)
    }
}

/// Checks the skew, and returns the time in compact form. OBS's Python SDK sends only `Date`.
fn check_date(variant: &V4Variant, headers: &HeaderMap, now: u64) -> Result<HeaderValue, Error> {
    let own = headers.get(&variant.scheme.vendor().date);
    let time = own
        .or_else(|| headers.get(DATE))
        .and_then(|value| value.to_str().ok())
        .and_then(|text| clock::parse_compact_date(text).or_else(|| clock::parse_http_date(text)))
        .ok_or_else(|| clock::undated(variant.scheme))?;
    clock::check_skew(time, now)?;
    match own {
        Some(compact) if compact.len() == "20130524T000000Z".len() => Ok(compact.clone()),
        _ => clock::compact_date(time),
    }
}

fn malformed(presigned: bool, message: impl Into<String>) -> Error {
    let code = if presigned {
        "AuthorizationQueryParametersError"
    } else {
        "AuthorizationHeaderMalformed"
    };
    Error::bad_request(code, message)
}

const MAX_LIFETIME: u64 = 7 * 24 * 60 * 60;
