//! What callers and stores have in common: sockets, timeouts and text formats. Nothing here knows
//! a vendor.

pub(crate) mod encoded_words;
mod excerpt;
mod hex;
pub(crate) mod percent;
mod query;
mod scan;
pub(crate) mod socket;
mod stall;
mod stream;
mod tcp;
mod trust;
pub(crate) mod xml;

pub(crate) use excerpt::{clip, quoted, truncated};
pub(crate) use hex::Hex;
pub(crate) use query::Query;
pub(crate) use scan::{all_bytes, claimed_host, has_byte, header_values};
pub(crate) use stall::StallTimer;
pub(crate) use stream::Stream;
pub(crate) use tcp::{before_later_writes, send_queued_writes};
pub(crate) use trust::{Trust, provider};

pub(crate) const CONTENT_MD5: http::HeaderName = http::HeaderName::from_static("content-md5");
