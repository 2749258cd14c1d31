//! AWS Signature Version 2 and its descendants: OBS, KS3 V2 and OSS V1. Each is an HMAC-SHA1 of
//! the method, three standard headers, the vendor's own headers and the resource.

use http::HeaderMap;
use http::header::DATE;

use super::canonical::{mismatch, signatures_match};
use super::claim::{self, Claim, required};
use super::verified::{Coverage, Hoisted, Verified};
use super::{Credentials, Target, clock};
use crate::dialect::signing::V2Variant;
use crate::error::Error;
use crate::wire::Query;

mod string_to_sign;

use string_to_sign::StringToSign;

impl V2Variant {
    /// Reads what follows the first word of `Authorization`.
    pub(super) fn read_header<'a>(&'static self, text: &'a str) -> Result<Claim<'a>, Error> {
        let (access_key, signature) = text.trim().rsplit_once(':').ok_or_else(|| {
            let word = self.word;
            Error::invalid_argument(format!("Authorization must read `{word} key:signature`"))
        })?;
        Ok(self.claim(access_key, signature, None))
    }

    pub(super) fn read_query<'a>(&'static self, query: &'a Query) -> Result<Claim<'a>, Error> {
        Ok(self.claim(
            required(query, self.key_parameter)?,
            required(query, SIGNATURE)?,
            Some(required(query, EXPIRES)?),
        ))
    }

    pub(super) fn is_signature_parameter(&self, name: &str) -> bool {
        [self.key_parameter, SIGNATURE, EXPIRES].contains(&name)
    }

    /// The `Authorization` for a request that has its `Date`.
    pub(super) fn sign(
        &self,
        target: &Target<'_>,
        headers: &HeaderMap,
        credentials: &Credentials,
    ) -> String {
        let date = text(headers, DATE.as_str()).unwrap_or_default();
        let signature = self.documented(target, headers, date).sign(credentials);
        format!("{} {}:{signature}", self.word, credentials.access_key)
    }

    pub(super) fn documented<'a>(
        &self,
        target: &'a Target<'a>,
        headers: &'a HeaderMap,
        date: &'a str,
    ) -> StringToSign<'a> {
        StringToSign {
            target,
            headers,
            prefix: self.scheme.vendor().prefix,
            date,
            subresources: self.parameters[0],
            path: self.paths[0],
            values: self.values[0],
        }
    }

    fn claim<'a>(
        &'static self,
        access_key: &'a str,
        signature: &'a str,
        expires: Option<&'a str>,
    ) -> Claim<'a> {
        Claim {
            scheme: self.scheme,
            access_key,
            custom_domain: false,
            signature: claim::Signature::V2(Signature {
                variant: self,
                signature,
                expires,
            }),
        }
    }
}

pub(super) struct Signature<'a> {
    variant: &'static V2Variant,
    signature: &'a str,
    /// Present in a presigned URL.
    expires: Option<&'a str>,
}

impl Signature<'_> {
    pub(super) fn verify(
        &self,
        target: &Target<'_>,
        headers: &HeaderMap,
        credentials: &Credentials,
        now: u64,
    ) -> Result<Verified, Error> {
        let scheme = self.variant.scheme;
        let dates = self.check_time(headers, now)?;
        let presigned = self.expires.is_some();

        // boto3 signs headers as headers, and then moves them into the URL.
        let parameters = target.query.iter().filter(|_| presigned);
        let is_always_signed = |name: &str| scheme.vendor().is_always_signed(name);
        let hoisted = Hoisted::find(scheme, parameters, headers, is_always_signed)?;
        let restored = (!hoisted.is_empty()).then(|| {
            let mut headers = headers.clone();
            hoisted.restore(&mut headers);
            headers
        });

        let matched = self
            .candidates(target, headers, restored.as_ref(), dates)
            .find(|string| signatures_match(string.sign(credentials), self.signature))
            .ok_or_else(mismatch)?;
        matched.check_unambiguous()?;

        let subresources = matched.subresources;
        let date = !presigned && text(headers, DATE.as_str()) == Some(matched.date);
        let hoisted = match subresources.any_with_prefix {
            // OBS signs its prefixed parameters in place, and knows of no others.
            Some(_) => Hoisted::find(scheme, target.query.iter(), headers, |_| false)?,
            None => hoisted,
        };
        Ok(Verified {
            scheme,
            presigned,
            coverage: Coverage::V2 { subresources, date },
            key: None,
            hoisted,
        })
    }

    /// Checks the expiry or the skew, and returns what the date line may hold.
    fn check_time<'a>(&'a self, headers: &'a HeaderMap, now: u64) -> Result<Dates<'a>, Error> {
        let scheme = self.variant.scheme;
        if let Some(expires) = self.expires {
            let end = clock::parse_seconds(expires)
                .ok_or_else(|| Error::access_denied("Expires must be a time in Unix seconds"))?;
            clock::check_expiry(scheme, end, now)?;
            return Ok([Some(expires), None, None]);
        }

        let dated = |name| {
            let text = text(headers, name)?;
            Some((text, clock::parse_http_date(text)?))
        };
        let own = &scheme.vendor().date;
        let has_own = headers.contains_key(own);
        let (date, time) = dated(if has_own { own.as_str() } else { "date" })
            .ok_or_else(|| clock::undated(scheme))?;
        clock::check_skew(time, now)?;
        Ok(if has_own {
            [Some(""), Some(date), dated("date").map(|(text, _)| text)]
        } else {
            [Some(date), None, None]
        })
    }

    /// Every way in which an SDK writes this request's string, likeliest first.
    fn candidates<'a>(
        &self,
        target: &'a Target<'a>,
        headers: &'a HeaderMap,
        restored: Option<&'a HeaderMap>,
        dates: Dates<'a>,
    ) -> impl Iterator<Item = StringToSign<'a>> {
        let variant = self.variant;
        let lists = variant.parameters.iter().map(move |&subresources| {
            let restored = restored.filter(|_| subresources.any_with_prefix.is_none());
            StringToSign {
                subresources,
                ..variant.documented(target, restored.unwrap_or(headers), "")
            }
        });
        lists
            .flat_map(|string| {
                variant
                    .values
                    .iter()
                    .map(move |&values| StringToSign { values, ..string })
            })
            .flat_map(|string| {
                variant
                    .paths
                    .iter()
                    .map(move |&path| StringToSign { path, ..string })
            })
            .flat_map(move |string| {
                let dates = dates.into_iter().flatten();
                dates.map(move |date| StringToSign { date, ..string })
            })
    }
}

type Dates<'a> = [Option<&'a str>; 3];

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

pub(super) const SIGNATURE: &str = "Signature";
pub(super) const EXPIRES: &str = "Expires";
