//! The text formats that every vendor shares. Nothing here knows a vendor.

pub(crate) mod percent;
mod query;
pub(crate) mod xml;

pub(crate) use query::Query;
