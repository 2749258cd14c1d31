//! What callers and stores have in common: sockets, timeouts and text formats. Nothing here knows
//! a vendor.

pub(crate) mod encoded_words;
mod excerpt;
mod hex;
pub(crate) mod percent;
mod query;
pub(crate) mod socket;
mod stall;
mod stream;
mod tcp;
mod trust;

pub(crate) mod xml;

pub(crate) use excerpt::{clip, quoted, truncated};
pub(crate) use hex::Hex;
pub(crate) use query::Query;
pub(crate) use stall::StallTimer;
pub(crate) use stream::Stream;
pub(crate) use tcp::send_queued_writes;
pub(crate) use trust::{Trust, provider};

pub(crate) const CONTENT_MD5: http::HeaderName = http::HeaderName::from_static("content-md5");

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
    headers: &'h http::HeaderMap,
    name: &str,
) -> impl Iterator<Item = &'h http::HeaderValue> {
    headers
        .iter()
        .filter_map(move |(other, value)| (other.as_str() == name).then_some(value))
}
