//! Searches in the short texts and few headers of a request.

use http::header::HOST;
use http::{HeaderMap, HeaderValue, Uri};

/// Like `Iterator::all`, in a form that lets the compiler test many bytes at once. It does so only
/// if `test` has no branch.
#[inline]
pub(crate) fn all_bytes(bytes: &[u8], test: impl Fn(u8) -> bool) -> bool {
    let all = |bytes: &[u8]| bytes.iter().fold(true, |all, byte| all & test(*byte));
    match (bytes.last_chunk::<16>(), bytes.last_chunk::<8>()) {
        (Some(last), _) => bytes.as_chunks::<16>().0.iter().all(|it| all(it)) && all(last),
        (None, Some(last)) => all(&bytes[..8]) & all(last),
        (None, None) => all(bytes),
    }
}

/// Whether `text` holds an ASCII character. For a short text, this is faster than `contains`.
pub(crate) fn has_byte(text: &str, character: u8) -> bool {
    !all_bytes(text.as_bytes(), |byte| byte != character)
}

/// The values of a vendor's header. Among a request's few names, a scan costs less than a hash.
pub(crate) fn header_values<'h>(
    headers: &'h HeaderMap,
    name: &str,
) -> impl Iterator<Item = &'h HeaderValue> {
    headers
        .iter()
        .filter_map(move |(other, value)| (other.as_str() == name).then_some(value))
}

/// The host that a request names, before it has been checked.
pub(crate) fn claimed_host<'a>(uri: &'a Uri, headers: &'a HeaderMap) -> Option<&'a str> {
    uri.host().or_else(|| headers.get(HOST)?.to_str().ok())
}
