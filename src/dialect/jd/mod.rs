//! JD Cloud Object Storage.

use super::{Dialect, s3};

mod acl;
mod api;
mod traffic;

pub(super) static DIALECT: Dialect = Dialect::spelled_as_s3(
    "jd",
    "JD",
    &acl::RULES,
    &traffic::TRAFFIC,
    &s3::policy::GRAMMAR,
    None,
);
