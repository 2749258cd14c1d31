//! What a checked signature vouches for. Whoever holds a signed request can add to it whatever the
//! signature leaves out, so the gateway asks here before it lends its own keys to a header.

use http::header::{AUTHORIZATION, DATE, Entry};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::canonical::{joined, listed, mismatch_because};
use super::{ChunkSignatures, Scheme, cos, token};
use crate::dialect::signing::{Algorithm, SignedParameters, starts_with_ignore_case};
use crate::error::Error;
use crate::wire::Query;

/// Proof that a signature was checked, and what it covered.
#[derive(Debug)]
pub(crate) struct Verified {
    pub(super) scheme: Scheme,
    pub(super) presigned: bool,
    pub(super) coverage: Coverage,
    pub(super) hoisted: Hoisted,
    pub(super) key: Option<String>,
}

impl Verified {
    /// Whether the signature came in the query, where it is made to be handed to others.
    pub(crate) fn is_presigned(&self) -> bool {
        self.presigned
    }

    /// The key that was signed, where a raw `+` in the path left it in doubt.
    pub(crate) fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    pub(crate) fn covers_header(&self, name: &HeaderName) -> bool {
        let names = self.scheme.vendor();
        self.hoisted.contains(name.as_str())
            || match &self.coverage {
                Coverage::V2 { date, .. } => {
                    names.is_always_signed(name.as_str()) || (*date && name == DATE)
                }
                Coverage::V4 {
                    headers, unlisted, ..
                } => {
                    listed(headers).any(|listed| listed == name.as_str())
                        || (*unlisted && names.is_always_signed(name.as_str()))
                        // Its value is the last line of the canonical request.
                        || (!self.presigned && name == names.content_sha256)
                }
                Coverage::Cos { headers, .. } => cos::lists(headers, name.as_str()),
            }
    }

    pub(crate) fn covers_parameter(&self, name: &str) -> bool {
        match &self.coverage {
            Coverage::V2 { subresources, .. } => {
                subresources.contains(name) || self.hoisted.contains(name)
            }
            Coverage::V4 { .. } => true,
            Coverage::Cos { parameters, .. } => cos::lists(parameters, name),
        }
    }

    /// The checker for the chunk signatures that continue this one, if the request announced any.
    pub(crate) fn chunk_signatures(&self) -> Option<ChunkSignatures> {
        match &self.coverage {
            Coverage::V4 { chunks, .. } => chunks.as_deref().cloned(),
            _ => None,
        }
    }

    /// Removes the signature itself, with its date and token, from a request about to be forwarded.
    ///
    /// It also leaves the request as its signature reads it: a header that the presigner moved into
    /// the query is a header again, and a signed header that was repeated has one value.
    pub(crate) fn strip(&self, headers: &mut HeaderMap, query: &mut Query) {
        let names = self.scheme.vendor();
        query.retain(|name, _| {
            !(self.hoisted.contains(name)
                || name.eq_ignore_ascii_case(names.token.as_str())
                || name == token::PARAMETER
                || (self.presigned && self.is_signature_parameter(name)))
        });
        self.hoisted.restore(headers);
        if headers.len() != headers.keys_len() {
            self.fold(headers);
        }
        headers.retain(|name, _| {
            !matches!(*name, AUTHORIZATION | DATE) && name != names.date && name != names.token
        });
        // AWS's JavaScript SDK presigns an upload with the checksum of no body at all.
        if self.hoisted.contains(CRC32) && headers.get(CRC32).is_some_and(|sum| sum == "AAAAAA==") {
            headers.remove(CRC32);
            headers.remove("x-amz-sdk-checksum-algorithm");
        }
    }

    pub(super) fn is_signature_parameter(&self, name: &str) -> bool {
        match self.scheme.algorithm() {
            Algorithm::V2(variant) => variant.is_signature_parameter(name),
            Algorithm::V4(variant) => variant.is_signature_parameter(name),
            Algorithm::Cos => cos::is_signature_parameter(name),
        }
    }

    /// `a,b` and the two values `a` and `b` sign alike, so a copy source could be cut at a comma.
    fn fold(&self, headers: &mut HeaderMap) {
        let repeated = |name: &&HeaderName| headers.get_all(*name).iter().nth(1).is_some();
        let names: Vec<_> = headers.keys().filter(repeated).cloned().collect();
        for name in names.into_iter().filter(|name| self.covers_header(name)) {
            let Entry::Occupied(mut entry) = headers.entry(name) else {
                continue;
            };
            let folded: Vec<u8> = joined(",", entry.iter())
                .flat_map(|(comma, value)| [comma.as_bytes(), value.as_bytes().trim_ascii()])
                .flatten()
                .copied()
                .collect();
            if let Ok(value) = HeaderValue::try_from(folded) {
                entry.insert(value);
            }
        }
    }
}

#[derive(Debug)]
pub(super) enum Coverage {
    V2 {
        subresources: &'static SignedParameters,
        /// Whether `Date` was signed, which a vendor's own date header or an expiry displaces.
        date: bool,
    },
    V4 {
        headers: Box<str>,
        /// Whether the vendor's headers were signed without being listed.
        unlisted: bool,
        chunks: Option<Box<ChunkSignatures>>,
    },
    Cos {
        headers: Box<str>,
        parameters: Box<str>,
    },
}

/// Headers that an AWS presigner moved into the query.
#[derive(Debug, Default)]
pub(super) struct Hoisted(Vec<(HeaderName, HeaderValue)>);

impl Hoisted {
    /// Takes the `x-amz-*` parameters, and those that `also` selects, if the scheme hoists any.
    pub(super) fn find<'a>(
        scheme: Scheme,
        parameters: impl Iterator<Item = (&'a str, &'a str)>,
        headers: &HeaderMap,
        also: impl Fn(&str) -> bool,
    ) -> Result<Self, Error> {
        let mut hoisted = Self::default();
        if !scheme.vendor().hoists_headers {
            return Ok(hoisted);
        }
        let prefix = scheme.vendor().prefix;
        for (name, value) in
            parameters.filter(|(name, _)| starts_with_ignore_case(name, prefix) || also(name))
        {
            let (Ok(name), Ok(mut value)) = (
                HeaderName::try_from(name),
                HeaderValue::from_bytes(value.as_bytes().trim_ascii()),
            ) else {
                return Err(Error::invalid_argument(format!(
                    "the parameter {name:?} stands for a header, but cannot be written as one"
                )));
            };
            let mut twins = headers.get_all(&name).iter();
            if twins.next().is_some_and(|twin| twin != value) || twins.next().is_some() {
                return Err(mismatch_because(format_args!(
                    "the header {name} differs from the parameter of that name"
                )));
            }
            value.set_sensitive(name == scheme.vendor().token);
            hoisted.0.push((name, value));
        }
        Ok(hoisted)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn restore(&self, headers: &mut HeaderMap) {
        for (name, value) in &self.0 {
            headers.insert(name, value.clone());
        }
    }

    fn contains(&self, name: &str) -> bool {
        let mut names = self.0.iter().map(|(name, _)| name.as_str());
        names.any(|hoisted| hoisted.eq_ignore_ascii_case(name))
    }
}

const CRC32: &str = "x-amz-checksum-crc32";
