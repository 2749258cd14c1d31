//! The pieces that canonical forms are made of. They are fed straight to a hash, never assembled.

use std::cmp::Ordering;

use hmac::digest::Update;
use hmac::{EagerHash, Hmac, KeyInit};
use http::header::HOST;
use http::{HeaderMap, StatusCode};
use subtle::ConstantTimeEq;

use crate::error::Error;
use crate::wire::percent;

/// Writes a canonical form into a hash or a MAC.
pub(super) trait Canonical: Update {
    fn text<const N: usize>(&mut self, pieces: [&str; N]) {
        for piece in pieces {
            self.update(piece.as_bytes());
        }
    }

    fn encoded(&mut self, bytes: &[u8]) {
        percent_encoding::percent_encode(bytes, ENCODED).for_each(|piece| self.text([piece]));
    }

    fn encoded_path(&mut self, text: &str) {
        percent::encode_path(text).for_each(|piece| self.text([piece]));
    }

    /// A digest of at most 32 bytes, in lower-case hex.
    fn hex(&mut self, digest: &[u8]) {
        self.text([Hex::new(digest).as_str()]);
    }

    /// Every value of a header, trimmed and joined by commas.
    fn header(&mut self, headers: &HeaderMap, name: &str) {
        for (comma, value) in joined(",", headers.get_all(name)) {
            self.text([comma]);
            self.update(value.as_bytes().trim_ascii());
        }
    }
}

impl<T: Update> Canonical for T {}

/// A digest of at most 32 bytes in lower-case hex, on the stack.
#[derive(Clone, Copy)]
pub(super) struct Hex {
    digits: [u8; 64],
    length: usize,
}

impl Hex {
    pub(super) fn new(digest: &[u8]) -> Self {
        let mut digits = [0; 64];
        let length = digest.len() * 2;
        let written = digits
            .get_mut(..length)
            .is_some_and(|digits| hex::encode_to_slice(digest, digits).is_ok());
        debug_assert!(written);
        Self { digits, length }
    }

    pub(super) fn as_str(&self) -> &str {
        let digits = self.digits.get(..self.length).unwrap_or_default();
        str::from_utf8(digits).unwrap_or_default()
    }

    pub(super) fn matches(&self, presented: &str) -> bool {
        same(self.as_str().as_bytes(), presented)
    }
}

/// Compares a signature in constant time.
pub(super) fn same(expected: &[u8], presented: &str) -> bool {
    !expected.is_empty() && bool::from(expected.ct_eq(presented.as_bytes()))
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
    std::iter::once("")
        .chain(std::iter::repeat(separator))
        .zip(items)
}

/// The sorted names of the headers that `keep` selects.
pub(super) fn header_names(headers: &HeaderMap, keep: impl Fn(&str) -> bool) -> Vec<&str> {
    let names = headers.keys().map(|name| name.as_str());
    let mut names: Vec<_> = names.filter(|name| keep(name)).collect();
    names.sort_unstable();
    names
}

/// The names in a `;`-separated list.
pub(super) fn listed(list: &str) -> impl Iterator<Item = &str> + Clone {
    list.split(';').filter(|name| !name.is_empty())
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

/// As [`percent::encode`], which takes only text; a header's value may be any bytes.
const ENCODED: &percent_encoding::AsciiSet = &percent_encoding::NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');
