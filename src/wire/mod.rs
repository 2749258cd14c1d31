//! The text formats that every vendor shares. Nothing here knows a vendor.

pub(crate) mod percent;
mod query;
pub(crate) mod text;
pub(crate) mod xml;

pub(crate) use query::Query;

pub(crate) const CONTENT_MD5: http::HeaderName = http::HeaderName::from_static("content-md5");
