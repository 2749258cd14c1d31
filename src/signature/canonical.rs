//! The pieces that canonical forms are made of.

use std::cmp::Ordering;

use hmac::digest::{FixedOutput, Output, Update};
use hmac::{EagerHash, Hmac, KeyInit};
use http::header::HOST;
use http::{HeaderMap, StatusCode};
use subtle::ConstantTimeEq;

use crate::error::Error;
use crate::wire::percent;
use crate::wire::text::{self, Hex};

/// A canonical form. It is put together first, as a hash takes one long piece faster than many short.
pub(super) struct Canonical(Vec<u8>);

impl Canonical {
    pub(super) fn new() -> Self {
        Self(Vec::with_capacity(USUAL_FORM))
    }

    #[inline]
    pub(super) fn text<const N: usize>(&mut self, pieces: [&str; N]) {
        for piece in pieces {
            self.bytes(piece.as_bytes());
        }
    }

    #[inline]
    pub(super) fn bytes(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    pub(super) fn lower_case(&mut self, text: &str) {
        self.0
            .extend(text.bytes().map(|byte| byte.to_ascii_lowercase()));
    }

    pub(super) fn encoded(&mut self, bytes: &[u8]) {
        percent::encode_bytes(bytes).for_each(|piece| self.text([piece]));
    }

    pub(super) fn encoded_path(&mut self, text: &str) {
        percent::encode_path(text).for_each(|piece| self.text([piece]));
    }

    /// A digest of at most 32 bytes, in lower-case hex.
    pub(super) fn hex(&mut self, digest: &[u8]) {
        self.bytes(Hex::new(digest).as_bytes());
    }

    /// The values of one header, trimmed and joined by commas.
    pub(super) fn values<'v>(&mut self, values: impl IntoIterator<Item = &'v [u8]>) {
        for (comma, value) in joined(",", values) {
            self.text([comma]);
            self.bytes(value.trim_ascii());
        }
    }

    /// Gives the form to a hash or a MAC, and begins another.
    pub(super) fn finish<H: Update + FixedOutput>(&mut self, mut hash: H) -> Output<H> {
        hash.update(&self.0);
        self.0.clear();
        hash.finalize_fixed()
    }
}

/// The headers that a signature covers, in the order of their names.
pub(super) struct Signed<'a>(Vec<(&'a str, &'a [u8])>);

impl<'a> Signed<'a> {
    pub(super) fn select(headers: &'a HeaderMap, keep: impl Fn(&str) -> bool) -> Self {
        let mut lines = Vec::with_capacity(headers.len());
        let all = headers
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_bytes()));
        lines.extend(all.filter(|(name, _)| keep(name)));
        lines.sort_by_key(|(name, _)| *name);
        Self(lines)
    }

    /// Each name once, with its values in the order that they came in.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&'a str, impl Iterator<Item = &'a [u8]>)> {
        let headers = self.0.chunk_by(|one, next| one.0 == next.0);
        headers.map(|lines| (lines[0].0, lines.iter().map(|(_, value)| *value)))
    }

    pub(super) fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|(other, _)| *other == name)
    }
}

/// Compares a signature in constant time.
pub(super) fn same(expected: &[u8], presented: &str) -> bool {
    let ((words, rest), (other_words, other_rest)) =
        (expected.as_chunks(), presented.as_bytes().as_chunks());
    let mut equal = rest.ct_eq(other_rest);
    for (word, other) in words.iter().zip(other_words) {
        equal &= u64::from_ne_bytes(*word).ct_eq(&u64::from_ne_bytes(*other));
    }
    !expected.is_empty() && expected.len() == presented.len() && bool::from(equal)
}

#[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
pub(super) fn keyed<D: EagerHash>(key: &[u8]) -> Hmac<D> {
    Hmac::new_from_slice(key).expect("HMAC takes a key of any length")
}

/// Pairs each item with the separator that goes before it.
pub(super) fn joined<T>(
    separator: &'static str,
    items: impl IntoIterator<Item = T>,
) -> impl Iterator<Item = (&'static str, T)> {
    let mut next = "";
    (items.into_iter()).map(move |item| (std::mem::replace(&mut next, separator), item))
}

/// The names in a `;`-separated list.
pub(super) fn listed(list: &str) -> impl Iterator<Item = &str> + Clone {
    text::split(list, b';').filter(|name| !name.is_empty())
}

/// Orders two texts as their percent-encoded forms sort.
pub(super) fn by_encoding(left: &str, right: &str) -> Ordering {
    let encoded = |text| percent::encode(text).flat_map(str::bytes);
    encoded(left).cmp(encoded(right))
}

/// The Host without its port, if it has one. Several SDKs sign it so, and send it whole.
pub(super) fn host_without_port(headers: &HeaderMap) -> Option<&str> {
    let mut hosts = headers.get_all(HOST).iter();
    let (host, None) = (hosts.next()?, hosts.next()) else {
        return None;
    };
    let (name, port) = host.to_str().ok()?.rsplit_once(':')?;
    port.parse::<u16>().is_ok().then_some(name)
}

pub(super) fn mismatch() -> Error {
    mismatch_because("check the secret key, and that nothing changed the request after signing")
}

pub(super) fn mismatch_because(cause: impl std::fmt::Display) -> Error {
    Error::caller(
        StatusCode::FORBIDDEN,
        "SignatureDoesNotMatch",
        format!("the signature does not match the request: {cause}"),
    )
}

const USUAL_FORM: usize = 512;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signatures_are_the_same_only_if_every_byte_and_the_length_are() {
        let signature = "0123456789abcdefghijklmnopq=";
        assert!(same(signature.as_bytes(), signature));
        for index in 0..signature.len() {
            let mut other = signature.as_bytes().to_vec();
            other[index] ^= 1;
            assert!(!same(&other, signature));
            assert!(!same(&signature.as_bytes()[..index], signature));
            assert!(!same(signature.as_bytes(), &signature[..index]));
        }
        assert!(!same(b"01234567", "0123456789abcdef"));
        assert!(!same(b"", ""));
    }
}
