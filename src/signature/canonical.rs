//! The pieces that canonical forms are made of.

use std::cell::Cell;
use std::cmp::Ordering;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use hmac::digest::{FixedOutput, Output, Update};
use hmac::{EagerHash, Hmac, KeyInit};
use http::header::HOST;
use http::{HeaderMap, StatusCode};
use smallvec::SmallVec;

use crate::error::Error;
use crate::wire::percent;

/// A canonical form that is being put together. Header values need not be UTF-8.
pub(super) struct Canonical(Vec<u8>);

impl Canonical {
    pub(super) fn new() -> Self {
        Self(SPARE.take())
    }

    #[inline(always)]
    pub(super) fn text<const N: usize>(&mut self, pieces: [&str; N]) {
        for piece in pieces {
            self.bytes(piece.as_bytes());
        }
    }

    #[inline(always)]
    pub(super) fn bytes(&mut self, bytes: &[u8]) {
        // Half of the pieces are separators, for which a call to `memcpy` is a waste.
        match bytes {
            [] => {}
            [byte] => self.0.push(*byte),
            _ => self.0.extend_from_slice(bytes),
        }
    }

    pub(super) fn lower_case(&mut self, text: &str) {
        self.0
            .extend(text.bytes().map(|byte| byte.to_ascii_lowercase()));
    }

    pub(super) fn encoded(&mut self, bytes: &[u8]) {
        percent::write_component(bytes, &mut self.0);
    }

    pub(super) fn encoded_path(&mut self, text: &str) {
        self.text([&percent::encode_path(text)]);
    }

    /// The values of one header, trimmed and joined by commas.
    pub(super) fn values<'v>(&mut self, values: impl IntoIterator<Item = &'v [u8]>) {
        for (comma, value) in joined(",", values) {
            self.text([comma]);
            self.bytes(value.trim_ascii());
        }
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Gives the form to a hash or a MAC, and begins another.
    pub(super) fn finish<H: Update + FixedOutput>(&mut self, mut hash: H) -> Output<H> {
        hash.update(&self.0);
        self.0.clear();
        hash.finalize_fixed()
    }
}

/// A request needs several forms, one after the other. They all use the same memory.
impl Drop for Canonical {
    fn drop(&mut self) {
        if self.0.capacity() <= MAX_SPARE {
            self.0.clear();
            SPARE.set(std::mem::take(&mut self.0));
        }
    }
}

thread_local!(static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });

/// The headers that a signature covers, in the order of their names.
pub(super) struct SignedHeaders<'a>(SmallVec<[(&'a str, &'a [u8]); 8]>);

impl<'a> SignedHeaders<'a> {
    pub(super) fn select(headers: &'a HeaderMap, keep: impl Fn(&str) -> bool) -> Self {
        let mut signed = Self(SmallVec::new());
        for (name, value) in headers {
            let name = name.as_str();
            if keep(name) {
                signed.0.push((name, value.as_bytes()));
            }
        }
        signed.0.sort_by(|one, other| by_bytes(one.0, other.0));
        signed
    }

    /// Each name once, with its values in the order that they came in.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&'a str, impl Iterator<Item = &'a [u8]>)> {
        let headers = self.0.chunk_by(|one, next| one.0 == next.0);
        headers.map(|lines| (lines[0].0, lines.iter().map(|(_, value)| *value)))
    }

    /// The names, joined by `;`.
    pub(super) fn list(&self) -> String {
        let mut list = String::with_capacity(USUAL_LIST);
        joined(";", self.iter()).for_each(|(separator, (name, _))| list.extend([separator, name]));
        list
    }

    pub(super) fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|(other, _)| *other == name)
    }
}

/// Compares a signature in constant time.
pub(super) fn signatures_match(expected: impl AsRef<[u8]>, presented: &str) -> bool {
    let expected = expected.as_ref();
    !expected.is_empty() && verify_slices_are_equal(expected, presented.as_bytes()).is_ok()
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
    split(list, b';').filter(|name| !name.is_empty())
}

/// Like `str::split` at an ASCII character, which is slower.
pub(super) fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> + Clone {
    let mut start = 0;
    let ends = memchr::memchr_iter(separator, text.as_bytes()).chain([text.len()]);
    ends.map(move |end| &text[std::mem::replace(&mut start, end + 1)..end])
}

/// Like `str::cmp`. Names differ within a few bytes, for which a call to `memcmp` is a waste.
pub(super) fn by_bytes(left: &str, right: &str) -> Ordering {
    left.bytes().cmp(right.bytes())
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

const MAX_SPARE: usize = 4096;
const USUAL_LIST: usize = 128;
