//! What callers and stores have in common: sockets, timeouts and text formats. Nothing here knows
//! a vendor.

pub(crate) mod encoded_words;
mod excerpt;
pub(crate) mod percent;
mod query;
pub(crate) mod socket;
mod stall;
mod stream;
mod trust;
mod turn;
pub(crate) mod xml;

pub(crate) use excerpt::{clip, quoted, truncated};
pub(crate) use query::Query;
pub(crate) use stall::StallTimer;
pub(crate) use stream::Stream;
pub(crate) use trust::{Trust, provider};
pub(crate) use turn::take_turn;

pub(crate) const CONTENT_MD5: http::HeaderName = http::HeaderName::from_static("content-md5");

/// Like `Iterator::all`. Without an early exit, the compiler tests many bytes at once.
pub(crate) fn all_bytes(bytes: &[u8], test: impl Fn(u8) -> bool) -> bool {
    bytes.iter().fold(true, |all, byte| all & test(*byte))
}
