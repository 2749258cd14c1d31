//! `aws-chunked` uploads, turned into plain bodies of known length. Their signatures continue the
//! caller's, which the store never sees, and most stores do not know the framing at all.

use std::sync::LazyLock;

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use super::Body;
use super::digest::Kind;
use crate::dialect::signing::{Algorithm, Layout, Scheme};
use crate::error::Error;
use crate::signature::{ChunkSignatures, Verified};

mod decoder;
#[cfg(test)]
mod tests;

use decoder::Decoder;

impl Body {
    /// Decodes the body if its headers announce `aws-chunked`, and makes them describe the result.
    ///
    /// The result fails short of its end unless every signature, the checksum and the length hold.
    pub(crate) async fn unchunked(
        self,
        headers: &mut HeaderMap,
        verified: Option<&Verified>,
    ) -> Result<Self, Error> {
        let Some(names) = announced(headers)? else {
            return Ok(self);
        };
        if verified.is_some_and(|verified| !verified.covers_header(&names.form)) {
            return Err(Error::access_denied(format!(
                "the signature must cover {}",
                names.form
            )));
        }
        let (signed, has_trailer) = names.read_form(headers)?;
        let signatures = signed.then(|| signatures(verified)).transpose()?;
        let checksum = names.read_trailer(headers, has_trailer)?;
        let length = names.read_length(headers)?;

        for name in [
            &names.form,
            &names.length,
            &names.trailer,
            &names.algorithm,
            &TRANSFER_ENCODING,
        ] {
            headers.remove(name);
        }
        remove_coding(headers);
        headers.insert(CONTENT_LENGTH, length.into());
        let decoder = Decoder::new(
            signatures,
            has_trailer.then_some(names.trailer_signature.as_str()),
            checksum,
        );
        let mut decoded = self.filtered(Bytes::new(), decoder, Some(length));
        decoded.judge_if_empty().await.map(|()| decoded)
    }
}

/// The headers that describe the framing, under one vendor's prefix.
struct Names {
    form: HeaderName,
    length: HeaderName,
    trailer: HeaderName,
    algorithm: HeaderName,
    trailer_signature: String,
    /// What `form` holds when the chunks are signed.
    signed_form: String,
}

impl Names {
    /// `None` for a scheme that has no chunked form.
    fn of(scheme: Scheme) -> Option<Self> {
        let algorithm = match scheme.algorithm() {
            Algorithm::V4(variant) if variant.layout == Layout::Aws => variant.algorithm,
            _ => return None,
        };
        let prefix = scheme.vendor().prefix;
        let header = |name| HeaderName::try_from(format!("{prefix}{name}")).ok();
        Some(Self {
            form: header("content-sha256")?,
            length: header("decoded-content-length")?,
            trailer: header("trailer")?,
            algorithm: header("sdk-checksum-algorithm")?,
            trailer_signature: format!("{prefix}trailer-signature"),
            signed_form: format!("STREAMING-{algorithm}-PAYLOAD"),
        })
    }

    /// Whether the chunks are signed, and whether a trailer follows them.
    fn read_form(&self, headers: &HeaderMap) -> Result<(bool, bool), Error> {
        let form = text(headers, &self.form).unwrap_or_default();
        let without_trailer = form.strip_suffix("-TRAILER");
        let signed = match without_trailer.unwrap_or(form) {
            form if VENDORS.iter().any(|names| names.signed_form == form) => true,
            "STREAMING-UNSIGNED-PAYLOAD" if without_trailer.is_some() => false,
            _ => return Err(invalid(format!("{} {form:?} is not supported", self.form))),
        };
        Ok((signed, without_trailer.is_some()))
    }

    fn read_trailer(
        &self,
        headers: &HeaderMap,
        has_trailer: bool,
    ) -> Result<Option<(HeaderName, Kind)>, Error> {
        let Some(value) = headers.get(&self.trailer) else {
            return Ok(None);
        };
        let name = HeaderName::from_bytes(value.as_bytes().trim_ascii()).ok();
        let checksum = name.and_then(|name| Kind::of(name.as_str()).map(|kind| (name, kind)));
        checksum.filter(|_| has_trailer).map(Some).ok_or_else(|| {
            let Self { trailer, form, .. } = self;
            invalid(format!(
                "{trailer} must name one checksum (CRC32, CRC32C, CRC64NVME, MD5, SHA1 or SHA256), \
                 and {form} must end in -TRAILER"
            ))
        })
    }

    fn read_length(&self, headers: &HeaderMap) -> Result<u64, Error> {
        let length = text(headers, &self.length).and_then(|text| text.parse().ok());
        length.ok_or_else(|| {
            Error::caller(
                StatusCode::LENGTH_REQUIRED,
                "MissingContentLength",
                format!("an aws-chunked body needs its length in {}", self.length),
            )
        })
    }
}

fn announced(headers: &HeaderMap) -> Result<Option<&'static Names>, Error> {
    let is_streaming = |value: &HeaderValue| value.as_bytes().starts_with(b"STREAMING-");
    if !headers.values().any(is_streaming) {
        return Ok(None);
    }
    let values = || {
        let values = |names: &'static Names| {
            headers
                .get_all(&names.form)
                .iter()
                .map(move |value| (names, value))
        };
        VENDORS.iter().flat_map(values)
    };
    match values().find(|(_, value)| is_streaming(value)) {
        Some((names, _)) if values().count() > 1 => Err(invalid(format!(
            "an aws-chunked request may have only one {}",
            names.form
        ))),
        found => Ok(found.map(|(names, _)| names)),
    }
}

fn signatures(verified: Option<&Verified>) -> Result<ChunkSignatures, Error> {
    verified
        .and_then(Verified::chunk_signatures)
        .ok_or_else(|| {
            invalid("signed chunks need a version 4 signature in the Authorization header")
        })
}

/// Keeps the codings that describe the object itself, such as `gzip`.
fn remove_coding(headers: &mut HeaderMap) {
    let codings: Vec<_> = headers
        .get_all(CONTENT_ENCODING)
        .iter()
        .flat_map(|value| value.as_bytes().split(|byte| *byte == b','))
        .filter(|coding| !coding.trim_ascii().eq_ignore_ascii_case(b"aws-chunked"))
        .collect();
    match HeaderValue::from_bytes(codings.join(&b',').trim_ascii()) {
        Ok(value) if !value.is_empty() => headers.insert(CONTENT_ENCODING, value),
        _ => headers.remove(CONTENT_ENCODING),
    };
}

fn text<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

fn invalid(message: impl Into<String>) -> Error {
    Error::bad_request("InvalidRequest", message)
}

static VENDORS: LazyLock<Vec<Names>> =
    LazyLock::new(|| Scheme::ALL.into_iter().filter_map(Names::of).collect());
