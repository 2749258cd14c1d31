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
pub(crate) mod xml;

pub(crate) use excerpt::{clip, quoted, truncated};
pub(crate) use query::Query;
pub(crate) use stall::StallTimer;
pub(crate) use stream::Stream;
pub(crate) use trust::{Trust, provider};

pub(crate) const CONTENT_MD5: http::HeaderName = http::HeaderName::from_static("content-md5");
